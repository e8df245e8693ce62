"""Published procedures, for comparing with published results. They model only paths and noise."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from chansounder import Diagnostic, InputError, PathTable, Pointing
from chansounder._internal import ComplexArray, FloatArray, power_to_db
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._engine._fit import Fitter, starts_of
from chansounder.processing.estimation._model._path import Path, energy_of
from chansounder.processing.estimation._model._products import add_rays
from chansounder.processing.estimation._notes import counted_notes, note
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._pursuit import Goal, Pursuit
from chansounder.processing.estimation._result import Estimate, PowerBudget
from chansounder.processing.estimation._results._table import path_table
from chansounder.processing.estimation._rig._rig import Rig
from chansounder.processing.estimation._settings import EstimatorSettings
from chansounder.processing.spectra import (
    AngleDelaySpectrum,
    angle_delay_spectrum,
    delay_trajectories,
)
from chansounder.processing.spectra._delay import DelayTransform, noise_floor_db
from chansounder.storage import Scan

# About what a single element sees above its noise.
_TRAJECTORY_RANGE_DB = 40.0
# Bounds the work in dense multipath.
_MOST_DELAYS_PER_ELEMENT = 150
# A trajectory that fewer of the elements see is no path.
_LEAST_SEEN = 0.5
# Cells by which an element's delay may miss the trajectory that the beamformer gave.
_TOLERANCE = 0.75
# A spectrum is dear, so it serves several paths; the search ends when this many give none.
_PEAKS_PER_SPECTRUM, _FRUITLESS_SPECTRA = 12, 3
# The range of the paper on peaks.
_PEAKS_RANGE_DB = 30.0
# Bounds the table of side lobes, which grows as the square.
_MOST_PER_POINTING = 200
# Enough for a parabola to place a Hann peak within a hundredth of a cell.
_OVERSAMPLE = 4
_AXES = ("azimuth", "elevation", "departure_azimuth", "departure_elevation")


def estimate_by_trajectories(scan: Scan, settings: EstimatorSettings) -> Estimate:
    """The procedure of Cai et al., IEEE Trans. Commun. 68(9), 2020, section IV-A.

    Delays are estimated at each element alone. The phase-mode beamformer then points at one path's
    trajectory through them, a likelihood search on that trajectory alone gives the path, and it is
    subtracted. No path is revisited.
    """
    tracer = _Tracer(Problem.of(scan, settings), settings.dynamic_range_db or _TRAJECTORY_RANGE_DB)
    fruitless = 0
    while fruitless < _FRUITLESS_SPECTRA and len(tracer.variances) < settings.max_paths:
        before = len(tracer.variances)
        for guess in tracer.peaks():
            if len(tracer.variances) < settings.max_paths:
                tracer.extract(guess)
        tracer.refresh()
        fruitless = 0 if len(tracer.variances) > before else fruitless + 1
    noise, data = tracer.background.noise, tracer.sweeps.data
    fits = [
        FittedPath(path, np.sqrt(variances * noise), path.delay, abs(path.amplitude[0]) ** 2)
        for path, variances in tracer.variances.items()
    ]
    paths = path_table(tracer.sweeps, tracer.steering, fits)
    model = data - tracer.residual.samples
    return _plain_estimate(tracer.problem, paths, model, noise * data.shape[1], tracer.notes)


class _Tracer(Pursuit):
    """The elements' delays, and the response, as paths are taken out of both."""

    def __init__(self, problem: Problem, range_db: float) -> None:
        super().__init__(problem, Rig(), Goal(0.0, 0, lambda _: None, exact=True))
        self._band = self.steering.band
        self.variances: dict[Path, FloatArray] = {}
        self._rejected: list[FloatArray] = []
        found = delay_trajectories(
            self._left(), dynamic_range_db=range_db, max_paths=_MOST_DELAYS_PER_ELEMENT
        )
        slot = np.arange(len(found.element)) - np.searchsorted(found.element, found.element)
        shape = (self.steering.rows, slot.max(initial=0) + 1)
        self._delays, self._amplitudes = np.zeros(shape), np.zeros(shape, complex)
        delays = self._delays[found.element, slot] = found.delay_s / self._band.cell_s
        at_centre = found.amplitude * np.exp(-2j * np.pi * self._band.carrier * delays)
        self._amplitudes[found.element, slot] = at_centre
        self._least = float(np.abs(at_centre).min(initial=np.inf))

    def peaks(self) -> Iterator[FloatArray]:
        """The beamformer's strongest peaks, so far apart that none disturbs another."""
        band, radius = self._band, self.steering.radius
        alive = self._delays[np.abs(self._amplitudes) >= self._least]
        if not len(alive):
            return
        spectrum = self._spectrum(min(alive.max() + radius + 2, band.period) * band.cell_s)
        delays, power = spectrum.delay_s / band.cell_s, spectrum.power.copy()
        for delay, azimuth, _, _ in self._rejected:
            same_way = np.cos(spectrum.azimuth_rad - azimuth) > np.cos(0.5 / max(radius, 1))
            power[np.ix_(same_way, np.abs(band.gap(delays, delay)) < _TOLERANCE)] = 0
        best, strongest = power.argmax(axis=0), power.max(axis=0)
        least = strongest.max() / 10
        for _ in range(_PEAKS_PER_SPECTRUM):
            column = int(strongest.argmax())
            if strongest[column] <= least:
                return
            strongest[np.abs(band.gap(delays, delays[column])) < 2 * radius + 2] = 0
            yield np.array([delays[column], spectrum.azimuth_rad[best[column]], 0.95, 0])

    def extract(self, guess: FloatArray) -> None:
        """Estimate and subtract the path on this trajectory, if enough elements see one."""
        steering, elements = self.steering, np.arange(self.steering.rows)
        close = (
            np.abs(self._band.gap(self._delays, steering.path(guess).delays[:, None])) < _TOLERANCE
        )
        slot = (np.abs(self._amplitudes) * close).argmax(axis=1)
        delays, amplitudes = self._delays[elements, slot], self._amplitudes[elements, slot]
        seen = close[elements, slot] & (np.abs(amplitudes) >= self._least)

        def read(at: FloatArray) -> ComplexArray:
            outputs = np.zeros((len(at), 2, steering.rows), complex)
            add_rays(at, ((amplitudes * seen)[None], delays[None]), self._band.lags, outputs)
            return outputs

        if seen.mean() >= _LEAST_SEEN:
            start = self.detector.nearby(read, guess, self.background)
            found = Fitter(steering, read, 1e-3 * self._least**2).fit([(start, None)], steps=8)
            # Only the amplitude comes from the whole response, so subtracting never adds power.
            fit = Fitter(steering, self.residual.reader(guess[0]), 0.0).at(starts_of(found.paths))
            if abs(fit.amplitudes[0, 0]) >= self._least:
                self.residual.replace([], fit.paths)
                self.variances[fit.paths[0]] = fit.variances[0]
                self._subtract(fit.paths[0])
                return
        self._rejected.append(guess)

    def _subtract(self, path: Path) -> None:
        """Take the path out of the nearest delay at each element."""
        gaps = self._band.gap(self._delays, path.delays[:, None])
        nearest = np.where(self._amplitudes == 0, np.inf, np.abs(gaps)).argmin(axis=1)
        at = np.arange(self.steering.rows), nearest
        self._amplitudes[at] -= (
            path.weights * self._band.autocorrelation(gaps[at]) * (np.abs(gaps[at]) < 1)
        )

    def _spectrum(self, latest_s: float) -> AngleDelaySpectrum:
        try:
            return angle_delay_spectrum(self._left(), method="phase-mode", max_delay_s=latest_s)
        except InputError:
            self.notes = [note("bartlett")]
            return angle_delay_spectrum(self._left(), method="bartlett", max_delay_s=latest_s)

    def _left(self) -> Scan:
        return Scan(
            frequency_hz=self.scan.frequency_hz,
            s21=self.residual.samples,
            pointing=Pointing(self.steering.course_rad),
            geometry=self.scan.geometry,
        )


def estimate_by_peaks(scan: Scan, settings: EstimatorSettings) -> Estimate:
    """Peak detection, as in N. Zhang et al., IEEE Access, 2015, section III.

    Every peak of every pointing's delay profile is a path from where the horn pointed. The pattern
    stays in, so one wave is listed once for each beam that it falls into.
    """
    problem = Problem.of(scan, settings)
    sweeps, steering = problem.sweeps, problem.sweeps.steering
    transform = DelayTransform(scan.frequency_hz, "hann", _OVERSAMPLE)
    responses, profile = transform.with_profile(sweeps.data)
    noise = 10 ** (noise_floor_db(profile, steering.rows, _OVERSAMPLE) / 10)
    power = (np.abs(responses) / steering.gain[:, None]).astype(float) ** 2
    least = power.max() * 10 ** (-(settings.dynamic_range_db or _PEAKS_RANGE_DB) / 10)
    least = np.maximum(least, noise * (np.log(sweeps.data.size) + 6) / steering.gain**2)
    found = np.reshape(list(_peaks(transform, power, least)), (-1, 3))
    found = found[np.argsort(-found[:, 2], kind="stable")[: settings.max_paths]]
    rows, delay_s = found[:, 0].astype(int), found[:, 1]
    waves = np.exp(-2j * np.pi * np.outer(delay_s, scan.frequency_hz))
    amplitudes = (waves.conj() * sweeps.data[rows]) @ transform.weights
    model = np.zeros(sweeps.data.shape, complex)
    np.add.at(model, rows, amplitudes[:, None] * waves)
    # The horn meets each wave early by its phase centre's lead on the axis.
    lead_s = steering.radius * steering.band.cell_s
    angles = np.hstack([end.boresights for end in steering.ends])[rows].T
    paths = PathTable(
        delay_s=delay_s + lead_s, amplitude=amplitudes * sweeps.unit / steering.gain[rows]
    ).with_columns(**{f"{name}_rad": angle for name, angle in zip(_AXES, angles, strict=False)})
    noise /= np.sum(transform.weights**2)
    return _plain_estimate(problem, paths, model, noise, [note("frosted-glass")])


def _peaks(
    transform: DelayTransform, power: FloatArray, least: FloatArray
) -> Iterator[tuple[int, float, float]]:
    """The row, delay and power of each peak that is no side lobe of a stronger one."""
    pulse = np.abs(transform(np.ones((1, len(transform.weights)), complex))[0]) ** 2
    side_lobes = ndimage.maximum_filter1d(pulse, 2 * _OVERSAMPLE + 1, mode="wrap")
    before, after = np.roll(power, 1, axis=1), np.roll(power, -1, axis=1)
    is_peak = (power > least[:, None]) & (power >= before) & (power > after)
    for row in np.flatnonzero(is_peak.any(axis=1)):
        at = np.flatnonzero(is_peak[row])
        at = at[np.argsort(-power[row, at])][:_MOST_PER_POINTING]
        leaked = np.tril(side_lobes[at[:, None] - at] * power[row, at], -1).max(axis=1)
        at = at[power[row, at] > 2 * leaked]
        left, top, right = (np.log(values[row, at] + 1e-300) for values in (before, power, after))
        delay_s = transform.delay_s[1] * (at + (right - left) / (2 * (2 * top - left - right)))
        yield from zip([row] * len(at), delay_s, power[row, at], strict=True)


def _plain_estimate(
    problem: Problem, paths: PathTable, model: ComplexArray, noise: float, notes: list[Diagnostic]
) -> Estimate:
    """`model` and `noise`, the power in one sample, are on the scale of the problem's sweeps."""
    s21, noise = problem.scan.s21, noise * problem.sweeps.unit**2
    left, total = problem.sweeps.subtracted_from(s21, model), energy_of(s21) or 1.0
    rest = min(energy_of(left) / total, 1.0) if len(paths) else 1.0
    noise_share = min(float(noise) * s21.size / total, rest)
    return Estimate(
        paths=paths.strongest_first(),
        method=problem.settings.method,
        noise_db=float(power_to_db(noise)),
        residual=left,
        notes=(*notes, *counted_notes({"spoilt-sweeps": problem.spoilt.sum()})),
        budget=PowerBudget(paths=1 - rest, noise=noise_share, unexplained=rest - noise_share),
    )
