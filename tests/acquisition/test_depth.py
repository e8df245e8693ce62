"""Scans that end once their paths are known, on the simulated bench."""

import threading
from dataclasses import replace
from pkgutil import resolve_name

import numpy as np
import pytest
import small_bench as sb
from hypothesis import given, settings
from hypothesis import strategies as st

from chansounder import Geometry, InputError, PathTable, Pointing, synthesize
from chansounder._internal import Failure, Worker, attempt
from chansounder.acquisition import (
    ChannelChangedError,
    DepthJudged,
    Notice,
    RunControl,
    RunFinished,
    check_campaign,
    resume_session,
    run_campaign,
    session_info,
)
from chansounder.acquisition._bench._environment import SimulatedEnvironment
from chansounder.acquisition._campaign._rounds import in_rounds
from chansounder.acquisition._engine import _depth
from chansounder.processing import calibrate, estimate_paths, export_data
from chansounder.processing.depth import DepthJudge
from chansounder.processing.statistics import channel_figures, summarise_dense
from chansounder.simulators import SimulatedBench
from chansounder.storage import Scan, import_files, open_session

CIRCLE = {"scan.radius_m": 0.09, "scan.elements": 120, "scan.depth_db": 20}
# The bench plays the paths of a file, which know nothing of coordinates.
UNPLACED = {"positions": [{"name": "p1"}]}
SPHERE = {
    "instruments.tilt": {**sb.ZABER, "limits_deg": [-50, 50], "sense": "up"},
    "scan": {
        "kind": "horn",
        "positioner": "rotator",
        "azimuth_deg": {"start": 0, "stop": 345, "step": 15},
        "elevation_positioner": "tilt",
        "elevation_deg": {"start": -30, "stop": 30, "step": 15},
        "depth_db": 20,
    },
    "antennas.rx": {"hpbw_deg": 30, "gain_dbi": 14},
}
ROOM = {
    "simulation.paths": None,
    "room_m": [9, 7, 3],
    "bands.0.points": 201,
    "instruments.rail": {**sb.RAIL, "limits_mm": [-50, 2900]},
    "antennas.tx": {"carried_by": ["rail"], "origin_m": [2, 2, 1.5]},
    **sb.SECOND,
}


class InThisProcess:
    """Spares each test the start of a worker."""

    def __init__(self, **_):
        self.stop = self.close = self.is_alive = lambda: True

    def call(self, name, *arguments):
        return attempt(resolve_name(name), *arguments) if arguments else None


@pytest.fixture(autouse=True)
def quick_judge(monkeypatch):
    from chansounder.processing.depth._judge import _judge_of

    _judge_of.cache_clear()
    monkeypatch.setattr(_depth, "Worker", InThisProcess)


def assert_has_the_paths(scan):
    paths = estimate_paths(scan).paths
    paths = paths[paths.power_db > -80]
    delay_ns, azimuth_deg, power_db = np.transpose(sb.PATHS)[:3]
    assert paths.delay_s * 1e9 == pytest.approx(delay_ns, abs=0.05)
    assert np.degrees(paths.azimuth_rad) == pytest.approx(azimuth_deg, abs=0.5)
    assert paths.power_db == pytest.approx(power_db, abs=0.3)


def codes(events):
    return {getattr(notice.message, "code", None) for notice in sb.of_kind(events, Notice)}


def resumed(session, **options):
    with SimulatedBench.for_session(session) as bench:
        return resume_session(session, bench.campaign, **options)


def test_the_names_that_only_the_worker_loads_exist():
    assert callable(resolve_name(_depth._WARM_UP))
    assert callable(resolve_name(_depth._JUDGE))


def test_a_circle_ends_early_and_is_finished_until_the_rest_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(_depth, "Worker", Worker)
    session, events = sb.measure(tmp_path, CIRCLE, UNPLACED, sb.LINK)
    scan = session.scans[0]
    assert scan.done.sum() <= 32
    assert scan.depth_db >= 20
    assert_has_the_paths(scan)
    verdicts = sb.of_kind(events, DepthJudged)
    assert [verdict.enough for verdict in verdicts] == [False] * (len(verdicts) - 1) + [True]
    assert events[-1].outcome == "complete"
    assert "which is enough" in (session.path / "session.log").read_text()
    facts = session_info(session.path)
    assert facts["complete"]
    assert facts["scans"][0]["depth_db"] == scan.depth_db
    assert facts["scans"][0]["closing_change_db"] < -30

    monkeypatch.setattr(_depth, "Worker", InThisProcess)
    assert np.array_equal(resumed(session).scans[0].done, scan.done)
    with SimulatedBench.replaying(session) as bench:
        again = run_campaign(bench.campaign, tmp_path / "again").scans[0]
    assert np.array_equal(again.done, scan.done)
    assert again.depth_db == scan.depth_db
    assert np.array_equal(np.argsort(again.time_s)[:16], np.argsort(scan.time_s)[:16])

    export_data(session.path, tmp_path / "taken.npz")
    import_files([tmp_path / "taken.npz"], tmp_path / "imported")
    assert open_session(tmp_path / "imported").scans[0].depth_db == scan.depth_db

    whole = resumed(session, complete=True).scans[0]
    assert whole.done.all()
    assert whole.depth_db is None
    assert np.array_equal(whole.s21[scan.done], scan.s21[scan.done])
    assert_has_the_paths(whole)


def test_a_thinned_circle_gives_the_figures_of_the_whole_one(tmp_path):
    tails = {"simulation.cluster_tail_percent": 25, "bands.0.points": 201}
    scans = [
        calibrate(sb.measure(tmp_path, CIRCLE, UNPLACED, tails, change, name=name)[0].scans[0])
        for name, change in (("short", {}), ("whole", {"scan.depth_db": None}))
    ]
    assert len(scans[0].done) < 100
    estimates = map(estimate_paths, scans)
    short, whole = (
        channel_figures(estimate.paths, summarise_dense(scan, estimate))
        for scan, estimate in zip(scans, estimates, strict=True)
    )
    assert short.loss_db == pytest.approx(whole.loss_db, abs=0.5)
    assert short.delay_spread_s == pytest.approx(whole.delay_spread_s, rel=0.1)
    assert short.azimuth_spread_rad == pytest.approx(whole.azimuth_spread_rad, rel=0.1)


@pytest.mark.parametrize(("taper_db", "enough"), [(0, True), (20, False)])
def test_an_unevenly_lit_array_goes_on_until_its_mean_power_is_known(taper_db, enough):
    rng, frequency_hz = np.random.default_rng(0), np.linspace(28e9, 30e9, 101)
    x = np.linspace(-1, 1, 64)
    geometry, pointing = Geometry("array"), Pointing.at(np.outer(x, [0.15, 0, 0]))
    path = PathTable(delay_s=[2e-8], amplitude=1e-3, azimuth_rad=1.0)
    s21 = synthesize(path, frequency_hz, geometry, pointing)
    s21 *= 10 ** (-taper_db * x**2 / 20)[:, None]
    s21 += 1e-6 * rng.normal(size=(64, 202)).view(complex)
    whole = Scan(frequency_hz=frequency_hz, s21=s21, pointing=pointing, geometry=geometry)
    judge, order = DepthJudge(10), rng.permutation(64).astype(float)
    for count in (16, 24):
        verdict = judge.judge(replace(whole, done=order < count, time_s=order))
    assert verdict.enough == enough
    assert enough or "power varies" in verdict.limit


def test_a_narrow_band_in_dense_multipath_takes_every_sweep(tmp_path):
    narrow = {"bands.0.start_ghz": 28, "bands.0.stop_ghz": 28.1, "bands.0.points": 51}
    room = {"simulation.paths": None, "room_m": [9, 7, 3], "simulation.environment": "ordinary"}
    session, events = sb.measure(tmp_path, CIRCLE, narrow, room)
    assert session.scans[0].done.all()
    assert not any(verdict.enough for verdict in sb.of_kind(events, DepthJudged))


@pytest.mark.parametrize("motion", ["stepped", "continuous"])
def test_a_horn_goes_from_coarse_to_the_paths(tmp_path, motion):
    more = {"scan.repeats": 3} if motion == "stepped" else {"scan.motion": motion}
    wide = {"instruments.rotator.limits_deg": [-60, 420], "scan.azimuth_deg.step": 10}
    if motion == "continuous":
        wide |= {"scan.azimuth_deg.stop": 350, "scan.elevation_deg.step": 5}
        more |= wide
    session, _ = sb.measure(tmp_path, SPHERE, UNPLACED, more)
    scan = session.scans[0]
    assert scan.depth_db >= 20
    assert scan.done.mean() < (1 / 6 if motion == "stepped" else 0.6)
    assert_has_the_paths(scan)
    if motion == "continuous":
        lines = scan.done.reshape(-1, 36)
        assert np.array_equal(lines.all(axis=1), lines.any(axis=1))
        assert scan.motion.moved[scan.done].mean() > 0.9


def test_each_band_ends_by_itself_and_a_weak_one_takes_every_sweep(tmp_path):
    weak = {"name": "weak", "start_ghz": 28, "stop_ghz": 29, "points": 101, "power_dbm": -58}
    weak["if_bandwidth_hz"] = 1e6
    session, events = sb.measure(tmp_path, CIRCLE, UNPLACED, {"bands.1": weak})
    strong, weak = session.scans
    assert strong.done.sum() <= 32
    assert weak.done.all()
    assert weak.depth_db is None
    [news] = [n.message for n in sb.of_kind(events, Notice) if "noise hides" in n.message]
    assert news.code == "depth-out-of-reach"
    assert news.startswith("p1, weak")
    assert events[-1].outcome == "complete"


def test_a_stopped_scan_goes_on_to_its_depth(tmp_path):
    control = RunControl()
    stop = sb.after(11, control.stop)
    session, _ = sb.measure(tmp_path, CIRCLE, UNPLACED, control=control, listeners=[stop])
    begun = session.scans[0]
    assert not session_info(session.path)["complete"]
    scan = resumed(session).scans[0]
    assert scan.depth_db >= 20
    assert np.array_equal(scan.s21[begun.done], begun.s21[begun.done])
    assert_has_the_paths(scan)


def test_a_judge_that_fails_costs_only_time(tmp_path, monkeypatch):
    monkeypatch.setattr(InThisProcess, "call", lambda *_: Failure("It broke."))
    session, events = sb.measure(tmp_path, CIRCLE, {"scan.elements": 40})
    sb.assert_right(session)
    assert sb.warnings_of(events).count("It broke.") == 1


def test_a_judge_that_never_answers_holds_nothing_up(tmp_path, monkeypatch):
    class Silent:
        def __init__(self, **_):
            stopped = threading.Event()
            self.stop = self.close = stopped.set
            self.call, self.is_alive = lambda *_: stopped.wait(), lambda: True

    monkeypatch.setattr(_depth, "Worker", Silent)
    monkeypatch.setattr(SimulatedEnvironment, "is_sped_up", lambda _: False)
    sb.assert_right(sb.measure(tmp_path, CIRCLE, {"scan.elements": 40})[0])


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ({"instruments.rotator.zero_deg": 25}, "direct-path-astray"),
        ({"instruments.rotator.sense": "clockwise"}, "sense-reversed"),
        ({"bands.0.power_dbm": -58}, "depth-out-of-reach"),
    ],
)
def test_an_unattended_route_stops_at_bad_news(tmp_path, fault, code):
    events = []
    with SimulatedBench(sb.campaign(tmp_path, CIRCLE, ROOM)) as bench:
        misled = replace(bench.campaign.edited(fault), dry_run=bench.campaign.dry_run)
        with pytest.raises(ChannelChangedError, match=r"stopped at p1.*--accept-change"):
            run_campaign(misled, tmp_path / "session", listeners=[events.append])
        assert not bench.rf_on
        assert code in codes(events)
        assert session_info(tmp_path / "session")["sweeps_done"] <= 32
        if code == "direct-path-astray":
            assert "comes 25 deg from" in sb.warnings_of(events)
            resume_session(tmp_path / "session", misled, accept_change=True)
            assert session_info(tmp_path / "session")["complete"]


def test_a_sound_route_hears_no_bad_news(tmp_path):
    session, events = sb.measure(tmp_path, CIRCLE, ROOM)
    assert not sb.warnings_of(events)
    assert all(scan.depth_db >= 20 for scan in session.scans)
    [end] = sb.of_kind(events, RunFinished)
    assert f"All {sum(scan.done.sum() for scan in session.scans)} sweeps" in end.message


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.integers(2, 400), st.integers(1, 3), st.booleans())
def test_the_passes_hold_every_row_once_and_spread_over_the_circle(
    tmp_path_factory, elements, repeats, dual
):
    changes = {"scan.elements": elements, "scan.repeats": repeats, **(sb.DUAL if dual else {})}
    campaign, rounds = in_rounds(sb.campaign(tmp_path_factory.mktemp("plan"), CIRCLE, changes))
    plan = campaign.plan
    assert sorted(plan.order) == list(range(len(plan)))
    assert np.all(np.diff(rounds.number[plan.order]) >= 0)
    assert np.array_equal(plan.chain[plan.order], plan.chain)
    first_deg = np.unique(plan.room[rounds.number == 0])
    if elements >= 176:
        assert np.diff(first_deg).max() <= 4 * 360 / len(first_deg)


def test_check_gives_the_least_and_the_most_time(tmp_path):
    found = check_campaign(sb.campaign(tmp_path, CIRCLE))
    plain = check_campaign(sb.campaign(tmp_path, CIRCLE, {"scan.depth_db": None}))
    assert plain.least_duration_s is None
    assert found.least_duration_s < plain.duration_s < found.duration_s
    moving = check_campaign(sb.campaign(tmp_path, CIRCLE, {"scan.motion": "continuous"}))
    assert "depth-saves-nothing" in {warning.code for warning in moving.warnings}
    with pytest.raises(InputError, match="needs an array or a horn"):
        sb.campaign(tmp_path, sb.OVER_TIME, {"scan.depth_db": 20})


@pytest.mark.parametrize("stop_ghz", [28.2, 29, 32, 36])
def test_check_warns_of_a_spacing_only_where_the_band_leaves_grating_lobes(tmp_path, stop_ghz):
    grid = {"scan.grid_mm": [{"start": 0, "stop": 460, "step": 20}], "bands.0.stop_ghz": stop_ghz}
    found = check_campaign(sb.campaign(tmp_path, sb.LINE, grid))
    frequency_hz, x_m = np.linspace(28e9, stop_ghz * 1e9, 201), np.arange(-0.23, 0.24, 0.02)
    sines = np.linspace(0.2, 1, 400)[:, None, None]
    lobe = np.abs(np.exp(2j * np.pi * frequency_hz * x_m[:, None] * sines / sb.C).mean((1, 2)))
    assert ("grating-lobes" in {warning.code for warning in found.warnings}) == (lobe.max() > 0.45)
