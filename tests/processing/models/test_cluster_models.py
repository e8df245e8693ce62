from functools import cache

import numpy as np
import pytest
from cluster_scenes import separated_clusters, straight_tracks

from chansounder import SPEED_OF_LIGHT, Band, InputError, PathTable, Position
from chansounder.processing.clustering import summarise_clusters
from chansounder.processing.models import (
    fit_model,
    generate_paths,
    load_model,
    model_names,
    parameter_table,
    save_model,
)
from chansounder.processing.models._files import published_cluster_models
from chansounder.processing.statistics import channel_statistics

ANTENNA_GAINS_DB = {3: 2.0, 10: 6.05, 28: 10.8}


def statistics_of(model, count, seed=0):
    centre_hz = model.frequency_ghz * 1e9
    band, positions = Band("b", centre_hz - 1e9, centre_hz + 1e9, 2), model.default_positions(count)
    paths = generate_paths(model, positions=positions, band=band, seed=seed)
    return channel_statistics(paths, positions=positions, bands=[band])[0]


@cache
def drawn(name):
    return statistics_of(load_model(name), 300 if name.startswith("cai") else 80)


@pytest.mark.parametrize("name", published_cluster_models())
def test_named_models_give_back_the_tables_that_they_were_built_from(name):
    model, found = load_model(name), drawn(name)
    for key, law in model.published.distributions.items():
        fitted = law.fit(found.distributions[key].samples)
        theirs, ours = (d.quantile([0.16, 0.5, 0.84]) for d in (law, fitted))
        assert ours == pytest.approx(theirs, abs=0.25 * np.ptp(theirs)), key
    for key, line in model.published.floating_intercept.items():
        fit = found.path_loss[key]
        assert fit.floating_intercept.exponent == pytest.approx(line.exponent, abs=0.5), key
        assert fit.floating_intercept.sigma_db == pytest.approx(line.sigma_db, rel=0.25), key
        if line.intercept_db is not None:
            has_gains = name.startswith("zhang") and key == "cluster.loss"
            expected_db = line.intercept_db + (
                ANTENNA_GAINS_DB[model.frequency_ghz] if has_gains else 0
            )
            at_1_m_db = fit.loss_db - 10 * line.exponent * np.log10(fit.distance_m)
            assert at_1_m_db.mean() == pytest.approx(expected_db, abs=2 if has_gains else 1), key
    for key, coefficient in model.published.correlations.items():
        # A route has one direct cluster, which changes slowly, and thousands of others.
        tolerance = 0.2 if key.startswith("direct") else 0.06
        assert found.correlations[key].coefficient == pytest.approx(coefficient, abs=tolerance), key


@pytest.mark.parametrize("name", published_cluster_models())
def test_no_named_models_clusters_beat_free_space(name):
    model = load_model(name)
    metres = np.array(model.distance_range_m)
    free_db = 32.45 + 20 * np.log10(metres * model.frequency_ghz)
    assert np.all(model.clusters.loss.mean_db(metres) > free_db - 0.1)


def test_the_second_number_in_zhangs_tables_is_a_variance():
    counts = drawn("zhang-hall-3ghz").distributions["composite.path_count"].samples
    assert counts.var() == pytest.approx(298.89, rel=0.35)


@pytest.mark.parametrize("name", ["cai-hall", "zhang-classroom-28ghz"])
def test_a_fitted_model_draws_channels_like_those_it_was_fitted_to(name, tmp_path):
    first = drawn(name)
    save_model(tmp_path / "fitted.toml", fit_model(first))
    model = load_model(tmp_path / "fitted.toml")
    assert (model.kind, model.assumed) == (load_model(name).kind, {})
    second = statistics_of(model, first.position_count, seed=1)
    keys = ["composite.delay_spread", "composite.azimuth_spread", "scattered.delay_spread"]
    keys += (
        ["track.survival_length", "track.delay_slope"] if name == "cai-hall" else ["cluster.count"]
    )
    for key in keys:
        before, after = (
            s.distributions[key].distribution.quantile([0.16, 0.84]) for s in (first, second)
        )
        assert after == pytest.approx(before, abs=0.25 * np.ptp(before)), key
    before, after = (s.path_loss["composite.loss"].close_in.exponent for s in (first, second))
    assert after == pytest.approx(before, abs=0.1)


def test_a_model_marks_what_the_measurement_could_not_give():
    route = straight_tracks(0).with_columns(azimuth_rad=np.nan)
    model = fit_model(channel_statistics(route)[0])
    assert {"clusters.delay_spread_ns", "dynamics.birth_azimuth_deg"} <= set(model.assumed)
    assert np.isfinite(generate_paths(model, count=5).azimuth_rad).all()
    assert fit_model(channel_statistics(route)[0], kind="clustered").kind == "clustered"


def test_the_model_of_a_short_route_keeps_physical_slopes():
    route = [Position(f"p{k}", "", (8 + 0.8 * k, 0, 1), (0, 0, 1)) for k in range(6)]
    paths = generate_paths(load_model("zhang-hall-28ghz"), positions=route, band=Band("b", 1, 2, 2))
    # The far end of the route lies in a hot spot.
    paths = paths.scaled(10 ** (np.unique(paths.position, return_inverse=True)[1] * 1.5 / 20))
    (statistics,) = channel_statistics(paths.with_columns(band="28ghz"), positions=route)
    model = fit_model(statistics)
    assert model.composite.loss.intercept_db == pytest.approx(61.4, abs=0.05)
    assert "composite.loss.intercept_db" in model.assumed
    assert all(0 < law.loss.exponent < 6 for law in (model.composite, model.direct, model.clusters))


def test_too_few_positions_are_not_fitted():
    with pytest.raises(InputError, match="5 positions or more, and there are 1"):
        fit_model(channel_statistics(separated_clusters(0))[0])


@pytest.mark.parametrize("name", ["cai-hall", "yin-los"])
def test_the_direct_path_follows_the_positions_and_nothing_precedes_it(name):
    positions = [Position(f"at {k}", "lab", (0, 4 + k, 3), (0, 0, 1), route_m=k) for k in range(15)]
    band = Band("ka", 28e9, 30e9, 2)
    paths = generate_paths(load_model(name), positions=positions, band=band, seed=3)
    for position, (at, in_band, rows) in zip(positions, paths.scan_rows(), strict=True):
        assert (at, in_band, paths.route_m[rows[0]]) == (position.name, "ka", position.route_m)
        assert paths.delay_s[rows].min() * SPEED_OF_LIGHT == pytest.approx(position.distance_m)
        (row,) = rows[np.isfinite(paths.distance_m[rows])]
        assert paths.azimuth_rad[row] == pytest.approx(np.pi / 2)
        assert np.sin(paths.elevation_rad[row]) == pytest.approx(2 / position.distance_m)


def test_a_finely_sampled_route_changes_smoothly():
    positions = [Position(f"p{k}", route_m=0.02 * k) for k in range(200)]
    clusters = summarise_clusters(generate_paths(load_model("cai-hall"), positions=positions))
    clusters = clusters[np.argsort(clusters.track, kind="stable")]
    same = np.diff(clusters.track) == 0
    assert same.mean() > 0.97
    assert np.percentile(np.abs(np.diff(clusters.delay_s))[same], 99) < 1e-9
    assert np.abs(np.diff(clusters.power_db))[same].max() < 1


def test_the_seed_fixes_the_draw():
    first, again, other = (
        generate_paths(load_model("cai-corridor"), count=3, seed=s) for s in (1, 1, 2)
    )
    assert np.array_equal(first.amplitude, again.amplitude)
    assert first.amplitude[0] != other.amplitude[0]


@pytest.mark.parametrize("name", model_names())
def test_every_named_model_survives_saving(name, tmp_path):
    save_model(tmp_path / "model.toml", load_model(name))
    assert load_model(tmp_path / "model.toml") == load_model(name)


SMALLEST = """
format_version = 1
kind = "clustered"
distance_range_m = [3, 10]
[clusters]
loss = { intercept_db = 70, exponent = 2, sigma_db = 0 }
path_count = 5
delay_spread_ns = 2
azimuth_spread_deg = { family = "uniform", low = 3, high = 3 }
[layout]
cluster_count = 4
excess_delay_ns = { family = "exponential", mean = 30 }
azimuth_deg = { family = "uniform", low = 0, high = 360 }
"""


def test_a_small_file_gives_exactly_its_spreads_and_losses(tmp_path):
    (tmp_path / "model.toml").write_text(SMALLEST.replace("clustered", "Clustered"))
    clusters = summarise_clusters(generate_paths(load_model(tmp_path / "model.toml"), count=3))
    assert clusters.path_count.tolist() == [5] * 12
    assert clusters.delay_spread_s * 1e9 == pytest.approx(2)
    assert np.degrees(clusters.azimuth_spread_rad) == pytest.approx(3, rel=0.01)
    assert -clusters.power_db == pytest.approx(
        70 + 20 * np.log10(clusters.delay_s * SPEED_OF_LIGHT)
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 3\nnovelty = 1", "Upgrade chansounder"),
        ('"clustered"', '"cluster"', "kind: .*Did you mean 'clustered'"),
        ('"exponential"', '"exponental"', "layout.excess_delay_ns.family: .*'exponential'"),
        ("mean = 30", "meen = 30", "layout.excess_delay_ns.meen: unknown key"),
        ("path_count = 5", "", "clusters.path_count: this is required"),
        ("path_count = 5", 'path_count = "five"', "clusters.path_count: give a number"),
        ("path_count = 5", "path_count = nan", "clusters.path_count"),
        ("[3, 10]", "[10, 3]", "nearest first"),
        ("cluster_count = 4", "cluster_count = 1e6", "Draw fewer positions"),
    ],
)
def test_mistakes_in_a_file_are_named(tmp_path, old, new, message):
    (tmp_path / "model.toml").write_text(SMALLEST.replace(old, new))
    with pytest.raises(InputError, match=message):
        generate_paths(load_model(tmp_path / "model.toml"))


def test_the_table_sets_the_nearest_published_values_beside_ours():
    table = parameter_table(drawn("cai-hall"))
    assert table.headers[:6] == ("Parameter", "Unit", "Fit", "Samples", "KS p", "cai-hall")
    assert {len(row) for row in table.rows} == {len(table.headers)}
    survival = next(row for row in table.rows if row[0] == "Survival length")
    assert survival[5] == "log10: N(0.61, 0.32)"
    assert "3ghz" in parameter_table(drawn("zhang-hall-3ghz")).headers[5]
    lone = channel_statistics(PathTable(delay_s=[1e-8], amplitude=1))[0]
    assert all("Too few" in row[2] for row in parameter_table(lone, published=[]).rows)
