"""Judging sweeps while there is still time to act."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chansounder import Quality
from chansounder._internal import ComplexArray, FloatArray, power_to_db
from chansounder.acquisition._bench._sweeper import Traces
from chansounder.acquisition._campaign._schema_run import QualityTable
from chansounder.instruments import Link, LinkStatus
from chansounder.storage import Scan

# No step of an antenna without a beam fades a whole band by this much.
COLLAPSE_DB = 15
_PROBLEMS = {
    Quality.NON_FINITE: "The sweep holds values that are not numbers. Check the analyser.",
    Quality.FEEDBACK_LOST: "The fibre's feedback is lost. Check the laser and the connectors.",
}


@lru_cache(maxsize=8)
def _window(points: int) -> FloatArray:
    window = np.hanning(points + 2)[1:-1]
    return window / np.linalg.norm(window)


def impulse_response(sweep: ComplexArray) -> ComplexArray:
    """Windowed, and scaled so that a delay holds as much noise as a frequency point."""
    return np.fft.ifft(sweep * _window(sweep.shape[-1]), norm="forward")


def _profile(sweep: ComplexArray) -> FloatArray:
    return np.abs(impulse_response(sweep)) ** 2


def echo_share(sweep: ComplexArray, bandwidth_hz: float) -> float:
    """The share of the power, beyond noise, that arrives over 10 ns from the peak."""
    profile, near = _profile(sweep), int(10e-9 * bandwidth_hz) + 3
    far = np.roll(profile, -int(profile.argmax()))[near + 1 : -near]
    return float(np.sum(far - peak_and_noise(sweep)[1]) / profile.sum())


def peak_and_noise(sweep: ComplexArray) -> tuple[float, float]:
    """The delay profile's peak and floor, scaled so that the floor is the noise in one point."""
    profile = _profile(sweep)
    # The lower quartile still lies in the noise when paths fill half of the delays.
    quartile = np.partition(profile, len(profile) // 4)[len(profile) // 4]
    return float(profile.max()), float(quartile / np.log(4 / 3))


def snr_db(sweep: ComplexArray) -> float:
    peak_db, noise_db = power_to_db(peak_and_noise(sweep))
    return float(peak_db - noise_db)


@dataclass(frozen=True, eq=False)
class Verdict:
    response: ComplexArray
    snr_db: float
    flags: Quality
    link: LinkStatus | None

    def problem(self, expected_snr_db: float) -> str | None:
        """Why the sweep is of no use, if it is not."""
        if Quality.LOW_SNR in self.flags and self.snr_db < expected_snr_db - COLLAPSE_DB:
            return "The signal has vanished. Check the transmitter, the amplifiers and the cables."
        return next((text for flag, text in _PROBLEMS.items() if flag in self.flags), None)


class Assessor:
    """Judges the sweeps of one scan, in the order in which they are taken."""

    def __init__(
        self, limits: QualityTable, power_dbm: float, reference: Scan, link: Link | None
    ) -> None:
        self._limits, self._reference, self._link = limits, reference, link
        self._overload = 10 ** ((limits.overload_dbm - power_dbm) / 20)
        self._last_drift_s: float | None = None
        self._inverse_system = None
        if (calibration := reference.calibration) is not None:
            through = np.atleast_2d(calibration.through)
            self._inverse_system = 10 ** (-calibration.attenuation_db / 20) / through
        if link is not None and reference.feedback_reference is not None:
            link.hold_reference(reference.frequency_hz, reference.feedback_reference)

    def judge(self, traces: Traces) -> Verdict:
        if not all(np.isfinite(t).all() for t in (traces.s21, traces.feedback) if t is not None):
            return Verdict(traces.s21, np.nan, Quality.NON_FINITE, None)
        response, status = self.correct(traces)
        snr = snr_db(traces.s21)
        found = {
            Quality.LOW_SNR: snr < self._limits.min_snr_db,
            Quality.OVERLOAD: np.abs(traces.s21).max() > self._overload,
            Quality.UNLEVELLED: traces.unlevelled,
            Quality.FEEDBACK_LOST: status is not None and status.lost,
            Quality.FAST_DRIFT: status is not None and self._drifts_fast(status),
        }
        return Verdict(response, snr, Quality(sum(f for f, seen in found.items() if seen)), status)

    def correct(self, traces: Traces) -> tuple[ComplexArray, LinkStatus | None]:
        inverse = self._inverse_system
        response = traces.s21 * (1.0 if inverse is None else inverse[traces.chain])
        if self._link is None or traces.feedback is None:
            return response, None
        status = self._link.assess(traces.feedback)
        if not status.lost:
            response *= np.exp(2j * np.pi * status.drift_s * self._reference.frequency_hz)
        return response, status

    def is_the_through(self, verdict: Verdict) -> bool:
        if (calibration := self._reference.calibration) is None:
            return False
        flat = np.abs(verdict.response) * 10 ** (calibration.attenuation_db / 20)
        return bool(np.mean((flat - 1) ** 2) < 1e-3)

    def _drifts_fast(self, status: LinkStatus) -> bool:
        if status.lost:
            return False
        last_s, self._last_drift_s = self._last_drift_s, status.drift_s
        if last_s is None:
            return False
        # Folded, since one sweep alone may misjudge the round trip by whole turns.
        turns = 2 * (status.drift_s - last_s) * self._reference.frequency_hz.mean()
        return bool(180 * abs((turns + 0.5) % 1 - 0.5) > self._limits.max_drift_deg)
