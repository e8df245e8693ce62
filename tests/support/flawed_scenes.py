"""Scans of arrays and a horn with what real rigs and rooms add, from the physics.

Nothing here uses chansounder's signal model or kernels. Every sample of every path is computed.
"""

from dataclasses import dataclass, replace

import numpy as np
from array_scenes import folded, match_directions, scattered_paths, towards
from horn_scenes import Rig as HornRig
from horn_scenes import match, random_paths
from uca_scenes import LIGHT, clustered_paths

from chansounder import Antenna, GaussianPattern, Geometry, PathTable, Pointing
from chansounder.storage import Scan

SHARED = ("response", "near echo", "far echo", "own responses", "leakage", "weak leakage")
ARRAY_FLAWS = (*SHARED, "mast", "run-out", "drift", "spoilt sweeps", "blockage", "dense")
HORN_FLAWS = (*SHARED, "side lobes", "drift", "spoilt sweeps", "dense")


@dataclass(frozen=True, eq=False)
class Setup:
    """A circular array of this radius; with `hpbw_deg` a horn; with `element_m` any array."""

    start_hz: float = 28e9
    stop_hz: float = 30e9
    points: int = 801
    sweeps: int = 360
    radius_m: float = 0.25
    hpbw_deg: float = 0.0
    snr_db: float = 35.0
    """Of the weakest path: over the whole scan for an array, in one sweep for a horn."""
    element_m: np.ndarray | None = None

    @staticmethod
    def of(element_m, **changes):
        centred = element_m - element_m.mean(axis=0)
        return replace(Setup(27e9, 29e9, sweeps=len(element_m), element_m=centred), **changes)

    @property
    def flaws(self):
        return HORN_FLAWS if self.hpbw_deg else ARRAY_FLAWS

    @property
    def tolerances(self):
        return (0.5, 2.0, 2.0) if self.hpbw_deg else (0.25, 1.0, 3.0)

    def paths(self, seed):
        """41 paths in clusters for an array and 21 scattered ones for a horn, over 30 dB."""
        if self.hpbw_deg:
            return random_paths(np.random.default_rng(seed), HornRig())
        if self.element_m is not None:
            return scattered_paths(seed)
        paths = clustered_paths(seed, clusters=8, per_cluster=5)
        size = np.abs(paths.amplitude) / np.abs(paths.amplitude).max()
        return replace(paths, amplitude=paths.amplitude * size ** (30 / 40 - 1))


ARRAY = Setup()
LOW_ARRAY = Setup(2e9, 4e9)
HORN = Setup(27e9, 29e9, 601, 72, 0.0, 10.0)
NARROW_HORN = Setup(27.75e9, 28.25e9, 251, 72, 0.0, 10.0)
LOW_HORN = Setup(2e9, 4e9, 601, 72, 0.0, 10.0)


def flaws_of(setup, name):
    """The flaws that a name stands for: itself, or those of "all" and "all but dense"."""
    left_out = {"all": ["weak leakage"], "all but dense": ["weak leakage", "dense"]}.get(name)
    return [name] if left_out is None else [flaw for flaw in setup.flaws if flaw not in left_out]


def flawed_scan(setup, flaws=(), seed=0, paths=None):  # noqa: C901 (one branch for each flaw)
    """The true paths and their scan. Each flaw draws the same numbers, whatever joins it."""
    paths = setup.paths(seed) if paths is None else paths
    frequency = np.linspace(setup.start_hz, setup.stop_hz, setup.points)
    x = np.linspace(-1, 1, setup.points)
    stated = 2 * np.pi * np.arange(setup.sweeps) / setup.sweeps

    def draws(flaw):
        return np.random.default_rng([seed, *flaw.encode()])

    facing, element_m = stated, setup.radius_m * towards(stated, 0)
    if setup.element_m is not None:
        facing, element_m = 0 * stated, setup.element_m
    if "run-out" in flaws:
        phases = draws("run-out").uniform(0, 2 * np.pi, 3)
        wobble = sum(np.cos(n * stated + phase) for n, phase in enumerate(phases, 1))
        element_m = element_m + 0.2e-3 * (wobble / wobble.std())[:, None] * towards(facing, 0)
    mast_rad, width = draws("mast").uniform(0, 2 * np.pi), draws("width").uniform(0.8, 1.2)

    def wave(azimuth, elevation, distance, *, at=frequency):
        """What each sweep makes of one wave, at each frequency."""
        source = towards(azimuth, elevation)

        def received(place):
            squared = np.sum(place**2, axis=1) - 2 * distance * (place @ source)
            ratio = np.sqrt(1 + squared / distance**2)[:, None]
            return (
                np.exp(-2j * np.pi * at * squared[:, None] / (distance * (1 + ratio) * LIGHT))
                / ratio
            )

        field = received(element_m)
        if "mast" in flaws:
            beside = received(element_m + 0.06 * towards(facing + mast_rad, 0))
            field = field + 0.1 * beside * np.exp(-2j * np.pi * at * 0.06 / LIGHT)
        if "rod" in flaws or "rippled cut" in flaws:
            level = np.cos(elevation) if "rod" in flaws else 1.0
            detour = 0.06 * level * (1 - np.cos(azimuth - stated - mast_rad))[:, None]
            field = field * (1 + 0.1 * np.exp(-2j * np.pi * at * detour / LIGHT))
        if not setup.hpbw_deg:
            return field
        off_axis = np.abs(np.angle(np.exp(1j * (azimuth - stated))))[:, None]
        if "side lobes" in flaws or "flare" in flaws:
            hpbw, edges = np.radians(setup.hpbw_deg) * width, 0.12j if "flare" in flaws else -0.06
            return field * _aperture(off_axis, hpbw, at / frequency.mean(), edges)
        return field * np.exp(-2 * np.log(2) * (off_axis / np.radians(setup.hpbw_deg)) ** 2)

    s21 = np.zeros((setup.sweeps, setup.points), complex)
    tilts, bends = draws("own").normal(size=(2, len(paths)))
    for row in range(len(paths)):
        own = np.ones(setup.points)
        if "own responses" in flaws:
            own = _normalised(10 ** (tilts[row] * x / 20) * np.exp(0.15j * bends[row] * x**2), x)
        place = paths.azimuth_rad[row], paths.elevation_rad[row], min(paths.distance_m[row], 1e6)
        term = wave(*place) * (
            paths.amplitude[row] * own * np.exp(-2j * np.pi * frequency * paths.delay_s[row])
        )
        if "blockage" in flaws and row == np.argsort(-paths.power)[1]:
            term[setup.sweeps // 4 : setup.sweeps // 2] *= 0.1
        s21 += term
    for flaw in {"dense", "cluster tails", "reverberation"} & set(flaws):
        s21 += _dense_field(setup, paths, flaw, draws(flaw), wave, frequency)
    s21 *= _shared_response(flaws, draws("response"), frequency, x)
    if "drift" in flaws:
        wander = np.cumsum(draws("drift").normal(size=setup.sweeps))
        s21 *= np.exp(1j * np.radians(3) * (wander - wander.mean()) / wander.std())[:, None]
    for flaw, level_db in {"leakage": 10, "weak leakage": -15}.items():
        if flaw in flaws:
            rng = draws(flaw)
            delays = rng.uniform(2e-9, 6e-9) + rng.uniform(0, 4, 6) / (frequency[-1] - frequency[0])
            leak = rng.normal(size=12).view(complex) @ np.exp(
                -2j * np.pi * np.outer(delays, frequency)
            )
            s21 += leak * np.sqrt(
                paths.power.max() * 10 ** (level_db / 10) / np.mean(np.abs(leak) ** 2)
            )
    samples = setup.points * (1 if setup.hpbw_deg else setup.sweeps)
    noise = paths.power.min() * samples / 10 ** (setup.snr_db / 10)
    s21 += np.sqrt(noise / 2) * draws("noise").normal(size=(setup.sweeps, 2 * setup.points)).view(
        complex
    )
    if "spoilt sweeps" in flaws:
        blank = round(paths.azimuth_rad[paths.power.argmax()] / stated[1]) % setup.sweeps
        s21[blank] = 0
        s21[(blank + setup.sweeps // 3) % setup.sweeps] *= 10
    geometry = (
        Geometry("uca", setup.radius_m)
        if not setup.hpbw_deg
        else Geometry("horn", antenna=Antenna(pattern=GaussianPattern(np.radians(setup.hpbw_deg))))
    )
    pointing = Pointing(stated)
    if setup.element_m is not None:
        geometry, pointing = Geometry("array"), Pointing.at(setup.element_m)
    return paths, Scan(frequency_hz=frequency, s21=s21, pointing=pointing, geometry=geometry)


def _aperture(off_axis, hpbw, relative_frequency, edges):
    """A line source with stronger or later edges, for side lobes of -12 dB; and a back lobe."""
    u = 0.857 * np.sin(off_axis) / hpbw * relative_frequency
    field = np.sinc(u) + edges * (np.sinc(u - 1) + np.sinc(u + 1))
    behind = 0.01 * np.exp(-(((np.pi - off_axis) / 0.4) ** 2))
    return field * np.cos(off_axis / 2) ** 2 * np.exp(-((off_axis / 1.8) ** 8)) + behind


def _normalised(response, x):
    """At unit mean power, with its main peak at zero delay."""
    slopes = np.linspace(-2, 2, 801)
    for _ in range(2):
        best = slopes[np.abs(np.exp(1j * np.outer(slopes, x)) @ response).argmax()]
        response, slopes = response * np.exp(1j * best * x), slopes[::20] / 400
    return response / np.sqrt(np.mean(np.abs(response) ** 2))


def _shared_response(flaws, rng, frequency, x):
    response = np.ones(len(x), complex)
    if "response" in flaws:
        ripple_db = (
            np.cos(np.pi * rng.uniform(1.5, 3.5) * x + rng.uniform(0, 7)) + rng.choice([-1, 1]) * x
        )
        response *= 10 ** (ripple_db / 20) * np.exp(1j * x**2) / frequency
    for flaw, (level_db, delay_s) in {"near echo": (-25, 4e-9), "far echo": (-10, 80e-9)}.items():
        if flaw in flaws:
            response *= 1 + 10 ** (level_db / 20) * np.exp(-2j * np.pi * frequency * delay_s + 1j)
    return _normalised(response, x)


def _dense_field(setup, paths, flaw, rng, wave, frequency):
    """Waves from many directions, each with a Gaussian impulse response under the tail."""
    count, share = 400, 0.85 if flaw == "reverberation" else 0.3
    delays = np.arange(setup.points) / (setup.points * (frequency[1] - frequency[0]))
    azimuth, onset, decay, weight = (
        rng.uniform(0, 2 * np.pi, count),
        paths.delay_s.min(),
        40e-9,
        1.0,
    )
    if flaw == "cluster tails":
        hosts = np.resize(np.argsort(-paths.power)[:8], count)
        azimuth = paths.azimuth_rad[hosts] + np.radians(10) * rng.normal(size=count)
        onset, decay, weight = paths.delay_s[hosts, None], 6e-9, paths.power[hosts, None]
    profile = (
        weight * np.exp(-np.abs(delays - onset) / decay) * (delays > onset) * np.ones((count, 1))
    )
    taps = np.sqrt(profile / (2 * profile.sum())) * rng.normal(size=(count, 2 * setup.points)).view(
        complex
    )
    spectra = np.fft.fft(taps) * np.sqrt(paths.power.sum() * share / (1 - share))
    elevation = np.abs(rng.normal(0, 0.3, count)) * (not setup.hpbw_deg)
    # The aperture's response is slow in frequency, so it is interpolated from Chebyshev nodes.
    nodes = np.cos(np.pi * (np.arange(24) + 0.5) / 24)
    chebyshev = np.polynomial.chebyshev.chebvander
    between = chebyshev(np.linspace(-1, 1, setup.points), 23) @ np.linalg.inv(chebyshev(nodes, 23))
    at = frequency.mean() + nodes * np.ptp(frequency) / 2
    seen = np.array(
        [wave(*place, 1e6, at=at) for place in zip(azimuth, elevation, strict=True)], np.complex64
    )
    return sum(
        seen[:, :, node].T @ (spectra * between[:, node]).astype(np.complex64) for node in range(24)
    )


@dataclass(frozen=True)
class Outcome:
    found: float
    """The share of the true paths."""
    others: int
    """Reported paths that are not true ones."""
    power_error_db: float
    covered: np.ndarray
    """Delay, azimuth and power by found paths: whether the 95% interval holds the truth."""


def judge(setup, truth: PathTable, paths: PathTable):
    if setup.element_m is None:
        level = (p.with_columns(elevation_rad=0.0) for p in (truth, paths))
        rows, columns = match(*level, *setup.tolerances)
    else:
        truth = folded(truth, setup.element_m)
        rows, columns = match_directions(truth, paths, *setup.tolerances)
    true, found = truth[rows], paths[columns]
    errors = [
        (found.delay_s - true.delay_s) / found.delay_std_s,
        np.angle(np.exp(1j * (found.azimuth_rad - true.azimuth_rad))) / found.azimuth_std_rad,
        (found.power_db - true.power_db) / found.power_std_db,
    ]
    power_error_db = 10 * np.log10(paths.power.sum() / truth.power.sum() + 1e-30)
    return Outcome(
        len(rows) / len(truth), len(paths) - len(rows), power_error_db, np.abs(errors) < 1.96
    )
