"""Preparing a scan: averaging its repeats and, where its phase wanders, lining its sweeps up."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from chansounder import InputError
from chansounder._arrays import ComplexArray, FloatArray, IntArray
from chansounder.processing.estimation._delay_axis import DelayAxis
from chansounder.processing.estimation._horn._beams import Beams, pointing_angles
from chansounder.storage import Scan

_SAME_POINTING_RAD = np.radians(0.05)
_NEIGHBOUR_WIDTHS = 2.2
_CHUNK = 512


@dataclass(frozen=True, eq=False)
class Sweeps:
    """One row per pointing, scaled so that every row has the noise of a single sweep."""

    data: ComplexArray
    beams: Beams
    axis: DelayAxis
    member: IntArray
    """The row that each of the scan's sweeps went into; -1 if its pointing is unknown."""
    turn: ComplexArray
    """The phase factor that was taken out of each of the scan's sweeps."""
    scatter: float
    """The energy by which repeats differ from their mean."""


def average_repeats(scan: Scan, turn: ComplexArray | None = None) -> Sweeps:
    angles = pointing_angles(scan.pointing)
    known = np.flatnonzero(np.isfinite(angles).all(axis=1))
    if not len(known):
        raise InputError(
            f"Position {scan.position.name!r}, band {scan.band!r} does not say where the horn "
            "pointed. Import it with its angles, or use the method 'delay'."
        )
    labels = np.column_stack([_levels(column) for column in angles[known].T])
    _, group, repeats = np.unique(labels, axis=0, return_inverse=True, return_counts=True)
    member = np.full(len(angles), -1)
    member[known] = group
    turn = np.ones(len(angles), complex) if turn is None else turn
    adder = sparse.csr_array((np.ones(len(known)), (group, known)), (len(repeats), len(angles)))
    data = (adder * turn.conj()) @ scan.s21 / np.sqrt(repeats)[:, None]
    axis = DelayAxis(scan.frequency_hz, oversampling=2)
    beams = Beams.of(scan.geometry, adder @ angles / repeats[:, None], repeats, axis.centre_hz)
    scatter = np.linalg.norm(scan.s21[known]) ** 2 - np.linalg.norm(data) ** 2
    return Sweeps(data, beams, axis, member, turn, max(float(scatter), 0.0))


def align_phases(scan: Scan, plain: Sweeps, noise: float) -> Sweeps:
    """A first guess at every sweep's phase, from the paths that it shares with its neighbours."""
    sweeps = plain
    if len(plain.data) < len(scan.s21):
        sweeps = average_repeats(scan, _repeat_turns(scan, plain, noise))
    turn = sweeps.turn * _pointing_turns(sweeps, noise)[sweeps.member]
    return average_repeats(scan, turn)


def _levels(angles: FloatArray) -> IntArray:
    """Equal labels for angles that differ only by the scatter of reading them back."""
    order = np.argsort(angles)
    labels, label, first = np.empty(len(angles), int), 0, angles[order[0]]
    for row in order:
        if angles[row] - first > _SAME_POINTING_RAD:
            label, first = label + 1, angles[row]
        labels[row] = label
    return labels


def _repeat_turns(scan: Scan, sweeps: Sweeps, noise: float) -> ComplexArray:
    turn = np.ones(len(scan.s21), complex)
    cells = len(sweeps.data) * len(sweeps.axis.grid)
    for group in range(len(sweeps.data)):
        rows = np.flatnonzero(sweeps.member == group)
        responses = sweeps.axis.correlate(scan.s21[rows])
        # Lining up mere noise would make a path of it.
        limit = noise * special.gammainccinv(len(rows), 0.01 / cells)
        clear = responses[:, np.sum(np.abs(responses) ** 2, axis=0) > limit]
        if clear.size:
            common = np.linalg.eigh(clear @ clear.conj().T)[1][:, -1]
            turn[rows] = np.exp(1j * np.angle(common * common.sum().conj()))
    return turn


def _pointing_turns(sweeps: Sweeps, noise: float) -> ComplexArray:
    """Carry the phase along the tree of the strongest links between overlapping beams."""
    responses = sweeps.axis.correlate(sweeps.data.astype(np.complex64))
    responses[np.abs(responses) ** 2 < 7 * noise] = 0
    responses /= np.abs(responses).max() or 1
    count, directions = len(responses), sweeps.beams.boresights
    parts = []
    for start in range(0, count, _CHUNK):
        part = slice(start, start + _CHUNK)
        near = sweeps.beams.separation(directions[part], directions) < _NEIGHBOUR_WIDTHS
        parts.append(sparse.csr_array(near * (responses[part] @ responses.conj().T)))
    links = sparse.vstack(parts, format="csr")
    tree = csgraph.minimum_spanning_tree(-abs(links).astype(float))
    turn, visited = np.ones(count, complex), np.zeros(count, bool)
    for root in range(count):
        if not visited[root]:
            order, parent = csgraph.breadth_first_order(tree, root, directed=False)
            visited[order] = True
            for row in order[1:]:
                turn[row] = turn[parent[row]] * np.exp(1j * np.angle(links[row, parent[row]]))
    return turn
