"""A whole campaign file, and the checks that span its tables."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, PlainValidator, PositiveFloat, model_validator

from chansounder import InputError
from chansounder._internal import Location, Table, key_error, suggest
from chansounder.acquisition._campaign._schema_parts import (
    EVERY_BAND,
    MAX_POSITIONS,
    AntennasTable,
    BandTable,
    CalibrationTable,
    EndTable,
    Name,
    PositionTable,
    RouteTable,
    ScanTable,
    Text,
)
from chansounder.acquisition._campaign._schema_run import (
    BenchTable,
    QualityTable,
    RecoveryTable,
    SimulationTable,
)
from chansounder.instruments import (
    AnalyserOptions,
    ContinuousPositioner,
    GeneratorOptions,
    LinearOptions,
    LinkOptions,
    PositionerOptions,
    SwitchOptions,
    TimedAnalyser,
    capabilities_of,
    load_driver,
)
from chansounder.instruments._internal import (
    AxisOptions,
    ConnectedOptions,
    InstrumentOptions,
    check_address,
)

OptionsT = TypeVar("OptionsT", bound=InstrumentOptions)


def _driver_options(table: Any) -> InstrumentOptions:
    if not isinstance(table, Mapping) or not isinstance(table.get("driver"), str):
        raise key_error(("driver",), "each instrument is a table that names its driver. Add it.")
    try:
        driver = load_driver(table["driver"])
    except InputError as error:
        raise key_error(("driver",), str(error)) from None
    options: InstrumentOptions = driver.Options.model_validate(table)
    if isinstance(options, ConnectedOptions) and options.address:
        try:
            check_address(options.address)
        except InputError as error:
            raise key_error(("address",), str(error)) from None
    if isinstance(options, ConnectedOptions) and not capabilities_of(driver).takes_setup_commands:
        for key in ("setup_commands", "skip_commands"):
            if dict(options)[key]:
                raise key_error((key,), "this driver would ignore it. Remove the key.")
    return options


class CampaignTable(Table):
    format_version: Literal[1] = 1
    name: Name = "campaign"
    notes: Text = ""
    room_m: tuple[PositiveFloat, PositiveFloat, PositiveFloat] | None = Field(
        default=None, description="The room's size, from the origin"
    )
    instruments: dict[Name, Annotated[InstrumentOptions, PlainValidator(_driver_options)]]
    calibration: CalibrationTable = CalibrationTable()
    bands: tuple[BandTable, ...] = Field(min_length=1, max_length=100)
    scan: ScanTable
    antennas: AntennasTable = AntennasTable()
    routes: tuple[RouteTable, ...] = Field(default=(), max_length=100)
    positions: tuple[PositionTable, ...] = Field(default=(), max_length=MAX_POSITIONS)
    quality: QualityTable = QualityTable()
    recovery: RecoveryTable = RecoveryTable()
    simulation: SimulationTable = SimulationTable()
    bench: BenchTable | None = None

    def of_kind(self, kind: type[OptionsT]) -> dict[str, OptionsT]:
        return {name: o for name, o in self.instruments.items() if isinstance(o, kind)}

    @property
    def addresses(self) -> dict[str, str]:
        return {name: o.address for name, o in self.of_kind(ConnectedOptions).items() if o.address}

    @property
    def analyser(self) -> AnalyserOptions:
        return next(iter(self.of_kind(AnalyserOptions).values()))

    @property
    def generator(self) -> GeneratorOptions | None:
        return next(iter(self.of_kind(GeneratorOptions).values()), None)

    @property
    def link(self) -> LinkOptions | None:
        return next(iter(self.of_kind(LinkOptions).values()), None)

    @property
    def preset(self) -> bool | None:
        """None leaves it to the calibration. An analyser without that key is never preset."""
        preset: bool | None = dict(self.analyser).get("preset", False)
        return preset

    @property
    def is_left_uncalibrated(self) -> bool:
        """Known without asking. The user's own set-up commands may recall a calibration."""
        amended = self.analyser.setup_commands or self.analyser.skip_commands
        return bool(self.preset) and not amended and self.calibration.kind == "none"

    @property
    def ends(self) -> tuple[tuple[Literal["rx", "tx"], EndTable, Location], ...]:
        """The scanned end and the far one: its antenna, how it moves, and that table's key."""
        scan = self.scan
        switched = getattr(self.antennas, scan.far_end).elements_mm is not None
        far = scan.far or EndTable()
        if switched and not far.positioner and "kind" not in far.model_fields_set:
            far = far.model_copy(update={"kind": "array"})
        return (scan.end, scan, ("scan",)), (scan.far_end, far, ("scan", "far"))

    @model_validator(mode="after")
    def _instruments_fit_together(self) -> Self:
        if len(self.of_kind(AnalyserOptions)) != 1:
            raise key_error(("instruments",), "a bench has exactly one network analyser.")
        for kind, word in ((GeneratorOptions, "signal generator"), (LinkOptions, "link")):
            if len(self.of_kind(kind)) > 1:
                raise key_error(("instruments",), f"a bench has at most one {word}. Remove one.")
        analyser, name = load_driver(self.analyser.driver), self.analyser.driver
        for key, generator in self.of_kind(GeneratorOptions).items():
            simple = generator.control == "computer" and generator.role == "transmitter"
            follows = simple and hasattr(analyser, "tune")
            if not (follows or capabilities_of(analyser).controls_generators):
                raise key_error(
                    ("instruments", key),
                    f"the driver {name!r} cannot work with a generator in this role and under "
                    "this control. See the table in docs/instruments.md.",
                )
        for key, link in self.of_kind(LinkOptions).items():
            if capabilities_of(analyser).max_traces < 2:
                raise key_error(("instruments", key), f"{name!r} has no receiver for feedback.")
            if link.feedback_parameter == self.analyser.parameter:
                raise key_error(
                    ("instruments", key, "feedback_parameter"),
                    "this trace holds the channel. Name the one that the feedback arrives on.",
                )
        return self

    @model_validator(mode="after")
    def _extenders_cover_the_bands(self) -> Self:
        [(name, analyser)] = self.of_kind(AnalyserOptions).items()
        if analyser.extenders_ghz is None:
            return self
        if self.generator or not capabilities_of(analyser.driver).takes_extenders:
            who = "a bench with a generator" if self.generator else repr(analyser.driver)
            problem = f"{who} cannot work with frequency extenders. Remove one of the two."
            raise key_error(("instruments", name, "extenders_ghz"), problem)
        low, high = analyser.extenders_ghz
        for number, band in enumerate(self.bands):
            if band.start_ghz < low or band.stop_ghz > high:
                key = "start_ghz" if band.start_ghz < low else "stop_ghz"
                problem = f"the extenders cover {low:g} to {high:g} GHz. Keep the band within that."
                raise key_error(("bands", number, key), problem)
        return self

    @model_validator(mode="after")
    def _ends_can_be_estimated(self) -> Self:
        scan, far = self.scan, self.ends[1][1]
        for name, end, place in self.ends:
            antenna = getattr(self.antennas, name)
            if antenna.elements_mm and (end.kind != "array" or scan.kind in ("plain", "time")):
                problem = (
                    "a scan over time cannot be estimated with several elements. Remove them."
                    if scan.over_time
                    else "several elements need a scan of kind 'array' at their end, and a "
                    "scanned end with a geometry. Change the kind."
                )
                raise key_error(("antennas", name, "elements_mm"), problem)
            if end.kind == "array" and not (end.stages or antenna.elements_mm):
                problem = "an array needs this key, or its antenna's elements_mm. Add one."
                raise key_error((*place, "stages"), problem)
            if end.kind == "uca" and not (end.elements or scan.pointings_deg):
                raise key_error((*place, "elements"), "a circle needs this key. Add it.")
            told = "kind" in self.calibration.model_fields_set
            if antenna.switch and antenna.port_count > 1 and not told:
                problem = (
                    "each throw of a switch has its own cable, whose phase would pass for angles "
                    "and polarisation. Use 'back-to-back' or 'file'; 'none' if they are matched."
                )
                raise key_error(("calibration", "kind"), problem)
            if antenna.port_count > 1 and scan.motion == "continuous":
                problem = "continuous motion needs antennas of one port. Use motion = 'stepped'."
                raise key_error(("scan", "motion"), problem)
        if scan.end != "rx" and (far.positioner or far.kind != "horn"):
            problem = (
                "when both ends move or are arrays, [scan] is the receiver. Remove this, describe "
                "the receiver here, and move the transmitter's keys to [scan.far]."
            )
            raise key_error(("scan", "end"), problem)
        if scan.kind == "plain" and far.kind != "horn":
            problem = "where only one end has a geometry, that is [scan]. Swap them, with `end`."
            raise key_error(("scan", "far", "kind"), problem)
        return self

    @model_validator(mode="after")
    def _positioners_are_possible(self) -> Self:
        seen: dict[str, str] = {}
        # What is left of its keys says which axis or switch of which controller it is.
        kinds = PositionerOptions, LinearOptions, SwitchOptions
        shared = {key for kind in kinds for key in kind.model_fields} - {"address"}
        for name, part in (self.of_kind(AxisOptions) | self.of_kind(SwitchOptions)).items():
            own = repr(part.model_dump(exclude=shared | {"counts_per_deg", "counts_per_mm"}))
            if part.address and seen.setdefault(own, name) != name:
                what = "axis" if isinstance(part, AxisOptions) else "switch"
                problem = f"this is the same {what} as {seen[own]!r}. Say which {what} each is."
                raise key_error(("instruments", name, "address"), problem)
        for name, options in self.of_kind(AxisOptions).items():
            if options.home_after_reset and not capabilities_of(options.driver).homes:
                problem = "this driver cannot home. Remove the key."
                raise key_error(("instruments", name, "home_after_reset"), problem)
        return self

    @model_validator(mode="after")
    def _instruments_suit_motion(self) -> Self:
        if not self.scan.is_timed:
            return self
        axis = self.of_kind(AxisOptions).get(self.scan.continuous_axis or "")
        analyser, averages = load_driver(self.analyser.driver), max(b.averages for b in self.bands)
        most_averages = capabilities_of(analyser).most_timed_averages
        if axis and not issubclass(load_driver(axis.driver), ContinuousPositioner):
            problem = f"the driver {axis.driver!r} cannot move at a set speed while it is read"
        elif not issubclass(analyser, TimedAnalyser) or most_averages == 0:
            problem = f"the driver {self.analyser.driver!r} cannot tell when each point is measured"
        elif averages > (most_averages or averages):
            problem = f"the driver {self.analyser.driver!r} cannot time {averages} averages"
        elif self.generator and self.generator.control == "computer":
            problem = "a generator that the computer steps does not sweep at an even pace"
        elif self.scan.over_time and averages > 1:
            problem = "averages would blur what moves; narrow the IF bandwidth instead"
        else:
            return self
        if self.scan.over_time:
            raise key_error(("scan", "kind"), f"a scan over time is not possible: {problem}.")
        raise key_error(("scan", "motion"), f"{problem}. Use motion = 'stepped'.")

    @model_validator(mode="after")
    def _names_every_band(self) -> Self:
        names = [band.name for band in self.bands]
        for location, values in self.per_band_values():
            if EVERY_BAND in values:
                continue
            for name in values.keys() - names:
                raise key_error((*location, name), f"there is no such band. {suggest(name, names)}")
            for name in set(names) - values.keys():
                raise key_error(location, f"this lacks the band {name!r}. Add it.")
        return self

    def per_band_values(self) -> Iterator[tuple[Location, Mapping[str, Any]]]:
        if self.calibration.path is not None:
            yield ("calibration", "path"), self.calibration.path
        for end in ("tx", "rx"):
            for key, values in getattr(self.antennas, end):
                if isinstance(values, Mapping):
                    yield ("antennas", end, key), values
