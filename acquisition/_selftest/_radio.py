"""The self-test of one band: what its sweeps take, and what they hold."""

import math
from functools import partial
from operator import attrgetter

import numpy as np

from chansounder import InstrumentError, Quality
from chansounder._internal import ComplexArray, listed, power_to_db
from chansounder.acquisition._bench._sweeper import Traces
from chansounder.acquisition._campaign._budget import sweep_time_s
from chansounder.acquisition._campaign._schema_parts import BandTable
from chansounder.acquisition._engine._assess import Assessor, impulse_response, peak_and_noise
from chansounder.acquisition._engine._comparison import compare
from chansounder.acquisition._engine._references import new_reference
from chansounder.acquisition._selftest._motion import AxisTest
from chansounder.acquisition._selftest._tester import SelfTestStep, Tester, finding, timing

# Long enough to show a drift, and short enough to wait for.
_SWEEPING_S = 20
# An error of this size leaves artefacts near -25 dB.
_STEADY_DEG = 10
# Noise alone reaches about 12 dB in a long sweep.
_ABOVE_NOISE_DB = 14
# Paths are sought down to about this far below the strongest.
_LEAKAGE_MARGIN_DB = 40
# No path between two antennas is as short as 0.6 m and their cables.
_CROSSTALK_S = 2e-9


_co_polarity = attrgetter("coupling")


class BandTest:
    def __init__(self, tester: Tester, band: BandTable) -> None:
        self._tester, self._band, self._settings = tester, band, tester.campaign.settings
        self.step = partial(tester.step, f"band {band.name}")
        self._sweeps: list[Traces] = []
        self._responses: list[ComplexArray] = []
        self._assessor: Assessor
        self._chains = tester.campaign.plan.chains
        self._chain = self._chains.index(max(self._chains, key=_co_polarity))
        self._bandwidth_hz, self._span_s = band.if_bandwidth_hz, 0.0

    def measure(self, axes: list[AxisTest]) -> bool:
        """Returns whether it sweeps."""
        if not (self.step("set-up", self._set_up) and self.step("sweep time", self._sweep_a_while)):
            return False
        self.step("noise floor", self._noise_floor)
        if self.step("signal", self._signal):
            self.step("phase stability", self._phase_stability)
            if self._chains[1:]:
                self.step("ports", self._ports)
            for axis in axes:
                self.step(f"repeatability of {axis.name}", partial(self._repeatability, axis))
        return True

    def leakage(self, terminated: bool) -> SelfTestStep:
        """With the antennas on, only the analyser's own crosstalk can be told from the channel."""
        sweep = self._sweep().s21 if terminated else self._sweeps[0].s21
        profile = np.abs(impulse_response(sweep)) ** 2
        early = math.ceil(_CROSSTALK_S * self._band.band.bandwidth_hz)
        if not terminated and profile.argmax() < early + 3:
            return SelfTestStep("The signal comes too early to tell the two apart.", "skipped")
        where = "With the loads on" if terminated else "In the first 2 ns, with the antennas on"
        level = profile.max() if terminated else profile[:early].max()
        level_db = self._as_gain_db(level)
        if power_to_db(level / peak_and_noise(sweep)[1]) < _ABOVE_NOISE_DB:
            detail = f"{where}, nothing stands out of the noise at {level_db:.0f} dB."
            return finding(detail, None, below_db=level_db)
        margin_db = self._as_gain_db(peak_and_noise(self._sweeps[0].s21)[0]) - level_db
        detail = f"{where}, {level_db:.0f} dB arrives, {margin_db:.0f} dB below the signal."
        advice = "It will pass for a path. Tighten the connectors, and part the two ends' cables."
        return finding(
            detail, advice if margin_db < _LEAKAGE_MARGIN_DB else None, level_db=level_db
        )

    def _as_gain_db(self, power: float) -> float:
        """A delay profile's level, as the gain of a path that would give it."""
        unit = peak_and_noise(np.ones(self._band.points, complex))[0]
        return float(power_to_db(power / unit))

    def _sweep(self) -> Traces:
        traces = self._tester.rig.sweeper.take(self._band, self._chain)
        if not np.isfinite(traces.s21).all():
            raise InstrumentError("The sweep holds values that are not numbers.")
        return traces

    def _set_up(self) -> SelfTestStep:
        settings = self._tester.rig.sweeper.select(self._band).settings["analyser"]
        self._bandwidth_hz = settings.get("if_bandwidth_hz") or self._bandwidth_hz
        state = {True: "on", False: "off", None: "unknown"}[settings.get("correction")]
        return SelfTestStep(f"The settings were taken; the analyser's own calibration is {state}.")

    def _sweep_a_while(self) -> SelfTestStep:
        rig, assumed_s = self._tester.rig, sweep_time_s(self._tester.campaign, self._band)
        started = rig.environment.stopwatch()
        while len(self._sweeps) < 3 or (len(self._sweeps) < 20 and self._span_s < _SWEEPING_S):
            self._sweeps.append(self._sweep())
            self._span_s = rig.environment.stopwatch() - started
        reference = new_reference(self._band.band, None, self._sweeps[0].feedback)
        quality = self._settings.quality
        self._assessor = Assessor(quality, self._band.power_dbm, reference, rig.new_link())
        self._responses = [self._assessor.correct(traces)[0] for traces in self._sweeps]
        advice = "The campaign's duration will be off likewise."
        return timing("A sweep, read out,", self._span_s / len(self._sweeps), assumed_s, advice)

    def _noise_floor(self) -> SelfTestStep:
        changes = np.diff(self._responses, axis=0)
        noise = np.mean([peak_and_noise(change)[1] for change in changes]) / 2
        bandwidth_db = 10 * math.log10(self._bandwidth_hz / self._band.averages)
        floor = float(power_to_db(noise)) + self._band.power_dbm - bandwidth_db
        assumed = self._settings.analyser.noise_floor_dbm_hz
        advice = f"Set noise_floor_dbm_hz = {floor:.0f}." if floor > assumed + 3 else None
        detail = f"{floor:.1f} dBm/Hz; the dry run assumes {assumed:g}."
        return finding(detail, advice, noise_floor_dbm_hz=floor)

    def _signal(self) -> SelfTestStep:
        traces = self._sweeps[0]
        verdict = self._assessor.judge(traces)
        if Quality.LOW_SNR in verdict.flags:
            problem = "Only noise arrives. Check the cables, the amplifiers and the horns' aim."
            return SelfTestStep(problem, "failed")
        if traces.feedback is not None:
            peak, noise = peak_and_noise(traces.feedback)
            if power_to_db(peak / noise) < _ABOVE_NOISE_DB:
                problem = "The fibre's feedback is noise. Check the laser and feedback_parameter."
                return SelfTestStep(problem, "failed")
        gain_db = self._as_gain_db(peak_and_noise(traces.s21)[0])
        detail = (
            f"The strongest path is at {gain_db:.0f} dB, {verdict.snr_db:.0f} dB over the noise."
        )
        advice = (
            f"Rows would be flagged: {', '.join(verdict.flags.labels)}." if verdict.flags else ""
        )
        return finding(detail, advice, gain_db=gain_db, snr_db=verdict.snr_db)

    def _ports(self) -> SelfTestStep:
        """Each port, with that of the other antenna which it should hear best."""
        best = {
            (end, chain.pair[end]): chain
            for chain in sorted(self._chains, key=_co_polarity)
            for end in (0, 1)
        }
        levels_db, silent = [], []
        for chain in dict.fromkeys(best.values()):
            traces = self._tester.rig.sweeper.take(self._band, self._chains.index(chain))
            levels_db.append(self._as_gain_db(peak_and_noise(traces.s21)[0]))
            if Quality.LOW_SNR in self._assessor.judge(traces).flags:
                silent.append(chain)
        words = f"Only noise arrives on {listed([c.words for c in silent], 4)}. Check its cable."
        if any(chain.coupling > 0.5 for chain in silent):
            return SelfTestStep(words, "failed")
        detail = f"Their strongest paths lie at {min(levels_db):.0f} to {max(levels_db):.0f} dB."
        return finding(detail, words if silent else None, spread_db=float(np.ptp(levels_db)))

    def _phase_stability(self) -> SelfTestStep:
        responses = impulse_response(np.array(self._responses))
        peak = responses[:, np.abs(responses[0]).argmax()]
        # The fibre's compensation leaves each sweep's sign open.
        fold = 2 if self._settings.link else 1
        drift_deg = float(np.degrees(np.ptp(np.unwrap(np.angle(peak**fold)))) / fold)
        detail = (
            f"Its phase keeps within {drift_deg:.2g} deg over {len(peak)} sweeps and "
            f"{self._span_s:.2g} s."
        )
        advice = "Too much for an array. Let the bench warm up, and keep everyone still."
        return finding(detail, advice if drift_deg > _STEADY_DEG else None, drift_deg=drift_deg)

    def _repeatability(self, axis: AxisTest) -> SelfTestStep:
        before = self._assessor.correct(self._sweep())[0]
        axis.away_and_back()
        after = self._assessor.correct(self._sweep())[0]
        limit_db, fibre = self._settings.quality.max_change_db, self._settings.link is not None
        found = compare(before[None, :], after[None, :], limit_db, fibre)
        advice = "Scans would be flagged. Look for backlash, a loose mount or a strained cable."
        detail = f"After a move away and back, the sweep is {found.words}."
        return finding(detail, advice if found.changed else None, change_db=found.change_db)
