"""Antenna patterns from tables, array files and MSI files."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import Antenna
from chansounder._internal import ComplexArray, FloatArray, listed, power_to_db, quoted
from chansounder.storage._formats import SOLVER_FIELDS, format_of
from chansounder.storage._notes import Account, import_options_elsewhere, reading, warn
from chansounder.storage._patterns import _pattern_grid
from chansounder.storage._patterns._solver_fields import read_solver_field
from chansounder.storage._readers import _traces
from chansounder.storage._readers import _variables as named
from chansounder.storage._readers._array_files import load_variables
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import to_hertz
from chansounder.storage._readers._states import per_sweep
from chansounder.storage._readers._variables import Record, Variables
from chansounder.storage._text import _headers
from chansounder.storage._text._cells import looks_numeric
from chansounder.storage._text._decoding import read_text
from chansounder.storage._text._headers import AXES, Column, axis_of, split_labels, words
from chansounder.storage._text._table import read_table, write_table
from chansounder.storage._text._wide import as_long_table

_DIPOLE_GAIN_DBI = 2.15
# In the order of a grid's axes where their lengths do not tell, which is what `meshgrid` gives.
_AXES = {key: AXES[key] for key in ("elevation", "zenith", "theta", "azimuth", "frequency")}
_CUT = Column(("cut", "plane", "cut plane", "polarisation", "polarization", "pol", "name"))
_PLANES = {
    "horizontal": {"horizontal", "horiz", "hor", "h", "hplane", "hcut", "az", "azimuth", "azcut"},
    "vertical": {"vertical", "vert", "e", "eplane", "ecut", "el", "elevation", "elcut"},
}
# What solvers and chambers call ratios of powers to an isotropic antenna's; fields; the whole or
# the co-polar part of either; and the cross-polar part.
_GAINS = {"gain", "dir", "directivity", "directive", "grlz", "realized", "realised", "rlzd"}
_FIELDS = {"e", "field", "amplitude", "amp", "magnitude", "mag", "etotal", "retotal", "s21"}
_MAIN = {"total", "tot", "co", "copol", "copolar", "pol", "polar", "pattern", *_GAINS, *_FIELDS}
_CROSS = {"cross", "crosspol", "xpol", "x", "xp", "cx", "xpd", "ax", "axial"}


@dataclass(frozen=True, eq=False)
class _Cut:
    """One complex field, flat, with its place on each axis in hertz and radians."""

    label: str
    plane: str | None
    axes: dict[str, FloatArray]
    field: ComplexArray
    unit_dbi: float | None
    """The gain that a field of 1 stands for, where the file says."""


def read_pattern(path: str | Path, *, frequency_hz: float | None = None) -> Antenna:
    """Read an antenna's pattern. What is assumed or left out is told in a warning.

    Args:
        path: A table, a workbook, an array file or an MSI file; or a far field of CST, HFSS or
            GRASP, which gives a `FieldPattern` with all its frequencies.
        frequency_hz: Of several frequencies, the nearest to this is taken; by default the middle
            one. A far field's peak gain is that at this frequency.

    Returns:
        The antenna, with its pattern relative to its peak. The gain is 0 dBi unless the file gives
        one.
    """
    with import_options_elsewhere():
        antenna, account = read_pattern_file(Path(path), ImportOptions(pattern_hz=frequency_hz))
    warn(Path(path), account.notes)
    return antenna


def write_pattern(path: Path, antenna: Antenna) -> None:
    """Write a table's co-polar pattern as CSV, in the form that `read_pattern` reads."""
    pattern: Any = antenna.co_polar
    azimuth, elevation = np.meshgrid(pattern.azimuth_rad, pattern.elevation_rad)
    columns = {
        "azimuth_deg": np.degrees(azimuth),
        "elevation_deg": np.degrees(elevation),
        "gain_dbi": antenna.gain_dbi + power_to_db(np.abs(pattern.field) ** 2),
        "phase_deg": np.angle(pattern.field, deg=True),
    }
    write_table(path, {n: np.round(v, 10).ravel() + 0.0 for n, v in columns.items()}, "pattern")


@np.errstate(all="ignore")
def read_pattern_file(path: Path, options: ImportOptions) -> tuple[Antenna, Account]:
    account = Account(format_of(path), source=path)
    read = read_solver_field if account.format in SOLVER_FIELDS else _read_levels
    antenna = read(account, options)
    if abs(antenna.response(0.0, 0.0)) < 0.5:
        pattern: Any = antenna.co_polar
        row, column = np.unravel_index(np.argmax(np.abs(pattern.field)), pattern.field.shape)
        azimuth, elevation = np.degrees([pattern.azimuth_rad[column], pattern.elevation_rad[row]])
        text = f"The peak lies at azimuth {azimuth:.4g} and elevation {elevation:.4g} deg"
        account.doubt("pattern-off-boresight", f"{text}, and is left there. Boresight is 0 and 0.")
    return antenna, account


def _read_levels(account: Account, options: ImportOptions) -> Antenna:
    if account.format not in ("msi", "arrays", "table", "workbook"):
        raise account.error("holds sweeps, and no pattern. Give a table of angle and gain.")
    load = {"msi": _from_msi, "arrays": _from_arrays}.get(account.format, _from_table)
    variables = load(account, options)
    cuts = _at_one_frequency(_cuts(variables, options, account), options.pattern_hz, account)
    peak = max(np.nanmax(np.abs(cut.field), initial=0) for cut in cuts)
    if not 0 < peak < np.inf:
        raise account.error(": the pattern is zero or not finite. Correct its values.")
    planes = {cut.plane: cut for cut in cuts if len(cut.axes) == 1}
    if len(cuts) == 2 and set(planes) == set(_PLANES):
        across, up = ((*planes[key].axes.popitem(), planes[key].field) for key in _PLANES)
        pattern = _pattern_grid.from_planes(across, up, account)
    else:
        field = np.hstack([cut.field for cut in cuts]) / peak
        pattern = _pattern_grid.from_samples(_joined(cuts, account), field, account)
    peak_db, gain_dbi = round(float(20 * np.log10(peak)), 10), options.gain_dbi
    scalars = {name: values for name, values in variables.items() if not values.ndim}
    if gain_dbi is None and (stated := named.find_variable(scalars, Column(("gain dbi",)))):
        account.take("peak gain", named.family(stated))
        gain_dbi = float(scalars[stated])
    elif gain_dbi is None and cuts[0].unit_dbi is not None:
        gain_dbi = peak_db + cuts[0].unit_dbi
    elif gain_dbi is None and peak_db > 0.5:
        text = f"The level peaks at {peak_db:.3g} dB, but is not called a gain, so 0 dBi is taken."
        account.doubt("gain-unknown", f"{text} If it is one, give --gain-dbi.")
    return Antenna(gain_dbi or 0.0, pattern)


def _from_msi(account: Account, options: ImportOptions) -> Variables:
    """MSI (Planet): a gain, and the attenuation along two cuts."""
    text = read_text(account.source, limit_mb=20).upper().replace(",", ".").replace(";", " ")
    account.format, variables = "MSI", {"gain_dbi": np.array(0.0)}
    with reading(account.source, "MSI file"):
        if line := re.search(r"(?m)^\s*GAIN\b[^-+.\d\n]*([-+.\d][^\s(D]*).*", text):
            variables["gain_dbi"] += float(line[1]) + (0 if "DBI" in line[0] else _DIPOLE_GAIN_DBI)
        elif options.gain_dbi is None:
            account.doubt("gain-unknown", "It gives no gain, so 0 dBi is taken. Give --gain-dbi.")
        for cut, axis in (("HORIZONTAL", "azimuth"), ("VERTICAL", "elevation")):
            block = re.search(rf"(?m)^\s*{cut}\s+(\d+)([-+.\d\sE]*)$", text)
            count, numbers = (int(block[1]), block[2].split()) if block else (360, [])
            if len(numbers) != 2 * count:
                raise ValueError(f"the {cut} cut has {len(numbers) // 2} of {count} rows")
            # Azimuth counts clockwise, and elevation downwards. Some write losses as negative.
            angle, loss = np.array(numbers, float).reshape(-1, 2).T
            variables |= {f"{cut}.{axis}_deg": -angle, f"{cut}.db": -np.abs(loss)}
    return variables


def _from_table(account: Account, options: ImportOptions) -> Variables:
    """Each cut that a column names is an item of its own."""
    table = read_table(account.source, list(_AXES.values()), options.sheet)
    table = as_long_table(table, options.columns, account)
    if not table.has_header and len(table.headers) == 2:
        table = table.named(["angle", "level"])
    if twice := [header for header in table.headers if table.headers.count(header) > 1]:
        raise account.error(f"has two columns {twice[0]!r}. Rename one with --columns NEW=N.")
    account.held += [*table.headers, *table.unread()]
    columns = {
        header.replace(".", " "): table.numbers(index, missing_ok=not axis_of(header))
        for index, header in enumerate(table.headers)
        if any(map(looks_numeric, table.cells[:: len(table) // 50 + 1, index].tolist()))
    }
    if (index := _CUT.find(table.headers)) is None:
        return columns
    names, variables = table.text(index), Variables()
    for number, name in enumerate(dict.fromkeys(names.tolist()), 1):
        own = {key: values[names == name] for key, values in columns.items()}
        own[table.headers[index]] = np.array(name)
        variables |= {named.indexed(key, [number]): values for key, values in own.items()}
    return variables


def _from_arrays(account: Account, options: ImportOptions) -> Variables:
    every = load_variables(account.source)
    if "pattern_field" in every:  # An exported scan.
        own = (name for name in every if name.startswith("pattern_") or name == "gain_dbi")
        every = {name.removeprefix("pattern_"): every[name] for name in own}
    chosen = named.within(every, options.variable, account)
    variables = named.as_named(chosen, options.columns, account)
    axes = {axis_of(named.leaf(name)) for name, values in variables.items() if values.size > 1}
    if axes <= {None, "frequency"}:
        for name in [n for n, v in variables.items() if v.ndim == 2 and min(v.shape) == 2]:
            variables |= named.as_named({name: variables.pop(name)}, ["angle", "level"], account)
            account.note("columns-assumed", "A matrix's two columns are taken as angle and level.")
    account.held += map(named.family, variables)
    return variables


def _is_level(name: str, values: np.ndarray) -> bool:
    return values.size > 1 and named.is_numeric(values) and not axis_of(name)


def _cuts(variables: Variables, options: ImportOptions, account: Account) -> list[_Cut]:
    """The main level of each record; or two, if they are a horizontal and a vertical cut."""
    records, cuts = named.find_records(variables, _is_level), []
    labels = split_labels([record.name.replace(".", " ") for record in records])[1]
    for number, record in enumerate(records):
        own = {key: values[number] for key, values in labels.items()}
        fields = record.fields = {k: v for k, v in own.items() if np.isfinite(v)} | record.fields
        texts = [f"{n} {v}" for n, v in fields.items() if v.dtype.kind == "U" and _CUT.match(n)]
        account.take("cut", *(record.sources[name] for name in fields if _CUT.match(name)))
        label = " ".join(texts) or named.indexed(record.name, record.index)
        traces = _asked_for(record, label, options)
        cuts += [_cut(record, traces[n], label, options, account) for n in _main(traces, account)]
    if not cuts:
        raise account.error(
            f"holds {named.describe(variables)}, and no {options.parameter or 'level'} with angles "
            "of a known name. Name them, as in --columns azimuth_deg=X,gain_dbi=Y."
        )
    return cuts


def _asked_for(record: Record, label: str, options: ImportOptions) -> dict[str, _traces.Trace]:
    """The levels that have angles, and of them those that an option names."""
    fields, traces = record.fields, {}
    levels = [name for name, values in fields.items() if _is_level(name, values)]
    levels = [n for n in levels if any(fields[a].size > 1 for a in _axes(record, n).values())]
    complex_ones = [name for name in levels if np.iscomplexobj(fields[name])]
    for trace in _traces.group_traces(levels, complex_ones).values():
        if parts := _traces.parts_of(trace):
            traces[parts[0]] = trace
    wanted = options.parameter, named.leaf(options.variable or "")
    exact = {name: trace for name, trace in traces.items() if {*wanted} & {*trace.values()}}
    said = set(words(options.parameter or ""))
    return exact or {name: traces[name] for name in traces if said <= {*words(f"{label} {name}")}}


def _main(traces: dict[str, _traces.Trace], account: Account) -> list[str]:
    """The total or co-polar level, or else both planes. Anything else is for the user to choose."""
    said = {name: set(_traces.name_words(name)) - _traces.PART_WORDS for name in traces}
    known = [name for name, trace in traces.items() if "whole" not in trace or said[name] <= _MAIN]
    if len(known := known or list(traces)) < 2:
        return known
    main = [name for name in known if said[name] <= _MAIN]
    planes = [name for name in known if _plane(name) and not said[name] & _CROSS]
    if len(planes) == 2 and set(map(_plane, planes)) == set(_PLANES) and set(main) <= set(planes):
        return planes
    if len(main) != 1:
        example = f"`--parameter {quoted((*main, *known)[0])}`"
        raise account.error(f"has several levels ({listed(known, 12)}). Choose one: {example}.")
    return main


def _plane(name: str) -> str | None:
    """V and H on their own, as in `Gain V` and `H-pol`, are more often polarisations."""
    said = set(words(name))
    if said & {"plane", "cut"}:
        said |= {"vertical"} if "v" in said else set()
    elif any(word.startswith("pol") for word in said) or said & {"theta", "phi"}:
        return None
    return next((plane for plane, own in _PLANES.items() if own & said), None)


def _axes(record: Record, level: str) -> dict[str, str]:
    """The field for each axis: a constant, a value for each sample, or a side of the grid."""
    shape = record.fields[level].shape
    fitting = [
        name
        for name, v in record.fields.items()
        if v.dtype.kind in "iuf" and (v.shape in ((), shape) or (v.ndim == 1 and v.size in shape))
    ]
    # Beside `phi`, a plain `angle` is the one along the cut.
    plain = [name for name in fitting if words(name)[:1] == ("angle",) and axis_of(name)]
    rest = [name for name in fitting if name not in plain]
    axes = {axis: rest[i] for axis, column in _AXES.items() if (i := column.find(rest)) is not None}
    if plain:
        axes.setdefault("theta" if "azimuth" in axes else "azimuth", plain[0])
    if len(shape) == 1 and {"azimuth", "elevation"} <= set(axes) and (plane := _plane(level)):
        del axes["elevation" if plane == "horizontal" else "azimuth"]
    return {axis: axes[axis] for axis in _AXES if axis in axes}


def _cut(
    record: Record, trace: _traces.Trace, label: str, options: ImportOptions, account: Account
) -> _Cut:
    level = _traces.parts_of(trace)[0]
    shape, names = record.fields[level].shape, _axes(record, level)
    axes = {axis: record.fields[name].astype(float) for axis, name in names.items()}
    bare = [axis for axis, name in names.items() if _AXES[axis].lacks_unit(name)]
    bare = [axis for axis in bare if axis != "frequency"]
    if in_radians := _headers.look_like_radians(np.hstack([[], *(axes[a].ravel() for a in bare)])):
        account.doubt("unit-assumed", "Angles without a unit and within 2 pi are taken as radians.")
    for axis, name in names.items():
        account.take(axis, record.sources.get(name, record.name))
        if axis == "frequency":
            axes[axis] = to_hertz(axes[axis], name, account)
        else:
            scale = 1.0 if in_radians and axis in bare else _AXES[axis].scale(name)
            axes[axis] = axes[axis] * (-scale if options.clockwise and axis == "azimuth" else scale)
    if len(shape) > len(set(shape)) and any(values.ndim == 1 for values in axes.values()):
        account.doubt("columns-assumed", f"The axes are taken in the order {', '.join(axes)}.")
    account.take("level", *(record.sources[name] for name in _traces.parts_of(trace)))
    angles = [name for axis, name in names.items() if axis != "frequency"]
    hints = (level, label.rpartition(".")[2], *(angles if len(angles) == 1 else ()))
    field, unit_dbi = _field(trace, record.fields, account)
    axes = per_sweep(axes, shape, f"the pattern has shape {shape}", account)
    return _Cut(label, next(filter(None, map(_plane, hints)), None), axes, field.ravel(), unit_dbi)


def _field(
    trace: _traces.Trace, fields: Variables, account: Account
) -> tuple[ComplexArray, float | None]:
    """A level may be a field, a power or decibels, and is only read where it says which."""
    name = _traces.parts_of(trace)[0]
    said, level = set(_traces.name_words(name)), fields[name]
    is_gain = bool(said & _GAINS) and not trace.keys() & {"real", "complex"}
    if not trace.keys() & {"db", "real", "complex", "power"} and not np.any(level < 0):
        if is_gain and "linear" in trace:
            fields = fields | {name: np.sqrt(level)}
        elif is_gain or not said & _FIELDS:
            raise account.ask_unit(name, "gain_dbi", "gain_linear", "amplitude_linear")
    field = _traces.assemble(trace, fields.__getitem__, account, is_swept=False)
    # Chambers also call a raw transmission, or a normalised level, a plain `gain`.
    is_raw = said & {*_GAINS, "total", "theta", "phi"} == {"gain"} and np.nanmax(np.abs(field)) < 1
    is_dbi = said & {"dbi", "dbic", "dbil"} or (is_gain and not is_raw)
    return field, _DIPOLE_GAIN_DBI if "dbd" in said else 0.0 if is_dbi else None


def _at_one_frequency(cuts: list[_Cut], wanted_hz: float | None, account: Account) -> list[_Cut]:
    if not len(held := np.unique(np.hstack([cut.axes.get("frequency", []) for cut in cuts]))):
        return cuts
    wanted_hz = wanted_hz or held[(len(held) - 1) // 2]
    taken = held[np.argmin(np.abs(held - wanted_hz))]
    if len(held) > 1:
        text = f"Of {len(held)} frequencies from {held[0] / 1e9:g} to {held[-1] / 1e9:g} GHz"
        account.note("pattern-frequency", f"{text}, {taken / 1e9:g} GHz is taken.")
    _pattern_grid.check_frequency(taken, wanted_hz, account)
    rows = (cut.axes.pop("frequency", np.full(len(cut.field), taken)) == taken for cut in cuts)
    return [
        replace(cut, axes={key: v[own] for key, v in cut.axes.items()}, field=cut.field[own])
        for cut, own in zip(cuts, rows, strict=True)
        if own.any()
    ] or cuts


def _joined(cuts: list[_Cut], account: Account) -> dict[str, FloatArray]:
    """Cuts that share their directions are different patterns, or do not say their plane."""
    alike = all(cut.axes.keys() == cuts[0].axes.keys() for cut in cuts)
    axes = {key: np.hstack([cut.axes[key] for cut in cuts]) for key in cuts[0].axes if alike}
    directions = np.array(list(axes.values()))
    if cuts[1:] and not (axes and np.unique(directions, axis=1).size >= 0.75 * directions.size):
        flag = "--variable" if account.format == "arrays" else "--parameter"
        raise account.error(
            f"has several cuts ({listed((cut.label for cut in cuts), 12)}) that do not say in "
            f"which plane they lie. Choose one, as in `{flag} {quoted(cuts[0].label)}`, or name "
            "the plane's angle with --columns phi_deg=X."
        )
    return axes
