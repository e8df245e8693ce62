"""What tells a scan's sweeps apart, and what describes it, under the same names in every format."""

import re
from functools import lru_cache

import numpy as np

from chansounder._internal import FloatArray
from chansounder.storage._notes import Account
from chansounder.storage._readers._variables import shape_of
from chansounder.storage._text import _headers
from chansounder.storage._text._headers import ANGLE_COLUMNS, CLOCK, LENGTHS, Column, angle_column

Places = dict[str, np.ndarray]
"""A value for each sweep, in SI units and radians, under the keys of `STATES`."""

_SLANT = "{0} slant, {0} slant angle, {0} pol, {0} polarisation, {0} polarization"
_PORT = "{0} port, {0}, {0} index, {0} element, {0} antenna"
_PLACE = (
    "{0}, element {0}, {0} position, {0} positions, position {0}, {0} pos, pos {0}, "
    "{0} coordinate, {0} coord, {0} grid, {0} axis, stage {0}, rx {0}"
)
SLANTS = {
    "slant": angle_column(f"slant, slant angle, {_SLANT.format('rx')}"),
    "far_slant": angle_column(f"{_SLANT.format('far')}, {_SLANT.format('tx')}"),
    "roll": angle_column("roll, rx roll"),
    "far_roll": angle_column("far roll, tx roll"),
}
TURNS = ANGLE_COLUMNS | SLANTS
COORDINATES = {
    **{axis: Column.of(_PLACE.format(axis), LENGTHS) for axis in "xyz"},
    **{f"far_{a}": Column.of(f"far {a}, far element {a}, tx {a}", LENGTHS) for a in "xyz"},
}
# A matrix with all of an end's coordinates.
POSITIONS = {
    "element": Column.of(
        "element, elements, element position, element positions, element pos, xyz, xy, xz, yz, "
        "positions, position, pos, coordinates, coords, antenna positions, antenna pos, "
        "rx positions, rx pos, rx elements, locations",
        LENGTHS,
    ),
    "far_element": Column.of(
        "far element, far elements, far positions, far xyz, far xy, far xz, far yz, tx elements, "
        "tx positions, tx pos",
        LENGTHS,
    ),
}
TIMES = {
    "time": Column.of("time, t, times, time stamp, time stamps", CLOCK),
    "elapsed": Column.of("elapsed", CLOCK),
    "unix_time": Column.of("unix time", CLOCK),
}
COUNTERS = {
    "sweep": Column.of("sweep, snapshot, element"),
    "repeat": Column.of("repeat, repetition, rep"),
}
# These names have other meanings too, so they count only where their values fit the sweeps.
DETAILS = TIMES | {
    "port": Column.of(f"port, {_PORT.format('rx')}"),
    "far_port": Column.of(f"far port, {_PORT.format('tx')}"),
    "trigger": Column.of("trigger"),
}
STATES = TURNS | DETAILS | COUNTERS | COORDINATES | POSITIONS

_DEGREES = {unit: np.degrees(scale) for unit, scale in _headers.ANGLES.items()}
_SIZES = ("radius", "phase_centre", "far_radius", "far_phase_centre")
_WIDTHS = ("hpbw", "elevation_hpbw", "far_hpbw", "far_elevation_hpbw")
_PLAIN = ("gain_dbi", "far_gain_dbi", "side", "far_side", "far_geometry", "scanned_end")
# What holds for a whole scan, and so may be a constant column. Each key gives its unit.
CONSTANTS = {
    **{name: Column((name,)) for name in ("position", "band")},
    **{f"{name}_m": Column((name,), _headers.METRES) for name in _SIZES},
    **{f"{name}_deg": Column((name,), _DEGREES) for name in _WIDTHS},
    **{name: Column((name,)) for name in _PLAIN},
    "sweep_s": Column.of("sweep, sweep time, sweep duration", _headers.SECONDS),
}
POLARISED = re.compile(r"(?i)(?<![a-z])((x|co|[rt]x)?pol(ari[sz]\w*|s)?|slants?|[vh][vh])(?![a-z])")
TIMED = re.compile(r"(?i)time|date|clock|stamp|elapsed|^t(_|$)")


@lru_cache(maxsize=4096)
def state_of(name: str) -> str | None:
    """The key in `STATES` of the quantity that a name gives."""
    return next((key for key, column in STATES.items() if column.match(name)), None)


def is_far(key: str) -> bool:
    return key.startswith(("far_", "departure_"))


def in_si(key: str, name: str, values: np.ndarray, account: Account) -> FloatArray | None:
    """What is stored under a name of one of the `STATES`; None if it is not that after all."""
    column, is_text = STATES[key], values.dtype.kind == "U"
    if key in SLANTS and is_text:
        slants = {"V": 0.0, "VERTICAL": 0.0, "H": np.pi / 2, "HORIZONTAL": np.pi / 2}
        # MATLAB keeps a letter for each sweep as one text.
        texts = np.array(list(str(values))) if re.fullmatch("[VH]{2,}", str(values)) else values
        for odd in sorted({*np.char.upper(texts).flat} - {*slants})[:1]:
            raise account.error(f": {name!r} holds {odd[:20]}. Write V, H or a slant in degrees.")
        return np.vectorize(slants.get, [float])(np.char.upper(texts))
    if is_text and not column.units:
        _, first, which = np.unique(values, return_index=True, return_inverse=True)
        return first[which].reshape(values.shape).astype(float)
    if values.dtype.kind not in "iuf":
        return None
    if key in SLANTS and column.lacks_unit(name) and 0 < np.ptp(values) < 7:
        problem = f": {name!r} may hold codes or radians. Store the degrees, as `{key}_deg`."
        raise account.error(problem)
    fits = column.unit(name) if column.units else not np.any(values % 1)
    return values.astype(float) * column.scale(name) if fits else None


def per_sweep(
    places: Places, grid: tuple[int, ...], what: str, account: Account, ports: bool = False
) -> Places:
    """Each value for every cell of a grid, given per cell or along one axis.

    With `ports`, two axes along which nothing runs are the receiver's and the transmitter's.
    """
    sides = [key for key, values in places.items() if values.size > 1 and values.shape != grid]
    # Equally long axes come in the order receiver, transmitter, time. So the receiver's
    # quantities take them from the front, and the others from the back.
    near = [key for key in sides if key not in TIMES and not is_far(key)]
    ends = near, [key for key in sides if key in TIMES], list(filter(is_far, sides))[::-1]
    axes: dict[str, int] = {}
    free = list(range(len(grid)))
    # Each end gets one axis before any gets a second. What is left shares its end's.
    for key, end in [(k, e) for part in (slice(1), slice(1, None)) for e in ends for k in e[part]]:
        choices = [*(free if end is near else free[::-1]), *(axes[k] for k in end if k in axes)]
        if not (fitting := [axis for axis in choices if (grid[axis],) == places[key].shape]):
            kind = " angles" if key in TURNS else " coordinates" if key in COORDINATES else "s"
            raise account.error(
                f": {what}, but there are {shape_of(places[key])} {key}{kind}. Give one for each "
                "sweep, or make the sweeps a grid with an axis for each."
            )
        axes[key] = fitting[0]
        free = [axis for axis in free if axis != fitting[0]]
    is_whole = any(values.shape == grid for values in places.values())
    if ports and (len(free) <= 2 or is_whole):
        # A slant that runs along an axis marks it as that end's, unless the end has a free one.
        slanted = {key.replace("slant", "port"): axes[key] for key in axes if "slant" in key}
        keys = ["far_port"] if len(free) == 1 and "slant" in axes else ["port", "far_port"]
        axes |= (counted := slanted | dict(zip(keys, free, strict=False)))
        places = places | {key: np.arange(grid[axis]) for key, axis in counted.items()}
    elif sides and not is_whole and (unplaced := [grid[i] for i in free if grid[i] > 1]):
        raise account.error(
            f": {what}, and no angle or coordinate runs along its axis of {unplaced[0]}. "
            "Add that, or save each position in a file of its own."
        )
    others = {key: [i for i in range(len(grid)) if i != axis] for key, axis in axes.items()}
    shaped = {key: np.expand_dims(v.squeeze(), others.get(key, ())) for key, v in places.items()}
    return {key: np.broadcast_to(values, grid).ravel() for key, values in shaped.items()}
