"""Preparing the sweeps: leaving out spoilt ones, averaging repeats, lining up a wandering phase."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, spatial, special
from scipy.sparse import csgraph

from chansounder import Aperture
from chansounder._internal import (
    BoolArray,
    ComplexArray,
    End,
    FloatArray,
    IntArray,
    Layout,
    group_angles,
    group_elements,
    group_pointings,
)
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._path import energy_of
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._spaces import NEAREST_M, direction_space, states_of
from chansounder.processing.spectra._delay import DelayTransform
from chansounder.storage import Scan

# Against its neighbours: the power of a blank sweep, and the noise floor of an overloaded one.
_BLANK, _OVERLOADED = 1 / 30, 8.0
# A median of nine outvotes four spoilt neighbours. Noise never agrees to five deviations.
_NEIGHBOURS, _SIGMAS = 9, 5
# More odd sweeps than this share are a property of the scan.
_MOST_SPOILT = 0.1
# Pointings further apart share no path whose phase could link them.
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
        scan: Scan,
        band: FitBand,
        used: BoolArray,
        turn: ComplexArray | None = None,
        nearest_m: float = NEAREST_M,
    ) -> "Sweeps":
        aperture, rows = scan.aperture, np.flatnonzero(used)
        member, turn = np.full(len(used), -1), np.ones(len(used), complex) if turn is None else turn
        port, scatter = ports_of(aperture), 0.0
        # An array's phase is too sensitive to its angles for repeats to be averaged.
        if averaged := {end.resolves_by for end in aperture.ends} == {"beam"}:
            pointings, member[rows] = group_pointings(scan.pointing[rows])
            aperture = Aperture.of(scan.geometry, pointings)
            port = ports_of(aperture)
        else:
            if far_end_is_ports(aperture):
                aperture = replace(aperture, far=End.still(aperture.sweeps))
            if aperture.circle_radius_m is not None and len(aperture.ends) == 1:
                azimuth_rad = aperture.near.azimuth_rad[rows] % (2 * np.pi)
                rows = rows[np.argsort(azimuth_rad, kind="stable")]
            member[rows] = np.arange(len(rows))
            aperture, port = aperture[rows], np.unique(port[rows], return_inverse=True)[1]
        order = np.argsort(port, kind="stable")
        member[rows] = np.argsort(order)[member[rows]]
        repeats = np.bincount(member[rows])
        if averaged:
            shares = turn[rows].conj() / np.sqrt(repeats[member[rows]])
            averager = sparse.csr_array((shares, (member[rows], rows)), (len(repeats), len(used)))
            data = averager @ scan.s21
            if spare := (len(rows) - len(data)) * data.shape[1]:
                scatter = max(_row_energy(scan.s21)[rows].sum() - energy_of(data), 0) / spare
        else:
            in_place = np.array_equal(member, np.arange(len(used)))
            data = scan.s21 if in_place else scan.s21[rows[order]]
        unit = float(np.sqrt(energy_of(data) / data.size)) or 1.0
        scaled = np.multiply(data, 1 / unit, out=np.empty(data.shape, np.complex64))
        steering = direction_space(
            aperture[order], band, np.sqrt(repeats), port[order], order, nearest_m
        )
        return Sweeps(scaled, unit, steering, member, turn, scatter / unit**2)

    def subtracted_from(self, s21: ComplexArray, model: ComplexArray) -> ComplexArray:
        """The scan's sweeps minus a model of the rows."""
        scale = self.unit * self.turn * (self.member >= 0) / self.steering.gain[self.member]
        rows = model if np.array_equal(self.member, np.arange(len(model))) else model[self.member]
        left = rows * -scale[:, None]
        left += s21
        return left


def far_end_is_ports(aperture: Aperture) -> bool:
    """Whether the far array has too few elements for directions, so that each is a port."""
    return len(aperture.ends) == 2 and _is_small(aperture.far.layout)


def is_small_matrix(aperture: Aperture) -> bool:
    """Whether both ends move, and the scanned one has too few elements for directions."""
    return len(aperture.ends) == 2 and _is_small(aperture.layout)


def _is_small(layout: Layout | None) -> bool:
    return layout is not None and layout.elements < layout.fewest_elements


def ports_of(aperture: Aperture) -> IntArray:
    """Numbers the sweeps alike that have the same slants."""
    port = np.zeros(aperture.sweeps, int)
    keys = [group_angles(s, circular=False)[1] for s in aperture.slants_rad.T if s.any()]
    if far_end_is_ports(aperture):
        keys.append(group_elements(aperture.far.position_m)[1])
    return np.unique(keys, axis=1, return_inverse=True)[1].ravel() if keys else port


def spoilt_sweeps(scan: Scan, band: FitBand, known: BoolArray) -> BoolArray:
    """The sweeps that are blank, or far too strong, beside those that point nearly the same way."""
    whole, power = scan.aperture, _row_energy(scan.s21)
    alike, bad = ports_of(whole), np.zeros(len(known), bool)
    kinds = [end.resolves_by for end in whole.ends]
    if "phase" in kinds and "beam" in kinds:
        # Power varies with where the horn points, and not with the array's element.
        alike = alike + (alike.max() + 1) * states_of(band, whole.ends[kinds.index("beam")])
    for rows in (np.flatnonzero(known & (alike == key)) for key in np.unique(alike[known])):
        aperture, own = whole[rows], power[rows]
        bad[rows] = (own <= 1e-12 * np.median(own)) & own.any()
        if len(rows) > 4 and "phase" in kinds:
            tree = spatial.KDTree(np.hstack([end.position_m for end in aperture.ends]))
            usual = np.median(own[tree.query(tree.data, min(_NEIGHBOURS, tree.n))[1]], axis=1)
            bad[rows] |= (own < _BLANK * usual) | (own > _OVERLOADED * usual)
        elif len(rows) > 4 and kinds:
            steering = direction_space(aperture, band, np.ones(len(rows)))
            tree = spatial.KDTree(steering.directions(steering.probes))
            bad[rows] |= _odd_beams(scan.frequency_hz, scan.s21[rows], own, tree)
    most = max(_MOST_SPOILT * known.sum(), 1 + (known.sum() > _NEIGHBOURS))
    return bad & (bad.sum() <= most)


def _odd_beams(
    frequency_hz: FloatArray, s21: ComplexArray, power: FloatArray, tree: spatial.KDTree
) -> BoolArray:
    """A horn's sweeps differ widely in power, so each is judged by the two on either side of it."""
    apart, near = tree.query(tree.data, min(4 * _NEIGHBOURS, tree.n))
    nearest = np.arange(tree.n), np.argmax(apart > 0.05, axis=1)
    step, one = apart[nearest], near[nearest]
    way, blank = tree.data[one] - tree.data, np.zeros(tree.n, bool)
    for reach in (2, 1):
        off_line, (one, other) = tree.query([tree.data + reach * way, tree.data - reach * way])
        # A lobe is concave, so a sweep holds whatever those two share in phase.
        pairs = (one, other), (..., one), (..., other)
        shared, first, second = (np.vecdot(s21[left], s21[right]) for left, right in pairs)
        expected = (abs(shared) + shared.real) / 2 * (off_line.max(axis=0) < step / 2)
        plain = expected**2 > _SIGMAS**2 * power[one] * power[other] / s21.shape[1]
        blank |= plain & (reach * step < 0.8) & (abs(first) + abs(second) < 0.2 * expected)
    # A path on boresight is strong too, but does not lift the noise with it.
    lifted = power / (np.maximum(power[one], power[other]) + 1e-300)
    suspects = np.flatnonzero((lifted > _OVERLOADED) | (lifted < _BLANK))
    some = np.append(suspects, np.arange(0, tree.n, tree.n // 32 + 1))
    profiles = np.abs(DelayTransform(frequency_hz, "blackman-harris", 1)(s21[some])) ** 2
    floors, noisier = np.quantile(profiles, 0.2, axis=1), np.ones(tree.n)
    noisier[suspects] = floors[: len(suspects)] / (np.median(floors[len(suspects) :]) + 1e-300)
    loud = (noisier > np.maximum(_OVERLOADED, lifted / 4)) & (lifted > 1)
    return blank | (loud & (step < 0.8)) | (noisier < _BLANK**2)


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
    tree = spatial.KDTree(steering.directions(steering.probes))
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
