"""Horn scans written straight from the equations, with none of the package's own signal code."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from chansounder import Antenna, GaussianPattern, Geometry, PathTable, Pointing, TablePattern
from chansounder.storage import Scan

C = 299_792_458.0


@dataclass(frozen=True)
class Rig:
    """Angles in degrees. The defaults are a 10 deg beam in 10 deg steps over 500 MHz."""

    band: tuple = (27.75e9, 28.25e9, 251)
    hpbw: float = 10.0
    azimuths: tuple = tuple(range(0, 360, 10))
    elevations: tuple = (0,)
    far_azimuths: tuple = ()
    far_elevations: tuple = (0,)
    repeats: int = 1
    radius_m: float = 0.0
    side_lobes: bool = False

    def pointings(self):
        far = (self.far_azimuths, self.far_elevations) if self.far_azimuths else ()
        grid = np.radians(list(product(self.azimuths, self.elevations, *far)))
        return np.repeat(grid, self.repeats, axis=0)

    def field(self, off_axis):
        x = off_axis / np.radians(self.hpbw)
        if self.side_lobes:  # An aperture with a phase error: complex, with lobes at -14 dB.
            return np.sinc(0.886 * x) * np.exp(0.4j * np.minimum(x, 3) ** 2 - (x / 3.5) ** 4)
        return np.exp(-2 * np.log(2) * x**2)

    def antenna(self):
        if not self.side_lobes:
            return Antenna(pattern=GaussianPattern(np.radians(self.hpbw)))
        axis = np.radians(np.arange(-60, 60.1, 0.25))
        off_axis = np.arccos(np.outer(np.cos(axis), np.cos(axis)))
        return Antenna(pattern=TablePattern(axis, axis, self.field(off_axis)))


HORN_SCAN = Rig(elevations=(-10, 0, 10))
HORN_SPHERE = Rig((59e9, 61e9, 401), 10, tuple(range(0, 360, 5)), tuple(range(-60, 61, 5)))
DOUBLE_HORN = Rig(
    (23.17e9, 23.83e9, 256),
    18.2,
    tuple(range(0, 360, 15)),
    (0, 15),
    tuple(range(-45, 46, 15)),
    (-15, 0),
    8,
)


def random_paths(rng, rig, count=21, range_db=30.0, cluster_size=1):
    """A direct path at 0 dB, and others down to -range_db: alone, or clustered (3 ns, 4.5 deg)."""

    def scattered(low, high, spread):
        centres = rng.uniform(low, high, count)[
            (np.arange(count) + cluster_size - 1) // cluster_size
        ]
        return centres + (cluster_size > 1) * spread * rng.normal(size=count)

    def within(angles):
        low, high = min(angles), max(angles)
        return np.radians(np.clip(scattered(low, high, 2.0), low, high))

    power_db = np.r_[0, -range_db, rng.uniform(-range_db, -3, count)][:count]
    far = {}
    if rig.far_azimuths:
        far["departure_azimuth_rad"] = within(rig.far_azimuths)
        far["departure_elevation_rad"] = within(rig.far_elevations)
    return PathTable(
        delay_s=np.r_[15, scattered(30, 150, 3.0)[1:]] * 1e-9,
        azimuth_rad=np.radians(scattered(0, 360, 4.5)),
        elevation_rad=within(rig.elevations),
        amplitude=10 ** (power_db / 20) * np.exp(2j * np.pi * rng.random(count)),
        **far,
    )


def horn_scan(rng, rig, paths, snr_db=28.0, wander_rad=0.0, jitter_deg=0.0):
    """`snr_db` is that of the weakest path, summed over one sweep on boresight."""
    frequency, stated = np.linspace(*rig.band), rig.pointings()
    actual = stated + np.radians(jitter_deg) * rng.normal(size=stated.shape)
    ends = [(paths.azimuth_rad, paths.elevation_rad)]
    if rig.far_azimuths:
        ends.append((paths.departure_azimuth_rad, paths.departure_elevation_rad))
    gain, delay = paths.amplitude, paths.delay_s
    for end, (azimuth, elevation) in enumerate(ends):
        turn, tilt = actual[:, [2 * end]], actual[:, [2 * end + 1]]
        cosine = np.sin(tilt) * np.sin(elevation)
        cosine += np.cos(tilt) * np.cos(elevation) * np.cos(azimuth - turn)
        gain = gain * rig.field(np.arccos(np.clip(cosine, -1, 1)))
        delay = delay - rig.radius_m * cosine / C
    s21 = np.zeros((len(stated), len(frequency)), complex)
    for g, t in zip(gain.T, delay.T, strict=True):
        lit = np.abs(g) > 1e-12
        s21[lit] += g[lit, None] * np.exp(-2j * np.pi * t[lit, None] * frequency)
    s21 *= np.exp(1j * wander_rad * rng.normal(size=(len(s21), 1)))
    noise = (paths.power.min() if len(paths) else 1) * len(frequency) / 10 ** (snr_db / 10)
    s21 += np.sqrt(noise / 2) * (rng.normal(size=s21.shape) + 1j * rng.normal(size=s21.shape))
    antenna = rig.antenna()
    geometry = Geometry("horn", rig.radius_m, antenna=antenna)
    if rig.far_azimuths:
        geometry = replace(geometry, far_antenna=antenna, far_radius_m=rig.radius_m)
    return Scan(frequency_hz=frequency, s21=s21, pointing=Pointing(*stated.T), geometry=geometry)


def match(truth, found, delay_ns=0.5, angle_deg=2.0, power_db=2.0):
    """Rows of the true and the found paths that pair up one to one within the tolerances."""
    errors = [
        np.abs(truth.delay_s[:, None] - found.delay_s) * 1e9 / delay_ns,
        np.abs(truth.power_db[:, None] - found.power_db) / power_db,
    ]
    for name in ("azimuth", "elevation", "departure_azimuth", "departure_elevation"):
        true, estimated = getattr(truth, f"{name}_rad"), getattr(found, f"{name}_rad")
        if true is not None and estimated is not None:
            turn = np.angle(np.exp(1j * (true[:, None] - estimated)), deg=True)
            errors.append(np.abs(turn) / angle_deg)
    worst = np.max(errors, axis=0)
    rows, columns = linear_sum_assignment(np.where(worst <= 1, worst, 1e6))
    good = worst[rows, columns] <= 1
    return rows[good], columns[good]


def score(truth, found, **tolerances):
    """How many true paths were found, and how many found paths match none of them."""
    hits = len(match(truth, found, **tolerances)[0])
    return hits, len(found) - hits
