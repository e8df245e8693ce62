"""One row for each sweep, with its state: from a grid of any shape, or from a long table."""

import math
import re

import numpy as np

from chansounder import InputError
from chansounder._internal import IntArray, listed
from chansounder.storage._notes import Account, naming
from chansounder.storage._readers import _states
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._readers._states import COORDINATES, DETAILS, STATES, TIMES, TURNS, Places
from chansounder.storage._readers._variables import leaf, shape_of
from chansounder.storage._text._columns import pairs

# Without frequencies, fewer rows at one angle are more likely a mistake than a sweep.
_SHORTEST_BARE_SWEEP = 8


def into_rows(recording: Recording, along: int, what: str, options: ImportOptions) -> None:
    """The sweeps run `along` one axis of the values, and the others are a grid of their states."""
    places = _stored_states(recording, along)
    values = np.moveaxis(recording.values, along, -1)
    grid = values.shape[:-1]
    for end in ("", "far_"):
        places |= _coordinates(recording, end, grid, options)
    # A square grid does not show which of its sides is which, and `meshgrid` puts y first.
    equal = [key for key, own in places.items() if own.ndim == 1 and grid.count(len(own)) > 1]
    if equal := sorted(equal, key=lambda key: (key in TIMES, _states.is_far(key))):
        order = ", ".join(equal).replace("_", " ")
        text = f"The grid's sides are equally long, and are taken in the order {order}."
        if set(equal) <= set("xyz"):
            names = map(leaf, reversed(recording.taken_as("elements")))
            text += f" For another, list them so, as in {naming(*(f'{n}={n}' for n in names))}."
        recording.doubt("columns-assumed", text)
    varying = {key for key in places if places[key].size > 1}
    is_matrix = len(grid) > 1 and varying <= {*_states.SLANTS, *TIMES, "trigger"}
    recording.values = values.reshape(-1, values.shape[-1])
    recording.places = _states.per_sweep(places, grid, what, recording, is_matrix)
    for end in ("", "far_"):
        if (xyz := recording.places.pop(f"{end}element", None)) is not None:
            recording.places |= {end + axis: xyz[axis] for axis in xyz.dtype.names or ()}


def _stored_states(recording: Recording, along: int) -> Places:
    """All but coordinates, each in its own shape."""
    shape, places = recording.values.shape, Places()
    grid = (*shape[:along], *shape[along + 1 :])
    for key in (*TURNS, *DETAILS, *_states.COUNTERS):
        if (name := recording.find(STATES[key])) is None:
            continue
        stored = recording.variables[name]
        is_side = key in DETAILS and stored.ndim == 1 and len(stored) in grid
        if stored.dtype.kind == "f" and np.isnan(stored).all():
            recording.take(key, name)  # An export's way to say that there is none.
        elif key in TURNS or is_side or stored.shape == grid:
            if (values := _states.in_si(key, leaf(name), stored, recording)) is None:
                continue
            if values.shape == shape and np.ptp(values, axis=along).any():
                raise recording.error(f": its {key} changes within a sweep. Name a phase `phase`.")
            places[key] = np.moveaxis(values, along, 0)[0] if values.shape == shape else values
            recording.take(key, name)
    return places


def _coordinates(
    recording: Recording, end: str, grid: tuple[int, ...], options: ImportOptions
) -> Places:
    """In metres; none if they lack a unit, which is never guessed, or describe something else."""
    whole, asked = f"{end}element", [_states.state_of(new) for new, _ in pairs(options.columns)]
    axes = sorted((end + axis for axis in "xyz"), key=lambda key: (*asked, key).index(key))
    names = {key: name for key in axes if (name := recording.find(STATES[key], "iuf"))}
    matrix = recording.find(STATES[whole], "iuf") or ""
    is_matrix = matrix and recording.variables[matrix].ndim
    if is_matrix and (STATES[whole].unit(leaf(matrix)) or not names):
        names = {whole: matrix}
    stored = {key: recording.variables[name] for key, name in names.items()}
    sizes = {size for own in stored.values() if own.ndim for size in (*own.shape, own.size)}
    sizes.add(math.prod(own.size for own in stored.values()))
    is_meant = leaf(names.get(whole, "")).lower().startswith(whole)
    if not (is_meant or sizes & {*grid, math.prod(grid)}):
        return {}
    if bare := [f"{k}_mm={name}" for k, name in names.items() if STATES[k].lacks_unit(leaf(name))]:
        text = f"Without a unit, {listed(names.values())} cannot be the places of array elements."
        if any(len(np.unique(own)) > 1 for own in stored.values()):
            recording.doubt("no-array", f"{text} If they are, give it as in {naming(*bare)}.")
        return {}
    recording.take(f"{end}elements", *names.values())
    metres = {key: stored[key].astype(float) * STATES[key].scale(leaf(names[key])) for key in names}
    if whole in metres:
        return {whole: _split_positions(metres[whole], leaf(matrix), end, grid, recording)}
    return metres


def _split_positions(
    matrix: np.ndarray, name: str, end: str, grid: tuple[int, ...], account: Account
) -> np.ndarray:
    """With a field for each coordinate: for every sweep, along one side of the grid, or for all."""
    stated = "".join(re.findall("^(?:far_?)?(xyz|xy|xz|yz)", name.lower()))
    counts = [len(stated)] if stated else (1, 2, 3)
    forms = np.moveaxis(matrix, -1, 0) if matrix.ndim > 1 else matrix[None], matrix
    shapes = (grid, (), *((size,) for size in grid))
    if not (fitting := [p for p in forms if len(p) in counts and p.shape[1:] in shapes]):
        wanted = " x ".join(map(str, grid)) or "1"
        raise account.error(
            f": {name!r} is {shape_of(matrix)}, and the sweeps are {wanted}. Save it as "
            f"{wanted} x 3, with x, y and z for each sweep."
        )
    if fitting[1:]:
        account.doubt("columns-assumed", f"The last axis of {name!r} is taken as x, y and z.")
    if len(fitting[0]) < 3 and not stated:
        taken, other = ("x and y, a level plane", "xz") if len(fitting[0]) == 2 else ("x", "y")
        remedy = naming(f"{end}{other}_{STATES[f'{end}element'].unit(name)}={name}")
        account.doubt("columns-assumed", f"{name!r} is taken as {taken}. If not, give {remedy}.")
    fields = [(axis, float) for axis in stated or "xyz"[: len(fitting[0])]]
    return np.rec.fromarrays(fitting[0], np.dtype(fields))


def join_points(recording: Recording) -> None:
    """Each row of a long table is one point. Those of one state become a sweep."""
    count, places = len(recording.values), recording.places
    points = len(np.unique(recording.axis))
    for key in list(places):
        # A clock that runs on through each sweep would cut the sweeps to pieces.
        runs_on = key in DETAILS and not 0 < len(np.unique(places[key])) * points <= count
        if runs_on or (key in COORDINATES and points == count > 1):
            recording.release(re.sub("[xyz]$", "elements", key))
            del places[key]
    sweeps = group_rows(list(places.values()), count)
    lengths = set(map(len, sweeps))
    is_ragged = len(sweeps) > 1 and (len(lengths) > 1 or min(lengths) < _SHORTEST_BARE_SWEEP)
    if points:
        recording.axis = np.broadcast_to(recording.axis, count)
        sweeps = [rows[np.argsort(recording.axis[rows], kind="stable")] for rows in sweeps]
        _refuse_repeats(recording, recording.axis, sweeps)
        usual = sorted(sweeps, key=len)[len(sweeps) // 2]
        other = f"that from {recording.point_name(usual[0])}"
        for rows in sweeps:
            recording.require_axis(recording.axis[usual], other, rows)
    elif places and recording.format == "arrays":
        sweeps = list(np.arange(count)[:, None])  # One level for each angle.
    elif is_ragged or any(note.code == "no-array" for note in recording.assumed):
        _refuse_repeats(recording, np.zeros(count), sweeps)
    rows = np.array(sweeps)
    recording.sweep_places = list(map(recording.point_place, rows[:, 0]))
    recording.values = recording.values[rows, 0]
    recording.places = {key: values[rows[:, 0]] for key, values in places.items()}
    recording.select_points(rows[0])


def _refuse_repeats(recording: Recording, axis: np.ndarray, sweeps: list[IntArray]) -> None:
    usual = "Delete one, or add a column `repeat`, `slant_deg`, `far_slant_deg` or `time_s`."
    remedy = next((note for note in recording.assumed if note.code == "no-array"), usual)
    for rows in sweeps:
        for point in np.flatnonzero(np.diff(axis[rows]) == 0)[:1]:
            raise InputError(
                f"{recording.point_place(rows[point + 1])} repeats the angle or place, and the "
                f"frequency, of {recording.point_name(rows[point])}. {remedy}"
            )


def group_rows(keys: list[np.ndarray], count: int) -> list[IntArray]:
    """The rows that share each combination of keys, in order of first appearance."""
    if not keys:
        return [np.arange(count)]
    order = np.lexsort(keys)
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    return sorted(np.split(order, np.flatnonzero(changes) + 1), key=lambda rows: rows[0])
