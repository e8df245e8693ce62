"""Reading the sweeps of one file, in whichever format it is."""

from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder._internal import ComplexArray, FloatArray
from chansounder.storage._formats import format_of
from chansounder.storage._notes import import_options_elsewhere
from chansounder.storage._readers._arrays import read_arrays
from chansounder.storage._readers._citi import read_citi
from chansounder.storage._readers._dialects import read_blocks
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._impulse import read_wav, to_frequency_domain
from chansounder.storage._readers._recording import Recording, settle_frequencies
from chansounder.storage._readers._sweep_tables import KEYS, read_tables
from chansounder.storage._readers._touchstone import read_mdif, read_touchstone
from chansounder.storage._text._headers import FREQUENCY, TIME

_READERS = {"citi": read_citi, "touchstone": read_touchstone, "wav": read_wav}


def read_sweep(path: str | Path, parameter: str | None = None) -> tuple[FloatArray, ComplexArray]:
    """The frequencies and complex values of a file that holds one sweep, such as a calibration."""
    with import_options_elsewhere():
        recording = read_through(Path(path), ImportOptions(parameter=parameter), needs_phase=True)
    return recording.axis, recording.values[0]


def read_through(path: Path, options: ImportOptions, needs_phase: bool) -> Recording:
    recordings = read_recordings(path, options)
    if (count := sum(len(recording.values) for recording in recordings)) != 1:
        raise InputError(f"{path} holds {count} sweeps. Give a file with one.")
    if needs_phase and recordings[0].magnitude_only:
        raise InputError(f"{path} has no phase, so it cannot calibrate. Save complex data.")
    return recordings[0]


@np.errstate(all="ignore")  # What overflows is refused as not finite.
def read_recordings(path: Path, options: ImportOptions) -> list[Recording]:
    """A file's sweeps, finite and on a checked frequency axis."""
    for recording in (recordings := _as_stored(path, options)):
        if recording.time_domain:
            own = ImportOptions(pulse=options.pulse, columns=options.columns)
            pulse = _as_stored(Path(options.pulse), own)[0] if options.pulse else None
            to_frequency_domain(recording, pulse, options)
            recording.require_finite()
        if not (recording.time_domain and len(recording.axis)):
            settle_frequencies(recording, options)
    return recordings


def _as_stored(path: Path, options: ImportOptions) -> list[Recording]:
    recordings = [recording := Recording(source=path)]
    if (format := format_of(path)) in _READERS:
        _READERS[format](recording, options)
    elif format == "arrays":
        recordings = read_arrays(recording, options)
    elif format == "mdif":
        recording.format = "MDIF"
        recordings = read_tables([read_mdif(recording, options)], recording, ImportOptions())
    else:
        blocks = read_blocks(recording, (FREQUENCY, TIME, *KEYS.values()), options.sheet)
        recordings = read_tables(blocks, recording, options)
    for recording in recordings:
        recording.require_finite()
    return recordings
