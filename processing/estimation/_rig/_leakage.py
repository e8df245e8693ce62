"""What does not change as the antenna moves: leakage between the ports, cables and amplifiers."""

import numpy as np
from scipy import ndimage
from scipy.sparse import linalg

from chansounder._internal import BoolArray, ComplexArray, FloatArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._path import Path
from chansounder.processing.estimation._rig._measurement import Measurement
from chansounder.processing.estimation._survey import SURVEY_ERROR_M
from chansounder.processing.estimation._sweeps import Sweeps

# Once there is leakage, its weaker parts need this many times the power that chance puts in a mean.
_WEAKER_PARTS = 7.0
# Paths from several directions seldom make a mean that tops their spread by more than this.
_PLAINLY_STATIC = 3.0
# Leakage through a cable that moves is not quite static, but changes by no more than this share.
_MOST_WANDER = 0.03
# A drift of 3 deg varies leakage by less than this share. A taper or a curvature does more.
_SAME_EVERYWHERE = 0.004
# Leakage has no way through the air, and what it has through cables is calibrated out but for this.
_USUAL_LEAKAGE_M = 3.0
# A wave keeps this share of its power within a cell and a half, even through dispersive antennas.
_COMPACT = 0.9
# A line of sight lies 6 dB under free space at the least, and small antennas add up to 15 dB.
_LINE_OF_SIGHT = (0.25, 32.0)
# A Hann window's skirts are this faint beyond a few cells.
_FAINTEST = 1e-5


class LeakageGate:
    """Finds the part of the sweeps' mean that is too large for any path with a direction."""

    def __init__(self, sweeps: Sweeps, distance_m: float | None) -> None:
        self._steering = steering = sweeps.steering
        band = steering.band
        self._too_late = np.zeros(band.fourier.size, bool)
        if steering.has_broadside:
            self._too_late = _signed_delays(band) > _channel_begins(sweeps, distance_m)
        self._early = np.zeros(band.fourier.size, bool)
        """The leakage itself, without its echoes."""
        self.wander: FloatArray | float = 0.0
        """Along the grid of delays: the most that its changes put into a path's filter."""
        weights = steering.vectors(steering.probes[:: len(steering.probes) // 12 + 1]).weights
        energy = np.sum(np.abs(weights) ** 2, axis=1) + 1e-30
        self._coherence = float(np.max(np.sum(np.abs(weights), axis=1) ** 2 / energy))
        shares = steering.matched(steering.gain + 0j, weights) / energy
        # A wave from broadside would be all mean, and is told by its delay instead.
        share = float(np.median(shares) if steering.has_broadside else shares.max())
        self._path_ratio = share / max(1 - share, 1e-6)

    def fit(
        self, measurement: Measurement, mean: ComplexArray, background: Background
    ) -> ComplexArray | None:
        """The leakage in the mean of what the paths leave, if there is any."""
        steering, band = self._steering, self._steering.band
        known = 0 if measurement.leakage is None else measurement.leakage
        left = background.survey.profile - self.power((mean - known) / measurement.response)
        spread = np.maximum(left, 1e-6 * background.survey.profile)
        spread = ndimage.maximum_filter1d(spread, 3, mode="wrap")
        power, allowed = self.power(mean), ~self._too_late | self._echoed(measurement)
        self._early, self.wander = np.zeros_like(allowed), 0.0
        peaks, plain = self.power(mean * band.hann / band.hann.mean()), power
        if steering.has_broadside:
            # The skirts of a broadside wave are static too, and reach back before it.
            plain = np.where(peaks == _around(band, peaks, 1.5), np.minimum(peaks, power), 0)
        if not np.any(allowed & (plain > self._limit(background, spread, background.contrast))):
            return None
        gate = allowed & (power > self._limit(background, spread, _WEAKER_PARTS))
        if steering.has_broadside:
            # A gate that its own skirts have widened would take up a broadside wave's.
            gate &= peaks > _FAINTEST * (peaks * gate).max()
        gate = ndimage.maximum_filter1d(gate, 5, mode="wrap")
        self._early = gate & ~self._too_late
        strong = gate & (power >= 0.1 * power[gate].max())
        share = np.median((spread - background.floor)[strong] / power[strong])
        reach = int((2 + 2 * steering.radius) * band.per_cell) | 1
        self.wander = ndimage.maximum_filter1d(power * gate, reach, mode="wrap")
        self.wander *= 2 * self._coherence * np.clip(share, 0, _MOST_WANDER)
        return np.array([_within(band, sweep, gate) for sweep in mean])

    def claimed(self, measurement: Measurement, paths: list[Path]) -> list[Path]:
        """The broadside waves at delays that count as leakage, or as its echoes in the rig."""
        steering, band = self._steering, self._steering.band
        if not (steering.has_broadside and self._early.any()):
            return []
        zone = _around(band, self._early, 4) & ~self._too_late | self._echoed(measurement)
        return [
            path
            for path in paths
            if zone[band.sample(path.delay)]
            and steering.matched(steering.gain + 0j, path.weights) > _COMPACT * path.energy
        ]

    def _echoed(self, measurement: Measurement) -> BoolArray:
        band, zone = self._steering.band, np.zeros_like(self._early)
        for echo_s in measurement.rig.echo_delays_s:
            zone |= np.roll(self._early, band.sample(echo_s / band.cell_s))
        return zone

    def power(self, ports: ComplexArray) -> FloatArray:
        """Along the grid of delays, in the mean sweep."""
        band, gain = self._steering.band, self._steering.gain
        return np.mean(gain**2) * np.mean(
            np.abs(band.fourier.to_delay(ports, band.weights)) ** 2, axis=0
        )

    def _limit(self, background: Background, spread: FloatArray, contrast: float) -> FloatArray:
        rows = self._steering.rows
        chance = max(self._path_ratio, background.survey.dense_gain / rows)
        ratio = max(min(contrast * chance, _PLAINLY_STATIC), _PLAINLY_STATIC * self._path_ratio)
        noise = contrast * min(background.noise, float(np.median(spread)))
        least = background.least / self._steering.usual_energy
        return np.maximum(ratio * spread, max(noise * self._steering.ports / rows, least))


def _signed_delays(band: FitBand) -> FloatArray:
    """The grid of delays, with the last tenth of the range taken to lie before zero."""
    return np.where(band.delays > 0.9 * band.period, band.delays - band.period, band.delays)


def _channel_begins(sweeps: Sweeps, distance_m: float | None) -> float:
    """In cells, for an array with a broadside: nothing later is leakage.

    That is the first arrival that differs from element to element, or the straight line between
    known antennas. Failing those, it is the first that is compact, and too late for leakage or as
    strong as a line of sight of its length; or the strongest of all, if that is too late.
    """
    steering, band = sweeps.steering, sweeps.steering.band
    outputs = band.fourier.to_delay(sweeps.data, band.weights * band.hann)
    mean, delays = steering.averager @ outputs, _signed_delays(band)
    static = np.mean(np.abs(mean) ** 2, axis=0)
    spread = np.mean(np.abs(outputs - mean[steering.port]) ** 2, axis=0)
    noise, power = float(np.quantile(spread, 0.2)), static + spread
    # An arrival 20 dB below the strongest may be a skirt, or a late one that has wrapped round.
    peaks = (power == _around(band, power, 1.5)) & (power > 0.01 * power.max())
    least = np.maximum(_SAME_EVERYWHERE * static, 2 * noise)
    waves = peaks & (spread - noise > least)
    waves &= power > np.where(delays < 0, 0.5, 0.1) * power[waves].max(initial=0)
    if distance_m is not None:
        straight = (distance_m - SURVEY_ERROR_M) / band.cell_m
        return float(min(straight, delays[waves].min(initial=np.inf) - 3))
    near, wide = (
        ndimage.convolve1d(static, np.ones(int(2 * cells * band.per_cell) | 1), mode="wrap")
        for cells in (1.5, 6)
    )
    full = np.abs(band.fourier.to_delay(np.ones_like(sweeps.data[:1]), band.weights * band.hann))
    over = static * (4 * np.pi * band.carrier * delays * sweeps.unit / full.max()) ** 2
    in_sight = (delays > 0) & (over > _LINE_OF_SIGHT[0]) & (over < _LINE_OF_SIGHT[1])
    # A long array would have seen the wavefront of so near a source bulge.
    aside_m = np.sum([steered.end.position_m for steered in steering.ends], axis=0)
    bulge = np.var(band.wavenumber * np.sum(aside_m**2, axis=1) / 2)
    in_sight &= bulge * static < 2 * least * (delays * band.cell_m) ** 2
    late, compact = delays * band.cell_m > _USUAL_LEAKAGE_M, near > _COMPACT * wide
    waves |= peaks & (compact & (late | in_sight) | late & (power == power.max()))
    return float(delays[waves].min(initial=np.inf) - 3)


def _around(band: FitBand, values: FloatArray | BoolArray, cells: float) -> FloatArray:
    """The greatest value within this many cells."""
    return ndimage.maximum_filter1d(values, int(2 * cells * band.per_cell) | 1, mode="wrap")


def _within(band: FitBand, sweep: ComplexArray, gate: BoolArray) -> ComplexArray:
    """The sweep's least-squares fit by the delays in the gate, their side lobes included."""

    def matched(values: ComplexArray) -> ComplexArray:
        return gate * band.fourier.to_delay(values[None], band.weights)[0]

    def made(taps: ComplexArray) -> ComplexArray:
        return band.fourier.to_frequency((gate * taps)[None], np.ones(len(sweep)))[0]

    normal = linalg.LinearOperator(
        (len(gate),) * 2, lambda taps: matched(made(taps)), dtype=complex
    )
    return made(linalg.cg(normal, matched(sweep), maxiter=10)[0])
