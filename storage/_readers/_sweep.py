"""Reading the sweeps of one file, in whichever format it is."""

import re
from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder._arrays import ComplexArray, FloatArray
from chansounder.storage._readers import _touchstone
from chansounder.storage._readers._arrays import read_arrays
from chansounder.storage._readers._citi import read_citi
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._impulse import to_frequency_domain
from chansounder.storage._readers._recording import Recording, require_finite, with_frequency_axis
from chansounder.storage._readers._sweep_tables import read_sweep_table
from chansounder.storage._readers._variables import ARRAY_SUFFIXES
from chansounder.storage._text._decoding import read_start


def read_sweep(path: str | Path, parameter: str | None = None) -> tuple[FloatArray, ComplexArray]:
    """The frequencies and complex values of a file that holds one sweep, such as a calibration."""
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
    suffix, start = path.suffix.lower(), read_start(path)
    if suffix in ARRAY_SUFFIXES or start.startswith("MATLAB "):
        return [read_arrays(path, options)]
    if suffix in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is a workbook. Save the sheet as CSV, and give that file.")
    if re.search(r"^\s*CITIFILE", start, re.MULTILINE | re.IGNORECASE):
        return [read_citi(path, options)]
    if _touchstone.SUFFIX.fullmatch(suffix) or _touchstone.OPTION_LINE.search(start):
        return [_touchstone.read_touchstone(path, options)]
    return read_sweep_table(path, options)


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
