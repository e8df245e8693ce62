"""Circular-array scenes, their Cramer-Rao bound and their scoring, straight from the equations.

Nothing here uses chansounder's signal model or kernels. The model is equation 2 of Cai et al.,
IEEE Trans. Commun. 68(9), 2020.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from chansounder import Geometry, PathTable, Pointing
from chansounder.storage import Scan

LIGHT = 299_792_458.0


@dataclass(frozen=True, eq=False)
class Scene:
    paths: PathTable
    start_hz: float = 28e9
    stop_hz: float = 30e9
    points: int = 2000
    radius_m: float = 0.25
    angle_rad: np.ndarray = field(default_factory=lambda: ring(360))
    snr_db: float = 28.0
    """Of the weakest path, after integration over all samples."""

    @property
    def frequency_hz(self):
        return np.linspace(self.start_hz, self.stop_hz, self.points)

    @property
    def noise_power(self):
        samples = self.points * len(self.angle_rad)
        return self.paths.power.min() * samples / 10 ** (self.snr_db / 10)


def ring(elements):
    return 2 * np.pi * np.arange(elements) / elements


def listed(*rows):
    """Paths from rows of delay (ns), azimuth (deg), elevation (deg), distance (m), power (dB)."""
    delay, azimuth, elevation, distance, power = np.array(rows, float).T
    return PathTable(
        delay_s=delay * 1e-9,
        azimuth_rad=np.radians(azimuth),
        elevation_rad=np.radians(elevation),
        distance_m=distance,
        amplitude=10 ** (power / 20) * np.exp(2.4j * np.arange(len(rows))),
    )


def clustered_paths(seed, clusters=16, per_cluster=6, span_ns=150.0, tight=False):
    """A direct path and clusters (3 ns, 4.5 deg), over 40 dB, up to 25 deg and from 2 m.

    In `tight` clusters the delays are exponential, and the paths share their elevation, distance
    and power more closely, which makes them harder to tell apart.
    """
    rng = np.random.default_rng(seed)
    shape = (clusters, per_cluster)
    first_ns = rng.uniform(15, 35)
    centre_ns = rng.uniform(5, span_ns, (clusters, 1))
    offset_ns = rng.exponential(3, shape) if tight else rng.normal(0, 3, shape)
    delay_ns = first_ns + np.abs(centre_ns + offset_ns)
    azimuth = rng.uniform(0, 360, (clusters, 1)) + rng.normal(0, 4.5, shape)
    elevation, distance = rng.uniform(0, 25, shape), rng.uniform(2, delay_ns * 0.3)
    if tight:
        elevation = np.clip(np.abs(elevation[:, :1] + rng.normal(0, 2, shape)), 0, 25)
        distance = np.broadcast_to(distance[:, :1], shape)
    fall = 20 * centre_ns / span_ns + rng.normal(0, 3, (clusters, 1))
    fall = fall + rng.uniform(0, 8 if tight else 15, shape)
    power = -6 - 34 * (fall - fall.min()) / np.ptp(fall)
    direct = (first_ns, rng.uniform(0, 360), rng.uniform(0, 15), first_ns * 0.2998, 0)
    columns = [column.ravel() for column in (delay_ns, azimuth, elevation, distance, power)]
    paths = listed(direct, *zip(*columns, strict=True))
    phase = np.exp(2j * np.pi * rng.random(len(paths)))
    return replace(paths, amplitude=1e-4 * paths.amplitude * phase)


def reference_scene(seed, **changes):
    return Scene(clustered_paths(seed), **changes)


def seen_by_elements(paths, radius_m, angle_rad):
    """Each path's spreading factor and delay, paths by elements."""
    distance = np.minimum(paths.distance_m, 1e6)[:, None]
    ahead = np.cos(paths.elevation_rad)[:, None] * np.cos(paths.azimuth_rad[:, None] - angle_rad)
    to_element = np.sqrt(distance**2 + radius_m**2 - 2 * radius_m * distance * ahead)
    return distance / to_element, paths.delay_s[:, None] + (to_element - distance) / LIGHT


def plain_response(scene):
    """One complex exponential over all samples per path: the yardstick for speed."""
    spread, delay = seen_by_elements(scene.paths, scene.radius_m, scene.angle_rad)
    response = np.zeros((len(scene.angle_rad), scene.points), complex)
    for amplitude, gain, seconds in zip(scene.paths.amplitude, spread, delay, strict=True):
        phase = np.outer(seconds, -2j * np.pi * scene.frequency_hz)
        response += (amplitude * gain)[:, None] * np.exp(phase)
    return response


def response(scene, gains=1.0):
    """The same sum, stepped from one frequency to the next. `gains` is paths by elements."""
    spread, delay = seen_by_elements(scene.paths, scene.radius_m, scene.angle_rad)
    term = scene.paths.amplitude[:, None] * spread * gains
    term = term * np.exp(-2j * np.pi * scene.start_hz * delay)
    step = np.exp(-2j * np.pi * (scene.stop_hz - scene.start_hz) / (scene.points - 1) * delay)
    columns = np.empty((scene.points, len(scene.angle_rad)), complex)
    for column in columns:
        term.sum(axis=0, out=column)
        term *= step
    return np.ascontiguousarray(columns.T)


def measure(scene, seed=0, *, jitter_deg=0.0, drift_deg=0.0, gains=1.0, extra=0.0):
    """A noisy scan. Jitter and drift are RMS values that the scan does not record."""
    rng = np.random.default_rng([seed, 1])
    count = len(scene.angle_rad)
    true_rad = scene.angle_rad + np.radians(jitter_deg) * rng.normal(size=count)
    s21 = response(replace(scene, angle_rad=true_rad), gains) + extra
    wander = np.cumsum(rng.normal(size=count))
    s21 *= np.exp(1j * np.radians(drift_deg) * (wander - wander.mean()) / wander.std())[:, None]
    s21 += np.sqrt(scene.noise_power / 2) * rng.normal(size=(count, 2 * scene.points)).view(complex)
    return Scan(
        frequency_hz=scene.frequency_hz,
        s21=s21,
        pointing=Pointing(scene.angle_rad),
        geometry=Geometry("uca", scene.radius_m),
    )


def diffuse_paths(seed, onset_ns, decay_ns, power, count=6000):
    """A tail of rays from all around, too dense to resolve, with this total power."""
    rng = np.random.default_rng([seed, 2])
    late_ns = rng.uniform(0, 8 * decay_ns, count)
    amplitude = np.exp(-late_ns / decay_ns / 2) * rng.normal(size=2 * count).view(complex)
    return PathTable(
        delay_s=(onset_ns + late_ns) * 1e-9,
        azimuth_rad=rng.uniform(0, 2 * np.pi, count),
        elevation_rad=np.abs(rng.normal(0, 0.3, count)),
        amplitude=amplitude * np.sqrt(power) / np.linalg.norm(amplitude),
    )


def cramer_rao(scene, rows=None):
    """The least standard deviations of delay (s) and azimuth (rad), per path.

    The Jacobian comes from central differences of the model. Paths are bounded together until a
    gap of 4 ns parts them, and every sample of the scan is summed.
    """
    paths, order = scene.paths, np.argsort(scene.paths.delay_s)
    bounds = np.empty((2, len(paths)))
    for near in np.split(order, np.flatnonzero(np.diff(paths.delay_s[order]) > 4e-9) + 1):
        fisher = _fisher(replace(scene, paths=paths[near])) / scene.noise_power
        scale = 1 / np.sqrt(np.diag(fisher))
        variance = np.diag(np.linalg.inv(fisher * np.outer(scale, scale))) * scale**2
        bounds[:, near] = np.sqrt(variance.reshape(6, -1)[:2])
    return bounds if rows is None else bounds[:, rows]


def _fisher(scene):
    """Unknowns in order: all delays, azimuths, cos(elevation)s, 1 / distances, then amplitudes."""
    paths, radius = scene.paths, scene.radius_m
    # The products vary slowly with frequency, so Gauss-Legendre nodes sum them exactly.
    cycles = (np.ptp(paths.delay_s) + 2 * radius / LIGHT) * (scene.stop_hz - scene.start_hz)
    nodes, weights = np.polynomial.legendre.leggauss(int(1.8 * cycles) + 10)
    centre, step = (scene.start_hz + scene.stop_hz) / 2, np.diff(scene.frequency_hz[:2])
    offset_hz = nodes * step * scene.points / 2

    def model(delay, azimuth, level, curvature):
        ahead = level[:, None] * np.cos(azimuth[:, None] - scene.angle_rad)
        bend = curvature[:, None]
        ratio = np.sqrt(1 + (radius * bend) ** 2 - 2 * radius * bend * ahead)
        extra_s = ((ratio - 1) / bend / LIGHT)[..., None]
        turns = offset_hz * delay[:, None, None] + (centre + offset_hz) * extra_s
        waves = np.exp(-2j * np.pi * turns) / ratio[..., None] * np.sqrt(weights * scene.points / 2)
        return waves.reshape(len(paths), -1)

    curvature = 1 / np.minimum(paths.distance_m, 1e3)
    values = np.array([paths.delay_s, paths.azimuth_rad, np.cos(paths.elevation_rad), curvature])
    at_centre = (paths.amplitude * np.exp(-2j * np.pi * centre * paths.delay_s))[:, None]
    columns = []
    for nudge in np.diag([1e-13, 1e-5, 1e-5, 1e-4])[:, :, None]:
        columns.append(
            at_centre * (model(*values + nudge) - model(*values - nudge)) / (2 * nudge.sum())
        )
    jacobian = np.concatenate([*columns, model(*values), 1j * model(*values)]).view(float)
    return 2 * jacobian @ jacobian.T


@dataclass(frozen=True, eq=False)
class Score:
    true_rows: np.ndarray
    found_rows: np.ndarray
    share: float
    ghosts: int
    """Unmatched estimates that are stronger than the weakest true path."""
    delay_error_s: np.ndarray
    azimuth_error_rad: np.ndarray


def score(truth, found, within=(0.25, 1.0, 3.0)):
    """Match one to one, within tolerances in ns, deg and dB."""
    delay = found.delay_s - truth.delay_s[:, None]
    azimuth = np.angle(np.exp(1j * (found.azimuth_rad - truth.azimuth_rad[:, None])))
    power = found.power_db - truth.power_db[:, None]
    misses = np.abs([delay * 1e9, np.degrees(azimuth), power]) / np.reshape(within, (3, 1, 1))
    cost = np.where(misses.max(axis=0) <= 1, (misses**2).sum(axis=0), 1e6)
    rows, columns = linear_sum_assignment(cost)
    matched = cost[rows, columns] < 1e6
    rows, columns = rows[matched], columns[matched]
    ghosts = int(np.sum(np.delete(found.power, columns) > truth.power.min()))
    errors = delay[rows, columns], azimuth[rows, columns]
    return Score(rows, columns, len(rows) / len(truth), ghosts, *errors)


def robust_spread(values):
    """The standard deviation that a normal law with this median magnitude has."""
    return 1.4826 * float(np.median(np.abs(values)))
