"""A scan's sweeps as power, and as mean direction, against delay."""

from collections.abc import Mapping

import numpy as np

from chansounder import SPEED_OF_LIGHT, Aperture
from chansounder._internal import (
    POLARISATIONS,
    BoolArray,
    ComplexArray,
    End,
    FloatArray,
    group_angles,
    is_evenly_spaced,
    power_to_db,
)
from chansounder.processing.calibration._calibrate import is_thinned
from chansounder.processing.spectra._delay import DelayProfile, DelayTransform
from chansounder.processing.spectra._states import States, joined, mean_power, rows_of
from chansounder.storage import Scan

# From a path to the first null of its Hann-windowed peak.
_LOBE_CELLS = 2
# An array's elements all receive much the same power. One with 20 dB more is spoilt.
_SPOILT = 100
# A phase mode 20 dB below the strongest holds no wave that the array receives.
_WEAKEST_MODE = 1e-2
# Three directions that share no symmetry with an array. It must read them alike, to this share.
_TRIALS_RAD, _MOST_ALIASING = np.array([0.3, 2.0, 4.5]), 0.05
_MANY_TRIALS_RAD = np.pi * (3 - np.sqrt(5)) * np.arange(64)
# So many repeats fix their scatter, and spare a long scan two copies.
_MOST_REPEATS = 1000
# Frequencies rounded in a text file stay within this share of a step, and need no resampling.
ROUNDING_STEPS = 0.02
# Of an entry of the polarisation matrix, as slants show it that are 3 deg off V or H.
_WHOLLY_OBSERVED = 0.99


class Profiler:
    """Omnidirectional profiles of any sweeps taken as a calibrated scan's were."""

    def __init__(self, scan: Scan, oversample: int) -> None:
        self._scan, self._axis = scan, None
        self.states = states = States(scan)
        self.weights = weights = states.weights(states.aperture.ends)
        """Of the sweeps' powers."""
        if arrays := [end for end in states.aperture.ends if end.resolves_by == "phase"]:
            power = mean_power(scan.s21)
            for rows, _ in states.snapshots(arrays[0]):
                sound = power[rows] <= _SPOILT * np.median(power[rows])
                weights[rows] *= sound * weights[rows].sum() / (weights[rows] @ sound or 1)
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
        moves_s = reach_m(states.aperture) / SPEED_OF_LIGHT
        self.lobe_s = _LOBE_CELLS / width_hz + 2 * moves_s
        """How far a path's peak reaches in a profile. Its delay moves with the antennas."""

    def profile(self, sweeps: ComplexArray) -> DelayProfile:
        return self._transform.profile(self._even(sweeps), self.weights)

    def mean_power(self, sweeps: ComplexArray) -> float:
        """Over the band, in which crowded frequencies count for less."""
        if self._axis:
            widths = self._axis.widths[np.argsort(self._order)]
            sweeps = sweeps * np.sqrt(widths / widths.mean())
        return float(self.weights @ mean_power(sweeps))

    def noise_levels(self, profile: DelayProfile) -> tuple[float, float]:
        """The noise's level in a profile, and its part of `mean_power`.

        A profile's floor may be its own tail, wrapped round. Repeated sweeps tell that from noise.
        """
        gain, sweeps = float(np.sum(self._transform.weights**2)), self._scan.s21
        power = profile.noise / gain
        if not self.states.aperture.ends and self.states.repeat.any():
            repeats = max(rows_of(self.states.link), key=len)[:_MOST_REPEATS]
            scatter = np.var(sweeps[repeats], axis=0, ddof=1).mean()
            power = min(power, float(scatter * self.weights.sum()))
        return power * gain, power

    def phasors(
        self, sweeps: ComplexArray, noise_db: float, *, dense: bool = False
    ) -> ComplexArray | None:
        """At each delay, the sum of power times exp(j azimuth): for arrival and for departure.

        Over the profile's power, that is the mean phasor that a circular spread needs. A row is NaN
        where the scan does not give it. `dense` says that the sweeps hold no strong path.
        """
        if not (ends := self.states.aperture.ends):
            return None
        responses = self._transform(self._even(sweeps).astype(np.complex64))
        rows = np.full((2, responses.shape[1]), np.nan, complex)
        for row, end in enumerate(ends):
            if end.resolves_by == "beam":
                power = np.abs(responses) ** 2 - 10 ** (noise_db / 10) / self.weights.sum()
                turned = self.weights * np.exp(1j * end.azimuth_rad)
                rows[row] = turned.astype(np.complex64) @ power
            elif end.circle_radius_m and np.isfinite(end.azimuth_rad).all():
                rows[row] = sum(
                    self._round_the_circle(end[own], self.weights[own], responses[own], dense)
                    for own, _ in self.states.snapshots(end)
                    if self.weights[own].any()
                )
        return rows

    def polarised(self, sweeps: ComplexArray) -> dict[str, DelayProfile]:
        """The profiles of vv, vh, hv and hh, where the slants show two or more of them.

        Sweeps that differ only in their slants are combined, so those need not be V and H.
        """
        states, count = self.states, len(self.states.projections)
        if len(shown := np.flatnonzero(np.diag(states.observed) > _WHOLLY_OBSERVED)) < 2:
            return {}
        cell = joined(*states.places, states.repeat)
        table = np.full((cell.max() + 1, count), -1)
        table[cell, states.polarisation] = np.arange(len(cell))
        if not len(table := table[table.min(axis=1) >= 0]):
            return {}
        weights = self.weights[table].sum(axis=1)
        weights *= self.weights.sum() / weights.sum() / states.polarisation_weights[0].sum()
        entries = np.linalg.pinv(states.projections)[shown] @ self._even(sweeps)[table]
        return {
            POLARISATIONS[entry]: self._transform.profile(own, weights)
            for entry, own in zip(shown, entries.swapaxes(0, 1), strict=True)
        }

    def _even(self, sweeps: ComplexArray) -> ComplexArray:
        if np.any(np.diff(self._order) < 0):
            sweeps = sweeps[:, self._order]
        return self._axis(sweeps) if self._axis else sweeps

    def _round_the_circle(
        self, end: End, shares: FloatArray, responses: ComplexArray, dense: bool
    ) -> ComplexArray | float:
        """Neighbouring phase modes of a wave differ by exp(j azimuth), beside a known factor.

        So their products give the power spectrum's first harmonic, free of a beam's side lobes.
        Trial waves give that factor, and show whether the elements lie close enough.
        """
        scan, azimuth_rad = self._scan, end.azimuth_rad
        highest = (len(group_angles(azimuth_rad)[0]) - 1) // 2
        trials_rad, most_aliasing = _TRIALS_RAD, _MOST_ALIASING
        if is_thinned(scan):
            if not dense:
                return np.nan
            # Elements taken at random misread each wave, but a field of many averages that out.
            wavenumber = 2 * np.pi * scan.frequency_hz.max() / SPEED_OF_LIGHT
            highest = int(wavenumber * (end.circle_radius_m or 0))
            trials_rad, most_aliasing = _MANY_TRIALS_RAD, 1.0
        orders = np.arange(-highest, highest + 1)
        analysis = (shares * np.exp(-1j * np.outer(orders, azimuth_rad))).astype(np.complex64)
        # A wave at zero delay needs few frequencies.
        coarse = np.linspace(scan.frequency_hz[0], scan.frequency_hz[-1], 64)
        taper = np.hanning(len(coarse))
        products, powers = [], []
        gain, extra_m = end.steer(trials_rad, 0 * trials_rad)
        for row, trial_rad in enumerate(trials_rad):
            phase = np.outer(extra_m[:, row], -2 * np.pi * coarse / SPEED_OF_LIGHT)
            sweeps = gain[:, row, None] * np.exp(1j * phase) * taper
            modes = analysis @ sweeps / np.sqrt(shares @ np.sum(np.abs(sweeps) ** 2, axis=1))
            products.append(np.sum(modes[:-1] * modes[1:].conj(), axis=1) * np.exp(-1j * trial_rad))
            powers.append(np.sum(np.abs(modes) ** 2, axis=1))
        power = np.mean(powers, axis=0)
        both = np.maximum(np.sqrt(power[:-1] * power[1:]), _WEAKEST_MODE * power.max())
        weights = np.mean(products, axis=0).conj() / both
        gains = np.array(products) @ weights
        if not np.abs(gains - gains.mean()).max() < most_aliasing * abs(gains.mean()):
            return np.nan
        modes = analysis @ responses
        return (weights / gains.mean()).astype(np.complex64) @ (modes[:-1] * modes[1:].conj())


def reach_m(aperture: Aperture) -> float:
    """How far the two antennas together get from the points that delays refer to."""
    offsets_m = (np.linalg.norm(np.nan_to_num(end.position_m), axis=1) for end in aperture.ends)
    return float(sum(offset_m.max(initial=0) for offset_m in offsets_m))


def profile_xpr_db(profiles: Mapping[str, DelayProfile], counted: BoolArray) -> float:
    """The mean co-polar power over the mean cross-polar power at these delays, without noise."""
    co: list[float] = []
    cross: list[float] = []
    for name, own in profiles.items():
        noise = own.noise
        (co if name[0] == name[1] else cross).append(max(np.sum(own.power[counted] - noise), noise))
    if not (co and cross and counted.any()):
        return np.nan
    return float(power_to_db(np.mean(co)) - power_to_db(np.mean(cross)))
