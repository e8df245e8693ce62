"""Finding angles and other quantities among named arrays."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.storage._text._columns import Columns, giving_way, in_order, pairs
from chansounder.storage._text._headers import ANGLE_COLUMNS, ANGLES, COORDINATES, Column

# No path list or pattern has more columns.
_MOST_QUANTITIES = 20

Variables = dict[str, NDArray[Any]]
"""A struct's fields are named `struct.field`, and the items of a cell `cell{1}`."""


def leaf(name: str) -> str:
    return name.rpartition(".")[2]


def without_indices(name: str) -> str:
    return re.sub(r"\{[\d,]+\}", "", name)


def is_named(name: str, wanted: str) -> bool:
    """By its whole name or its last parts, in any letter case, with `/` or `.` between them."""
    tail = "." + wanted.replace("/", ".").strip(".").casefold()
    own = f".{name.casefold()}".partition(" (")[0]
    return any(n.endswith(tail) for n in (f".{name.casefold()}", own, without_indices(own)))


def with_new_names(variables: Variables, columns: Sequence[str], path: Path) -> Variables:
    """Under the names of a mapping such as `delay_ns=tau`. Each stays in its struct or cell."""
    chosen = {}
    for new, old in pairs(columns):
        if not any(is_named(name, old) for name in variables):
            new, old = (old, new) if any(is_named(n, new) for n in variables) else (new, old)
        if not (found := [name for name in variables if is_named(name, old)]):
            raise InputError(
                f"{path} has no {old!r} for --columns. It holds {describe(variables)}."
            )
        for name in found:
            depth = len(old.replace("/", ".").strip(".").split("."))
            parts = name.split(".")
            indices = "".join(re.findall(r"\{[\d,]+\}", "".join(parts[-depth:])))
            chosen[name] = ".".join([*parts[:-depth], new + indices])
    given = {without_indices(leaf(name)) for name in chosen.values()}
    return {
        chosen.get(name) or name.removesuffix(leaf(name)) + giving_way(leaf(name), given): values
        for name, values in variables.items()
    }


def names_columns(columns: Columns) -> bool:
    """Whether --columns speaks of a matrix's columns, in order or by number, and not of fields."""
    return bool(in_order(columns)) or any(old.isdecimal() for _, old in pairs(columns))


def lies_sideways(shapes: Iterable[tuple[int, ...]], columns: Columns) -> bool:
    """Whether matrices hold a quantity in each row, and not in each column."""
    heights, widths = map(set, zip(*shapes, strict=True))
    if (len(heights) > 1) != (len(widths) > 1):  # Lists differ in length, and not in quantities.
        return len(widths) > 1
    if (named := len(in_order(columns))) in heights | widths:
        return named not in widths
    return max(widths) > max(*heights, _MOST_QUANTITIES)


def matrix_columns(matrix: NDArray[Any], sideways: bool) -> Variables:
    parts = np.atleast_1d(matrix if sideways else matrix.T)
    return {
        f"column {i + 1}": np.asarray(v if np.any(v.imag) else v.real) for i, v in enumerate(parts)
    }


def find_variable(variables: Variables, column: Column) -> str | None:
    names = [name for name, values in variables.items() if values.dtype.kind in "iuf"]
    index = column.find([leaf(name) for name in names])
    return None if index is None else names[index]


def angle_names(variables: Variables) -> dict[str, str]:
    """The variables that hold angles, each with its key in `ANGLE_COLUMNS`."""
    found = ((find_variable(variables, column), key) for key, column in ANGLE_COLUMNS.items())
    return {name: key for name, key in found if name is not None}


def find_angles(variables: Variables) -> dict[str, FloatArray]:
    """The angles that are known, in radians and in their own shapes."""
    return {
        key: variables[name].astype(float) * ANGLES[ANGLE_COLUMNS[key].unit(leaf(name)) or ""]
        for name, key in angle_names(variables).items()
        if not np.isnan(variables[name]).all()
    }


def describe(variables: Variables) -> str:
    """The largest arrays with their shapes; of the items of a cell, the first."""
    firsts: dict[str, str] = {}
    for name in variables:
        firsts.setdefault(without_indices(name), name)
    largest = sorted(firsts.values(), key=lambda name: -variables[name].size)[:12]
    shapes = (
        "not read"
        if variables[name].dtype == object
        else " x ".join(map(str, variables[name].shape)) or "1"
        for name in largest
    )
    return ", ".join(map("{} ({})".format, largest, shapes)) or "no plain arrays"


def angles_per_sweep(
    angles: dict[str, FloatArray], grid: tuple[int, ...], what: str
) -> dict[str, FloatArray]:
    """Each angle or coordinate for every cell of a grid, given per cell or along one axis."""
    spread, free = {}, list(range(len(grid)))
    for key, values in angles.items():
        if values.size == 1 or values.shape == grid:
            spread[key] = np.broadcast_to(values, grid).ravel()
            free = free if values.size == 1 else []
            continue
        axis = next((i for i in free if (grid[i],) == values.shape), None)
        if axis is None:
            held = f"{' x '.join(map(str, values.shape))} {key}"
            if key in COORDINATES:
                raise InputError(
                    f"{what}, but there are {held} coordinates. Give one for each sweep, or make "
                    "the sweeps a grid with an axis for each coordinate."
                )
            raise InputError(f"{what}, but there are {held} angles. Make them match.")
        free.remove(axis)
        along_axis = values.reshape([-1 if i == axis else 1 for i in range(len(grid))])
        spread[key] = np.broadcast_to(along_axis, grid).ravel()
    if free and any(values.size > 1 for values in angles.values()):
        raise InputError(
            f"{what}, and no angle or coordinate runs along its axis of {grid[free[0]]}. "
            "Add that, or save each position in a file of its own."
        )
    return spread
