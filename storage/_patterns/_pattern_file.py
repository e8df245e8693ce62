"""Antenna patterns from CSV, MATLAB, NumPy and MSI files."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import Antenna, InputError
from chansounder._arrays import ComplexArray, FloatArray
from chansounder._units import power_to_db
from chansounder.storage._importing._kinds import MSI_START
from chansounder.storage._patterns import _pattern_grid
from chansounder.storage._patterns._msi import DIPOLE_GAIN_DBI, read_msi
from chansounder.storage._readers import _arrays, _traces
from chansounder.storage._readers._recording import ANGLE_COLUMNS
from chansounder.storage._readers._variables import ARRAY_SUFFIXES, load_variables
from chansounder.storage._text._decoding import read_start
from chansounder.storage._text._headers import FREQUENCY, words
from chansounder.storage._text._table import read_table, write_table

_ANGLES = {key: ANGLE_COLUMNS[key] for key in ("azimuth", "elevation", "zenith", "theta")}
_CUT_WORDS = ({"horizontal", "h", "az", "azimuth"}, {"vertical", "v", "e", "el", "elevation"})
_Load = Callable[[str], NDArray[Any]]


def read_pattern(path: str | Path) -> Antenna:
    """Read a pattern, normalised to its peak. The gain is 0 dBi unless the file gives one."""
    path = Path(path)
    with np.errstate(all="ignore"):
        if path.suffix.lower() in ARRAY_SUFFIXES:
            return _from_arrays(path)
        if path.suffix.lower() in (".msi", ".pln") or MSI_START.search(read_start(path)):
            gain_dbi, *cuts = read_msi(path)
            fields = [(np.radians(angle), 10 ** (level / 20) + 0j) for angle, level in cuts]
            return Antenna(gain_dbi, _pattern_grid.from_cuts(fields[0], fields[1], str(path)))
        return _from_table(path)


def write_pattern(path: Path, antenna: Antenna) -> None:
    """Write a table pattern as CSV, in the form that `read_pattern` reads."""
    pattern: Any = antenna.pattern
    azimuth, elevation = np.meshgrid(pattern.azimuth_rad, pattern.elevation_rad)
    columns = {
        "azimuth_deg": np.degrees(azimuth),
        "elevation_deg": np.degrees(elevation),
        "gain_dbi": antenna.gain_dbi + power_to_db(np.abs(pattern.field) ** 2),
        "phase_deg": np.angle(pattern.field, deg=True),
    }
    write_table(path, {name: np.round(v, 10).ravel() + 0.0 for name, v in columns.items()})


def _from_table(path: Path) -> Antenna:
    table = read_table(path, list(_ANGLES.values()))
    if not table.has_header and len(table.headers) == 2:
        table = replace(table, headers=("azimuth_deg", "level"), has_header=True)
    if len(table) < 2:
        raise InputError(f"{path} has fewer than two rows. A pattern needs a level per angle.")
    found = {key: table.find(column) for key, column in _ANGLES.items()}
    angles = {key: table.values(_ANGLES[key]) for key, index in found.items() if index is not None}
    if not {"azimuth", "theta"} & set(angles):
        table.require(_ANGLES["azimuth"])
    if (swept := table.find(FREQUENCY)) is not None:
        other = table.cells[:, swept] != table.cells[0, swept]
        table.refuse(swept, other, "is a second frequency, and a pattern file holds one")
    free = [name for i, name in enumerate(table.headers) if i not in (*found.values(), swept)]
    return _antenna(
        angles, free, lambda name: table.numbers(table.headers.index(name)), table.where, path
    )


def _from_arrays(path: Path) -> Antenna:
    variables = {name.removeprefix("pattern_"): v for name, v in load_variables(path).items()}
    angles = _arrays.find_angles(variables)
    used = {_arrays.find_variable(variables, column) for column in (*_ANGLES.values(), FREQUENCY)}
    arrays = {n: v for n, v in variables.items() if n not in used and v.dtype.kind in "iufc"}
    shape = max((v.shape for v in arrays.values()), key=np.prod, default=())
    if not {"azimuth", "theta"} & set(angles) or not shape:
        raise InputError(
            f"{path} holds {_arrays.describe(variables)}. A pattern needs azimuth_deg, and "
            "gain_dbi or a complex field."
        )
    # A square table is taken as elevations by azimuths, which is what `meshgrid` gives.
    angles = dict(sorted(angles.items(), key=lambda item: item[0] == "azimuth"))
    angles = _arrays.angles_per_sweep(angles, shape, f"{path}: the pattern has shape {shape}")
    names = [name for name, values in arrays.items() if values.shape == shape]
    antenna = _antenna(
        angles, names, lambda n: arrays[n].ravel(), lambda i: f"{path}, value {i + 1}", path
    )
    stated = arrays.get("gain_dbi", np.empty(0))
    return replace(antenna, gain_dbi=float(stated.real)) if stated.ndim == 0 else antenna


def _antenna(
    angles: Mapping[str, FloatArray],
    names: list[str],
    load: _Load,
    where: Callable[[int], str],
    path: Path,
) -> Antenna:
    traces = {k: t for k, t in _traces.group_traces(names).items() if _traces.is_usable(t)}
    cuts = [next((t for k, t in traces.items() if own & {*words(k)}), None) for own in _CUT_WORDS]
    if len(angles) == 1 and cuts[0] and cuts[1]:
        (angle,) = angles.values()
        (horizontal, gain_dbi), (vertical, _) = (_field(cut, load, path) for cut in cuts if cut)
        pattern = _pattern_grid.from_cuts((angle, horizontal), (angle, vertical), str(path))
        return Antenna(gain_dbi, pattern)
    field, gain_dbi = _field(_main_trace(traces, path), load, path)
    return Antenna(gain_dbi, _pattern_grid.from_samples(angles, field, where))


def _main_trace(traces: dict[str, _traces.Trace], path: Path) -> _traces.Trace:
    """The total or co-polar field, where a file holds several."""
    known = {key: trace for key, trace in traces.items() if set(trace) != {"whole"}} or traces
    main = {"co", "copol", "total", "field", "pattern"}
    preferred = [trace for key, trace in known.items() if not key or main & {*words(key)}]
    if len(known) != 1 and len(preferred) != 1:
        held = ", ".join(repr(name) for trace in known.values() for name in trace.values())
        raise InputError(
            f"{path} has {f'several levels ({held})' if known else 'no level'}. "
            "Keep one, and name it gain_dbi."
        )
    return (preferred or list(known.values()))[0]


def _field(trace: _traces.Trace, load: _Load, path: Path) -> tuple[ComplexArray, float]:
    """The complex field, and its peak in dBi if the name says that the level is a gain."""
    field = _traces.assemble(trace, load, path)[0]
    name = " ".join(word for name in trace.values() for word in words(name))
    if not (np.isfinite(field).all() and field.any()):
        raise InputError(f"{path}: the pattern is zero or not finite. Correct its values.")
    peak_db = round(float(20 * np.log10(np.abs(field).max())), 10)
    if "dbi" in name or "dbd" in name:
        return field, peak_db + DIPOLE_GAIN_DBI * ("dbd" in name)
    if "gain" in name and "db" not in trace and "real" not in trace:
        level = load(next(iter(trace.values())))
        if not np.iscomplexobj(level) and level.min() >= 0:
            raise InputError(f"{path}: the gain has no unit. Name it gain_dbi, or `magnitude`.")
    return field, max(peak_db, 0.0) if "gain" in name and "real" not in trace else 0.0
