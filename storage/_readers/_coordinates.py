"""The positions of an array's elements among named arrays. Their unit is never guessed."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray, quoted
from chansounder.storage._notes import listed
from chansounder.storage._readers._variables import Variables, find_variable, leaf
from chansounder.storage._text._columns import Columns, pairs
from chansounder.storage._text._headers import COORDINATES, LENGTHS, Column

Coordinates = dict[str, FloatArray]
"""Metres along some of `x`, `y` and `z`."""

_MATRIX = Column(
    (
        *("element", "elements", "element position", "element positions", "element pos"),
        *("xyz", "xy", "xz", "yz", "positions", "position", "pos", "coordinates", "coords"),
        *("antenna positions", "antenna pos", "rx positions", "rx pos", "locations"),
    ),
    LENGTHS,
)


def coordinate_names(variables: Variables) -> list[str]:
    """The one matrix of positions, or else the variable for each axis, with or without a unit."""
    matrix = find_variable({n: v for n, v in variables.items() if v.size > 1}, _MATRIX)
    apart = [name for c in COORDINATES.values() if (name := find_variable(variables, c))]
    if matrix and (_MATRIX.unit(leaf(matrix)) or not apart):
        return [matrix]
    return apart if any(variables[name].size > 1 for name in apart) else []


def read_coordinates(
    named: Variables, grid: tuple[int, ...], columns: Columns, path: Path
) -> tuple[Coordinates, list[str]]:
    """From the variables of `coordinate_names`, each shaped like the sweeps' grid or a side of it.

    There are none if they lack a unit, or plainly describe something else. Also returns notes.
    """
    kinds = {_axis(name): name for name in named}
    units = {axis: COORDINATES.get(axis, _MATRIX).unit(leaf(n)) for axis, n in kinds.items()}
    sizes = {size for values in named.values() for size in (*values.shape, values.size)}
    sizes.add(math.prod(values.size for values in named.values()))
    meant = any(leaf(name).lower().startswith("element") for name in named)
    if not meant and not (grid and sizes & {*grid, math.prod(grid)}):
        return {}, []
    if bare := {axis or "element": kinds[axis] for axis, unit in units.items() if not unit}:
        example = ",".join(f"{new}_mm={old}" for new, old in bare.items())
        return {}, [
            f"Without a unit, {listed(bare.values())} cannot be taken as the positions of an "
            f"array's elements. If they are, give it as in `--columns {quoted(example)}`."
        ]
    metres = {a: named[n].astype(float) * LENGTHS[units[a] or ""] for a, n in kinds.items()}
    if "" in metres:
        return _split(metres[""], leaf(kinds[""]), grid, path)
    asked = [_axis(new) for new, _ in pairs(columns)]
    order = sorted(metres, key=lambda axis: asked.index(axis) if axis in asked else len(asked))
    return {axis: metres[axis] for axis in order}, _doubt_about_order(order, metres, kinds, grid)


def _axis(name: str) -> str:
    return next((axis for axis, column in COORDINATES.items() if column.match(leaf(name))), "")


def _split(
    matrix: FloatArray, name: str, grid: tuple[int, ...], path: Path
) -> tuple[Coordinates, list[str]]:
    stated = re.match("xyz|xy|xz|yz", name.lower())
    fitting = [
        parts
        for parts in (np.moveaxis(matrix, -1, 0), matrix, matrix[None])
        if parts.shape[1:] == grid and len(parts) in ([len(stated[0])] if stated else (1, 2, 3))
    ]
    if not fitting:
        held, wanted = (" x ".join(map(str, shape)) or "1" for shape in (matrix.shape, grid))
        raise InputError(
            f"{path}: {name!r} is {held}, and the sweeps are {wanted}. Save it as {wanted} x 3, "
            "with x, y and z for each sweep."
        )
    parts, notes = fitting[0], []
    if len(fitting) > 1:
        notes.append(f"The last axis of {name!r} is taken to hold each element's coordinates.")
    if len(parts) < 3 and not stated:
        taken, other = ("x and y, a level plane", "xz") if len(parts) == 2 else ("x", "y")
        example = quoted(f"{other}_{_MATRIX.unit(name)}={name}")
        notes.append(f"{name!r} is taken as {taken}. If it is not, give `--columns {example}`.")
    return dict(zip(stated[0] if stated else "xyz", parts, strict=False)), notes


def _doubt_about_order(
    order: list[str], metres: Coordinates, names: Mapping[str, str], grid: tuple[int, ...]
) -> list[str]:
    """A square grid does not show which of its sides is which, and `meshgrid` puts y first."""
    sides = [axis for axis in order if metres[axis].ndim == 1 < len(grid)]
    if len({len(metres[axis]) for axis in sides}) == len(sides):
        return []
    other = ",".join(f"{leaf(names[axis])}={leaf(names[axis])}" for axis in reversed(sides))
    return [
        f"The grid's sides are equally long, and are taken in the order {', '.join(sides)}. "
        f"For another, list them so, as in `--columns {quoted(other)}`."
    ]
