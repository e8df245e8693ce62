"""The published procedure of Cai et al., IEEE Trans. Commun. 68(9), 2020, section IV-A.

Delays are estimated at each element alone. The phase-mode beamformer then points at one path's
trajectory through them, a likelihood search on that trajectory alone gives the path, and it is
subtracted. No path is revisited.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import diric

from chansounder import InputError, Pointing
from chansounder._arrays import ComplexArray, FloatArray
from chansounder._units import power_to_db
from chansounder.processing.estimation._result import Estimate, explained_share
from chansounder.processing.estimation._settings import EstimatorSettings
from chansounder.processing.estimation._uca import _kernels
from chansounder.processing.estimation._uca._array import Array, Path
from chansounder.processing.estimation._uca._background import measure_background
from chansounder.processing.estimation._uca._compile import one_blas_thread
from chansounder.processing.estimation._uca._fit import Fitter
from chansounder.processing.estimation._uca._kernels import DELAY, FAST_COS, IMAG, REAL, SLOW_COS
from chansounder.processing.estimation._uca._problem import Problem, pose_problem
from chansounder.processing.estimation._uca._residual import Reader, Residual
from chansounder.processing.estimation._uca._search import Search
from chansounder.processing.estimation._uca._table import path_table
from chansounder.processing.spectra import (
    AngleDelaySpectrum,
    angle_delay_spectrum,
    delay_trajectories,
)
from chansounder.storage import Scan

_USUAL_RANGE_DB = 40.0
_MOST_DELAYS_PER_ELEMENT = 150
# A trajectory that fewer of the elements see is no path.
_LEAST_SEEN = 0.5
# Cells by which an element's delay may miss the trajectory that the beamformer gave.
_TOLERANCE = 0.75
_PEAKS_PER_SPECTRUM, _FRUITLESS_SPECTRA = 12, 3


def estimate_by_trajectories(scan: Scan, settings: EstimatorSettings) -> Estimate:
    """The paths in a calibrated scan of a circular array, found one at a time."""
    with one_blas_thread():
        problem = pose_problem(scan, replace(settings, refine_radius=False))
        tracer = _Tracer(problem, settings.dynamic_range_db or _USUAL_RANGE_DB)
        if settings.refine_radius:
            tracer.notes.add("This method does not refine the radius.")
        fruitless = 0
        while fruitless < _FRUITLESS_SPECTRA and len(tracer.residual) < settings.max_paths:
            before = len(tracer.residual)
            for guess in tracer.peaks():
                if len(tracer.residual) < settings.max_paths:
                    tracer.extract(guess)
            tracer.residual.refresh()
            fruitless = 0 if len(tracer.residual) > before else fruitless + 1
        noise = tracer.noise()
        errors = {path: np.sqrt(variance * noise) for path, variance in tracer.variances.items()}
        left = problem.in_scan_order(tracer.residual.samples)
        return Estimate(
            paths=path_table(problem, errors, scan.geometry.radius_m),
            method="trajectory",
            noise_db=float(power_to_db(noise * problem.array.points * problem.unit**2)),
            explained=explained_share(scan.s21, left) if errors else 0.0,
            residual=left,
            notes=tuple(sorted(tracer.notes)),
        )


class _Tracer:
    """The elements' delays, and the response, as paths are taken out of both."""

    def __init__(self, problem: Problem, range_db: float) -> None:
        self._problem, self._array = problem, problem.array
        self.residual = Residual(problem.array, problem.data)
        self.variances: dict[Path, FloatArray] = {}
        self.notes: set[str] = set()
        self._search = Search(problem.array, problem.layers)
        self._rejected: list[tuple[float, float]] = []
        found = delay_trajectories(
            self._left(), dynamic_range_db=range_db, max_paths=_MOST_DELAYS_PER_ELEMENT
        )
        slot = np.arange(len(found.element)) - np.searchsorted(found.element, found.element)
        shape = (problem.array.elements, slot.max(initial=0) + 1)
        self._delays, self._amplitudes = np.zeros(shape), np.zeros(shape, complex)
        delays = self._delays[found.element, slot] = found.delay_s / problem.cell_s
        at_centre = found.amplitude * np.exp(-1j * problem.array.omega * delays)
        self._amplitudes[found.element, slot] = at_centre
        self._least = float(np.abs(at_centre).min(initial=np.inf))

    def noise(self) -> float:
        count = self._array.elements
        profile = self.residual.grid.power(np.zeros(count, int), 1)[0].astype(float) / count
        return measure_background(self._array, profile, 0.0).noise

    def peaks(self) -> Iterator[Path]:
        """The beamformer's strongest peaks, so far apart that none disturbs another."""
        array, cell_s = self._array, self._problem.cell_s
        alive = self._delays[np.abs(self._amplitudes) >= self._least]
        if not len(alive):
            return
        latest_s = min(alive.max() + array.radius + 2, array.points) * cell_s
        spectrum = self._spectrum(latest_s)
        delays, power = spectrum.delay_s / cell_s, spectrum.power.copy()
        for delay, azimuth in self._rejected:
            same_way = np.cos(spectrum.azimuth_rad - azimuth) > np.cos(0.5 / max(array.radius, 1))
            power[np.ix_(same_way, array.apart(delays, delay) < _TOLERANCE)] = 0
        best, strongest = power.argmax(axis=0), power.max(axis=0)
        least = strongest.max() / 10
        for _ in range(_PEAKS_PER_SPECTRUM):
            column = int(strongest.argmax())
            if strongest[column] <= least:
                return
            strongest[array.apart(delays, delays[column]) < 2 * array.radius + 2] = 0
            level = self._problem.layers[0].level
            yield array.path(
                np.array([delays[column], spectrum.azimuth_rad[best[column]], level, 0])
            )

    def extract(self, guess: Path) -> None:
        """Estimate and subtract the path on this trajectory, if enough elements see one."""
        array, elements = self._array, np.arange(self._array.elements)
        close = array.apart(self._delays, guess.track[DELAY, :, None]) < _TOLERANCE
        slot = (np.abs(self._amplitudes) * close).argmax(axis=1)
        delays, amplitudes = self._delays[elements, slot], self._amplitudes[elements, slot]
        seen = close[elements, slot] & (np.abs(amplitudes) >= self._least)
        if seen.mean() >= _LEAST_SEEN:
            read = _reader(array, delays, amplitudes * seen)
            found = self._search.afresh(read, guess, 0.0).paths
            # Only the amplitude comes from the whole response, so subtracting never adds power.
            fit = Fitter(array, self.residual.around(found), np.inf).fit(found)
            path = fit.paths[0]
            if abs(path.amplitude) >= self._least:
                self.residual.add([path])
                self.variances[path] = fit.variances()[0]
                self._subtract(path)
                return
        self._rejected.append((guess.place[0], guess.place[1]))

    def _subtract(self, path: Path) -> None:
        """Take the path out of the nearest delay at each element."""
        points, elements = self._array.points, np.arange(self._array.elements)
        gaps = self._array.apart(self._delays, path.track[DELAY, :, None])
        slot = np.where(self._amplitudes == 0, np.inf, gaps).argmin(axis=1)
        share = diric(
            2 * np.pi * (self._delays[elements, slot] - path.track[DELAY]) / points, points
        )
        self._amplitudes[elements, slot] -= path.weights * share * (gaps[elements, slot] < 1)

    def _spectrum(self, latest_s: float) -> AngleDelaySpectrum:
        try:
            return angle_delay_spectrum(self._left(), method="phase-mode", max_delay_s=latest_s)
        except InputError:
            self.notes.add(
                "The array does not suit phase modes, so Bartlett's beamformer stood in."
            )
            return angle_delay_spectrum(self._left(), method="bartlett", max_delay_s=latest_s)

    def _left(self) -> Scan:
        scan = self._problem.scan
        return Scan(
            frequency_hz=scan.frequency_hz,
            s21=self.residual.samples,
            pointing=Pointing(self._array.angle_rad),
            geometry=scan.geometry,
        )


def _reader(array: Array, delays: FloatArray, amplitudes: ComplexArray) -> Reader:
    """A reader of the response that has just one delay at each element."""
    track = np.zeros((1, _kernels.TRACK_ROWS, array.elements))
    track[0, REAL], track[0, IMAG] = amplitudes.real, amplitudes.imag
    for row, angle in ((FAST_COS, np.pi * delays), (SLOW_COS, np.pi * delays / array.points)):
        track[0, row : row + 2] = np.cos(angle), np.sin(angle)

    def read(tracks: FloatArray) -> FloatArray:
        readings = np.zeros((len(tracks), 4, array.elements))
        source = (track, -np.ones(1, complex), np.arange(1))
        _kernels.subtract(tracks, source, float(array.points), readings)
        return readings

    return read
