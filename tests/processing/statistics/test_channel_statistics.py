import numpy as np
import pytest

from chansounder import SPEED_OF_LIGHT, Band, PathTable, Position
from chansounder.processing.statistics import channel_statistics

BAND = Band("b", 27e9, 29e9, 2)
POSITIONS = [Position(f"p{k}", "room", (3.0 + k, 0, 1), (0, 0, 1)) for k in range(12)]


def path(step, number, delay_ns, azimuth_deg, loss_db):
    return PathTable(
        delay_s=[delay_ns * 1e-9],
        azimuth_rad=np.radians(azimuth_deg),
        amplitude=10 ** (-loss_db / 20),
        position=f"p{step}",
        band="b",
        cluster=number,
        track=number,
    )


def direct(step, excess_db=0.0):
    metres = 3.0 + step
    return path(
        step, 0, metres / SPEED_OF_LIGHT * 1e9, 0, 61.39 + 20 * np.log10(metres) + excess_db
    )


def analyse(parts, **options):
    options = {"positions": POSITIONS, "bands": [BAND]} | options
    return channel_statistics(PathTable.concatenate(parts), **options)


def test_two_paths_have_the_closed_form_spreads():
    (found,) = analyse([path(0, 0, 20, 330, 80), path(0, 1, 60, 30, 80 + 10 * np.log10(3))])
    value = {key: fit.samples[0] for key, fit in found.distributions.items()}
    assert value["composite.delay_spread"] == pytest.approx(40 * np.sqrt(3) / 4)
    assert value["composite.k_factor"] == pytest.approx(10 * np.log10(3))
    assert np.radians(value["composite.azimuth_spread"]) == pytest.approx(np.sqrt(-np.log(13 / 16)))
    off_deg = np.degrees(np.arctan(np.sqrt(3) / 7))
    expected = np.sqrt(0.75 * off_deg**2 + 0.25 * (60 - off_deg) ** 2)
    assert value["composite.direction_spread"] == pytest.approx(expected)
    assert all(
        fit.distribution is None and fit.notes[-1].code == "too-few-samples"
        for fit in found.distributions.values()
    )


def test_direct_and_other_clusters_are_fitted_apart():
    (found,) = analyse([p for k in range(12) for p in (direct(k), path(k, 1, 90, 99, 100))])
    assert found.path_loss["direct.loss"].close_in.exponent == pytest.approx(2, abs=1e-3)
    assert found.path_loss["nlos.loss"].loss_db == pytest.approx(100)
    assert found.notes == ()


@pytest.mark.parametrize("known", [{}, {"bands": None}, {"bands": None, "positions": None}])
def test_a_blocked_path_is_not_direct(known):
    (found,) = analyse([direct(k, excess_db=0 if k < 8 else 15) for k in range(12)], **known)
    assert found.distributions["direct.path_count"].count == 8
    assert (found.notes[0].code, found.notes[0].values) == (
        "mixed-links",
        {"count": 8, "total": 12},
    )


def test_tracks_give_births_lengths_and_slopes_across_north():
    parts = [direct(k) for k in range(12)]
    parts += [path(k, 1, 80 + 2 * k, 350 + 4 * k, 100) for k in (2, 3, 5, 6)]
    parts += [path(4, 2, 70, 180, 100)]
    parts += [path(k, 3, 150 - k, 90, 100) for k in range(9, 12)]
    (found,) = analyse(parts)
    samples = {key: fit.samples.tolist() for key, fit in found.distributions.items()}
    assert samples["track.life_duration"] == [11, 4, 0, 2]
    note = found.distributions["track.life_duration"].notes[0]
    assert (note.code, note.values) == ("tracks-cut-short", {"count": 2, "total": 4})
    assert samples["track.survival_length"] == [4]
    assert samples["track.births"] == [0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0]
    assert samples["track.birth_delay"][0] == pytest.approx(84 - 5 / SPEED_OF_LIGHT * 1e9)
    assert samples["track.delay_slope"] == pytest.approx([2, -1])
    assert samples["track.azimuth_slope"] == pytest.approx([4, 0])
    assert samples["track.azimuth_fluctuation"] == pytest.approx([0] * 7, abs=1e-9)
    assert len(found.variation.distance_m) == 66 + 6 + 3
    assert found.variation.changes["Azimuth change (deg)"].max() == pytest.approx(16)


def test_a_track_counts_in_the_scenario_of_its_birth():
    positions = [Position(f"p{k}", "hall" if k < 6 else "corridor", route_m=k) for k in range(12)]
    parts = [path(k, 0, 200, 0, 130) for k in range(12)] + [
        path(k, 1, 300, 90, 100) for k in range(4, 9)
    ]
    hall, corridor = analyse(parts, positions=positions)
    assert (hall.scenario, corridor.scenario, corridor.position_count) == ("hall", "corridor", 6)
    assert hall.distributions["track.survival_length"].samples.tolist() == [4]
    assert corridor.distributions["track.births"].samples.tolist() == [0] * 6


def test_paths_that_share_a_direction_give_a_bound_and_no_correlation():
    parts = [path(k, 0, 50 + (k + 1) * n, 40 + 1e-3 * k * n, 90) for k in range(8) for n in (0, 1)]
    (found,) = analyse(parts)
    fit = found.distributions["cluster.azimuth_spread"]
    assert (fit.distribution, fit.upper_bound) == (None, 0.1)
    assert "cluster.delay_azimuth" not in found.correlations


def test_bare_tables_give_what_they_can():
    assert channel_statistics(PathTable.concatenate([])) == []
    (found,) = channel_statistics(PathTable(delay_s=[0, 1e-8], amplitude=1))
    assert set(found.distributions) == {
        f"composite.{k}" for k in ("path_count", "k_factor", "delay_spread")
    }
    assert found.clusters is None
