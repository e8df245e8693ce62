"""Path tables as the files that link and network simulators read."""

import json
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from chansounder import (
    AntennaArray,
    ChansounderWarning,
    Diagnostic,
    InputError,
    PathTable,
    Position,
)
from chansounder._internal import assumptions, counted, directions, from_far_end
from chansounder.storage._disk._durable import new_file, new_folder
from chansounder.storage._paths._path_file import path_columns
from chansounder.storage._paths._qd import KEYS, step_names
from chansounder.storage._text._table import write_csv
from chansounder.storage._writers._cdl import write_cdl
from chansounder.storage._writers._coefficients import Sampling, Steps, write_quadriga, write_sionna
from chansounder.storage._writers._merging import thinned

PATH_FORMATS = ("paths", "qd", "ns3", "cdl", "sionna", "quadriga")
# A reader in ns-3 counts a step's paths in 8 bits, and would never get to 256.
_MOST_NS3_PATHS = 255


def export_paths(
    paths: PathTable,
    output: str | Path,
    format: str,
    *,
    frequency_hz: float | None = None,
    rx: AntennaArray | None = None,
    tx: AntennaArray | None = None,
    time_s: ArrayLike = 0.0,
    positions: Iterable[Position] = (),
) -> list[Diagnostic]:
    """Write paths for a link or network simulator. Nothing is overwritten.

    Plain angles are taken as arrival angles. The text for ns-3 merges the weaker paths of a
    position that has more than 255, with a warning.

    Args:
        paths: Each position, or each of its time windows, is one step or example.
        output: A new file or, for `ns3`, folder.
        format: `paths` (CSV), `qd`, `ns3`, `cdl`, `sionna` or `quadriga`. The suffix of `output`
            chooses among the forms of `qd` and `cdl`.
        frequency_hz: The carrier.
        rx: The receiving array, for `sionna` and `quadriga`; as for `channel_coefficients`.
        tx: The transmitting one.
        time_s: The moments at which those two formats sample each window, from its middle.
        positions: Their coordinates, for `quadriga`.

    Returns:
        What the file assumes or leaves out.
    """
    output, sampling = Path(output), Sampling(frequency_hz or 0.0, rx, tx, np.ravel(time_s))
    if format not in (*PATH_FORMATS, "csv"):
        held = ", ".join(PATH_FORMATS)
        raise InputError(f"Paths cannot be written as {format!r}. Give --format as one of: {held}.")
    if not paths.power.any():
        raise InputError("There is no path to export. Check the position and the band.")
    sampled = bool(rx or tx or sampling.since_s.any())
    if sampled and format not in ("sionna", "quadriga"):
        raise InputError("Only the formats sionna and quadriga have arrays and time steps.")
    if frequency_hz is not None or sampled or format in ("ns3", "quadriga"):
        require_carrier(frequency_hz)
    if format in ("paths", "csv"):
        with new_file(output) as temporary:
            write_csv(temporary, path_columns(paths))
        return []
    if format != "cdl" and len(bands := dict.fromkeys(paths.band.tolist())) > 1:
        raise InputError(f"This format holds one band. Give --band as one of: {', '.join(bands)}.")
    notes, steps = _limits(paths, format, sampling), _steps(paths, frequency_hz)
    if format == "cdl":
        return notes + write_cdl(output, [own for _, own in steps])
    if format == "ns3":
        _write_scenario(output, _for_ns3(steps), sampling.carrier_hz)
        return notes
    with new_file(output) as temporary:
        if format == "sionna":
            write_sionna(temporary, steps, sampling)
        elif format == "quadriga":
            write_quadriga(temporary, steps, sampling, {own.name: own for own in positions})
        elif output.suffix.lower() == ".json":
            _write_lines(temporary, _qd_json([own for _, own in steps]))
        else:
            _write_lines(temporary, _qd_text(_for_ns3(steps)))
    return notes


def require_carrier(frequency_hz: float | None) -> float:
    if frequency_hz is None:
        raise InputError("This export needs its carrier. Give --frequency-ghz.")
    if not 0 < frequency_hz < np.inf:
        raise InputError("The carrier must be a positive number. Correct --frequency-ghz.")
    return frequency_hz


def _limits(paths: PathTable, format: str, sampling: Sampling) -> list[Diagnostic]:
    notes = assumptions(paths, *sampling.arrays)
    azimuth = {"qd": "azimuth 0", "ns3": "azimuth 0", "quadriga": "azimuths all round"}.get(format)
    if azimuth and np.isnan([directions(paths, end)[0] for end in ("", "departure_")]).any():
        text = f"Angles that were not measured are written as level, with {azimuth}."
        notes.append(Diagnostic("export-angles-assumed", text))
    if format == "sionna" and not sampling.carrier_hz:
        text = "Without --frequency-ghz, the coefficients lack the carrier's phase."
        notes.append(Diagnostic("export-without-carrier", text, "warning"))
    if paths.matrix is not None and not (sampling.rx or sampling.tx or format == "cdl"):
        text = "Each path has its mean power over the polarisations. For those, give "
        text += "--rx-array and --tx-array, such as 1x1x2, with sionna or quadriga."
        notes.append(Diagnostic("export-without-polarisation", text))
    if paths.doppler_hz is not None and len(sampling.since_s) == 1:
        text = "Doppler shifts show only with --time-steps, in sionna or quadriga."
        notes.append(Diagnostic("export-without-doppler", text))
    return notes


def _steps(paths: PathTable, frequency_hz: float | None) -> Steps:
    """Each position's paths, in the table's order, and of sub-bands those at the carrier."""
    absent = np.zeros(len(paths), bool)
    if paths.from_hz is not None and paths.to_hz is not None:
        if frequency_hz is None:
            raise InputError("These paths differ by sub-band. Choose one with --frequency-ghz.")
        absent = (frequency_hz < paths.from_hz) | (frequency_hz >= paths.to_hz)
    steps = [(position, paths[rows[~absent[rows]]]) for position, _, rows in paths.scan_rows()]
    if all(re.fullmatch("step[0-9]{3,5}", name) for name, _ in steps):
        # Steps of a Q-D file that had no path have no row, yet must keep their place in time.
        names, held = step_names(max(int(name[4:]) for name, _ in steps) + 1), dict(steps)
        if [name for name in names if name in held] == [name for name, _ in steps]:
            return [(name, held.get(name, paths[:0])) for name in names]
    return steps


def _for_ns3(steps: Steps) -> list[PathTable]:
    """Where there are too many paths, half of the room goes to the strongest as they are."""

    def fewer(paths: PathTable) -> PathTable:
        paths, kept = paths.strongest_first(), _MOST_NS3_PATHS // 2
        paths = PathTable.concatenate([paths[:kept], thinned(paths[kept:], _MOST_NS3_PATHS - kept)])
        return paths[np.argsort(paths.delay_s)]

    if crowded := sum(len(paths) > _MOST_NS3_PATHS for _, paths in steps):
        warnings.warn(
            f"ns-3 reads at most {_MOST_NS3_PATHS} paths in a step, so the weaker ones are merged, "
            f"with their power, at {counted(crowded, 'position')}. The format qd keeps all in a "
            "file named *.json.",
            ChansounderWarning,
            stacklevel=3,
        )
    return [fewer(paths) if len(paths) > _MOST_NS3_PATHS else paths for _, paths in steps]


def _qd_rows(paths: PathTable) -> list[list[float]]:
    """In the order of `KEYS`."""
    rows = [paths.delay_s, paths.power_db, np.angle(paths.amplitude)]
    for end in ("departure_", ""):
        azimuth, elevation = np.degrees(np.nan_to_num(directions(paths, end)))
        rows += [90 - elevation, azimuth]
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


def _write_scenario(output: Path, steps: list[PathTable], frequency_hz: float) -> None:
    """The folder for ns-3's qd-channel module: a second for each step, unless it has times."""
    every = PathTable.concatenate(steps)
    timed = every.time_s is not None and len(steps) > 1 and len(set(every.position)) == 1
    step_s = np.ptp(every.columns()["time_s"]) / (len(steps) - 1) if timed else 1
    settings = {
        "ParameterName": "ParameterValue",
        "numberOfNodes": 2,
        "numberOfTimeDivisions": len(steps),
        "totalTimeDuration": len(steps) * step_s,
        "carrierFrequency": frequency_hz,
    }
    lines = [f"{name}\t{value}" for name, value in settings.items()]
    with new_folder(output) as folder:
        ns3 = folder / "Output/Ns3"
        _write_lines(folder / "Input/paraCfgCurrent.txt", lines)
        # ns-3 uses these only to tell its nodes apart.
        _write_lines(ns3 / "NodesPosition/NodesPosition.csv", ["0,0,0", "1,0,0"])
        _write_lines(ns3 / "QdFiles/Tx0Rx1.txt", _qd_text(steps))
        _write_lines(ns3 / "QdFiles/Tx1Rx0.txt", _qd_text([from_far_end(p) for p in steps]))
