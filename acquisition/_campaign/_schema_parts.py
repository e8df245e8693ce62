"""The tables of a campaign file that describe the measurement. docs/campaign.md explains them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, StringConstraints

from chansounder import Band
from chansounder._internal import Table, key_error

MAX_POINTS = 1_000_000
MAX_SWEEPS = 1_000_000
MAX_POSITIONS = 10_000
EVERY_BAND = ""
PORT_LISTS = ("ports", "throws", "slant_deg", "elements_mm")

T = TypeVar("T")


def _one_or_per_band(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {EVERY_BAND: value}


def for_band(values: Mapping[str, T] | None, band: str) -> T | None:
    return None if values is None else values.get(band, values.get(EVERY_BAND))


class Steps(Table):
    start: float
    stop: float
    step: float


def _listed_steps(value: Any) -> Any:
    if isinstance(value, int | float):
        return [value]
    if not isinstance(value, Mapping):
        return value
    span = Steps.model_validate(value)
    steps = (span.stop - span.start) / span.step if span.step else -1
    if not 0 <= steps < MAX_SWEEPS:
        raise key_error(
            ("step",), f"this must lead from start to stop in under {MAX_SWEEPS} steps."
        )
    return (span.start + span.step * np.arange(int(steps + 1e-9) + 1)).round(9).tolist()


def _in_a_list(value: Any) -> Any:
    """One stage needs no brackets round its name, nor round its grid."""
    numbers = isinstance(value, list) and value and all(isinstance(v, int | float) for v in value)
    return [value] if numbers or isinstance(value, str | Mapping) else value


Name = Annotated[str, StringConstraints(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")]
Text = Annotated[str, StringConstraints(max_length=10_000, pattern=r"^[^\x00]*$")]
Metres = Annotated[float, Field(ge=-1e6, le=1e6)]
Point = tuple[Metres, Metres, Metres]
Degrees = Annotated[float, Field(ge=-3600, le=3600)]
Angles = Annotated[tuple[Degrees, ...], BeforeValidator(_listed_steps), Field(min_length=1)]
Millimetres = Annotated[float, Field(ge=-1e6, le=1e6)]
Stops = Annotated[tuple[Millimetres, ...], BeforeValidator(_listed_steps), Field(min_length=1)]
Stages = Annotated[tuple[Name, ...], BeforeValidator(_in_a_list), Field(max_length=3)]
PerPort = Annotated[
    tuple[T, ...], BeforeValidator(_listed_steps), Field(min_length=1, max_length=1024)
]
Gains = Annotated[
    dict[str, Annotated[float, Field(ge=-100, le=100)]], BeforeValidator(_one_or_per_band)
]
Widths = Annotated[
    dict[str, Annotated[float, Field(gt=0, le=360)]], BeforeValidator(_one_or_per_band)
]
Files = Annotated[dict[str, Text], BeforeValidator(_one_or_per_band)]


class BandTable(Table):
    name: Name
    start_ghz: float = Field(gt=0, le=10_000)
    stop_ghz: float = Field(gt=0, le=10_000, description="Frequencies are in GHz")
    points: int = Field(ge=2, le=MAX_POINTS)
    if_bandwidth_hz: float = Field(default=1000, ge=0.01, le=1e9)
    power_dbm: float = Field(default=0, ge=-200, le=60, description="With extenders, their output")
    averages: int = Field(
        default=1, ge=1, le=65536, description="Sweeps that the analyser averages"
    )
    dwell_s: float = Field(default=0, ge=0, le=60, description="A wait before each frequency point")

    def model_post_init(self, context: Any) -> None:
        if (self.stop_ghz - self.start_ghz) * 1e9 < self.points - 1:
            raise key_error(
                ("stop_ghz",), "this must lie above start_ghz, by 1 Hz a point or more."
            )

    @property
    def band(self) -> Band:
        start_hz, stop_hz = (round(ghz * 1e9, 3) for ghz in (self.start_ghz, self.stop_ghz))
        return Band(self.name, start_hz, stop_hz, self.points)


class CalibrationTable(Table):
    kind: Literal["none", "back-to-back", "file"] = "none"
    attenuation_db: float | None = Field(
        default=None, ge=-100, le=200, description="The attenuator in the through connection"
    )
    path: Files | None = Field(
        default=None, description="An earlier session, or a file with one sweep"
    )

    def model_post_init(self, context: Any) -> None:
        if (self.kind == "file") != (self.path is not None):
            raise key_error(("path",), "kind = 'file' needs a path, and no other kind takes one.")


_TURNING_KEYS = ("positioner", "azimuth_deg", "elevation_positioner", "elevation_deg")
_MOVING_KEYS = ("roll_positioner", "roll_deg", "far", "motion", "repeats", "closing_sweep")
_HORN_KEYS = (*_TURNING_KEYS, "phase_centre_m", "pointings_deg", *_MOVING_KEYS)
_CIRCLE_KEYS = ("positioner", "radius_m", "elements", "start_deg", "direction", "pointings_deg")
_ONLY_STILL = ": it is one series of sweeps, and is estimated only for a still link"
SCAN_KEYS = {
    "uca": (*_CIRCLE_KEYS, *_MOVING_KEYS),
    "horn": _HORN_KEYS,
    "array": ("stages", "grid_mm", "points_mm", "side", *_MOVING_KEYS),
    "plain": _HORN_KEYS,
    "time": ("sweeps", "interval_s"),
}
"""The keys of `[scan]` and `[scan.far]` that only some kinds take."""


class EndTable(Table):
    """How one end of the link moves."""

    kind: Literal["uca", "horn", "array"] = "horn"
    positioner: Name | None = Field(
        default=None, description="The instrument that turns it in azimuth"
    )
    azimuth_deg: Angles | None = Field(default=None, description="A list, or {start, stop, step}")
    elevation_positioner: Name | None = None
    elevation_deg: Angles | None = Field(default=None, description="Up from the horizon")
    phase_centre_m: float = Field(
        default=0, ge=-10, le=10, description="How far a horn's phase centre lies ahead of the axis"
    )
    radius_m: float | None = Field(default=None, gt=0, le=100)
    elements: int | None = Field(default=None, ge=2, le=MAX_SWEEPS)
    start_deg: Degrees = Field(default=0, description="The azimuth of the array's first element")
    direction: Literal["anticlockwise", "clockwise"] = Field(
        default="anticlockwise", description="The order of the array's elements, seen from above"
    )
    stages: Stages | None = Field(
        default=None, min_length=1, description="The linear stages that move the antenna"
    )
    grid_mm: Annotated[tuple[Stops, ...], BeforeValidator(_in_a_list)] | None = Field(
        default=None, description="For each stage: a list, or {start, stop, step}"
    )
    points_mm: tuple[tuple[Millimetres, ...], ...] | None = Field(
        default=None, min_length=1, description="In place of a grid: one value per stage, per row"
    )
    side: Literal["+x", "-x", "+y", "-y", "+z", "-z"] | None = Field(
        default=None,
        description="Of a line or a plane, for its paths; the other antenna's by default",
    )
    roll_positioner: Name | None = Field(
        default=None, description="The instrument that rolls it about its boresight"
    )
    roll_deg: Angles | None = Field(default=None, description="0 and 90 give V and H")

    def model_post_init(self, context: Any) -> None:
        for key in (key for keys in SCAN_KEYS.values() for key in keys):
            if key in self.model_fields_set and key not in SCAN_KEYS[self.kind]:
                why = _ONLY_STILL if "sweeps" in SCAN_KEYS[self.kind] else ""
                raise key_error(
                    (key,), f"a scan of kind {self.kind!r} does not take this key{why}."
                )
        for key in self._needed_keys():
            if getattr(self, key) is None:
                raise key_error((key,), f"a scan of kind {self.kind!r} needs this key. Add it.")
        if self.stages and (self.grid_mm is None) == (self.points_mm is None):
            raise key_error(("grid_mm",), "give the stops here, or else in points_mm.")
        if self.stages and self.grid_mm is not None and len(self.grid_mm) != len(self.stages):
            problem = (
                f"give one list, or one {{start, stop, step}}, for each of {list(self.stages)}."
            )
            raise key_error(("grid_mm",), problem)

    def _needed_keys(self) -> tuple[str, ...]:
        if self.kind == "uca":
            return "positioner", "radius_m"
        return ("stages",) if self.grid_mm or self.points_mm else ()


class ScanTable(EndTable):
    kind: Literal["uca", "horn", "array", "plain", "time"]  # type: ignore[assignment]
    end: Literal["rx", "tx"] = Field(default="rx", description="The end that scans")
    far: EndTable | None = Field(default=None, description="The other end, if that moves too")
    pointings_deg: tuple[tuple[Degrees, ...], ...] | None = Field(
        default=None,
        min_length=1,
        description="In place of a grid: one angle per positioner, per row",
    )
    sweeps: int | None = Field(
        default=None, ge=2, le=MAX_SWEEPS, description="How many, one after the other"
    )
    interval_s: float | None = Field(
        default=None, gt=0, le=86400, description="From one to the next; back to back by default"
    )
    motion: Literal["stepped", "continuous"] = Field(
        default="stepped", description="Stop for each sweep, or sweep while moving"
    )
    repeats: int = Field(default=1, ge=1, le=65535, description="Sweeps stored at each pointing")
    depth_db: float | None = Field(
        default=None,
        gt=0,
        le=60,
        description="Measure only until the paths this far below the strongest are known",
    )
    bands_in_one_turn: bool = Field(default=True, description="Measure every band at each pointing")
    closing_sweep: bool = Field(
        default=True, description="Measure the first pointing again at the end"
    )

    @property
    def continuous_axis(self) -> str | None:
        """The instrument that moves during the sweeps, if one does."""
        first = self.stages[0] if self.stages else self.positioner
        return first if self.motion == "continuous" else None

    @property
    def over_time(self) -> bool:
        return self.kind == "time"

    @property
    def is_timed(self) -> bool:
        """Whether the moment of each frequency matters."""
        return self.over_time or self.motion == "continuous"

    @property
    def far_end(self) -> Literal["rx", "tx"]:
        return "tx" if self.end == "rx" else "rx"

    def _needed_keys(self) -> tuple[str, ...]:
        own = {"horn": ("positioner",), "time": ("sweeps",)}
        return own.get(self.kind) or super()._needed_keys()

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.depth_db is not None and self.kind in ("plain", "time"):
            raise key_error(("depth_db",), "this needs an array or a horn. Leave it out.")
        if self.motion == "continuous":
            self._require_fit_for_motion()

    def _require_fit_for_motion(self) -> None:
        def uneven(values: Any) -> bool:
            steps = np.diff(values)
            return bool(len(steps) and (np.ptp(steps) > 1e-5 or not steps[0]))

        far = self.far or EndTable()
        obstacles = {
            "kind": (self.kind == "plain", "an array or a horn, whose geometry is known"),
            "pointings_deg": (self.pointings_deg is not None, "a grid of pointings"),
            "points_mm": (self.points_mm is not None, "a grid, in grid_mm"),
            "roll_deg": (self.roll_deg is not None, "an antenna that does not roll"),
            "far": (bool(far.stages or far.roll_deg), "a far end that does no more than turn"),
            "repeats": (self.repeats > 1, "one sweep at each pointing; a band can have averages"),
            "azimuth_deg": (uneven(np.unwrap(self.azimuth_deg or (), period=360)), "even steps"),
            "grid_mm": (uneven((self.grid_mm or [()])[0]), "even steps of the first stage"),
        }
        for key, (found, need) in obstacles.items():
            if found:
                raise key_error((key,), f"continuous motion needs {need}. Change one of the two.")


class AntennaTable(Table):
    """Each of gain, widths and pattern is one value, or a table with one for each band."""

    gain_dbi: Gains | None = None
    hpbw_deg: Widths | None = Field(default=None, description="A Gaussian main lobe of this width")
    elevation_hpbw_deg: Widths | None = None
    pattern: Files | None = Field(default=None, description="A file with the measured pattern")
    pointing_deg: tuple[Degrees, Degrees] | None = Field(
        default=None,
        description="Azimuth and elevation of a fixed antenna; it faces the other by default",
    )
    carried_by: Stages = Field(
        default=(), description="The linear stages that take it from position to position"
    )
    origin_m: Point | None = Field(
        default=None, description="Where it stands in the room when those stages read 0"
    )

    ports: PerPort[Annotated[int, Field(ge=1, le=9)]] | None = Field(
        default=None, description="The analyser's port for each of the antenna's"
    )
    switch: Name | None = Field(default=None, description="The RF switch that its ports are on")
    throws: PerPort[Annotated[int, Field(ge=1)]] | None = Field(
        default=None, description="That switch's throw for each port; 1, 2, ... by default"
    )
    slant_deg: PerPort[Degrees] | None = Field(
        default=None, description="Each port's polarisation: 0 is V, and 90 is H"
    )
    elements_mm: tuple[tuple[Millimetres, Millimetres, Millimetres], ...] | None = Field(
        default=None, min_length=2, max_length=1024, description="Each port's x, y and z"
    )

    @property
    def has_beam(self) -> bool:
        return self.hpbw_deg is not None or self.pattern is not None

    @property
    def port_count(self) -> int:
        return max(len(getattr(self, key) or [0]) for key in PORT_LISTS)

    def model_post_init(self, context: Any) -> None:
        for key in PORT_LISTS:
            if len(getattr(self, key) or [0]) not in (1, self.port_count):
                problem = f"give one value for each of the {self.port_count} ports, or one for all."
                raise key_error((key,), problem)
        if self.throws and self.switch is None:
            raise key_error(("switch",), "throws need the name of their switch. Add it.")
        if bool(self.carried_by) != (self.origin_m is not None):
            missing = "origin_m" if self.carried_by else "carried_by"
            raise key_error((missing,), "carried_by and origin_m go together. Add this one.")
        if self.pattern is not None and self.hpbw_deg is not None:
            raise key_error(("pattern",), "give either a pattern file or hpbw_deg, not both.")
        if self.elevation_hpbw_deg is not None and self.hpbw_deg is None:
            raise key_error(("hpbw_deg",), "elevation_hpbw_deg needs this as well. Add it.")


class AntennasTable(Table):
    tx: AntennaTable = AntennaTable()
    rx: AntennaTable = AntennaTable()


class PositionTable(Table):
    name: Name
    scenario: Text = ""
    tx_m: Point | None = None
    rx_m: Point | None = None
    route_m: float | None = Field(
        default=None, description="Summed from the coordinates by default"
    )


class RouteTable(Table):
    """Positions at even steps along straight lines between waypoints."""

    prefix: Text = "p"
    scenario: Text = ""
    moving: Literal["tx", "rx"]
    waypoints_m: tuple[Point, ...] = Field(min_length=2)
    spacing_m: float = Field(gt=0)
    fixed_m: Point = Field(description="Where the other antenna stands")

    def points_m(self) -> list[Point]:
        corners = np.array(self.waypoints_m)
        along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))])
        count = along[-1] / self.spacing_m + 1e-6
        if count >= MAX_POSITIONS:
            raise key_error(("routes",), f"a route has over {MAX_POSITIONS} positions. Split it.")
        stops = self.spacing_m * np.arange(int(count) + 1)
        points = np.stack([np.interp(stops, along, axis) for axis in corners.T], axis=1)
        return [(x, y, z) for x, y, z in points.round(6).tolist()]
