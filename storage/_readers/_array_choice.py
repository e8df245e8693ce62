"""Which of a file's arrays hold the sweeps."""

from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder.storage._readers import _traces
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._variables import (
    Variables,
    describe,
    find_variable,
    is_named,
    leaf,
    lies_sideways,
    matrix_columns,
    names_columns,
)
from chansounder.storage._text._headers import (
    ANGLE_COLUMNS,
    FREQUENCY,
    TIME,
    Column,
    words,
)
from chansounder.storage._text._labels import split_labels

_BESIDE_THE_SWEEPS = {"pulse", "feedback", "calibration", "cal", "pattern", "snr", "time", "flags"}


def table_matrix(variables: Variables, options: ImportOptions, path: Path) -> str | None:
    """A matrix whose columns the user names, or whose first one is plainly the frequency."""
    matrices = {n: v for n, v in variables.items() if v.ndim == 2 and v.dtype.kind in "iufc"}
    matrices = {n: v for n, v in matrices.items() if v.size and is_named(n, options.variable or n)}
    name = max(matrices, key=lambda name: matrices[name].size, default=None)
    if names_columns(options.columns):
        if name is None:
            raise InputError(
                f"{path} holds {describe(variables)}, and no matrix with such columns. "
                "Give --columns items such as frequency_hz=NAME."
            )
        return name
    if (
        name is None
        or options.columns
        or any(find_variable(variables, c) for c in (FREQUENCY, TIME))
    ):
        return None
    first = matrix_columns(matrices[name], lies_sideways([matrices[name].shape], None))["column 1"]
    ascending = len(first) >= 8 and first[0].real > 0 and np.all(np.diff(first.real) > 0)
    return name if ascending and not np.iscomplexobj(first) and first[-1] > 1 else None


def stack_by_label(variables: Variables) -> tuple[Variables, dict[str, list[str]]]:
    """Arrays named like `S21_az0` and `S21_az10` as one, with their angles; and its parts."""
    names = [name for name, v in variables.items() if v.size > 1 and v.dtype.kind in "iufc"]
    groups: dict[str, dict[tuple[float, ...], str]] = {}
    keys: list[str] = []
    for name, (labels, rest) in zip(
        names, split_labels([n.replace(".", " ") for n in names]), strict=True
    ):
        if labels:
            keys = list(labels)
            groups.setdefault(".".join(rest.split()) or "data", {})[tuple(labels.values())] = name
    places = sorted(next(iter(groups.values()), ()))
    parts = {rest: [own.get(place, "") for place in places] for rest, own in groups.items()}
    if (
        any(FREQUENCY.match(key) for key in keys)
        or set(parts) & set(variables)
        or not all(
            len(own) == len(places)
            and len({variables[n].shape if n else None for n in parts[rest]}) == 1
            for rest, own in groups.items()
        )
    ):
        return variables, {}
    taken = {name for own in parts.values() for name in own}
    return {
        **{name: values for name, values in variables.items() if name not in taken},
        **{rest: np.stack([variables[name] for name in own]) for rest, own in parts.items()},
        **dict(zip(keys, np.array(places).T, strict=True)),
    }, parts


def choose_sweeps(
    variables: Variables, options: ImportOptions, path: Path
) -> tuple[_traces.Trace, list[str]]:
    axes = (FREQUENCY, TIME, *ANGLE_COLUMNS.values())
    arrays = {name: v for name, v in variables.items() if v.size > 1 and v.dtype.kind in "iufc"}
    data = [n for n, v in arrays.items() if v.dtype.kind == "c" or not _is_any(axes, leaf(n))]
    traces = _traces.group_traces(n for n in data if arrays[n].dtype.kind != "c")
    traces = {key: trace for key, trace in traces.items() if _traces.is_usable(trace)}
    complex_ones = {name: {"whole": name} for name in data if arrays[name].dtype.kind == "c"}
    if options.variable is not None:
        return _named_trace(options.variable, arrays, [*traces.values()], path), []
    paired = {key: trace for key, trace in traces.items() if _traces.has_phase(trace)}
    for group in (complex_ones | paired, traces):
        group = {k: t for k, t in group.items() if not _BESIDE_THE_SWEEPS & set(words(leaf(k)))}
        sizes = {key: arrays[next(iter(trace.values()))].size for key, trace in group.items()}
        named = [key for key in group if _traces.s_parameter(leaf(key))]
        largest = [key for key in group if sizes[key] == max(sizes.values())]
        if exact := [key for key in named if key.lower() == (options.parameter or "s21").lower()]:
            return group[exact[0]], []
        if named and len({_traces.s_parameter(leaf(key)) for key in named}) == len(named):
            key, notes = _traces.choose_trace(named, options.parameter, path)
            return group[key], notes
        if len(largest) == 1:
            note = f"{largest[0]!r} is the largest array, and is taken; --variable chooses another."
            return group[largest[0]], [note] if len(group) > 1 else []
        if group:
            break
    if pulse := [name for name in data if leaf(name).lower() == "pulse" and len(data) == 1]:
        return {"whole": pulse[0]}, []
    unread = any(values.dtype == object for values in variables.values())
    remedy = "Name the sweeps with --variable, or give --as paths or --as pattern"
    remedy = remedy if data else "Save the sweeps as a plain array"
    raise InputError(
        f"{path} holds {describe(variables)}. {remedy}."
        + " Objects, such as MATLAB tables, are not read; see table2struct." * unread
    )


def _is_any(columns: tuple[Column, ...], name: str) -> bool:
    return any(column.match(name) for column in columns)


def _named_trace(
    wanted: str, arrays: Variables, traces: list[_traces.Trace], path: Path
) -> _traces.Trace:
    found = [name for name in arrays if name == wanted]
    found = found or [name for name in arrays if is_named(name, wanted)]
    if len(found) != 1:
        raise InputError(
            f"{path} has {'several arrays' if found else 'no array'} named {wanted!r}. "
            f"Give --variable as one of: {describe(arrays)}."
        )
    return next((trace for trace in traces if found[0] in trace.values()), {"whole": found[0]})
