"""Rooms and closed forms shared by the ray tracer's tests."""

from itertools import product
from pathlib import Path

import numpy as np

from chansounder import SPEED_OF_LIGHT, Position
from chansounder.processing.raytracing import trace_rays

FURNISHED = Path(__file__).resolve().parents[2] / "examples" / "furnished-room.toml"


def link(room, tx, rx, frequency_hz=None):
    position = Position("p", tx_m=tuple(tx), rx_m=tuple(rx))
    return trace_rays(room, [position], frequency_hz=frequency_hz).paths()


def notes(room, tx, rx, frequency_hz):
    return trace_rays(room, [Position("p", "", tx, rx)], frequency_hz=frequency_hz).notes


def phasors(paths, frequency_hz):
    return paths.amplitude * np.exp(-2j * np.pi * frequency_hz * paths.delay_s)


def total_field(room, tx, rx):
    return phasors(link(room, tx, rx), room.frequency_hz).sum()


def friis(frequency_hz, distance_m):
    return SPEED_OF_LIGHT / frequency_hz / (4 * np.pi * distance_m)


def box_images(size, point, order):
    """The lattice of a point's images in a box, written down without tracing anything."""
    cells = np.array(list(product(range(-order, order + 1), repeat=3)))
    cells = cells[np.abs(cells).sum(axis=1) <= order]
    return cells * size + np.where(cells % 2, np.subtract(size, point), point)


def ground(half_m=100, **keys):
    corners = [[x * half_m, y * half_m, 0] for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    return {"name": "ground", "vertices_m": corners, **keys}


def screen(x_m=0.0, y_m=(-50, 50), z_m=(-50, 50), **keys):
    corners = [[x_m, y_m[i], z_m[j]] for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]
    return {"vertices_m": corners, **keys}
