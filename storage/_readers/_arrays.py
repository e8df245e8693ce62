"""Sweeps from the variables of an array file, whatever their names and orientation."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import InputError
from chansounder._arrays import FloatArray
from chansounder.storage._readers import _traces
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import ANGLE_COLUMNS, TIME, Recording, to_hertz
from chansounder.storage._readers._variables import Variables, load_variables
from chansounder.storage._text._headers import FREQUENCY, SECONDS, Column, words

_IMPULSE_WORDS = {"cir", "cirs", "impulse", "pdp", "pdps", "pulse"}
_BESIDE_THE_SWEEPS = {"pulse", "feedback", "calibration", "cal", "pattern", "snr", "time", "flags"}


def read_arrays(path: Path, options: ImportOptions) -> Recording:
    variables = load_variables(path)
    trace, notes = _choose_sweeps(variables, options, path)
    name = next(iter(trace.values()))
    if len({variables[part].shape for part in trace.values()}) > 1:
        raise InputError(f"{path}: {' and '.join(trace.values())} differ in shape. Save it again.")
    others = {key: v for key, v in variables.items() if key not in trace.values()}
    # The fields of the sweeps' own struct come first.
    others = dict(sorted(others.items(), key=lambda item: _owner(item[0]) != _owner(name)))
    axis_name, in_time = _find_axis(others, name, options)
    if in_time and "whole" in trace and "pdp" not in words(name):
        values = variables[trace["whole"]].astype(complex)
        magnitude_only = not np.iscomplexobj(variables[name]) and _traces.lacks_phase(values)
    else:
        values, magnitude_only, assumed = _traces.assemble(trace, variables.__getitem__, path)
        notes += assumed
    recording = Recording(
        source=path,
        values=values,
        time_domain=in_time,
        magnitude_only=magnitude_only,
        angles=find_angles(others),
        variables={leaf(key).lower(): value for key, value in reversed(others.items())},
        notes=tuple(notes),
    )
    if axis_name is not None:
        recording = _with_axis(recording, axis_name, others[axis_name])
    return _one_row_per_sweep(recording, name, options)


def leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _owner(name: str) -> str:
    return name.rpartition(".")[0]


def find_variable(variables: Variables, column: Column) -> str | None:
    names = [name for name, values in variables.items() if values.dtype.kind in "iuf"]
    index = column.find([leaf(name) for name in names])
    return None if index is None else names[index]


def find_angles(variables: Variables) -> dict[str, FloatArray]:
    """The angles that are known, in radians and in their own shapes."""
    angles = {}
    for key, column in ANGLE_COLUMNS.items():
        name = find_variable(variables, column)
        if name is not None and not np.isnan(variables[name]).all():
            angles[key] = (
                variables[name].astype(float) * column.units[column.unit(leaf(name)) or ""]
            )
    return angles


def describe(variables: Variables) -> str:
    largest = sorted(variables, key=lambda name: -variables[name].size)[:8]
    shapes = (" x ".join(map(str, variables[name].shape)) or "1" for name in largest)
    return ", ".join(map("{} ({})".format, largest, shapes)) or "no plain arrays"


def _choose_sweeps(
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
    raise InputError(f"{path} holds {describe(variables)}. Name the sweeps with --variable.")


def _is_any(columns: tuple[Column, ...], name: str) -> bool:
    return any(column.match(name) for column in columns)


def _named_trace(
    wanted: str, arrays: Variables, traces: list[_traces.Trace], path: Path
) -> _traces.Trace:
    found = [name for name in arrays if name == wanted]
    found = found or [n for n in arrays if wanted.lower() in (n.lower(), leaf(n).lower())]
    if len(found) != 1:
        raise InputError(
            f"{path} has {'several arrays' if found else 'no array'} named {wanted!r}. "
            f"Give --variable as one of: {describe(arrays)}."
        )
    return next((trace for trace in traces if found[0] in trace.values()), {"whole": found[0]})


def _find_axis(others: Variables, name: str, options: ImportOptions) -> tuple[str | None, bool]:
    """The variable that holds frequency or delay, and whether the data is in the time domain."""
    vectors = {key: values for key, values in others.items() if values.size > 1}
    frequency, delay = (find_variable(vectors, column) for column in (FREQUENCY, TIME))
    told = options.sample_rate_hz or options.pulse or options.chip_rate_hz
    named = _IMPULSE_WORDS & set(words(leaf(name)))
    sampled = delay or any("sample_rate" in key.lower() for key in others)
    swept = frequency or _traces.s_parameter(name) or options.frequency_hz
    in_time = bool(told or named or (sampled and not swept))
    return delay if in_time else frequency, in_time


def _with_axis(recording: Recording, name: str, values: NDArray[Any]) -> Recording:
    axis = _collapse(values.astype(float))
    if axis is None:
        raise InputError(
            f"{recording.source}: the sweeps have different {name!r}. Import them separately."
        )
    if not recording.time_domain:
        frequency_hz, notes = to_hertz(axis, leaf(name))
        return replace(recording, frequency_hz=frequency_hz).noting(*notes)
    unit = TIME.unit(leaf(name))
    if unit is None:
        unit = "s" if np.max(np.abs(axis)) < 1 else "ns"
        recording = recording.noting(f"{name!r} has no unit, and is taken as {unit}.")
    return replace(recording, delay_s=axis * SECONDS[unit])


def _collapse(grid: FloatArray) -> FloatArray | None:
    """The one vector that a matrix repeats, as `meshgrid` and struct arrays do."""
    for axis in range(grid.ndim):
        rows = np.moveaxis(grid, axis, -1).reshape(-1, grid.shape[axis])
        if len(rows) == 1 or np.all(rows == rows[0]):
            return rows[0]
    return None


def _one_row_per_sweep(recording: Recording, name: str, options: ImportOptions) -> Recording:
    shape = recording.values.shape
    what = f"{recording.source}: {name!r} is {' x '.join(map(str, shape))}"
    axis = recording.delay_s if recording.time_domain else recording.frequency_hz
    per_angle = {angles.shape for angles in recording.angles.values()} == {shape}
    if axis is None and len(shape) == 1 and per_angle:
        return replace(recording, values=recording.values[:, None])
    along, notes = _sweep_axis(recording, axis, options, what)
    values = np.moveaxis(recording.values, along, -1)
    square = values.ndim == 3 and values.shape[0] == values.shape[1] and not recording.angles
    if square and (options.parameter or leaf(name).lower() in ("s", "sparams", "parameters")):
        ports = range(len(values))
        links = {f"s{i + 1}_{j + 1}": (i, j) for i in ports for j in ports}
        chosen = _traces.choose_trace(links, options.parameter, recording.source)[0]
        values = values[links[chosen]]
    angles = dict(recording.angles)
    for key in [key for key, grid in angles.items() if grid.shape == shape]:
        if np.ptp(angles[key], axis=along).any():
            raise InputError(f"{what}, and its {key} changes within a sweep. Name a phase `phase`.")
        angles[key] = np.take(angles[key], 0, axis=along)
    return replace(
        recording,
        values=values.reshape(-1, values.shape[-1]),
        angles=angles_per_sweep(angles, values.shape[:-1], what),
    ).noting(*notes)


def _sweep_axis(
    recording: Recording, axis: FloatArray | None, options: ImportOptions, what: str
) -> tuple[int, list[str]]:
    shape = recording.values.shape
    fitting = [i for i, size in enumerate(shape) if axis is None or size == len(axis)]
    if not fitting:
        count = len(axis) if axis is not None else 0
        raise InputError(f"{what}, but its axis has {count} points. Save matching arrays.")
    if options.sweep_axis is not None:
        if options.sweep_axis not in fitting:
            raise InputError(f"{what}. Give --sweep-axis as {' or '.join(map(str, fitting))}.")
        return options.sweep_axis, []
    counts = {angles.size for angles in recording.angles.values()}
    fitting = [i for i in fitting if shape[i] not in counts] or fitting

    def likelihood(index: int) -> tuple[bool, int, int]:
        whole_turn = 1440 % shape[index] == 0 or shape[index] in (361, 721)
        return shape[index] >= 16 and not whole_turn, shape[index], index

    along = max(fitting, key=likelihood)
    if sum(shape[i] >= min(16, shape[along]) for i in fitting) < 2:
        return along, []
    return along, [f"{what}; sweeps are taken to run along axis {along}. See --sweep-axis."]


def angles_per_sweep(
    angles: dict[str, FloatArray], grid: tuple[int, ...], what: str
) -> dict[str, FloatArray]:
    """Each angle for every cell of a grid, given for each cell or along one axis."""
    spread, free = {}, list(range(len(grid)))
    for key, values in angles.items():
        if values.size == 1 or values.shape == grid:
            spread[key] = np.broadcast_to(values, grid).ravel()
            free = free if values.size == 1 else []
            continue
        axis = next((i for i in free if (grid[i],) == values.shape), None)
        if axis is None:
            raise InputError(f"{what}, but there are {values.size} {key} angles. Make them match.")
        free.remove(axis)
        along_axis = values.reshape([-1 if i == axis else 1 for i in range(len(grid))])
        spread[key] = np.broadcast_to(along_axis, grid).ravel()
    if free and any(values.size > 1 for values in angles.values()):
        raise InputError(
            f"{what}, and no angle runs along its axis of {grid[free[0]]}. "
            "Add that angle, or save each position in a file of its own."
        )
    return spread
