"""A pattern file's levels, each with its direction and frequency, from a table or from arrays."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray, quoted
from chansounder.storage._notes import Account, listed
from chansounder.storage._readers import _traces
from chansounder.storage._readers._array_files import load_variables
from chansounder.storage._readers._frequency_axis import to_hertz
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._records import Record, as_named, find_records, within
from chansounder.storage._readers._table_columns import with_named_columns
from chansounder.storage._readers._variables import angles_per_sweep, describe, without_indices
from chansounder.storage._text._cells import looks_numeric
from chansounder.storage._text._headers import ANGLE_COLUMNS, ANGLES, AXES, Column, axis_of, words
from chansounder.storage._text._labels import split_labels
from chansounder.storage._text._table import read_table

# In the order of a grid's axes where their lengths do not tell, which is what `meshgrid` gives.
_AXES = {key: AXES[key] for key in ("elevation", "zenith", "theta", "azimuth", "frequency")}
_CUT = Column(("cut", "plane", "cut plane", "polarisation", "polarization", "pol", "name"))
_PLANES = {
    "horizontal": {"horizontal", "horiz", "hor", "h", "hplane", "hcut", "az", "azimuth", "azcut"},
    "vertical": {"vertical", "vert", "v", "e", "eplane", "ecut", "el", "elevation", "elcut"},
}
_MAIN = {"co", "copol", "total", "tot", "field", "pattern", "dir", "directivity", "grlz"}
_LINE = "\0line"


@dataclass(frozen=True, eq=False)
class Samples:
    """One level or complex field, flat, with its place on each axis."""

    label: str
    plane: str | None
    names: _traces.Trace
    parts: dict[str, NDArray[Any]]
    """By the keys of `names`."""
    axes: dict[str, FloatArray]
    """In hertz and radians, where angles without a unit are taken for degrees."""
    unitless: set[str]
    lines: IntArray | None
    stated_gain_dbi: float | None


def read_samples(path: Path, options: ImportOptions, account: Account) -> list[Samples]:
    """The main trace of each cut; or two traces, if they are a horizontal and a vertical cut."""
    load = _array_records if account.format == "arrays" else _table_records
    records = load(path, options, account)
    wanted = options.parameter or (options.variable if account.format != "arrays" else None)
    found = [(record, _traces_of(record, wanted, options.variable)) for record in records]
    samples = [
        _sampled(record, key, traces[key], path, account)
        for record, traces in found
        for key in _chosen(traces, path)
    ]
    if not samples:
        fields = {source: r.fields[key] for r in records for key, source in r.sources.items()}
        raise InputError(
            f"{path} holds {describe(fields)}, and no {repr(wanted) if wanted else 'level'} with "
            "angles of a known name. Name them, as in --columns azimuth_deg=X,gain_dbi=Y."
        )
    return samples


def _table_records(path: Path, options: ImportOptions, account: Account) -> list[Record]:
    table = read_table(path, list(_AXES.values()), options.sheet)
    table, notes = with_named_columns(table, options.columns)
    if not table.has_header and len(table.headers) == 2:
        table = table.renamed(["angle", "level"])
    if len(table) < 2:
        raise InputError(f"{path} has fewer than two rows. A pattern needs a level per angle.")
    if twice := [header for header in table.headers if table.headers.count(header) > 1]:
        raise InputError(f"{path} has two columns {twice[0]!r}. Rename one with --columns NEW=N.")
    account.held += [*table.headers, *table.unread()]
    account.assumed += notes
    fields = {
        header: table.numbers(index, missing_ok=not axis_of(header))
        for index, header in enumerate(table.headers)
        if any(map(looks_numeric, table.cells[:: len(table) // 50 + 1, index].tolist()))
        and not _CUT.match(header)
    }
    cuts = np.full(len(table), "")
    if (index := _CUT.find(table.headers)) is not None:
        cuts, account.used[table.headers[index]] = table.text(index), "cut"
    return [
        Record(
            cut,
            {name: values[cuts == cut] for name, values in (fields | {_LINE: table.lines}).items()},
            {name: name for name in fields},
        )
        for cut in dict.fromkeys(cuts.tolist())
    ]


def _array_records(path: Path, options: ImportOptions, account: Account) -> list[Record]:
    every = load_variables(path, stack=False)
    if "pattern_field" in every:  # An exported scan.
        own = (name for name in every if name.startswith("pattern_") or name == "gain_dbi")
        every = {name.removeprefix("pattern_"): every[name] for name in own}
    chosen = within(every, options.variable, path)
    variables = as_named(chosen, options.columns, path)
    if not any(
        v.size > 1 and axis_of(without_indices(n).rpartition(".")[2]) in ANGLE_COLUMNS
        for n, v in variables.items()
    ):
        for name in [
            n for n, v in variables.items() if v.ndim == 2 and min(v.shape) == 2 < max(v.shape)
        ]:
            variables |= as_named({name: variables.pop(name)}, ["angle", "level"], path)
            account.assumed.append("The two columns of a matrix are taken as angle and level.")
    account.held += map(without_indices, (*variables, *(n for n in every if n not in chosen)))
    records = find_records(variables, _is_level)
    for record, (labels, _) in zip(
        records, split_labels([r.name.replace(".", " ") for r in records]), strict=True
    ):
        record.fields = {**{key: np.array(value) for key, value in labels.items()}, **record.fields}
    return records or [Record("", variables, {name: name for name in variables})]


def _is_level(name: str, values: NDArray[Any]) -> bool:
    return values.size > 1 and values.dtype.kind in "iufc" and not axis_of(name) and name != _LINE


def _traces_of(
    record: Record, wanted: str | None, variable: str | None
) -> dict[str, _traces.Trace]:
    """Those that have angles, and of them those that are asked for."""
    names = [name for name, values in record.fields.items() if _is_level(name, values)]
    traces = {}
    for key, trace in _traces.group_traces(names).items():
        axes = _axes_for(record, key, record.fields[next(iter(trace.values()))].shape)
        angled = any(record.fields[n].size > 1 for axis, n in axes.items() if axis != "frequency")
        if _traces.is_usable(trace) and angled:
            traces[key] = trace
    named = {
        k: t for k, t in traces.items() if variable and variable.rpartition(".")[2] in t.values()
    }
    if wanted is None:
        return named or traces
    exact = {key: trace for key, trace in traces.items() if wanted in trace.values()}
    said = {k: {*words(" ".join([record.name, *t.values()]))} for k, t in traces.items()}
    return exact or {key: traces[key] for key in traces if set(words(wanted)) <= said[key]}


def _chosen(traces: dict[str, _traces.Trace], path: Path) -> list[str]:
    """Both planes; or else the total or co-polar field, where there are several."""
    known = [key for key, trace in traces.items() if set(trace) != {"whole"}] or list(traces)
    planes = {_plane(key): key for key in reversed(known)}
    if set(_PLANES) <= set(planes):
        return [planes[plane] for plane in _PLANES]
    preferred = [key for key in known if _MAIN & {*words(key)}] or [k for k in known if not k]
    preferred = preferred or [key for key in known if _traces.s_parameter(key) == (2, 1)]
    if len(known) > 1 and len(preferred) != 1:
        names = [_traces.parts_of(traces[key])[0] for key in known]
        raise InputError(
            f"{path} has several levels ({listed(names, 12)}). Choose one, as in "
            f"`--parameter {quoted(names[0])}`."
        )
    return preferred or known


def _plane(name: str) -> str | None:
    said = set(words(name))
    if any(word.startswith("pol") for word in said) or said & {"theta", "phi"}:
        return None
    return next((plane for plane, own in _PLANES.items() if own & said), None)


def _axes_for(record: Record, key: str, shape: tuple[int, ...]) -> dict[str, str]:
    """The field for each axis: a constant, a value for each sample, or a side of the grid."""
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
    if len(shape) == 1 and {"azimuth", "elevation"} <= set(axes) and (plane := _plane(key)):
        del axes["elevation" if plane == "horizontal" else "azimuth"]
    return {axis: axes[axis] for axis in _AXES if axis in axes}


def _sampled(
    record: Record, key: str, trace: _traces.Trace, path: Path, account: Account
) -> Samples:
    names = {part: name for part, name in trace.items() if name in _traces.parts_of(trace)}
    shape, *others = {record.fields[name].shape for name in names.values()}
    if others:
        raise InputError(f"{path}: {' and '.join(names.values())} differ in shape. Save it again.")
    axes, unitless = {}, set()
    for axis, name in _axes_for(record, key, shape).items():
        values = record.fields[name].astype(float)
        account.used[record.sources.get(name, record.name)] = axis
        if axis == "frequency":
            axes[axis], notes = to_hertz(values, name)
            account.assumed += (note.partition(" If it")[0] for note in notes)
            continue
        unit = next((word for word in words(name) if word in ANGLES), AXES[axis].unit(name))
        axes[axis] = values * ANGLES[unit or "deg"]
        unitless |= set() if any(u in "".join(words(name)) for u in ("deg", "rad")) else {axis}
    account.used |= {record.sources[name]: "level" for name in names.values()}
    if len(shape) > len(set(shape)) and any(values.ndim == 1 for values in axes.values()):
        account.assumed.append(f"The level's axes are taken in the order {', '.join(axes)}.")
    stated = None
    for name, values in record.fields.items():
        if words(name) == ("gain", "dbi") and values.ndim == 0 and values.dtype.kind in "iuf":
            stated, account.used[record.sources[name]] = float(values), "peak gain"
    texts = {n: str(v) for n, v in record.fields.items() if v.dtype.kind == "U" and _CUT.match(n)}
    account.used |= {record.sources[n]: "cut" for n, text in texts.items() if _plane(text)}
    plane = (
        _plane(key) or _plane(" ".join(texts.values())) or _plane(record.name.rpartition(".")[2])
    )
    if plane is None and len(angles := set(axes) - {"frequency"}) == 1:
        plane = _plane(_axes_for(record, key, shape)[angles.pop()])
    return Samples(
        record.name,
        plane,
        names,
        {part: record.fields[name].ravel() for part, name in names.items()},
        angles_per_sweep(axes, shape, f"{path}: the pattern has shape {shape}"),
        unitless,
        record.fields.get(_LINE),
        stated,
    )
