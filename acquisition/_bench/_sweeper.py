"""The analyser, the generator and the switches, worked as one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chansounder import Diagnostic, InputError, InstrumentError
from chansounder._internal import ComplexArray, FloatArray
from chansounder.acquisition._bench._environment import Environment
from chansounder.acquisition._bench._sweep_timer import SweepTimer
from chansounder.acquisition._campaign._plan import ScanPlan
from chansounder.acquisition._campaign._schema import CampaignTable
from chansounder.acquisition._campaign._schema_parts import BandTable
from chansounder.acquisition._notes import warning
from chansounder.instruments import (
    AnalyserOptions,
    Generator,
    GeneratorOptions,
    SweepRequest,
    SweepSetup,
    SwitchOptions,
)


@dataclass(frozen=True, eq=False)
class Traces:
    """One chain's part of a trigger."""

    s21: ComplexArray
    feedback: ComplexArray | None = None
    unlevelled: bool = False
    chain: int = 0


def generator_frequencies(options: GeneratorOptions, frequency_hz: FloatArray) -> FloatArray:
    return (frequency_hz + options.offset_mhz * 1e6) / options.multiplier


def generator_power_dbm(options: GeneratorOptions, band: BandTable) -> float:
    return band.power_dbm if options.power_dbm is None else options.power_dbm


class Sweeper:
    def __init__(
        self,
        table: CampaignTable,
        plan: ScanPlan,
        drivers: Mapping[str, Any],
        environment: Environment,
        note: Callable[[str], None],
    ) -> None:
        self._settings, self._plan, self._drivers = table, plan, drivers
        [self._analyser] = (drivers[name] for name in table.of_kind(AnalyserOptions))
        generators = (drivers[name] for name in table.of_kind(GeneratorOptions))
        self._generator: Generator | None = next(generators, None)
        self._throws: Mapping[str, int] = {}
        self._chain, self._parameters = 0, plan.parameters
        self._environment, self._note = environment, note
        self.corrections: dict[str, bool] = {}
        """By band: whether the analyser's own calibration was on in the sweeps so far."""
        self.raw = table.calibration.kind != "none"
        self._stepped = table.generator is not None and table.generator.control == "computer"
        self._band: BandTable | None = None
        self._setup: SweepSetup
        self._points: list[ComplexArray] = []
        self._last_ends: list[list[complex]] = []

    def select(self, band: BandTable, chain: int = 0) -> SweepSetup:
        """Set up for this band and this chain with RF on, unless that is so already."""
        self._chain = chain
        self._switch_to(self._plan.chains[chain].throws)
        if band is not self._band:
            self._band = None
            self._setup = self._configure(band)
            self._band = band
        return self._setup

    def forget(self) -> None:
        """Make the next `select` configure everything again."""
        self._band, self._throws = None, {}

    def _switch_to(self, throws: Mapping[str, int]) -> None:
        if changed := [name for name in throws if self._throws.get(name) != throws[name]]:
            self._throws = {}
            for name in changed:
                self._drivers[name].select(throws[name])
            options = self._settings.of_kind(SwitchOptions)
            self._environment.sleep(max(options[name].settle_s for name in changed))
            self._throws = throws

    def _require_throws(self) -> None:
        for name, throw in self._throws.items():
            if (found := self._drivers[name].read_throw()) != throw:
                raise InstrumentError(
                    f"Switch {name!r} stands at throw {found}, not {throw}. Check its power supply."
                )

    def timer(self, band: BandTable) -> SweepTimer:
        """Its sweeps stand in for `sweep`, while this band is selected."""
        patience_s = self._settings.analyser.timeout_s
        return SweepTimer(
            self._analyser, self._environment, self.select(band).duration_s, patience_s
        )

    def take(self, band: BandTable, chain: int = 0) -> Traces:
        self.select(band, chain)
        self.sweep()
        return next(traces for traces in self.fetch() if traces.chain == chain)

    def sweep(self) -> None:
        if not self._stepped:
            self._analyser.sweep()
            return
        assert self._generator is not None and self._settings.generator is not None
        self._points = []
        for index, frequency_hz in enumerate(self._setup.frequency_hz):
            self._generator.tune(index)
            self._analyser.tune(float(frequency_hz))
            self._environment.sleep(self._settings.generator.dwell_s)
            self._analyser.sweep()
            self._points.append(self._analyser.fetch())

    def fetch(self) -> list[Traces]:
        """Of every chain that the switches have let through."""
        self._require_throws()
        traces = np.hstack(self._points) if self._stepped else self._analyser.fetch()
        self._require_fresh(traces)
        unlevelled = False
        if self._generator is not None:
            status = self._generator.status()
            if status.unlocked:
                raise InstrumentError("The generator is unlocked. Check its 10 MHz reference.")
            unlevelled = status.unlevelled
        feedback = traces[-1] if self._settings.link else None
        named = dict(zip(self._parameters, traces, strict=False))
        return [
            Traces(named[self._plan.chains[chain].parameter], feedback, unlevelled, chain)
            for chain in self._plan.trigger_rows(self._chain)
        ]

    def _require_fresh(self, traces: ComplexArray) -> None:
        """A sweep that someone halts looks finished, but its end is still the last sweep's."""
        earlier, self._last_ends = self._last_ends, traces[: len(self._parameters), -2:].tolist()
        stale = any(a == b and all(a) for a, b in zip(earlier, self._last_ends, strict=False))
        if stale and not self._environment.replaying:
            raise InstrumentError("The sweep was cut short. Leave the analyser's panel alone.")

    def _configure(self, table: BandTable) -> SweepSetup:
        band, options, link = table.band, self._settings.generator, self._settings.link
        request = SweepRequest(
            start_hz=band.start_hz,
            stop_hz=band.stop_hz,
            points=band.points,
            if_bandwidth_hz=table.if_bandwidth_hz,
            power_dbm=table.power_dbm,
            averages=table.averages,
            dwell_s=table.dwell_s,
            parameters=(*self._parameters, *([link.feedback_parameter] if link else [])),
            generator=options,
            raw=self.raw,
            timed=self._settings.scan.is_timed,
        )
        if self._stepped:
            request = replace(request, stop_hz=band.start_hz, points=1)
        # The analyser first, since it presets a generator of which it takes control.
        setup: SweepSetup = self._analyser.configure(request)
        self._check_correction(band.name, setup.settings)
        if setup.uneven and self._settings.scan.over_time:
            raise InputError(
                f"A scan over time needs each frequency's moment, and the analyser {setup.uneven}."
            )
        settings = {"analyser": setup.settings}
        if self._generator is not None and options is not None:
            settings["generator"] = self._generator.configure(
                generator_frequencies(options, band.frequency_hz),
                generator_power_dbm(options, table),
            )
        if self._stepped:
            return SweepSetup(band.frequency_hz, setup.duration_s * band.points, settings)
        if not same_axis(setup.frequency_hz, band.frequency_hz):
            raise InstrumentError(
                f"The analyser would sweep other frequencies than band {band.name!r} asks for. "
                "Check the band against its limits, and its sweep type on the panel."
            )
        return replace(setup, settings=settings)

    def _check_correction(self, band: str, settings: Mapping[str, Any]) -> None:
        if "correction" not in settings or self._environment.replaying:
            return
        corrected = settings["correction"]
        if corrected is not None and self.corrections.setdefault(band, corrected) != corrected:
            before, now = ("off", "on") if corrected else ("on", "off")
            raise InstrumentError(
                f"The analyser's own calibration was {before} for band {band!r}, and is now {now}. "
                "Set it as it was."
            )
        if self._settings.calibration.kind != "none" or self._settings.is_left_uncalibrated:
            return
        missed = [p for p in self._parameters if p in settings.get("uncorrected", ())]
        if missed or not corrected:
            state = "would not say whether its own is on" if corrected is None else "has none on"
            state += f" for {', '.join(missed)}" if corrected else ""
            self._note(warning("no-calibration", band=band, state=state))
        elif self._settings.preset is None:
            text = (
                f"Band {band!r}: the campaign has no calibration, so the analyser is not preset, "
                "and its own calibration is left on."
            )
            self._note(Diagnostic("analyser-calibration-kept", text, band=band))


def same_axis(first_hz: FloatArray, second_hz: FloatArray) -> bool:
    """Equal but for the rounding of instruments and text files."""
    if first_hz.shape != second_hz.shape:
        return False
    return bool(np.abs(first_hz - second_hz).max() <= 1e-3 * np.ptp(second_hz) / len(second_hz) + 1)
