"""A scan's sweeps as power, and as mean direction, against delay."""

import numpy as np

from chansounder import SPEED_OF_LIGHT, PathTable, synthesize
from chansounder._internal import ComplexArray, group_angles, is_evenly_spaced
from chansounder.processing.estimation._omnidirectional import omnidirectional_weights
from chansounder.processing.spectra._delay import DelayProfile, DelayTransform
from chansounder.storage import Scan

# From a path to the first null of its Hann-windowed peak.
_LOBE_CELLS = 2
# An array's elements all receive much the same power. One with 20 dB more is spoilt.
_SPOILT = 100
# A phase mode 20 dB below the strongest holds no wave that the array receives.
_WEAKEST_MODE = 1e-2
# Three directions that share no symmetry with an array. It must read them alike, to this share.
_TRIALS_RAD, _MOST_ALIASING = np.array([0.3, 2.0, 4.5]), 0.05
# Frequencies rounded in a text file stay within this share of a step, and need no resampling.
ROUNDING_STEPS = 0.02


class Profiler:
    """Omnidirectional profiles of any sweeps taken as a calibrated scan's were."""

    def __init__(self, scan: Scan, oversample: int) -> None:
        self._scan, self._axis = scan, None
        self.weights = omnidirectional_weights(scan)
        """Of the sweeps' powers."""
        if scan.aperture.resolves_by_phase:
            power = np.mean(np.abs(scan.s21) ** 2, axis=1)
            sound = power <= _SPOILT * np.median(power)
            self.weights *= sound * self.weights.sum() / self.weights[sound].sum()
        self._order = np.argsort(scan.frequency_hz, kind="stable")
        frequency_hz = scan.frequency_hz[self._order]
        even_hz = np.linspace(frequency_hz[0], frequency_hz[-1], len(frequency_hz))
        if not is_evenly_spaced(frequency_hz, ROUNDING_STEPS):
            from chansounder.processing.statistics._uneven import EvenAxis

            self._axis = EvenAxis(frequency_hz, scan.s21[:, self._order])
            even_hz = self._axis.frequency_hz
        self._transform = DelayTransform(even_hz, oversample=oversample)
        if self._axis:
            self._transform.weights = self._axis.window
        width_hz = self._axis.stretch_hz if self._axis else float(np.ptp(frequency_hz))
        moves_s = _reach_m(scan) / SPEED_OF_LIGHT
        self.lobe_s = _LOBE_CELLS / width_hz + 2 * moves_s
        """How far a path's peak reaches in a profile. Its delay moves with the antennas."""

    def profile(self, sweeps: ComplexArray) -> DelayProfile:
        return self._transform.profile(self._even(sweeps), self.weights)

    def mean_power(self, sweeps: ComplexArray) -> float:
        """Over the band, in which crowded frequencies count for less."""
        widths = self._axis.widths[np.argsort(self._order)] if self._axis else None
        return float(self.weights @ np.average(np.abs(sweeps) ** 2, axis=1, weights=widths))

    def noise_levels(self, profile: DelayProfile) -> tuple[float, float]:
        """The noise's level in a profile, and its part of `mean_power`.

        A profile's floor may be its own tail, wrapped round. Repeated sweeps tell that from noise.
        """
        gain, sweeps = float(np.sum(self._transform.weights**2)), self._scan.s21
        power = 10 ** (profile.noise_db / 10) / gain
        if len(sweeps) > 1 and not self._scan.aperture.resolves_direction:
            power = min(power, float(np.var(sweeps, axis=0, ddof=1).mean()))
        return power * gain, power

    def phasors(self, sweeps: ComplexArray, noise_db: float) -> ComplexArray | None:
        """At each delay, the sum of power times exp(j azimuth): for arrival and for departure.

        Over the profile's power, that is the mean phasor that a circular spread needs. A row is NaN
        where the scan does not give it.
        """
        aperture, pointing = self._scan.aperture, self._scan.pointing
        if not aperture.resolves_direction:
            return None
        responses = self._transform(self._even(sweeps).astype(np.complex64))
        rows = np.full((2, responses.shape[1]), np.nan, complex)
        power = np.abs(responses) ** 2 - 10 ** (noise_db / 10) / self.weights.sum()
        for row, angle_rad in enumerate((pointing.azimuth_rad, pointing.departure_azimuth_rad)):
            if angle_rad is not None and aperture.resolves_by_beam:
                rows[row] = (self.weights * np.exp(1j * angle_rad)).astype(np.complex64) @ power
        if aperture.circle_radius_m and np.isfinite(pointing.azimuth_rad).all():
            rows[0] = self._round_the_circle(responses)
        return rows

    def _even(self, sweeps: ComplexArray) -> ComplexArray:
        sweeps = sweeps[:, self._order]
        return self._axis(sweeps) if self._axis else sweeps

    def _round_the_circle(self, responses: ComplexArray) -> ComplexArray | float:
        """Neighbouring phase modes of a wave differ by exp(j azimuth), beside a known factor.

        So their products give the power spectrum's first harmonic, free of a beam's side lobes.
        Trial waves give that factor, and show whether the elements lie close enough.
        """
        scan, azimuth_rad = self._scan, self._scan.pointing.azimuth_rad
        highest = (len(group_angles(azimuth_rad)[0]) - 1) // 2
        orders = np.arange(-highest, highest + 1)
        analysis = (self.weights * np.exp(-1j * np.outer(orders, azimuth_rad))).astype(np.complex64)
        # A wave at zero delay needs few frequencies.
        coarse = np.linspace(scan.frequency_hz[0], scan.frequency_hz[-1], 64)
        taper = np.hanning(len(coarse))
        products, powers = [], []
        waves = PathTable(
            delay_s=np.zeros(3), amplitude=np.ones(3, complex), azimuth_rad=_TRIALS_RAD
        )
        for row, trial_rad in enumerate(_TRIALS_RAD):
            sweeps = synthesize(waves[row : row + 1], coarse, scan.geometry, scan.pointing) * taper
            modes = analysis @ sweeps / np.sqrt(self.weights @ np.sum(np.abs(sweeps) ** 2, axis=1))
            products.append(np.sum(modes[:-1] * modes[1:].conj(), axis=1) * np.exp(-1j * trial_rad))
            powers.append(np.sum(np.abs(modes) ** 2, axis=1))
        power = np.mean(powers, axis=0)
        both = np.maximum(np.sqrt(power[:-1] * power[1:]), _WEAKEST_MODE * power.max())
        weights = np.mean(products, axis=0).conj() / both
        gains = np.array(products) @ weights
        if not np.abs(gains - gains.mean()).max() < _MOST_ALIASING * abs(gains.mean()):
            return np.nan
        modes = analysis @ responses
        return (weights / gains.mean()).astype(np.complex64) @ (modes[:-1] * modes[1:].conj())


def _reach_m(scan: Scan) -> float:
    """How far the two antennas together get from the points that delays refer to."""
    carried_m = scan.pointing.element_m
    offset_m = 0.0 if carried_m is None else np.nanmax(np.linalg.norm(carried_m, axis=1))
    return float(scan.geometry.radius_m + scan.geometry.far_radius_m + offset_m)
