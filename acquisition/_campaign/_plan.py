"""The plan of one scan: its rows, and the order in which the positioners visit them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chansounder import Pointing, Position
from chansounder._internal import FloatArray, IntArray, Location, key_error, suggest, wrap_azimuth
from chansounder.acquisition._campaign._ordering import count_repeats, grid_order, tour_order
from chansounder.acquisition._campaign._planned_axis import (
    PlannedAxis,
    leg_times_s,
    listed_direction,
)
from chansounder.acquisition._campaign._schema import CampaignTable
from chansounder.acquisition._campaign._schema_parts import MAX_SWEEPS, ScanTable
from chansounder.instruments import LinearOptions, PositionerOptions
from chansounder.instruments._internal import AxisOptions

_Found = tuple[PlannedAxis, Sequence[float] | None, Location]
"""An axis of the scan, with its grid and the key to blame for a value out of reach."""
# Coordinates that were typed to the millimetre must fit a rail that lies at an angle.
_FURTHEST_OFF_M = 0.005


@dataclass(frozen=True, eq=False)
class Carrier:
    end: str
    axes: tuple[PlannedAxis, ...]
    origin_m: FloatArray

    def place_m(self, position: Position) -> tuple[float, float, float] | None:
        place_m: tuple[float, float, float] | None = getattr(position, f"{self.end}_m")
        return place_m

    def stop_mm(self, position: Position) -> FloatArray:
        """What each of its stages reads while the antenna stands at the position."""
        location = ("antennas", self.end, "carried_by")
        if (place_m := self.place_m(position)) is None:
            problem = f"position {position.name!r} has no {self.end}_m to carry it to. Add that."
            raise key_error(location, problem)
        steps_m = np.transpose([axis.metres_per_unit for axis in self.axes])
        stop_mm = np.linalg.lstsq(steps_m, place_m - self.origin_m)[0]
        nearest_m = self.origin_m + steps_m @ stop_mm
        if np.linalg.norm(nearest_m - place_m) > _FURTHEST_OFF_M:
            raise key_error(
                location,
                f"position {position.name!r} lies off the stages' way: they come no nearer to "
                f"{list(place_m)} than {(nearest_m.round(3) + 0).tolist()}. Check origin_m and "
                "each stage's direction.",
            )
        return np.asarray(stop_mm)


@dataclass(frozen=True, eq=False)
class ScanPlan:
    """At one position. Values are in each axis's own unit, degrees or millimetres."""

    axes: tuple[PlannedAxis, ...]
    """The scan's own, and then those that only carry an antenna to the position."""
    room: FloatArray
    """Rows by axes, as `PlannedAxis.to_room` gives them. Repeats vary fastest, then each axis."""
    targets: FloatArray
    """The same as the controllers have it."""
    repeat: IntArray
    order: IntArray
    """The rows, in the order in which they are measured."""
    carriers: tuple[Carrier, ...] = ()
    facing_deg: tuple[float, float] | None = None
    """An array's fixed azimuth and elevation. None for any other scan."""

    def __len__(self) -> int:
        return len(self.order)

    @cached_property
    def centre(self) -> FloatArray:
        """The mean of the rows, to which an array's delays and directions refer."""
        return np.asarray(self.room.mean(axis=0))

    @property
    def commanded(self) -> Pointing:
        return self.pointing(self.room)

    def pointing(self, room: FloatArray) -> Pointing:
        """Values, rows by axes, as a Pointing."""
        if self.facing_deg is not None:
            azimuth, elevation = np.radians(self.facing_deg)[:, None].repeat(len(room), axis=1)
            steps_m = [axis.metres_per_unit * bool(axis.role) for axis in self.axes]
            element_m = ((room - self.centre) @ steps_m).round(12) + 0.0
            tilt = elevation if self.facing_deg[1] else None
            return Pointing(wrap_azimuth(azimuth), tilt, element_m=element_m)
        named = {"azimuth_rad": np.full(len(room), np.nan)}
        for axis, radians in zip(self.axes, np.radians(room.T), strict=True):
            if axis.role:
                named[axis.role] = wrap_azimuth(radians) if "azimuth" in axis.role else radians
        return Pointing(**named)

    def shift_to(self, position: Position) -> FloatArray:
        """How far each axis's values differ there. A stage that also scans has its grid centred."""
        shift = np.zeros(len(self.axes))
        for carrier in self.carriers:
            columns = [self.axes.index(axis) for axis in carrier.axes]
            shift[columns] = carrier.stop_mm(position) - self.centre[columns]
        return shift.round(6)

    def at(self, position: Position) -> "ScanPlan":
        if not (shift := self.shift_to(position)).any():
            return self
        room, targets = ((values + shift).round(9) for values in (self.room, self.targets))
        return replace(self, room=room, targets=targets)

    def travel_time_s(self, stops: FloatArray) -> float:
        """Moving and settling between these stops."""
        return float(leg_times_s(self.axes, np.diff(stops, axis=0)).sum())


def plan_scan(table: CampaignTable, positions: Sequence[Position]) -> ScanPlan:
    """The plan at the first position, having checked that the axes reach it at all of them."""
    scan = table.scan
    found = _find_stages(table) if scan.kind == "array" else _find_rotators(table)
    axes = [axis for axis, _, _ in found]
    room = np.repeat(_list_stops(scan, found), scan.repeats, axis=0).astype(float)
    targets = room.copy()
    for column, (axis, _, location) in enumerate(found):
        if not axis.is_linear:
            targets[:, column] = _within_limits(axis, room[:, column], location)
    carriers = _find_carriers(table, axes)
    carrying = [axis for carrier in carriers for axis in carrier.axes if not axis.role]
    padded = [np.pad(values, ((0, 0), (0, len(carrying)))) for values in (room, targets)]
    facing_deg = getattr(table.antennas, scan.end).pointing_deg or (0.0, 0.0)
    rows, facing_deg = np.arange(len(room)), facing_deg if scan.kind == "array" else None
    plan = ScanPlan((*axes, *carrying), padded[0], padded[1], rows, rows, carriers, facing_deg)
    _fit_to_limits(plan, positions, ("scan", "points_mm" if scan.points_mm else "grid_mm"))
    if scan.points_mm is None:
        order = grid_order(axes, targets, scan.motion == "continuous")
    else:
        order = tour_order(axes, targets)
    return replace(plan, repeat=count_repeats(targets, order), order=order).at(positions[0])


def _list_stops(scan: ScanTable, found: Sequence[_Found]) -> FloatArray:
    key = "points_mm" if scan.kind == "array" else "pointings_deg"
    listed, grids = getattr(scan, key), [grid or () for _, grid, _ in found]
    count = scan.repeats * (math.prod(map(len, grids)) if listed is None else len(listed))
    if count > MAX_SWEEPS:
        raise key_error(("scan",), f"{count} sweeps exceed the limit of {MAX_SWEEPS}. Split it.")
    if listed is None:
        mesh = np.meshgrid(*reversed(grids), indexing="ij")
        return np.stack([m.ravel() for m in reversed(mesh)], 1) if found else np.empty((1, 0))
    if any(len(row) != len(found) for row in listed):
        what = "values, one for each stage" if scan.kind == "array" else "angles"
        raise key_error(("scan", key), f"each row needs {len(found)} {what}.")
    return np.array(listed, dtype=float)


def _axis_named(
    table: CampaignTable, name: str | None, role: str, taken: Sequence[PlannedAxis], key: Location
) -> PlannedAxis:
    rotary = role.endswith("_rad")
    suitable = table.of_kind(PositionerOptions) if rotary else table.of_kind(LinearOptions)
    if name in table.of_kind(AxisOptions) and name not in suitable:
        has, needs = ("millimetres", "rotary") if rotary else ("degrees", "linear")
        raise key_error(key, f"{name!r} moves in {has}. Name a {needs} axis, or change its driver.")
    if name is None or name not in suitable or name in [axis.instrument for axis in taken]:
        hint = suggest(name or "", list(suitable)) if suitable else "Add one."
        what = "positioner" if rotary else "linear stage"
        raise key_error(key, f"name a {what} that no other axis uses. {hint}")
    return PlannedAxis(name, suitable[name], role)


def _find_rotators(table: CampaignTable) -> list[_Found]:
    scan, found = table.scan, list[_Found]()
    for end, prefix, place in ((scan, "", ("scan",)), (scan.far, "departure_", ("scan", "far"))):
        for angle, key in (("azimuth", "positioner"), ("elevation", "elevation_positioner")):
            name, grid = getattr(end, key, None), getattr(end, f"{angle}_deg", None)
            if scan.kind == "uca" and name is not None and scan.pointings_deg is None:
                grid = _array_azimuths(scan)
            if name is None and grid is None and (end is None or end is scan or angle != "azimuth"):
                continue
            taken = [axis for axis, _, _ in found]
            axis = _axis_named(table, name, f"{prefix}{angle}_rad", taken, (*place, key))
            if (grid is None) == (scan.pointings_deg is None):
                raise key_error(
                    (*place, f"{angle}_deg"), "give the angles here, or else in pointings_deg."
                )
            found.append((axis, grid, (*place, key)))
    return found


def _find_stages(table: CampaignTable) -> list[_Found]:
    axes, key = list[PlannedAxis](), ("scan", "stages")
    for name in table.scan.stages or ():
        axes.append(_axis_named(table, name, "element_m", axes, key))
    _require_own_directions(axes, key)
    grids = table.scan.grid_mm or [None] * len(axes)
    return [(axis, grid, key) for axis, grid in zip(axes, grids, strict=True)]


def _find_carriers(table: CampaignTable, scanning: Sequence[PlannedAxis]) -> tuple[Carrier, ...]:
    carriers, taken = [], list(scanning)
    for end, antenna in table.antennas:
        axes, key = list[PlannedAxis](), ("antennas", end, "carried_by")
        shared = {a.instrument: a for a in scanning if a.is_linear and end == table.scan.end}
        for name in antenna.carried_by:
            scans = name in shared
            axes.append(
                shared.pop(name) if scans else _axis_named(table, name, "", taken + axes, key)
            )
        if axes:
            _require_own_directions(axes, key)
            carriers.append(Carrier(end, tuple(axes), np.array(antenna.origin_m)))
            taken += axes
    return tuple(carriers)


def _require_own_directions(axes: Sequence[PlannedAxis], key: Location) -> None:
    if np.linalg.matrix_rank([1000 * axis.metres_per_unit for axis in axes], 0.01) < len(axes):
        raise key_error(key, "one of these stages moves only as the others do. Check `direction`.")


def _fit_to_limits(plan: ScanPlan, positions: Sequence[Position], key: Location) -> None:
    """See that each axis reaches its stops at every position, and choose its approach."""
    ends = {axis: carrier.end for carrier in plan.carriers for axis in carrier.axes}
    shifts = np.array([plan.shift_to(p) for p in (positions if ends else positions[:1])])
    for axis, stops, shift in zip(plan.axes, plan.targets.T, shifts.T, strict=True):
        extremes = np.add.outer(shift, stops[sorted({stops.argmin(), stops.argmax()})])
        for number, end in np.argwhere((extremes < axis.reach[0]) | (extremes > axis.reach[1])):
            problem = axis.out_of_reach(extremes[number, end])
            if axis not in ends:
                raise key_error(key, f"{problem}. Widen the limits, or narrow the scan.")
            raise key_error(
                ("antennas", ends[axis], "carried_by"),
                f"at position {positions[number].name!r}, {problem}. Check origin_m, or leave it "
                "out.",
            )
        axis.choose_approach(listed_direction(stops if axis.role else shift), extremes)


def _array_azimuths(scan: ScanTable) -> list[float]:
    assert scan.elements is not None
    turn = 360 if scan.direction == "anticlockwise" else -360
    return (scan.start_deg + turn * np.arange(scan.elements) / scan.elements).tolist()


def _within_limits(axis: PlannedAxis, room_deg: FloatArray, location: Location) -> FloatArray:
    """Controller angles inside the soft limits, spanning at most a turn so that no cable wraps."""
    low, high = axis.reach
    angles = axis.sign * (room_deg - axis.zero)
    candidates = [angles]
    if "azimuth" in axis.role:
        shifted = [angles + 360 * turns for turns in sorted(range(-20, 21), key=abs)]
        lowest = max(low, min(0, high - 360))
        candidates = [*(shifted if np.ptp(angles) <= 360 else []), lowest + (angles - lowest) % 360]
    for candidate in candidates:
        if low <= candidate.min() and candidate.max() <= high:
            return candidate.round(9) + 0.0
    problem = axis.out_of_reach(room_deg[(candidate < low) | (candidate > high)][0])
    raise key_error(location, f"{problem}. Widen the limits, or narrow the scan.")
