"""The plan of one scan: its rows, and the order in which the positioners visit them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from chansounder import Pointing
from chansounder._internal import FloatArray, IntArray, Location, key_error, suggest, wrap_azimuth
from chansounder.acquisition._campaign._schema import CampaignTable
from chansounder.acquisition._campaign._schema_parts import MAX_SWEEPS, ScanTable
from chansounder.instruments import PositionerOptions


@dataclass(frozen=True)
class PlannedAxis:
    instrument: str
    role: str
    """The attribute of `Pointing` that it sets."""
    options: PositionerOptions

    @property
    def sign(self) -> int:
        return -1 if self.options.sense in ("clockwise", "down") else 1

    @property
    def approach(self) -> int:
        """The direction in which every move must end, or 0."""
        return {"either": 0, "increasing": 1, "decreasing": -1}[self.options.approach]

    def to_room(self, controller_deg: float) -> float:
        return self.options.zero_deg + self.sign * controller_deg

    def move_time_s(self, steps_deg: FloatArray) -> FloatArray:
        """Accelerate, cruise and brake, with the run-up that a one-sided approach adds."""
        distance, run_up = np.abs(steps_deg), self.options.overshoot_deg
        against = steps_deg * self.approach < 0
        return self._ramped(distance + against * run_up) + against * self._ramped(np.array(run_up))

    def _ramped(self, distance_deg: FloatArray) -> FloatArray:
        speed, acceleration = self.options.speed_deg_s, self.options.acceleration_deg_s2
        cruising = distance_deg / speed + speed / acceleration
        short = distance_deg < speed**2 / acceleration
        return np.where(short, 2 * np.sqrt(distance_deg / acceleration), cruising)


@dataclass(frozen=True, eq=False)
class ScanPlan:
    axes: tuple[PlannedAxis, ...]
    room_deg: FloatArray
    """Rows by axes. The rows run through repeats, azimuths, elevations, then the far end's."""
    controller_deg: FloatArray
    repeat: IntArray
    order: IntArray
    """The rows, in the order in which they are measured."""

    def __len__(self) -> int:
        return len(self.order)

    @property
    def commanded(self) -> Pointing:
        return self.pointing(self.room_deg)

    def pointing(self, room_deg: FloatArray) -> Pointing:
        """Angles, rows by axes, as a Pointing."""
        named = {"azimuth_rad": np.full(len(room_deg), np.nan)}
        for axis, degrees in zip(self.axes, room_deg.T, strict=True):
            radians = np.radians(degrees)
            named[axis.role] = wrap_azimuth(radians) if "azimuth" in axis.role else radians
        return Pointing(**named)

    def travel_time_s(self, stops_deg: FloatArray) -> float:
        return _travel_time_s(self.axes, stops_deg)


def plan_scan(table: CampaignTable) -> ScanPlan:
    scan = table.scan
    found = _find_axes(table)
    axes = tuple(axis for axis, _, _ in found)
    if scan.pointings_deg is not None:
        if any(len(row) != len(axes) for row in scan.pointings_deg):
            raise key_error(("scan", "pointings_deg"), f"each row needs {len(axes)} angles.")
        _require_few_sweeps(len(scan.pointings_deg) * scan.repeats)
        pointings = np.array(scan.pointings_deg, dtype=float)
    else:
        grids = [angles or () for _, angles, _ in found]
        _require_few_sweeps(math.prod(map(len, grids)) * scan.repeats)
        mesh = np.meshgrid(*reversed(grids), indexing="ij")
        pointings = np.stack([m.ravel() for m in reversed(mesh)], 1) if axes else np.empty((1, 0))
    room_deg = np.repeat(pointings, scan.repeats, axis=0).astype(float)
    controller_deg = np.empty_like(room_deg)
    for column, (axis, _, location) in enumerate(found):
        controller_deg[:, column] = _within_limits(axis, room_deg[:, column], location)
    nestings = [n for n in permutations(range(len(axes))) if scan.motion == "stepped" or not n[-1]]
    order = min(
        (_serpentine(axes, controller_deg, nesting) for nesting in nestings),
        key=lambda rows: round(_travel_time_s(axes, controller_deg[rows]), 6),
    )
    return ScanPlan(axes, room_deg, controller_deg, _count_repeats(controller_deg, order), order)


def _require_few_sweeps(count: int) -> None:
    if count > MAX_SWEEPS:
        raise key_error(("scan",), f"{count} sweeps exceed the limit of {MAX_SWEEPS}. Split it.")


def _find_axes(table: CampaignTable) -> list[tuple[PlannedAxis, Sequence[float] | None, Location]]:
    """Each axis in use, with its grid of room angles and the key that gives that grid."""
    scan, positioners = table.scan, table.of_kind(PositionerOptions)
    found: list[tuple[PlannedAxis, Sequence[float] | None, Location]] = []
    for end, prefix, place in ((scan, "", ("scan",)), (scan.far, "departure_", ("scan", "far"))):
        for angle, key in (("azimuth", "positioner"), ("elevation", "elevation_positioner")):
            name, grid = getattr(end, key, None), getattr(end, f"{angle}_deg", None)
            if scan.kind == "uca" and name is not None and scan.pointings_deg is None:
                grid = _array_azimuths(scan)
            if name is None and grid is None and (end is None or end is scan or angle != "azimuth"):
                continue
            if name not in positioners or name in [axis.instrument for axis, _, _ in found]:
                hint = suggest(name or "", list(positioners)) if positioners else "Add one."
                raise key_error((*place, key), f"name a positioner that no other axis uses. {hint}")
            if (grid is None) == (scan.pointings_deg is None):
                raise key_error(
                    (*place, f"{angle}_deg"), "give the angles here, or else in pointings_deg."
                )
            axis = PlannedAxis(name, f"{prefix}{angle}_rad", positioners[name])
            found.append((axis, grid, (*place, key)))
    return found


def _array_azimuths(scan: ScanTable) -> list[float]:
    assert scan.elements is not None
    turn = 360 if scan.direction == "anticlockwise" else -360
    return (scan.start_deg + turn * np.arange(scan.elements) / scan.elements).tolist()


def _within_limits(axis: PlannedAxis, room_deg: FloatArray, location: Location) -> FloatArray:
    """Controller angles inside the soft limits, spanning at most a turn so that no cable wraps."""
    low, high = axis.options.limits_deg
    low += axis.options.overshoot_deg * (axis.approach > 0) - 1e-9
    high -= axis.options.overshoot_deg * (axis.approach < 0) - 1e-9
    angles = axis.sign * (room_deg - axis.options.zero_deg)
    candidates = [angles]
    if "azimuth" in axis.role:
        shifted = [angles + 360 * turns for turns in sorted(range(-20, 21), key=abs)]
        lowest = max(low, min(0, high - 360))
        candidates = [*(shifted if np.ptp(angles) <= 360 else []), lowest + (angles - lowest) % 360]
    for candidate in candidates:
        if low <= candidate.min() and candidate.max() <= high:
            return candidate.round(9) + 0.0
    outside = room_deg[(candidate < low) | (candidate > high)][0]
    run_up = ", less its overshoot_deg" if axis.approach else ""
    raise key_error(
        location,
        f"{axis.instrument!r} cannot reach {outside:g} deg within its limits_deg "
        f"{list(axis.options.limits_deg)}{run_up}. Widen the limits, or narrow the scan.",
    )


def _serpentine(
    axes: Sequence[PlannedAxis], controller_deg: FloatArray, nesting: Sequence[int]
) -> IntArray:
    """Rows in order, with the first axis of `nesting` the slowest. Passes alternate if they may."""
    passes = np.zeros(len(controller_deg), int)
    for column in nesting:
        angles, approach = controller_deg[:, column], axes[column].approach
        steps = np.diff(angles[np.sort(np.unique(angles, return_index=True)[1])])
        as_listed = -1 if np.sum(np.sign(steps)) < 0 else 1
        key = angles * (approach or as_listed * (1 - 2 * (passes % 2)))
        rank = np.unique(key, return_inverse=True)[1]
        passes = np.unique(passes * (rank.max() + 1) + rank, return_inverse=True)[1]
    return np.argsort(passes, kind="stable")


def _count_repeats(controller_deg: FloatArray, order: IntArray) -> IntArray:
    moved = np.concatenate([[True], np.diff(controller_deg[order], axis=0).any(axis=1)])
    steps = np.arange(len(order))
    repeat = np.empty_like(order)
    repeat[order] = steps - np.maximum.accumulate(steps * moved)
    return repeat


def _travel_time_s(axes: Sequence[PlannedAxis], stops_deg: FloatArray) -> float:
    """Moving and settling between these stops. The axes move together."""
    steps = np.diff(stops_deg, axis=0).T
    moving = [axis.move_time_s(step) for axis, step in zip(axes, steps, strict=True)]
    settling = [axis.options.settle_s * (step != 0) for axis, step in zip(axes, steps, strict=True)]
    return float(np.sum(np.max(moving, axis=0) + np.max(settling, axis=0))) if axes else 0.0
