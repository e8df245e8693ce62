"""The smooth frequency response that all paths share.

A back-to-back calibration leaves the antennas' response in the data, and free space adds 1 / f.
Unmodelled, either one turns every strong path into a knot of delays.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.polynomial import legendre

from chansounder._arrays import ComplexArray
from chansounder.processing.estimation._uca import _kernels
from chansounder.processing.estimation._uca._array import Array, Path, as_complex
from chansounder.processing.estimation._uca._background import Background
from chansounder.processing.estimation._uca._residual import Residual

_DEGREE = 4
_OFFSETS = np.arange(-2.0, 2.1, 0.5)
_FEWEST_WITNESSES, _MOST_WITNESSES = 3, 9
# Paths within this many cells, and radians at the array's edge, may be one path's knot.
_KNOT_CELLS, _KNOT_RADIANS = 1.5, 1.0
_SIGMAS = 4.0


def common_response(residual: Residual, background: Background) -> ComplexArray | None:
    """The response still to be divided out, with a mean of 1. None if the paths show none."""
    array = residual.array
    knots = list(islice(find_knots(array, residual.paths), _MOST_WITNESSES))
    if len(knots) < _FEWEST_WITNESSES:
        return None
    basis = legendre.legvander(np.linspace(-1, 1, array.points), _DEGREE)
    turns = (np.arange(array.points) - (array.points - 1) / 2) / array.points
    to_beam = np.exp(2j * np.pi * np.outer(_OFFSETS, turns)) @ basis / array.points
    terms = np.array([_beam(residual, knot) for knot in knots]) @ np.linalg.pinv(to_beam).T
    size = np.abs(terms[:, :1])
    shapes = np.ascontiguousarray(terms[:, 1:] / terms[:, :1]).view(float)
    shapes[:, 1] = 0  # A phase that is linear in frequency is the path's own delay.
    middle = np.median(shapes, axis=0)
    clutter = background.clutter[[[background.sample(knot[0].place[0])] for knot in knots]]
    error = np.sqrt(clutter * (2 * _DEGREE + 1) / 2) / size
    scatter = 1.5 * np.median(np.abs(shapes - middle), axis=0)
    doubt = np.hypot(scatter, np.median(error)) / np.sqrt(len(knots) - 2)
    proven = np.abs(middle) > _SIGMAS * doubt
    if not proven.any():
        return None
    agrees = np.abs(shapes - middle) <= 2 * scatter + 3 * error
    agreed = np.average(shapes, axis=0, weights=agrees * size**2)
    agreed *= np.abs(middle) > 2 * doubt
    # A chance agreement in one term is no response: it must explain most of what they show.
    explains = np.sum((shapes - agreed) ** 2, axis=1) < 0.4 * np.sum(shapes**2, axis=1)
    if explains.sum() < _FEWEST_WITNESSES:
        return None
    response = 1 + basis[:, 1:] @ agreed.view(complex)
    return response if np.abs(response).min() > 0.2 else None


def find_knots(array: Array, paths: list[Path]) -> Iterator[list[Path]]:
    """The strongest paths, each with the others from its very direction at nearly its delay."""
    ordered = sorted(paths, key=lambda path: -path.energy)
    delay, azimuth, level, _ = np.reshape([path.place for path in ordered], (-1, 4)).T
    direction = array.modes * level * np.exp(1j * azimuth)
    free = np.ones(len(ordered), bool)
    while free.any():
        first = int(free.argmax())
        near = array.apart(delay, delay[first]) < _KNOT_CELLS
        members = np.flatnonzero(
            free & near & (np.abs(direction - direction[first]) < _KNOT_RADIANS)
        )
        free[members] = False
        yield [ordered[row] for row in members]


def _beam(residual: Residual, knot: list[Path]) -> ComplexArray:
    """The knot and the residual, seen in the first path's beam at delays around its own."""
    array, first = residual.array, knot[0]
    tracks = array.trace(first.place + np.outer(_OFFSETS, [1, 0, 0, 0]))
    readings = residual.around(knot)(tracks)
    own = np.array([path.track for path in knot]), -np.array([path.amplitude for path in knot])
    _kernels.subtract(tracks, (*own, np.arange(len(knot))), float(array.points), readings)
    weights = as_complex(first.track)
    return as_complex(readings) @ weights.conj() / (np.linalg.norm(weights) + 1e-300)
