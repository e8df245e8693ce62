"""Reading the sweeps of one file, in whichever format it is."""

from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder._internal import ComplexArray, FloatArray
from chansounder.storage._formats import format_of
from chansounder.storage._notes import import_options_elsewhere
from chansounder.storage._readers._analyser_tables import read_blocks
from chansounder.storage._readers._arrays import read_arrays
from chansounder.storage._readers._citi import read_citi
from chansounder.storage._readers._frequency_axis import with_frequency_axis
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._impulse import to_frequency_domain
from chansounder.storage._readers._mdif import read_mdif
from chansounder.storage._readers._recording import Recording, require_finite
from chansounder.storage._readers._sweep_tables import read_sweep_tables
from chansounder.storage._readers._touchstone import read_touchstone
from chansounder.storage._readers._wav import read_wav


def read_sweep(path: str | Path, parameter: str | None = None) -> tuple[FloatArray, ComplexArray]:
    """The frequencies and complex values of a file that holds one sweep, such as a calibration."""
    with import_options_elsewhere():
        recording = read_one_sweep(Path(path), ImportOptions(parameter=parameter))
    if recording.magnitude_only:
        raise InputError(f"{path} has no phase, so it cannot calibrate. Save complex data.")
    assert recording.frequency_hz is not None
    return recording.frequency_hz, recording.values[0]


def read_one_sweep(path: Path, options: ImportOptions) -> Recording:
    recordings = read_recordings(path, options)
    if (count := sum(len(recording.values) for recording in recordings)) != 1:
        raise InputError(f"{path} holds {count} sweeps. Give a file with one.")
    return recordings[0]


def read_recordings(path: Path, options: ImportOptions) -> list[Recording]:
    """A file's sweeps, finite and on a checked frequency axis."""
    with np.errstate(all="ignore"):  # What overflows is refused as not finite.
        return [_checked(recording, options) for recording in _as_stored(path, options)]


def _as_stored(path: Path, options: ImportOptions) -> list[Recording]:
    match format_of(path):
        case "arrays":
            return read_arrays(path, options)
        case "citi":
            return [read_citi(path, options)]
        case "touchstone":
            return [read_touchstone(path, options)]
        case "wav":
            return [read_wav(path, options)]
        case "mdif":
            return read_sweep_tables([read_mdif(path)], "MDIF", options)
    return read_sweep_tables(*read_blocks(path, options.sheet), options)


def _checked(recording: Recording, options: ImportOptions) -> Recording:
    require_finite(recording)
    if recording.time_domain:
        pulse = None
        if options.pulse is not None:
            own = ImportOptions(pulse=options.pulse, columns=options.columns)
            pulse = _as_stored(Path(options.pulse), own)[0]
            require_finite(pulse)
        recording = to_frequency_domain(recording, pulse, options)
        if recording.frequency_hz is not None:
            require_finite(recording)
            return recording
    return with_frequency_axis(recording, options)
