"""What holds for every aperture, size and scene. The scenes come straight from the equations."""

import warnings
from dataclasses import astuple, dataclass

import numpy as np
import pytest
from array_scenes import grid, towards, waves
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from uca_scenes import ring

from chansounder import Antenna, ChansounderWarning, GaussianPattern, Geometry, PathTable, Pointing
from chansounder.processing.estimation import EstimatorSettings, estimate_paths
from chansounder.storage import Scan

APERTURES = ("sweep", "horn", "circle", "line", "plane")
START_HZ, BAND_HZ, CELL_S = 27e9, 2e9, 0.5e-9


@dataclass(frozen=True)
class Scene:
    """Paths over 25 dB, at least `gap` delay cells apart and none near zero delay."""

    aperture: str
    size: int
    points: int
    count: int
    gap: float
    snr_db: int
    """Of the strongest path in one sample."""
    level_db: int
    seed: int

    @property
    def frequency_hz(self):
        return START_HZ + BAND_HZ * np.arange(self.points) / self.points

    @property
    def element_m(self):
        if self.aperture == "circle":
            return self.radius_m * towards(ring(8 * self.size), 0)
        return grid(x=4 * self.size) if self.aperture == "line" else grid(x=self.size, z=self.size)

    @property
    def radius_m(self):
        return 0.005 * 8 * self.size / (2 * np.pi)

    @property
    def paths(self):
        rng = np.random.default_rng(self.seed)
        cells = 8 + np.cumsum(self.gap + rng.uniform(0, 2, self.count))
        power_db = self.level_db - rng.permutation(np.r_[0, rng.uniform(0, 25, 8)][: self.count])
        return PathTable(
            delay_s=cells * CELL_S,
            azimuth_rad=rng.uniform(0, 2 * np.pi, self.count),
            elevation_rad=rng.uniform(-0.5, 0.5, self.count) * (self.aperture != "horn"),
            amplitude=10 ** (power_db / 20) * np.exp(2j * np.pi * rng.random(self.count)),
        )

    def wave(self, delay_s, azimuth, elevation):
        """Of unit amplitude: sweeps by frequencies."""
        if self.aperture not in ("sweep", "horn"):
            return waves(self.element_m, self.frequency_hz, delay_s, azimuth, elevation, np.inf)
        field = np.ones(1)
        if self.aperture == "horn":
            off_axis = np.angle(np.exp(1j * (ring(4 * self.size) - azimuth)))
            field = np.exp(-2 * np.log(2) * (off_axis / self.beam_rad) ** 2)
        return np.outer(field, np.exp(-2j * np.pi * self.frequency_hz * delay_s))

    @property
    def beam_rad(self):
        return 1.2 * 2 * np.pi / (4 * self.size)

    def stated(self):
        if self.aperture == "horn":
            horn = Geometry("horn", antenna=Antenna(pattern=GaussianPattern(self.beam_rad)))
            return {"pointing": Pointing(ring(4 * self.size)), "geometry": horn}
        if self.aperture == "circle":
            circle = Geometry("uca", self.radius_m)
            return {"pointing": Pointing(ring(8 * self.size)), "geometry": circle}
        array = {"pointing": Pointing.at(self.element_m), "geometry": Geometry("array")}
        return {"pointing": Pointing([0.0])} if self.aperture == "sweep" else array

    def response(self, paths):
        places = zip(
            paths.delay_s, np.nan_to_num(paths.azimuth_rad), paths.elevation_rad, strict=True
        )
        parts = (a * self.wave(*place) for a, place in zip(paths.amplitude, places, strict=True))
        return sum(parts, 0 * self.wave(0, 0, 0))

    @property
    def noise(self):
        return 10 ** ((self.level_db - self.snr_db) / 10)

    def scan(self):
        s21 = self.response(self.paths)
        draws = np.random.default_rng([self.seed, 1]).normal(size=(len(s21), 2 * self.points))
        s21 = s21 + np.sqrt(self.noise / 2) * draws.view(complex)
        return Scan(frequency_hz=self.frequency_hz, s21=s21, **self.stated())


def scenes(**changes):
    """By the fields of `Scene`. The defaults keep the paths apart, and all clear of the noise."""
    fields = {
        "size": st.integers(4, 9),
        "points": st.integers(64, 128),
        "count": st.integers(1, 5),
        "gap": st.just(3),
        "snr_db": st.integers(30, 60),
        "level_db": st.integers(-140, 0),
        "seed": st.integers(0, 2**16),
    }
    return st.fixed_dictionaries(fields | changes)


def on_every_aperture(examples, **changes):
    def decorate(test):
        # Each example costs an estimate, so shrinking a failure would take minutes.
        few = settings(max_examples=examples, phases=[Phase.generate], derandomize=True)
        each = pytest.mark.parametrize("aperture", APERTURES)
        return each(few(given(fields=scenes(**changes))(test)))

    return decorate


def estimated(scan, **limits):
    """A warning of any other library is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ChansounderWarning)
        return estimate_paths(scan, EstimatorSettings(**limits))


@on_every_aperture(
    10,
    size=st.integers(3, 6),
    points=st.integers(8, 48),
    count=st.integers(0, 6),
    gap=st.sampled_from([0, 3]),
    snr_db=st.integers(-20, 70),
)
def test_any_small_scan_gives_finite_paths_and_a_budget_that_adds_up(aperture, fields):
    scan = Scene(aperture, **fields).scan()
    estimate = estimated(scan)
    assert np.isfinite([estimate.paths.delay_s, estimate.paths.power_db]).all()
    assert np.isfinite(estimate.residual).all()
    assert estimate.residual.shape == scan.s21.shape
    assert min(astuple(estimate.budget)) >= 0
    assert sum(astuple(estimate.budget)) == pytest.approx(1)


@on_every_aperture(6, count=st.integers(2, 6), gap=st.just(0), snr_db=st.integers(0, 50))
def test_crowded_paths_hold_no_more_power_than_went_in(aperture, fields):
    """Two that merge may add in phase, so the data's own power counts where it is greater."""
    scene = Scene(aperture, **fields)
    truth, found = scene.paths, estimated(scene.scan()).paths
    merged = np.sum(np.abs(scene.response(truth)) ** 2) / np.sum(np.abs(scene.wave(0, 0, 0)) ** 2)
    assert found.power.sum() < 10 ** (1 / 10) * max(truth.power.sum(), merged)


@on_every_aperture(6, snr_db=st.integers(0, 25))
def test_the_budget_has_the_true_shares_of_paths_and_noise(aperture, fields):
    scene = Scene(aperture, **fields)
    scan = scene.scan()
    budget = estimated(scan).budget
    share = np.mean(
        np.abs(scan.s21 - scene.response(scene.paths)) ** 2 / np.mean(np.abs(scan.s21) ** 2)
    )
    chance = 0.01 + 3 * share / np.sqrt(scan.s21.size)
    assert budget.noise == pytest.approx(share, abs=chance)
    assert budget.paths == pytest.approx(1 - share, abs=chance)


@on_every_aperture(6)
def test_the_strongest_and_the_first_peak_of_a_beamformer_are_paths(aperture, fields):
    scene = Scene(aperture, **fields)
    scan, truth = scene.scan(), scene.paths
    found = estimated(scan).paths
    for row in {truth.power.argmax(), truth.delay_s.argmin()}:
        beam = scene.wave(truth.delay_s[row], truth.azimuth_rad[row], truth.elevation_rad[row])
        tapered = beam * np.blackman(scene.points)
        peak = np.vdot(tapered, scan.s21) / np.vdot(tapered, beam)
        there = found[np.abs(found.delay_s - truth.delay_s[row]) < CELL_S / 4]
        assert len(there) == 1
        listed = scene.response(there)
        assert abs(np.vdot(tapered, listed) / np.vdot(tapered, beam) / peak - 1) < 0.2


@on_every_aperture(3, count=st.integers(3, 6), gap=st.sampled_from([0, 3]))
def test_a_shorter_list_is_the_start_of_the_whole_one(aperture, fields):
    scan = Scene(aperture, **fields).scan()
    whole = estimated(scan).paths
    within = np.sum(whole.power_db >= whole.power_db[0] - 10)
    for limit, count in ({"dynamic_range_db": 10}, within), ({"max_paths": 2}, 2):
        short = estimated(scan, **limit).paths
        for name in ("delay_s", "amplitude", "azimuth_rad", "elevation_rad", "distance_m"):
            np.testing.assert_allclose(getattr(short, name), getattr(whole[:count], name), 1e-9)


@pytest.mark.parametrize("aperture", ["circle", "line", "plane"])
@settings(max_examples=6, phases=[Phase.generate], derandomize=True)
@given(fields=scenes(snr_db=st.integers(0, 40)))
def test_no_distance_is_claimed_for_a_plane_wave(aperture, fields):
    found = estimated(Scene(aperture, **fields).scan()).paths
    near = found[np.isfinite(found.distance_m)]
    # The curvature, 1 / distance, is then within four standard errors of zero.
    assert np.all(near.distance_m < 4 * near.distance_std_m)
