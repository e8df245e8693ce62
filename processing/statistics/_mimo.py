"""A scan as a matrix between two arrays: its eigenvalues, capacity and correlation."""

from dataclasses import dataclass, field

import numpy as np

from chansounder import InputError, PathTable, synthesize
from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.processing.spectra._delay import coherent
from chansounder.processing.spectra._states import States, joined, rows_of, strongest_of
from chansounder.storage import Scan


@dataclass(frozen=True, eq=False)
class MimoFigures:
    """Of matrices H that share one scale, at which their entries have unit mean power."""

    shape: tuple[int, int]
    """The numbers of receiving and of transmitting ports."""
    eigenvalues: FloatArray = field(repr=False)
    """Of H H^H, falling along the last axis. There are as many as the smaller end has ports."""
    rx_correlation: ComplexArray = field(repr=False)
    """The correlation coefficient of each two receiving ports, over everything else."""
    tx_correlation: ComplexArray = field(repr=False)

    def capacity(self, snr_db: float = 10.0) -> float:
        """The mean of log2 det(I + snr / transmitters x H H^H): equal power at every port.

        Args:
            snr_db: The mean signal-to-noise ratio at one receiving port.

        Returns:
            Bits per second and hertz.
        """
        gains = 10 ** (snr_db / 10) / self.shape[1] * self.eigenvalues
        return float(np.log2(1 + gains).sum(axis=-1).mean())


def channel_matrix(scan: Scan, paths: PathTable | None = None) -> ComplexArray:
    """A scan's sweeps, arranged by the ports at both ends.

    A port is an element in one polarisation; elements vary fastest. A horn is held at its strongest
    pointing. Ports and repeats that an unfinished scan has only begun are left out.

    Args:
        scan: It is calibrated first, and needs phase and two or more ports at each end.
        paths: Take the response of these paths, in place of the measured one.

    Returns:
        Repeats or moments, by frequencies, by receiving ports, by transmitting ports.
    """
    scan = coherent(scan)
    if (table := matrix_rows(scan)) is None:
        raise InputError(
            f"{scan.title} has no matrix. Measure every "
            "pair of two or more elements or polarisations at each end."
        )
    sweeps = scan.s21
    if paths is not None:
        sweeps = synthesize(paths, scan.frequency_hz, scan.geometry, scan.pointing)
    return np.moveaxis(sweeps[table], -1, 1)


def mimo_figures(matrix: ComplexArray) -> MimoFigures:
    """Eigenvalues, capacity and correlation.

    Args:
        matrix: Any axes, then receiving by transmitting ports, as from `channel_matrix`.

    Returns:
        The figures. Noise in a measured matrix counts as channel, and raises the capacity.
    """
    matrix = np.asarray(matrix)
    if matrix.ndim < 2 or not 0 < (power := np.mean(np.abs(matrix) ** 2)) < np.inf:
        raise InputError("Give matrices of receiving by transmitting ports: finite, and not zero.")
    eigenvalues = np.linalg.svd(matrix, compute_uv=False) ** 2 / power
    return MimoFigures(matrix.shape[-2:], eigenvalues, *(_correlation(matrix, n) for n in (-2, -1)))


def matrix_rows(scan: Scan) -> IntArray | None:
    """The sweep of each repeat, receiving port and transmitting port, if there is a matrix."""
    states = States(scan)
    ends = states.aperture.near, states.aperture.far
    arrays = [
        end.resolves_by == "phase" or port in scan.pointing.columns()
        for end, port in zip(ends, ("port", "far_port"), strict=True)
    ]
    held = [place for place, array in zip(states.places, arrays, strict=True) if not array]
    rows = strongest_of(scan, rows_of(joined(*held))) if held else np.arange(len(scan.s21))
    ports = [joined(s[rows], p[rows]) for s, p in zip(states.slants, states.places, strict=True)]
    cells = states.repeat[rows], *(ports if states.aperture.scanned_end == "rx" else ports[::-1])
    shape = np.max(cells, axis=1) + 1
    if 2 * len(rows) <= shape[1] * shape[2]:  # The ends moved together.
        return None
    table = np.full(shape, -1)
    table[cells] = rows
    while table.size and table.min() < 0:
        gaps = [np.mean(table < 0, axis=others) for others in ((1, 2), (0, 2), (0, 1))]
        axis = int(np.argmax([share.max() for share in gaps]))
        table = table.compress(gaps[axis] < gaps[axis].max(), axis)
    return table if table.size and min(table.shape[1:]) > 1 else None


def _correlation(matrix: ComplexArray, axis: int) -> ComplexArray:
    samples = np.moveaxis(matrix, axis, 0).reshape(matrix.shape[axis], -1)
    samples = samples / np.maximum(np.linalg.norm(samples, axis=1, keepdims=True), 1e-30)
    return (samples @ samples.conj().T).astype(np.complex64)
