"""Reading the sweeps of one file, in whichever format it is."""

import re
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError
from chansounder._internal import ComplexArray, FloatArray
from chansounder.storage._formats import PATTERNS, format_of
from chansounder.storage._notes import import_options_elsewhere
from chansounder.storage._readers import _networks
from chansounder.storage._readers._arrays import load_arrays
from chansounder.storage._readers._citi import load_citi
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._impulse import load_wav, to_frequency_domain
from chansounder.storage._readers._interpret import interpret
from chansounder.storage._readers._recording import Recording, settle_frequencies, stacked
from chansounder.storage._readers._states import in_si
from chansounder.storage._readers._tables import load_table
from chansounder.storage._readers._traces import s_parameter
from chansounder.storage._text._cells import looks_numeric

# Each gives a recording's variables; or several recordings, if the file holds several positions.
_LOADERS = {
    "arrays": load_arrays,
    "citi": load_citi,
    "mdif": _networks.load_mdif,
    "touchstone": _networks.load_touchstone,
    "wav": load_wav,
}


def read_sweep(path: str | Path, parameter: str | None = None) -> tuple[FloatArray, ComplexArray]:
    """The frequencies and complex values of a file that holds one sweep, such as a calibration."""
    with import_options_elsewhere():
        recording = read_through(Path(path), ImportOptions(parameter=parameter), needs_phase=True)
    return recording.axis, recording.values[0]


def read_through(path: Path, options: ImportOptions, needs_phase: bool) -> Recording:
    """One sweep; or one for each S-parameter, where several are asked for."""
    recordings = read_recordings(path, options)
    count = sum(len(recording.values) for recording in recordings)
    if count != len(_parameters(options)) or recordings[1:]:
        raise InputError(f"{path} holds {count} sweeps. Give a file with one.")
    if needs_phase and recordings[0].magnitude_only:
        raise InputError(f"{path} has no phase, so it cannot calibrate. Save complex data.")
    return recordings[0]


@np.errstate(all="ignore")  # What overflows is refused as not finite.
def read_recordings(path: Path, options: ImportOptions) -> list[Recording]:
    """A file's sweeps, finite and on a checked frequency axis."""
    for recording in (recordings := _of_all_ports(path, options)):
        if recording.time_domain:
            own = ImportOptions(pulse=options.pulse, columns=options.columns)
            pulse = _as_stored(Path(options.pulse), own)[0] if options.pulse else None
            to_frequency_domain(recording, pulse, options)
            recording.require_finite()
        if not (recording.time_domain and len(recording.axis)):
            settle_frequencies(recording, options)
    return recordings


def _parameters(options: ImportOptions) -> list[str]:
    asked = (options.parameter or "").replace(" ", "")
    if not (ranges := re.fullmatch(r"(?i)s\[(\d\d?)-(\d\d?),(\d\d?)-(\d\d?)\]", asked)):
        return re.split(r"(?i),(?=s)", asked)
    to_ports, from_ports = (range(int(ranges[i]), int(ranges[i + 1]) + 1) for i in (1, 3))
    return [f"S{row}_{column}" for row, column in product(to_ports, from_ports)] or [asked]


def _of_all_ports(path: Path, options: ImportOptions) -> list[Recording]:
    """The sweeps of each S-parameter that is asked for, as rows of one scan."""
    if len(names := _parameters(options)) == 1 and not options.slants:
        return _as_stored(path, options)
    slants, parts = (options.slants or "").replace(" ", "").split(","), []
    for chain, name in enumerate(names):
        if not (ports := s_parameter(name)) or (options.slants and max(ports) > len(slants)):
            raise InputError(
                "Give --parameter as in S31,S32,S41,S42 or S[3-4,1-2], and any --slants for every "
                "port from the first, as in V,H,V,H."
            )
        parts.append(recordings := _as_stored(path, replace(options, parameter=name)))
        said: dict[str, Any] = {"chain": chain, "port": ports[0], "far_port": ports[1]}
        for key, port in zip(("slant", "far_slant"), ports, strict=True) if options.slants else ():
            slant = float(text) if looks_numeric(text := slants[port - 1]) else text
            said[key] = in_si(key, "--slants", np.array(slant), recordings[0])
        for own in recordings:
            if ports not in map(s_parameter, own.used):
                raise own.error(f"has no {name}. Give --parameter only those that it has.")
            own.places |= {key: np.full(len(own.values), value) for key, value in said.items()}
    return [stacked(list(traces)) for traces in zip(*parts, strict=True)]


def _as_stored(path: Path, options: ImportOptions) -> list[Recording]:
    recording = Recording(format_of(path), source=path)
    if recording.format in PATTERNS:
        raise recording.error("is an antenna pattern, and holds no sweeps. Give another file.")
    recordings = _LOADERS.get(recording.format, load_table)(recording, options)
    for own in recordings:
        interpret(own, options)
        own.require_finite()
    return recordings
