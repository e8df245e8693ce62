"""Preparing the sweeps: leaving out spoilt ones, averaging repeats, lining up a wandering phase."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, spatial, special
from scipy.sparse import csgraph

from chansounder import Aperture
from chansounder._arrays import BoolArray, ComplexArray, FloatArray, IntArray
from chansounder._pointings import group_pointings
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._steering import Steering, energy_of
from chansounder.processing.spectra._delay import DelayTransform
from chansounder.storage import Scan

# Against its neighbours: the power of a blank sweep, and the noise floor of an overloaded one.
_BLANK, _OVERLOADED = 1 / 30, 8.0
_NEIGHBOURS = 8
_MOST_SPOILT = 0.1
_LINKED_BEAMS = 1.5


@dataclass(frozen=True, eq=False)
class Sweeps:
    """The rows that the estimator fits, each with the noise of a single sweep."""

    data: ComplexArray
    """In single precision, at unit mean power."""
    unit: float
    """The amplitude that `data` calls 1."""
    steering: Steering
    member: IntArray
    """The row that each of the scan's sweeps went into; -1 if it was left out."""
    turn: ComplexArray
    """The phase factor that was taken out of each of the scan's sweeps."""
    scatter: float
    """The power in one sample by which repeats differ from their mean; 0 without repeats."""

    @staticmethod
    def of(
        scan: Scan, band: FitBand, used: BoolArray, turn: ComplexArray | None = None
    ) -> "Sweeps":
        aperture, rows = Aperture.of(scan.geometry, scan.pointing), np.flatnonzero(used)
        member, turn = np.full(len(used), -1), np.ones(len(used), complex) if turn is None else turn
        scatter = 0.0
        if aperture.resolves_by_beam:
            pointings, member[rows] = group_pointings(scan.pointing[rows])
            aperture, repeats = Aperture.of(scan.geometry, pointings), np.bincount(member[rows])
            shares = turn[rows].conj() / np.sqrt(repeats[member[rows]])
            data = (
                sparse.csr_array((shares, (member[rows], rows)), (len(repeats), len(used)))
                @ scan.s21
            )
            if spare := (len(rows) - len(data)) * data.shape[1]:
                scatter = max(_row_energy(scan.s21)[rows].sum() - energy_of(data), 0) / spare
        else:
            # An array's phase is too sensitive to its angles for repeats to be averaged.
            if aperture.resolves_by_phase:
                rows = rows[
                    np.argsort(scan.pointing.azimuth_rad[rows] % (2 * np.pi), kind="stable")
                ]
            member[rows] = np.arange(len(rows))
            aperture, repeats = aperture[rows], np.ones(len(rows), int)
            data = scan.s21 if np.array_equal(member, np.arange(len(used))) else scan.s21[rows]
        unit = float(np.sqrt(energy_of(data) / data.size)) or 1.0
        scaled = np.multiply(
            data, 1 / unit, out=np.empty(data.shape, np.complex64), casting="same_kind"
        )
        steering = Steering.of(aperture, band, np.sqrt(repeats))
        return Sweeps(scaled, unit, steering, member, turn, scatter / unit**2)

    @property
    def aligned(self) -> bool:
        return bool(np.any(self.turn != 1))

    def subtracted_from(self, s21: ComplexArray, model: ComplexArray) -> ComplexArray:
        """The scan's sweeps minus a model of the rows."""
        scale = self.unit * self.turn * (self.member >= 0) / self.steering.gain[self.member]
        rows = model if np.array_equal(self.member, np.arange(len(model))) else model[self.member]
        left = rows * -scale[:, None]
        left += s21
        return left


def spoilt_sweeps(scan: Scan, band: FitBand, known: BoolArray) -> BoolArray:
    """The sweeps that are blank, or far too strong, beside those that point nearly the same way."""
    spoilt, rows = np.zeros(len(known), bool), np.flatnonzero(known)
    steering = Steering.of(
        Aperture.of(scan.geometry, scan.pointing)[rows], band, np.ones(len(rows))
    )
    power = _row_energy(scan.s21)[rows]
    if len(rows) < 5 or not steering.ends:
        spoilt[rows] = (power == 0) & power.any()
        return spoilt
    directions = steering.directions(steering.boresights)
    apart, near = spatial.KDTree(directions).query(directions, min(_NEIGHBOURS + 1, len(rows)))
    # Beyond half a beam, a horn's neighbours may well see far more or less than it does.
    alike = apart <= (np.inf if steering.by_phase else np.maximum(1.05 * apart[:, 2:3], 0.4))
    around = np.where(alike & (near != np.arange(len(rows))[:, None]), power[near], np.nan)
    lower = np.nanmedian(around, axis=1) if steering.by_phase else np.nanmin(around, axis=1)
    blank = (power < _BLANK * lower) & (steering.by_phase | (apart[:, 2] < 0.6))
    blank |= power <= 1e-12 * np.median(power)
    loud = power > _OVERLOADED * (lower if steering.by_phase else np.nanmax(around, axis=1))
    if not steering.by_phase and (loud.any() or power.min() < np.median(power) / _OVERLOADED):
        # A path on boresight is loud too, but does not lift the noise.
        transform = DelayTransform(scan.frequency_hz, "blackman-harris", 1)
        suspects = np.flatnonzero(loud | (power <= np.quantile(power, 0.1)))
        some = np.append(suspects, np.arange(0, len(rows), len(rows) // 32 + 1))
        floors = np.quantile(np.abs(transform(scan.s21[rows[some]])) ** 2, 0.2, axis=1)
        ratio = np.ones(len(rows))
        ratio[suspects] = floors[: len(suspects)] / (np.median(floors[len(suspects) :]) + 1e-300)
        lifted = power / (np.nanmax(around, axis=1) + 1e-300)
        loud &= (ratio > _OVERLOADED) & (ratio > lifted / 4) & (apart[:, 2] < 0.6)
        blank |= ratio < _BLANK**2
    spoilt[rows] = (blank | loud) & (np.mean(blank | loud) <= max(_MOST_SPOILT, 1 / len(rows)))
    return spoilt


def aligned(scan: Scan, sweeps: Sweeps, noise: float) -> Sweeps:
    """A first guess at each sweep's phase, from the paths that it shares with its neighbours.

    `noise` is the power in a matched filter's output, on the scale of `sweeps.data`.
    """
    band, used, noise = sweeps.steering.band, sweeps.member >= 0, noise * sweeps.unit**2
    turn = np.ones(len(used), complex)
    for row in np.flatnonzero(sweeps.steering.gain > 1):
        repeats = np.flatnonzero(sweeps.member == row)
        outputs = band.fourier.to_delay(scan.s21[repeats], band.weights)
        # Lining up mere noise would make a path of it.
        limit = noise * special.gammainccinv(
            len(repeats), 0.01 / (len(sweeps.data) * outputs.shape[1])
        )
        clear = outputs[:, np.sum(np.abs(outputs) ** 2, axis=0) > limit]
        if clear.size:
            common = np.linalg.eigh(clear @ clear.conj().T)[1][:, -1]
            turn[repeats] = np.exp(1j * np.angle(common * common.sum().conj()))
    sweeps = Sweeps.of(scan, band, used, turn)
    return Sweeps.of(scan, band, used, turn * _pointing_turns(sweeps, noise)[sweeps.member])


def _pointing_turns(sweeps: Sweeps, noise: float) -> ComplexArray:
    """Carry the phase along the tree of the strongest links between overlapping beams."""
    steering, count = sweeps.steering, len(sweeps.data)
    outputs = steering.band.fourier.to_delay(sweeps.data, steering.band.weights)
    outputs[np.abs(outputs) ** 2 < 7 * noise / sweeps.unit**2] = 0
    tree = spatial.KDTree(steering.directions(steering.boresights))
    first, second = tree.query_pairs(_LINKED_BEAMS, output_type="ndarray").T.astype(np.int32)
    peaks = sparse.csr_array(outputs)
    products = np.asarray(peaks[first].multiply(peaks[second].conj()).sum(axis=1)).ravel()
    links = sparse.csr_array((products, (first, second)), (count, count))
    links = (links + links.conj().T).tocsr()
    strongest = csgraph.minimum_spanning_tree(-abs(links).astype(float))
    turn, visited = np.ones(count, complex), np.zeros(count, bool)
    for root in range(count):
        if not visited[root]:
            order, parent = csgraph.breadth_first_order(strongest, root, directed=False)
            visited[order] = True
            for row in order[1:]:
                turn[row] = turn[parent[row]] * np.exp(1j * np.angle(links[row, parent[row]]))
    return turn


def _row_energy(s21: ComplexArray) -> FloatArray:
    parts = np.ascontiguousarray(s21).view(float)
    return np.einsum("ij,ij->i", parts, parts)
