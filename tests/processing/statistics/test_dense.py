import numpy as np
import pytest

from chansounder import Geometry, PathTable, Pointing, Position
from chansounder.acquisition import load_preset
from chansounder.processing.clustering import cluster_paths
from chansounder.processing.estimation import estimate_paths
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
    whole = channel_figures(estimate.paths, summarise_dense(scan, estimate))
    lab = profile_figures(
        delay_profile(scan), estimate.paths, gain_db=gain_db, bandwidth_hz=1e9, sweeps=8
    )
    for figures in (whole, lab):
        assert figures.loss_db == pytest.approx(0, abs=0.3)
        assert figures.delay_spread_s == pytest.approx(40e-9 * np.sqrt(1 - share**2), rel=0.1)
    assert whole.k_factor_db == pytest.approx(10 * np.log10(share / (1 - share)), abs=1)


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
