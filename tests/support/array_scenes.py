"""Scenes for rails, tables and scattered elements, with their bound, straight from the equations.

Nothing here uses chansounder's signal model, layouts or kernels.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment
from uca_scenes import LIGHT

from chansounder import Geometry, PathTable, Pointing
from chansounder.storage import Scan

STEP_M = 0.005


def grid(**counts):
    """Elements 5 mm apart along the named axes, in the order of a raster."""
    steps = np.indices(counts.values()).reshape(len(counts), -1).T
    return STEP_M * steps @ np.eye(3)[["xyz".index(axis) for axis in counts]]


def scatter(count, size_m=(0.2, 0.2, 0.1)):
    return np.random.default_rng(0).random((count, 3)) * size_m


LAYOUTS = {"rectangle": grid(y=30, x=30), "rail": grid(x=200), "scattered": scatter(300)}


def towards(azimuth, elevation):
    azimuth, elevation = np.broadcast_arrays(azimuth, elevation)
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def scattered_paths(seed, clusters=10, per_cluster=3):
    """A direct path and clusters (3 ns, 5 deg), over 30 dB, from 2 m and 10 to 40 deg off level."""
    rng, shape = np.random.default_rng(seed), (clusters, per_cluster)

    def with_direct(direct, centres, spread):
        return np.append(direct, centres[:, None] + spread * rng.normal(size=shape))

    first_ns = rng.uniform(15, 35)
    delay_ns = first_ns + np.abs(with_direct(0, rng.uniform(5, 150, clusters), 3))
    azimuth_deg = with_direct(rng.uniform(30, 150), rng.uniform(0, 360, clusters), 5)
    tilts = rng.uniform(10, 40, clusters) * rng.choice([-1, 1], clusters)
    fall_db = 20 * (delay_ns - first_ns) / 150 + rng.uniform(0, 15, len(delay_ns))
    power_db = np.append(0, -5 - 25 * (fall_db[1:] - fall_db[1:].min()) / np.ptp(fall_db[1:]))
    return PathTable(
        delay_s=delay_ns * 1e-9,
        azimuth_rad=np.radians(azimuth_deg),
        elevation_rad=np.radians(with_direct(rng.uniform(10, 20), tilts, 2)),
        distance_m=np.append(first_ns * 0.2998, rng.uniform(2, 0.3 * delay_ns[1:])),
        amplitude=1e-4 * 10 ** (power_db / 20) * np.exp(2j * np.pi * rng.random(len(delay_ns))),
    )


def folded(paths, element_m):
    """As a rail along x, a level table or an upright one along x reports them."""
    x, y, z = towards(paths.azimuth_rad, paths.elevation_rad).T
    flat = np.ptp(element_m, axis=0) == 0
    if flat[1] and flat[2]:
        y, z = np.hypot(y, z), 0 * z
    y, z = np.abs(y) if flat[1] else y, np.abs(z) if flat[2] else z
    return paths.with_columns(azimuth_rad=np.arctan2(y, x), elevation_rad=np.arcsin(z))


def waves(element_m, frequency_hz, delay_s, azimuth, elevation, distance_m):
    """One path of unit amplitude: elements by frequencies."""
    distance_m = min(distance_m, 1e6)
    source_m = distance_m * towards(azimuth, elevation)
    length_m = np.linalg.norm(source_m - element_m + element_m.mean(axis=0), axis=1)[:, None]
    turns = frequency_hz * (delay_s + (length_m - distance_m) / LIGHT)
    return distance_m / length_m * np.exp(-2j * np.pi * turns)


def places(paths):
    return np.column_stack(
        [paths.delay_s, paths.azimuth_rad, paths.elevation_rad, paths.distance_m]
    )


def plain_response(paths, element_m, frequency_hz):
    """One complex exponential over all samples per path: the yardstick for speed."""
    pairs = zip(paths.amplitude, places(paths), strict=True)
    return sum(amplitude * waves(element_m, frequency_hz, *place) for amplitude, place in pairs)


def noise_power(paths, samples, snr_db):
    """The weakest path stands `snr_db` above it, after integration over all samples."""
    return paths.power.min() * samples / 10 ** (snr_db / 10)


def measure(paths, element_m, frequency_hz, snr_db=35.0, seed=0, s21=None, **geometry):
    s21 = plain_response(paths, element_m, frequency_hz) if s21 is None else s21
    noise = np.random.default_rng([seed, 1]).normal(size=(len(s21), 2 * s21.shape[1])).view(complex)
    return Scan(
        frequency_hz=frequency_hz,
        s21=s21 + np.sqrt(noise_power(paths, s21.size, snr_db) / 2) * noise,
        pointing=Pointing.at(element_m),
        geometry=Geometry("array", **geometry),
    )


def cramer_rao(paths, element_m, frequency_hz, snr_db):
    """The least standard deviations of delay (s), azimuth and elevation (rad): these by paths.

    Paths are bounded together until a gap of 4 ns parts them. A rail's have no elevation.
    """
    order, bounds = np.argsort(paths.delay_s), np.zeros((3, len(paths)))
    unknowns = [0, 1, 3] if np.linalg.matrix_rank(element_m - element_m[0]) == 1 else [0, 1, 2, 3]
    # The products vary slowly with frequency, so Gauss-Legendre nodes sum them exactly.
    nodes, weights = np.polynomial.legendre.leggauss(96)
    at_hz = frequency_hz.mean() + nodes * np.ptp(frequency_hz) / 2
    noise = noise_power(paths, len(element_m), snr_db)
    for near in np.split(order, np.flatnonzero(np.diff(paths.delay_s[order]) > 4e-9) + 1):
        columns = []
        for amplitude, place in zip(paths.amplitude[near], places(paths[near]), strict=True):
            for nudge in np.diag([1e-15, 1e-5, 1e-5, 1e-3 * place[3]])[unknowns]:
                above, below = (waves(element_m, at_hz, *place + s * nudge) for s in (1, -1))
                columns.append(amplitude * (above - below) / (2 * nudge.sum()))
            columns += [waves(element_m, at_hz, *place) * part for part in (1, 1j)]
        jacobian = (np.array(columns) * np.sqrt(weights / 2)).reshape(len(columns), -1).view(float)
        fisher = 2 * jacobian @ jacobian.T / noise
        scale = 1 / np.sqrt(np.diag(fisher))
        spread = np.sqrt(np.diag(np.linalg.inv(fisher * np.outer(scale, scale)))) * scale
        bounds[: len(unknowns) - 1, near] = spread.reshape(len(near), -1).T[: len(unknowns) - 1]
    return bounds


def match_directions(truth, found, within_ns=0.25, within_deg=1.0, within_db=3.0):
    """The rows of both that match one to one. The angle is that between the two directions."""
    ways = [towards(paths.azimuth_rad, paths.elevation_rad) for paths in (truth, found)]
    misses = np.abs(
        [
            (found.delay_s - truth.delay_s[:, None]) * 1e9 / within_ns,
            np.degrees(np.arccos(np.clip(ways[0] @ ways[1].T, -1, 1))) / within_deg,
            (found.power_db - truth.power_db[:, None]) / within_db,
        ]
    )
    cost = np.where(misses.max(axis=0) <= 1, (misses**2).sum(axis=0), 1e6)
    rows, columns = linear_sum_assignment(cost)
    return rows[cost[rows, columns] < 1e6], columns[cost[rows, columns] < 1e6]


def errors_over_bound(truth, found, element_m, frequency_hz, snr_db):
    """Of the matched paths: delays, azimuths and, but for a rail, elevations."""
    rows, columns = match_directions(truth, found)
    errors = (places(found[columns]) - places(truth[rows]))[:, :3].T
    errors[1] = np.angle(np.exp(1j * errors[1]))
    bounds = cramer_rao(truth, element_m, frequency_hz, snr_db)[:, rows]
    return errors[bounds.all(axis=1)] / bounds[bounds.all(axis=1)]
