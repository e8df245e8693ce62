"""Path tables as the files that link and network simulators read."""

import json
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from chansounder import ChansounderWarning, InputError, PathTable
from chansounder._internal import FloatArray, counted
from chansounder.storage._disk._durable import new_file
from chansounder.storage._disk._folders import new_folder
from chansounder.storage._paths._path_file import path_columns
from chansounder.storage._paths._qd import KEYS, step_names
from chansounder.storage._text._table import write_csv
from chansounder.storage._writers._cdl import cdl_columns

PATH_FORMATS = ("paths", "qd", "ns3", "cdl", "sionna")
# A reader in ns-3 counts a step's paths in 8 bits, and would never get to 256.
_MOST_NS3_PATHS = 255


def export_paths(
    paths: PathTable, output: str | Path, format: str, *, frequency_hz: float | None = None
) -> None:
    """Write paths for a link or network simulator. Nothing is overwritten.

    Plain angles are taken as arrival angles, and unknown ones are written as level with azimuth 0.
    The text for ns-3 keeps the strongest 255 paths of a position, with a warning.

    Args:
        paths: Each position is one time step or example.
        output: A new file or, for `ns3`, folder.
        format: `paths` (CSV), `qd` (JSON if `output` ends so), `ns3`, `cdl` or `sionna`.
        frequency_hz: The carrier.
    """
    output = Path(output)
    if format not in (*PATH_FORMATS, "csv"):
        raise InputError(
            f"Paths cannot be written as {format!r}. Give --format as one of: "
            f"{', '.join(PATH_FORMATS)}."
        )
    if not len(paths):
        raise InputError("There is no path to export. Check the position and the band.")
    if frequency_hz is not None and not 0 < frequency_hz < np.inf:
        raise InputError("The carrier must be a positive number. Correct --frequency-ghz.")
    if format == "ns3":
        _write_scenario(output, _for_ns3(_steps(paths, frequency_hz)), frequency_hz)
        return
    with new_file(output) as temporary:
        if format in ("paths", "csv"):
            write_csv(temporary, path_columns(paths))
        elif format == "cdl":
            write_csv(temporary, cdl_columns(paths))
        elif format == "sionna":
            _write_sionna(temporary, _steps(paths, frequency_hz), frequency_hz or 0.0)
        elif output.suffix.lower() == ".json":
            _write_lines(temporary, _qd_json(list(_steps(paths, frequency_hz).values())))
        else:
            _write_lines(temporary, _qd_text(_for_ns3(_steps(paths, frequency_hz))))


def from_far_end(paths: PathTable) -> PathTable:
    """The same paths with arrival and departure exchanged."""
    azimuth, elevation = paths.departure_azimuth_rad, paths.departure_elevation_rad
    return paths.with_columns(
        azimuth_rad=np.nan if azimuth is None else azimuth,
        elevation_rad=0.0 if elevation is None else elevation,
        departure_azimuth_rad=paths.azimuth_rad,
        departure_elevation_rad=paths.elevation_rad,
    )


def _steps(paths: PathTable, frequency_hz: float | None) -> dict[str, PathTable]:
    """The paths of each position, in the table's order."""
    if len(bands := dict.fromkeys(paths.band.tolist())) > 1:
        raise InputError(f"This format holds one band. Give --band as one of: {', '.join(bands)}.")
    steps = {position: paths[rows] for position, _, rows in paths.scan_rows()}
    if paths.from_hz is not None and paths.to_hz is not None:
        if frequency_hz is None:
            raise InputError("These paths differ by sub-band. Choose one with --frequency-ghz.")
        absent = (frequency_hz < paths.from_hz) | (frequency_hz >= paths.to_hz)
        steps = {position: paths[rows[~absent[rows]]] for position, _, rows in paths.scan_rows()}
    if all(re.fullmatch("step[0-9]{3,5}", name) for name in steps):
        # Steps of a Q-D file that had no path have no row, yet must keep their place in time.
        names = step_names(max(int(name[4:]) for name in steps) + 1)
        if [name for name in names if name in steps] == list(steps):
            return {name: steps.get(name, paths[:0]) for name in names}
    return steps


def _for_ns3(steps: dict[str, PathTable]) -> list[PathTable]:
    """The strongest paths of each step that ns-3 can count, in their own order."""
    kept = [
        p[np.sort(np.argsort(-p.power, kind="stable")[:_MOST_NS3_PATHS])] for p in steps.values()
    ]
    lost = [
        1 - some.power.sum() / (every.power.sum() or np.inf)
        for some, every in zip(kept, steps.values(), strict=True)
        if len(some) < len(every)
    ]
    if lost:
        warnings.warn(
            f"ns-3 reads at most {_MOST_NS3_PATHS} paths in a step, so only the strongest are kept "
            f"at {counted(len(lost), 'position')}; up to {100 * max(lost):.2g}% of the power is "
            "left out. The format qd keeps all in a file named *.json.",
            ChansounderWarning,
            stacklevel=3,
        )
    return kept


def _qd_rows(paths: PathTable) -> list[list[float]]:
    """In the order of `KEYS`."""

    def degrees(angle: FloatArray | None) -> FloatArray:
        return np.zeros(len(paths)) if angle is None else np.degrees(np.nan_to_num(angle))

    rows = (
        *(paths.delay_s, paths.power_db, np.angle(paths.amplitude)),
        *(90 - degrees(paths.departure_elevation_rad), degrees(paths.departure_azimuth_rad)),
        *(90 - degrees(paths.elevation_rad), degrees(paths.azimuth_rad)),
    )
    return [[float(f"{value:.14g}") for value in row] for row in rows]


def _qd_text(steps: Sequence[PathTable]) -> list[str]:
    lines = []
    for paths in steps:
        lines += [str(len(paths)), *(",".join(map(repr, row)) for row in _qd_rows(paths) if row)]
    return lines


def _qd_json(steps: Sequence[PathTable]) -> list[str]:
    """One line for each direction of the link."""
    lines = []
    for tx, seen in enumerate((steps, map(from_far_end, steps))):
        lists = dict(zip(KEYS, zip(*map(_qd_rows, seen), strict=True), strict=True))
        ends = {"TX": tx, "RX": 1 - tx, "PAA_TX": 0, "PAA_RX": 0}
        lines.append(json.dumps(ends | lists, separators=(",", ":")))
    return lines


def _write_lines(path: Path, lines: Sequence[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines), encoding="ascii", newline="\n")


def _write_scenario(output: Path, steps: list[PathTable], frequency_hz: float | None) -> None:
    """The folder that ns-3's qd-channel module loads, with one second for each position."""
    if frequency_hz is None:
        raise InputError("An ns-3 scenario needs its carrier. Give --frequency-ghz.")
    settings = {
        "ParameterName": "ParameterValue",
        "numberOfNodes": 2,
        "numberOfTimeDivisions": len(steps),
        "totalTimeDuration": len(steps),
        "carrierFrequency": frequency_hz,
    }
    with new_folder(output) as folder:
        ns3 = folder / "Output/Ns3"
        _write_lines(
            folder / "Input/paraCfgCurrent.txt", [f"{k}\t{v}" for k, v in settings.items()]
        )
        # ns-3 uses these only to tell its nodes apart.
        _write_lines(ns3 / "NodesPosition/NodesPosition.csv", ["0,0,0", "1,0,0"])
        _write_lines(ns3 / "QdFiles/Tx0Rx1.txt", _qd_text(steps))
        _write_lines(ns3 / "QdFiles/Tx1Rx0.txt", _qd_text([from_far_end(p) for p in steps]))


def _write_sionna(path: Path, steps: dict[str, PathTable], carrier_hz: float) -> None:
    """One example per position, with one antenna at each end, padded with paths of no power."""
    shape = (len(steps), max(map(len, steps.values())))
    baseband, delay_s = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    for row, paths in enumerate(steps.values()):
        turn = np.exp(-2j * np.pi * carrier_hz * paths.delay_s)
        baseband[row, : len(paths)] = paths.amplitude * turn
        delay_s[row, : len(paths)] = paths.delay_s
    with path.open("wb") as file:
        np.savez(
            file,
            a=baseband[:, None, None, None, None, :, None],
            tau=delay_s[:, None, None, :],
            position=list(steps),
            carrier_hz=carrier_hz,
        )
