from dataclasses import replace

import numpy as np
import pytest

from chansounder import (
    Antenna,
    GaussianPattern,
    Geometry,
    PathTable,
    Pointing,
    Position,
    synthesize,
)
from chansounder.acquisition import load_preset
from chansounder.processing.clustering import cluster_paths
from chansounder.processing.estimation import Echo, Estimate, estimate_paths
from chansounder.processing.models import fit_model, generate_paths, load_model, save_model
from chansounder.processing.models._laws import DenseLaw
from chansounder.processing.spectra import delay_profile
from chansounder.processing.statistics import (
    DenseSummary,
    channel_figures,
    channel_statistics,
    summarise_dense,
)
from chansounder.processing.statistics._figures import profile_figures
from chansounder.simulators._scene import Scene
from chansounder.storage import Scan, read_paths, write_paths

FREQUENCY_HZ = 4e9 + 1e6 * np.arange(1000)


def room(direct_share, crosstalk=0.0, noise=1e-5):
    """Unit power: a path at 30 ns, and from there a tail that decays in 40 ns."""
    rng = np.random.default_rng(2)
    draws = rng.normal(size=(2, 8, 1000)) + 1j * rng.normal(size=(2, 8, 1000))
    late_ns = np.arange(1000) - 30
    taps = draws[0] * np.sqrt((1 - direct_share) / 80 * np.exp(-late_ns / 40) * (late_ns >= 0))
    taps[:, 30] += np.sqrt(direct_share)
    taps[:, -15] += np.sqrt(crosstalk)
    s21 = np.fft.fft(taps) + draws[1] * np.sqrt(noise / 2)
    return Scan(
        frequency_hz=FREQUENCY_HZ,
        s21=s21,
        pointing=Pointing(np.full(8, np.nan)),
        geometry=Geometry(),
        position=Position("a"),
        band="b",
    )


@pytest.mark.parametrize(
    ("share", "flaws"), [(0.15, {}), (0.15, {"crosstalk": 2e-3}), (0.7, {"noise": 0.02})]
)
def test_a_path_and_a_tail_have_their_closed_form_figures(share, flaws):
    scan = room(share, **flaws)
    estimate = estimate_paths(scan)
    gain_db = 10 * np.log10(np.mean(np.abs(scan.s21) ** 2))
    dense = summarise_dense(scan, estimate)
    whole = channel_figures(estimate.paths, dense)
    lab = profile_figures(delay_profile(scan), dense.extent, gain_db=gain_db, sweeps=8)
    for figures in (whole, lab):
        assert figures.loss_db == pytest.approx(0, abs=0.3)
        assert figures.delay_spread_s == pytest.approx(40e-9 * np.sqrt(1 - share**2), rel=0.1)
    assert whole.k_factor_db == pytest.approx(10 * np.log10(share / (1 - share)), abs=1)


def figures_of(scan, estimate=None):
    estimate = estimate or estimate_paths(scan)
    return channel_figures(estimate.paths, summarise_dense(scan, estimate))


def no_paths_found(scan):
    return Estimate(paths=PathTable.concatenate([]), method="", noise_db=0, residual=scan.s21)


def delayed(sweeps, delay_ns):
    return sweeps * np.exp(-2j * np.pi * FREQUENCY_HZ * delay_ns * 1e-9)


SPREAD_S = 40e-9 * np.sqrt(1 - 0.3**2)
ROWS = np.arange(1000)


@pytest.mark.parametrize("shift_ns", [-30, -45, 500, 900])
def test_the_origin_of_delay_changes_no_figure(shift_ns):
    scan = room(0.3)
    figures = figures_of(replace(scan, s21=delayed(scan.s21, shift_ns)))
    assert figures.loss_db == pytest.approx(0, abs=0.3)
    assert figures.delay_spread_s == pytest.approx(SPREAD_S, rel=0.1)


@pytest.mark.parametrize(
    "kept",
    [np.abs(ROWS - 500) > 60, (ROWS < 500) | (ROWS % 2 == 0), ROWS * 0.618 % 1 > 0.08],
    ids=["gap", "two steps", "dropped points"],
)
def test_uneven_frequencies_leave_the_delay_spread_alone(kept):
    scan = room(0.3)
    scan = replace(scan, frequency_hz=FREQUENCY_HZ[kept], s21=scan.s21[:, kept])
    figures = figures_of(scan, no_paths_found(scan))
    assert figures.loss_db == pytest.approx(0, abs=0.3)
    assert figures.delay_spread_s == pytest.approx(SPREAD_S, rel=0.1)


def test_repeated_sweeps_tell_a_wrapped_tail_from_noise():
    scan = room(0.3)
    sweeps = np.tile(scan.s21[0, ::-12], (2, 1))  # A range of 83 ns, and in descending order.
    scan = Scan(
        frequency_hz=FREQUENCY_HZ[::-12],
        s21=sweeps,
        pointing=scan.pointing[:2],
        geometry=Geometry(),
    )
    loss_db = -10 * np.log10(np.mean(np.abs(sweeps) ** 2))
    assert figures_of(scan, no_paths_found(scan)).loss_db == pytest.approx(loss_db, abs=0.1)


def test_a_logarithmic_sweep_gives_the_spread_of_its_two_paths():
    paths = PathTable(delay_s=[20e-9, 40e-9], amplitude=1)
    frequency_hz = np.geomspace(2e9, 4e9, 600)
    scan = Scan(
        frequency_hz=frequency_hz,
        s21=synthesize(paths, frequency_hz),
        pointing=Pointing([np.nan]),
        geometry=Geometry(),
    )
    assert figures_of(scan, no_paths_found(scan)).delay_spread_s == pytest.approx(10e-9, rel=0.02)


def test_false_paths_and_echoes_and_wrapped_crosstalk_change_no_figure():
    scan = room(0.3, crosstalk=0.05)
    found = PathTable(delay_s=[30e-9, 600e-9, 985e-9], amplitude=np.sqrt([0.3, 0.01, 0.05]))
    estimate = replace(
        no_paths_found(scan),
        paths=found,
        residual=scan.s21 - synthesize(found, FREQUENCY_HZ),
        echoes=(Echo(200e-9, -6),),
        response=1 + delayed(0.5, 200),
    )
    figures = figures_of(scan, estimate)
    assert figures.loss_db == pytest.approx(0, abs=0.3)
    assert figures.delay_spread_s == pytest.approx(SPREAD_S, rel=0.1)


@pytest.mark.parametrize("beam_deg", [None, 90])
def test_an_array_gives_the_azimuth_spread_of_a_field_that_it_cannot_resolve(beam_deg):
    rng = np.random.default_rng(0)
    azimuth_rad = np.r_[rng.normal(1, 0.2, 600), np.linspace(0, 2 * np.pi, 400)]
    phases = np.exp(2j * np.pi * rng.random(1000))
    rays = PathTable(
        delay_s=rng.uniform(20e-9, 120e-9, 1000), amplitude=phases, azimuth_rad=azimuth_rad
    )
    antenna = Antenna(0, GaussianPattern(np.radians(beam_deg))) if beam_deg else Antenna()
    geometry, ring = (
        Geometry("uca", 0.1, antenna=antenna),
        Pointing(np.radians(np.arange(0, 360, 10.0))),
    )
    frequency_hz = FREQUENCY_HZ[::4]
    scan = Scan(
        frequency_hz=frequency_hz,
        s21=synthesize(rays, frequency_hz, geometry, ring),
        pointing=ring,
        geometry=geometry,
    )
    dense = summarise_dense(scan, no_paths_found(scan))
    assert dense.azimuth_rad == pytest.approx(1, abs=0.1)
    assert dense.azimuth_spread_rad == pytest.approx(np.sqrt(0.2**2 - 2 * np.log(0.6)), rel=0.07)


def test_even_dense_power_widens_the_azimuth_spread():
    path = PathTable(delay_s=[0.0], amplitude=1, azimuth_rad=1)
    dense = DenseSummary(power=1, delay_s=0, delay_spread_s=0, azimuth_rad=0, azimuth_spread_rad=9)
    assert channel_figures(path, dense).azimuth_spread_rad == pytest.approx(np.sqrt(np.log(4)))


def reverberant():
    law = DenseLaw(ratio_db=-3, decay_ns=25, cluster_share=0.4)
    return load_model("zhang-classroom-28ghz").model_copy(update={"dense": law})


def test_dense_multipath_survives_drawing_a_file_and_fitting(tmp_path):
    write_paths(tmp_path / "paths.csv", generate_paths(reverberant(), count=8))
    paths = cluster_paths(read_paths(tmp_path / "paths.csv"), method="one-pass")
    assert set(paths.cluster[paths.extra["component"] == "dense"]) == {-1}
    (found,) = channel_statistics(paths)
    save_model(tmp_path / "model.toml", fit_model(found))
    fitted = load_model(tmp_path / "model.toml").dense
    assert fitted.ratio_db.quantile(0.5) == pytest.approx(-3, abs=0.01)
    assert fitted.decay_ns.quantile(0.5) == pytest.approx(25, rel=0.1)
    assert fitted.cluster_share == pytest.approx(0.4, abs=0.1)


def test_the_bench_plays_a_models_dense_multipath_as_a_field(tmp_path):
    save_model(tmp_path / "model.toml", reverberant())
    campaign = load_preset("demo").edited({"simulation": {"model": str(tmp_path / "model.toml")}})
    scene, place = Scene(campaign), ("p01", campaign.bands[0])
    flaws = scene.flaws(*place)
    assert (flaws.dense_percent, flaws.cluster_tail_percent) == pytest.approx((20, 13.4), abs=0.1)
    assert flaws.dense_decay_ns == pytest.approx(25, rel=0.1)
    assert scene.paths(*place).cluster.min() == 0
