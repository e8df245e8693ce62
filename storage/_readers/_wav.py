"""Impulse responses in WAV files, one to a channel."""

import warnings
from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import MOST_VALUES, Recording

_SPEED_OF_SOUND = 343.0


def read_wav(path: Path, options: ImportOptions) -> Recording:
    """Full scale is 1. Unless options say that it is a radio recording, it is sound in air."""
    rate_hz, samples = _samples(path)
    channels = tuple(f"channel {number + 1}" for number in range(len(samples)))
    variables: dict[str, float] = {"sample_rate_hz": rate_hz}
    notes = []
    if options.carrier_hz and len(samples) == 2:
        samples = samples[:1] + 1j * samples[1:]
        notes.append("The two channels are taken as I and Q.")
    elif not (options.carrier_hz or options.sample_rate_hz or options.slide_factor != 1):
        variables["speed_of_sound_m_s"] = _SPEED_OF_SOUND
    return Recording(
        source=path,
        values=samples.astype(complex),
        time_domain=True,
        variables=variables,
        notes=tuple(notes),
        format="WAV",
        held=channels,
    ).using("response", *channels)


def _samples(path: Path) -> tuple[int, np.ndarray]:
    from scipy.io import wavfile

    if path.stat().st_size > 2 * MOST_VALUES:
        raise InputError(f"{path} is larger than the limit of {MOST_VALUES / 5e5:g} MB. Cut it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", "Reached EOF prematurely")
            rate_hz, samples = wavfile.read(path)
        if rate_hz <= 0 or len(samples) < 2:
            raise ValueError("it has no samples")
    except Exception as error:  # A damaged file makes the library raise nearly anything.
        raise InputError(
            f"{path} is not a readable WAV file ({' '.join(str(error).split())[:100]}). "
            "Save it again as PCM or floating point."
        ) from error
    full_scale = 1.0 if samples.dtype.kind == "f" else 2.0 ** (8 * samples.itemsize - 1)
    zero = full_scale if samples.dtype.kind == "u" else 0.0
    return rate_hz, np.atleast_2d((samples.T.astype(float) - zero) / full_scale)
