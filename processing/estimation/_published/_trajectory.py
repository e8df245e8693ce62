"""The published procedure of Cai et al., IEEE Trans. Commun. 68(9), 2020, section IV-A.

Delays are estimated at each element alone. The phase-mode beamformer then points at one path's
trajectory through them, a likelihood search on that trajectory alone gives the path, and it is
subtracted. No path is revisited.
"""

from collections.abc import Iterator

import numpy as np

from chansounder import Diagnostic, InputError, Pointing
from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._engine._fit import Fitter, starts_of
from chansounder.processing.estimation._model._products import add_rays
from chansounder.processing.estimation._model._residual import Residual, sum_rays
from chansounder.processing.estimation._model._steering import Path
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._published._outcome import plain_estimate
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._results._table import path_table
from chansounder.processing.estimation._settings import EstimatorSettings
from chansounder.processing.spectra import (
    AngleDelaySpectrum,
    angle_delay_spectrum,
    delay_trajectories,
)
from chansounder.storage import Scan

# About what a single element sees above its noise.
_USUAL_RANGE_DB = 40.0
# Bounds the work in dense multipath.
_MOST_DELAYS_PER_ELEMENT = 150
# A trajectory that fewer of the elements see is no path.
_LEAST_SEEN = 0.5
# Cells by which an element's delay may miss the trajectory that the beamformer gave.
_TOLERANCE = 0.75
# A spectrum is dear, so it serves several paths; the search ends when this many give none.
_PEAKS_PER_SPECTRUM, _FRUITLESS_SPECTRA = 12, 3


def estimate_by_trajectories(scan: Scan, settings: EstimatorSettings) -> Estimate:
    """The paths in a calibrated scan of a circular array, found one at a time."""
    problem = Problem.of(scan, settings)
    tracer = _Tracer(problem, settings.dynamic_range_db or _USUAL_RANGE_DB)
    fruitless = 0
    while fruitless < _FRUITLESS_SPECTRA and len(tracer.variances) < settings.max_paths:
        before = len(tracer.variances)
        for guess in tracer.peaks():
            if len(tracer.variances) < settings.max_paths:
                tracer.extract(guess)
        tracer.reload()
        fruitless = 0 if len(tracer.variances) > before else fruitless + 1
    noise, data = tracer.background.noise, problem.sweeps.data
    fits = [
        FittedPath(path, np.sqrt(variances * noise), path.delay, abs(path.amplitude[0]) ** 2)
        for path, variances in tracer.variances.items()
    ]
    paths = path_table(problem.sweeps, problem.steering, fits)
    model = data - tracer.residual.samples
    return plain_estimate(
        problem, "trajectory", paths, model, noise * data.shape[1], sorted(tracer.notes)
    )


class _Tracer:
    """The elements' delays, and the response, as paths are taken out of both."""

    def __init__(self, problem: Problem, range_db: float) -> None:
        self._problem, self._steering = problem, problem.steering
        self._band, self._detector = self._steering.band, problem.detector(self._steering)
        self.residual = Residual(self._steering)
        self.variances: dict[Path, FloatArray] = {}
        self.notes: set[Diagnostic] = set()
        self._rejected: list[FloatArray] = []
        self.reload()
        found = delay_trajectories(
            self._left(), dynamic_range_db=range_db, max_paths=_MOST_DELAYS_PER_ELEMENT
        )
        slot = np.arange(len(found.element)) - np.searchsorted(found.element, found.element)
        shape = (self._steering.rows, slot.max(initial=0) + 1)
        self._delays, self._amplitudes = np.zeros(shape), np.zeros(shape, complex)
        delays = self._delays[found.element, slot] = found.delay_s / self._band.cell_s
        at_centre = found.amplitude * np.exp(-2j * np.pi * self._band.carrier * delays)
        self._amplitudes[found.element, slot] = at_centre
        self._least = float(np.abs(at_centre).min(initial=np.inf))

    def reload(self) -> None:
        residual = self.residual
        residual.load(self._problem.sweeps.data - sum_rays(self._steering, residual.paths))
        self.background = Background(residual, self._detector.survey(residual), 0.0)

    def peaks(self) -> Iterator[FloatArray]:
        """The beamformer's strongest peaks, so far apart that none disturbs another."""
        band, radius = self._band, self._steering.radius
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
        steering, elements = self._steering, np.arange(self._steering.rows)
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
            start = self._detector.nearby(read, guess, self.background)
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
        at = np.arange(self._steering.rows), nearest
        self._amplitudes[at] -= (
            path.weights * self._band.autocorrelation(gaps[at]) * (np.abs(gaps[at]) < 1)
        )

    def _spectrum(self, latest_s: float) -> AngleDelaySpectrum:
        try:
            return angle_delay_spectrum(self._left(), method="phase-mode", max_delay_s=latest_s)
        except InputError:
            text = "The array does not suit phase modes, so Bartlett's beamformer stood in."
            self.notes.add(Diagnostic("bartlett", text))
            return angle_delay_spectrum(self._left(), method="bartlett", max_delay_s=latest_s)

    def _left(self) -> Scan:
        scan, pointing = self._problem.scan, Pointing(self._steering.ends[0].end.azimuth_rad)
        s21 = self.residual.samples
        return Scan(
            frequency_hz=scan.frequency_hz, s21=s21, pointing=pointing, geometry=scan.geometry
        )
