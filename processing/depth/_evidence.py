"""What the sweeps so far prove about the paths that all of them would show.

Each test gives a power: that of the strongest path which it leaves in doubt.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from chansounder import Aperture, PathTable, synthesize
from chansounder._internal import BoolArray, ComplexArray, FloatArray, power_to_db
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation import Estimate, estimate_paths
from chansounder.processing.estimation._settings import FALSE_IN_DENSE
from chansounder.processing.spectra._delay import DelayTransform
from chansounder.storage import Scan

# A dense field's mean power changes little over so many delay cells, and its speckle averages out.
_SMOOTH_CELLS = 8
# Directions at which the coverage is tried, times the planned sweeps: 100 MB.
_MOST_PROBES, _MOST_WEIGHTS = 500, 6_000_000
# A wave that has less than half the expected amplitude is more likely absent than present.
_HALF = 0.5
_SIGMAS = 3
# A power with this standard error is not known even to a factor of two.
_VAGUE_DB = 3.0
# A path this many times above the threshold is listed for certain. One nearer to it is a peak of
# the dense field, which any number of sweeps lists or not by chance. So many may come in a pass.
_CERTAIN, _MOST_BY_CHANCE = 2.0, 2


@dataclass(frozen=True, eq=False)
class Evidence:
    """The estimate of a scan's finished sweeps."""

    scan: Scan
    """Calibrated, and as the estimate describes it."""
    estimate: Estimate
    planned: Aperture
    """Of every sweep."""
    done: BoolArray

    @staticmethod
    def of(scan: Scan) -> "Evidence":
        calibrated = calibrate(scan)
        estimate = estimate_paths(calibrated)
        assert estimate.rig is not None
        planned = estimate.rig.apply(replace(scan, pointing=scan.planned))
        return Evidence(estimate.rig.apply(calibrated), estimate, planned.aperture, scan.done)

    @cached_property
    def contrast(self) -> float:
        """How many times its expected value a matched filter's power must be, to be no accident."""
        return float(np.log(self.scan.s21.size / FALSE_IN_DENSE))

    @property
    def is_array(self) -> bool:
        return all(end.resolves_by != "beam" for end in self.planned.ends)

    @cached_property
    def coverage(self) -> tuple[FloatArray, FloatArray]:
        """The gain that the usable sweeps, and all, give a wave from each of many pointings."""
        count = min(_MOST_PROBES, _MOST_WEIGHTS // self.planned.sweeps + 1)
        at = self.planned[np.random.default_rng(0).permutation(self.planned.sweeps)[:count]]
        probes = PathTable(
            delay_s=np.zeros(at.sweeps),
            amplitude=np.ones(at.sweeps, complex),
            azimuth_rad=at.near.azimuth_rad,
            elevation_rad=at.near.elevation_rad,
            departure_azimuth_rad=at.far.azimuth_rad,
            departure_elevation_rad=at.far.elevation_rad,
        )
        taken, every = (
            np.sum(np.abs(aperture.steer(probes)[0]) ** 2, axis=0)
            for aperture in (self.scan.aperture, self.planned)
        )
        return taken, every

    @cached_property
    def _model(self) -> ComplexArray:
        return self.sweeps_of(self.estimate.paths, self.scan.aperture)

    @cached_property
    def _residual(self) -> ComplexArray:
        static = self.estimate.static
        return self.estimate.residual - (0 if static is None else static)

    def hidden_by_sampling(self) -> float:
        """What the missing sweeps could still bring out of the residual.

        The finished sweeps are a sample of the planned ones. So a matched filter's output differs
        from the whole scan's by the residual's power, times the difference of 1 / their gains.
        """
        weights = 1.0 if self.estimate.weights is None else self.estimate.weights
        transform = DelayTransform(self.scan.frequency_hz, "hann", 1, weights=weights)
        profile = transform.with_profile(self._residual, 0)[1]
        # A Hann window lets in half as much again as the estimator's filter does.
        level = ndimage.uniform_filter1d(profile, _SMOOTH_CELLS, mode="wrap").max() / 1.5
        taken, every = self.coverage
        # At the threshold a path shows only half the time, so allow one standard deviation more.
        # A horn has that margin already, since it is judged by its worst direction.
        needed = (np.sqrt(self.contrast) + np.sqrt(0.5) * self.is_array) ** 2
        with np.errstate(divide="ignore"):
            return float(needed * level * np.max(1 / taken - 1 / every).clip(0))

    def mean_power_error_db(self) -> float:
        """The standard error of an array's mean power, where the field is uneven across it."""
        if not self.is_array:
            return 0.0
        measured, foretold = (np.mean(np.abs(s) ** 2, axis=1) for s in (self.scan.s21, self._model))
        sampled = np.sqrt(1 / len(measured) - 1 / self.planned.sweeps)
        return float(power_to_db(1 + sampled * np.std(measured - foretold) / measured.mean()))

    def unresolved(self) -> float:
        """Of an array's paths, those that it cannot part from a neighbour or the dense field."""
        paths = self.estimate.paths
        vague = np.asarray(paths.power_std_db) > _VAGUE_DB
        return float(paths.power[vague].max(initial=0)) * self.is_array

    def hidden_by_noise(self, gain: FloatArray) -> float:
        """What noise alone hides from sweeps with this `coverage`."""
        noise = 10 ** (self.estimate.noise_db / 10) / len(self.scan.frequency_hz)
        return float(self.contrast * noise / np.median(gain))

    def unforetold(self, earlier: "Evidence", paths: PathTable) -> float:
        """Of an earlier estimate's paths, those that the sweeps since then contradict."""
        new = ~np.isin(self.scan.time_s, earlier.scan.time_s)
        scan, estimate = self.scan.select(new), earlier.estimate
        expected = earlier.sweeps_of(estimate.paths, scan.aperture)
        if estimate.static is not None and estimate.static.ndim == 1:
            expected += estimate.static
        if estimate.method == "noncoherent":
            expected *= np.exp(1j * np.angle(np.vecdot(expected, scan.s21)))[:, None]
        surprise, residual, refuted = scan.s21 - expected, self._residual[new], [0.0]
        for row, power in enumerate(paths.power):
            own = earlier.sweeps_of(paths[[row]], scan.aperture)
            # Off a horn's main lobe, the stated pattern foretells nothing.
            own[np.mean(np.abs(own) ** 2, axis=1) < _HALF**2 * power] = 0
            chance = _SIGMAS * np.linalg.norm(np.vecdot(own, residual))
            if abs(np.vdot(own, surprise)) > max(_HALF * np.vdot(own, own).real, chance):
                refuted.append(power)
        return max(refuted)

    def unforeseen(self, earlier: "Evidence", paths: PathTable) -> float:
        """Of this estimate's paths, those that an earlier one lacks."""
        aperture = self.scan.aperture
        change = self._model - earlier.sweeps_of(earlier.estimate.paths, aperture)
        # The Cramer-Rao bound on a delay, solved for the path's power over its background's.
        cells = np.asarray(paths.delay_std_s) * np.ptp(self.scan.frequency_hz)
        certain = 1.5 / (np.pi * cells) ** 2 > _CERTAIN * self.contrast
        each = (self.sweeps_of(paths[[row]], aperture) for row in range(len(paths)))
        shares = (np.vdot(own, change) / np.vdot(own, own) for own in each)
        new = np.abs([*shares]) > _HALF
        by_chance = np.sort(paths.power[new & ~certain])[-_MOST_BY_CHANCE:]
        return float(paths.power[new & ~np.isin(paths.power, by_chance)].max(initial=0))

    def sweeps_of(self, paths: PathTable, aperture: Aperture) -> ComplexArray:
        """What these paths make of those sweeps, through the rig's response."""
        response = self.estimate.response
        sweeps = synthesize(paths, self.scan.frequency_hz, aperture)
        return sweeps if response is None else sweeps * response
