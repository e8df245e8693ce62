"""Sweeps from the variables of an array file, whatever their names and orientation."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import InputError
from chansounder._internal import FloatArray, quoted
from chansounder.storage._readers import _traces
from chansounder.storage._readers._array_choice import choose_sweeps, stack_by_label, table_matrix
from chansounder.storage._readers._array_files import load_variables
from chansounder.storage._readers._coordinates import coordinate_names, read_coordinates
from chansounder.storage._readers._frequency_axis import to_hertz
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._readers._sweep_tables import read_sweep_tables
from chansounder.storage._readers._variables import (
    Variables,
    angle_names,
    angles_per_sweep,
    find_angles,
    find_variable,
    leaf,
    lies_sideways,
    matrix_columns,
    with_new_names,
)
from chansounder.storage._text._headers import (
    FREQUENCY,
    SECONDS,
    TIME,
    words,
)
from chansounder.storage._text._table import table_of

_IMPULSE_WORDS = {"cir", "cirs", "impulse", "pdp", "pdps", "pulse"}


def read_arrays(path: Path, options: ImportOptions) -> list[Recording]:
    variables = load_variables(path, options.variable)
    if name := table_matrix(variables, options, path):
        matrix = variables.pop(name)
        table = table_of(
            path, matrix_columns(matrix, lies_sideways([matrix.shape], options.columns))
        )
        table = replace(table, has_header=False, left_out=tuple(variables))
        return read_sweep_tables([table], f"columns of {name!r}", options)
    if options.columns:
        variables = with_new_names(variables, options.columns, path)
    return [_read_sweeps(variables, options, path)]


def _read_sweeps(variables: Variables, options: ImportOptions, path: Path) -> Recording:
    variables, stacked = (variables, {}) if options.variable else stack_by_label(variables)
    trace, notes = choose_sweeps(variables, options, path)
    name = next(iter(trace.values()))
    if len({variables[part].shape for part in trace.values()}) > 1:
        raise InputError(f"{path}: {' and '.join(trace.values())} differ in shape. Save it again.")
    others = {key: v for key, v in variables.items() if key not in trace.values()}
    # The fields of the sweeps' own struct come first.
    others = dict(sorted(others.items(), key=lambda item: _owner(item[0]) != _owner(name)))
    axis_name, in_time = _find_axis(others, name, options)
    parts = _traces.parts_of(trace)
    is_complex = np.iscomplexobj(variables[name])
    # Two real impulse responses have both signs too.
    if _holds_pairs(trace, variables[name]) and not (in_time and variables[name].ndim == 2):
        values, magnitude_only = variables[name] @ np.array([1, 1j]), False
        notes.append(f"The last axis of {name!r} is taken as real and imaginary part.")
    elif is_complex or (in_time and "whole" in trace and "pdp" not in words(name)):
        values, parts = variables[name].astype(complex), [name]
        magnitude_only = not (in_time and is_complex) and _traces.lacks_phase(values)
    else:
        values, magnitude_only, assumed = _traces.assemble(trace, variables.__getitem__, path)
        notes += assumed
    used = {key: role.replace("_", " ") for key, role in angle_names(others).items()}
    used |= {own: "response" for part in parts for own in stacked.get(part, [part])}
    recording = Recording(
        source=path,
        values=values,
        time_domain=in_time,
        magnitude_only=magnitude_only,
        angles=find_angles(others),
        variables={leaf(key).lower(): value for key, value in reversed(others.items())},
        notes=tuple(notes),
        format="arrays",
        held=tuple(own for key in (*others, *trace.values()) for own in stacked.get(key, [key])),
        used=used,
    )
    placed = {key: others.pop(key) for key in coordinate_names(others)}
    if axis_name is not None:
        recording = _with_axis(recording, axis_name, others[axis_name])
    elif not (in_time or options.frequency_hz):
        _suggest_axis(others, values.shape, path)
    return _one_row_per_sweep(recording, name, placed, options)


def _owner(name: str) -> str:
    return name.rpartition(".")[0]


def _holds_pairs(trace: _traces.Trace, values: NDArray[Any]) -> bool:
    """Formats without complex numbers keep the two parts along a last axis."""
    if set(trace) != {"whole"} or np.iscomplexobj(values) or values.shape[1:][-1:] != (2,):
        return False
    return all(part.min() < 0 < part.max() for part in np.moveaxis(values, -1, 0))


def _suggest_axis(others: Variables, shape: tuple[int, ...], path: Path) -> None:
    for name, values in others.items():
        fits = values.ndim == 1 and values.dtype.kind in "iuf" and values.size in shape
        if fits and np.all(np.diff(values, prepend=0.0) > 0) and name not in angle_names(others):
            raise InputError(
                f"{path} has no frequency axis of a known name. If it is {name!r}, give "
                f"`--columns {quoted(f'frequency={name}')}`. Or give --frequency-ghz START STOP."
            )


def _find_axis(others: Variables, name: str, options: ImportOptions) -> tuple[str | None, bool]:
    """The variable that holds frequency or delay, and whether the data is in the time domain."""
    vectors = {key: values for key, values in others.items() if values.size > 1}
    frequency, delay = (find_variable(vectors, column) for column in (FREQUENCY, TIME))
    told = options.sample_rate_hz or options.pulse or options.chip_rate_hz
    told = told or (options.speed_m_s and not frequency)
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
    recording = recording.using("delay" if recording.time_domain else "frequency", name)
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


def _one_row_per_sweep(
    recording: Recording, name: str, placed: Variables, options: ImportOptions
) -> Recording:
    shape = recording.values.shape
    what = f"{recording.source}: {name!r} is {' x '.join(map(str, shape))}"
    axis = recording.delay_s if recording.time_domain else recording.frequency_hz
    per_angle = {angles.shape for angles in recording.angles.values()} == {shape}
    if axis is None and len(shape) == 1 and per_angle:
        return replace(recording, values=recording.values[:, None])
    along, notes = _sweep_axis(recording, axis, placed, options, what)
    values = np.moveaxis(recording.values, along, -1)
    coordinates, more = read_coordinates(
        placed, values.shape[:-1], options.columns, recording.source
    )
    square = values.ndim == 3 and values.shape[0] == values.shape[1] and not recording.angles
    if (
        square
        and not coordinates
        and (options.parameter or leaf(name).lower() in ("s", "sparams", "parameters"))
    ):
        ports = range(len(values))
        links = {f"s{i + 1}_{j + 1}": (i, j) for i in ports for j in ports}
        chosen = _traces.choose_trace(links, options.parameter, recording.source)[0]
        values = values[links[chosen]]
        own = {link: f"{name}({i + 1},{j + 1})" for link, (i, j) in links.items()}
        recording = replace(recording, held=(*recording.held, *own.values()))
        recording = recording.using("response", own[chosen])
    angles = dict(recording.angles)
    for key in [key for key, grid in angles.items() if grid.shape == shape]:
        if np.ptp(angles[key], axis=along).any():
            raise InputError(f"{what}, and its {key} changes within a sweep. Name a phase `phase`.")
        angles[key] = np.take(angles[key], 0, axis=along)
    spread = angles_per_sweep(angles | coordinates, values.shape[:-1], what)
    return replace(
        recording.using("elements", *(placed if coordinates else ())),
        values=values.reshape(-1, values.shape[-1]),
        angles={key: spread[key] for key in angles},
        coordinates={key: spread[key] for key in coordinates},
    ).noting(*notes, *more)


def _sweep_axis(
    recording: Recording,
    axis: FloatArray | None,
    placed: Variables,
    options: ImportOptions,
    what: str,
) -> tuple[int, list[str]]:
    shape = recording.values.shape
    fitting = [i for i, size in enumerate(shape) if axis is None or size == len(axis)]
    if not fitting:
        count = len(axis) if axis is not None else 0
        raise InputError(
            f"{what}, but its axis has {count} points. Choose others with --variable and --columns."
        )
    if options.sweep_axis is not None:
        if options.sweep_axis not in fitting:
            raise InputError(f"{what}. Give --sweep-axis as {' or '.join(map(str, fitting))}.")
        return options.sweep_axis, []
    counts = {angles.size for angles in recording.angles.values()}
    counts |= {size for values in placed.values() for size in values.shape}
    fitting = [i for i in fitting if shape[i] not in counts] or fitting

    def likelihood(index: int) -> tuple[bool, int, int]:
        whole_turn = 1440 % shape[index] == 0 or shape[index] in (361, 721)
        return shape[index] >= 16 and not whole_turn, shape[index], index

    along = max(fitting, key=likelihood)
    if sum(shape[i] >= min(16, shape[along]) for i in fitting) < 2:
        return along, []
    return along, [f"{what}; sweeps are taken to run along axis {along}. See --sweep-axis."]
