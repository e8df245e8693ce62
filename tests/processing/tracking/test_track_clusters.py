import numpy as np
import pytest
from cluster_scenes import straight_tracks, tracking_errors, with_missed_detections

from chansounder import InputError, PathTable, Position
from chansounder.processing.models import generate_paths, load_model
from chansounder.processing.tracking import TRACK_METHODS, GreedyLimits, has_route, track_clusters
from chansounder.processing.tracking._route import find_route


def route(*tracks):
    """Each track is its steps, delays in ns and azimuths in degrees."""
    paths = PathTable.concatenate(
        PathTable(
            delay_s=np.zeros(len(steps)) + np.array(delay_ns) * 1e-9,
            azimuth_rad=np.radians(azimuth_deg),
            amplitude=1,
            position=[f"p{step}" for step in steps],
            route_m=np.array(steps, float),
            cluster=number,
            track=number,
        )
        for number, (steps, delay_ns, azimuth_deg) in enumerate(tracks)
    )
    return paths[np.argsort(paths.route_m, kind="stable")]


STEPS = np.arange(12)
BYSTANDER = (STEPS, 200, 180)


@pytest.mark.parametrize(
    "scene", [straight_tracks, lambda seed: generate_paths(load_model("cai-hall"), seed=seed)]
)
def test_the_default_beats_both_published_trackers(scene):
    truths = [with_missed_detections(scene(seed), 0.1, seed) for seed in range(2)]
    default, *published = (
        np.sum([tracking_errors(t, track_clusters(t, method=method)) for t in truths], axis=0)
        for method in TRACK_METHODS
    )
    assert (default < np.min(published, axis=0)).all()


@pytest.mark.parametrize(("method", "splits"), [("auto", 0), ("mutual-nearest", 1), ("greedy", 1)])
def test_only_the_default_bridges_a_missed_position(method, splits):
    steps = np.delete(STEPS, 5)
    truth = route((steps, 50 + 2 * steps, 345 + 3 * steps), BYSTANDER)
    assert tracking_errors(truth, track_clusters(truth, method=method)) == (0, splits)


def test_prediction_keeps_crossing_tracks_apart():
    truth = route((STEPS, 50 + 3 * STEPS, 90), (STEPS, 83 - 3 * STEPS, 90), BYSTANDER)
    assert tracking_errors(truth, track_clusters(truth)) == (0, 0)
    assert tracking_errors(truth, track_clusters(truth, method="mutual-nearest")) != (0, 0)


@pytest.mark.parametrize("method", TRACK_METHODS)
def test_a_birth_elsewhere_does_not_continue_a_dead_track(method):
    truth = route((STEPS[:6], 50, 10), (STEPS[6:], 120, 100), BYSTANDER)
    assert tracking_errors(truth, track_clusters(truth, method=method)) == (0, 0)


def test_published_trackers_obey_their_thresholds():
    truth = route((STEPS, 50, 30 * STEPS))  # 30 degrees is a distance of 0.259.

    def count(**options):
        return track_clusters(truth, **options).track.max() + 1

    assert count(method="mutual-nearest") == 1
    assert count(method="mutual-nearest", threshold=0.25) == 12
    assert count(method="greedy") == 12
    assert count(method="greedy", limits=GreedyLimits(angle_rad=0.53)) == 1


@pytest.mark.parametrize("method", TRACK_METHODS)
def test_rotation_and_row_order_change_nothing(method):
    truth = straight_tracks(0, positions=12)
    order = np.random.default_rng(0).permutation(len(truth))
    moved = truth.with_columns(azimuth_rad=truth.azimuth_rad + 1)[order]
    expected = track_clusters(truth, method=method).track[order]
    assert np.array_equal(track_clusters(moved, method=method).track, expected)


def test_bands_are_tracked_apart_and_pruned_paths_get_no_track():
    one = route((STEPS, 50, np.nan), (STEPS, 90, np.nan))
    pruned = one.with_columns(band="b", cluster=np.where(one.cluster == 0, -1, 0))
    found = track_clusters(PathTable.concatenate([one, pruned]))
    assert found.track.tolist() == [0, 1] * 12 + [-1, 0] * 12


def test_the_route_comes_from_route_m_or_else_from_the_coordinates():
    paths = PathTable(delay_s=[1e-8] * 3, amplitude=1, position=["b", "a", "c"])
    assert has_route(paths)
    assert not has_route(paths.with_columns(band=["x", "y", "z"]))
    assert (find_route(paths).names, find_route(paths).route_m) == (("b", "a", "c"), None)
    assert find_route(paths.with_columns(route_m=[2, 5, 1])).names == ("c", "b", "a")
    corners = {"a": (0, 0, 1), "b": (3, 4, 1), "c": (3, 6, 1)}
    listed = [Position(name, tx_m=at, rx_m=(9, 9, 9)) for name, at in corners.items()]
    assert find_route(paths, listed).route_m.tolist() == [0, 5, 7]


@pytest.mark.parametrize(
    ("rows", "route"),
    [
        ("p10 p1 p2 p1 p10", "p1 p2 p10"),
        ("p1 p10 p2", "p1 p2 p10"),
        ("1.5 1.25 10 1.5", "1.25 1.5 10"),
        ("p10 p10 p2 p1", "p10 p2 p1"),
        ("hall2 door1 hall2", "hall2 door1"),
    ],
)
def test_sorting_a_table_does_not_scramble_a_numbered_route(rows, route):
    paths = PathTable(delay_s=[1e-8] * len(rows.split()), amplitude=1, position=rows.split())
    assert find_route(paths).names == tuple(route.split())


def test_tracking_needs_clusters():
    with pytest.raises(InputError, match="cluster_paths"):
        track_clusters(route(BYSTANDER).with_columns(cluster=None))
