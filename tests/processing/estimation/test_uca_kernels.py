"""The closed forms and the gridding, against sums over every sample."""

import numba
import numpy as np
import pytest

from chansounder import Antenna
from chansounder.processing.estimation._uca import _compile, _kernels
from chansounder.processing.estimation._uca._array import Array, as_complex
from chansounder.processing.estimation._uca._gridding import DelayGrid

# The first two coincide at some elements, and the last lies a whole period from them.
PLACES = np.array(
    [[3.2, 0.4, 0.9, 0.1], [3.2, 0.402, 0.9, 0.1], [4.1, 2, 0.7, 0.02], [43.2, 0.4, 1, 0.05]]
)
AMPLITUDES = np.array([1, 0.5j, -0.3 + 0.2j, 0.7])


@pytest.fixture(params=[40, 41])
def array(request):
    angles = np.sort(np.random.default_rng(0).uniform(0, 2 * np.pi, 23))
    return Array(angles, 1.7, 14.5, request.param, Antenna(), np.zeros(4), np.ones(4))


def offsets(array):
    return (np.arange(array.points) - (array.points - 1) / 2) / array.points


def wave(array, place):
    delay, azimuth, level, nearness = place
    distance, ahead = array.radius / nearness, level * np.cos(array.angle_rad - azimuth)
    to_element = np.sqrt(distance**2 + array.radius**2 - 2 * array.radius * distance * ahead)[
        :, None
    ]
    turns = offsets(array) * delay + (array.carrier + offsets(array)) * (to_element - distance)
    return distance / to_element * np.exp(-2j * np.pi * turns)


def jacobian(array):
    columns = []
    for place, amplitude in zip(PLACES, AMPLITUDES, strict=True):
        moved = [(wave(array, place + h) - wave(array, place - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
        columns += [
            amplitude * c.ravel() for c in (wave(array, place), 1j * wave(array, place), *moved)
        ]
    return np.array(columns) / np.sqrt(array.points)


def test_gridding_subtracts_paths_and_gives_the_exact_gradient(array):
    data = np.random.default_rng(1).normal(size=(23, 2 * array.points)).view(complex)
    tracks, grid = array.trace(PLACES), DelayGrid(23, array.points)
    left = data - sum(a * wave(array, place) for a, place in zip(AMPLITUDES, PLACES, strict=True))
    assert grid.load(data, tracks, AMPLITUDES) == pytest.approx(left, abs=1e-5)
    gradient = np.empty((4, 6))
    _kernels.gradient(tracks, AMPLITUDES, grid.read(tracks), array.omega, gradient)
    expected = (jacobian(array).conj() @ left.ravel()).real / np.sqrt(array.points)
    assert gradient.ravel() == pytest.approx(expected, rel=1e-4, abs=1e-3)


def test_closed_form_subtraction_agrees_with_gridding(array):
    tracks, grid = array.trace(PLACES), DelayGrid(23, array.points)
    grid.load(np.zeros((23, array.points)), tracks, AMPLITUDES)
    readings = np.zeros((4, 4, 23))
    _kernels.subtract(tracks, (tracks, AMPLITUDES, np.arange(4)), float(array.points), readings)
    assert np.abs(as_complex(readings)).min() > 0
    assert readings == pytest.approx(grid.read(tracks), abs=1e-4)


def test_the_information_matrix(array):
    blocks = np.empty((4, 6, 4, 6))
    _kernels.information(array.trace(PLACES), AMPLITUDES, array.omega, float(array.points), blocks)
    expected = (jacobian(array).conj() @ jacobian(array).T).real
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    # The kernel leaves out the magnitude's small derivatives.
    assert blocks.reshape(24, 24) / scale == pytest.approx(expected / scale, abs=0.03)


def test_kernels_compile_where_no_cache_can_be_written():
    # Source without a file has no cache folder, like a read-only install without a home.
    scope = {}
    exec("def double(x): return 2 * x", scope)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(scope["double"])
    assert _compile.kernel(scope["double"])(2) == 4
