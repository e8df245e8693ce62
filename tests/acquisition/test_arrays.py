"""Linear stages and the arrays that they scan, held against the equations of plane waves."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
import small_bench as sb

from chansounder import Aperture, ChansounderError, InputError, InstrumentError, Quality
from chansounder.acquisition import (
    RunControl,
    SweepStored,
    check_campaign,
    jog_axis,
    resume_session,
    run_campaign,
    run_selftest,
)
from chansounder.instruments import PositionLostError
from chansounder.processing.calibration import calibrate
from chansounder.simulators import SimulatedBench
from chansounder.storage import open_session

SECOND = {"instruments.second": {**sb.RAIL, "axis": 2, "direction": "-y"}}
THIRD = {"instruments.third": {**sb.RAIL, "axis": 3, "direction": "+z"}}
RECTANGLE = {**SECOND, "scan.stages": ["rail", "second"], "scan.grid_mm": [[0, 4, 8], [20, 25]]}
BOARD = {
    "instruments.rail.driver": "grbl-linear",
    "instruments.second.driver": "grbl-linear",
    "instruments.second.axis": "Y",
}
MOVING = {
    "scan.motion": "continuous",
    "scan.grid_mm": {"start": 10, "stop": 62.5, "step": 3.5},
    "bands.0.if_bandwidth_hz": 70,
    "simulation.latency_ms": 8,
    "simulation.latency_jitter_ms": 5,
    "simulation.speed_ripple_percent": 0.5,
}


def line(folder, *changes):
    return sb.campaign(folder, sb.LINE, *changes)


def assert_still(session):
    """The element beside an end is the worst, having neighbours on one side only."""
    [scan] = session.scans
    still = calibrate(scan)
    assert len(still.s21) == len(scan.s21)
    error = np.mean(np.abs(still.s21 - sb.expected(still)) ** 2, axis=1) / 1e-6
    assert np.median(error) < 1e-4
    assert error.max() < 1e-3
    return scan


def stopped_after(count, bench, folder):
    control = RunControl()
    listeners = [sb.after(count, control.stop)]
    return run_campaign(bench.campaign, folder / "s", control=control, listeners=listeners)


@pytest.mark.parametrize("name", [*sb.LINEAR, "manual"])
def test_each_driver_scans_a_line(tmp_path, name):
    stage = sb.LINEAR.get(name, {**sb.RAIL, "driver": "manual-linear"})
    session, events = sb.measure(tmp_path, sb.LINE, {"instruments.rail": stage})
    scan = sb.assert_right(session)
    offsets_m = [[x / 1000, 0, 0] for x in (-10, -6, -2, 2, 6, 10)]
    np.testing.assert_allclose(scan.pointing.element_m, offsets_m, atol=1e-9)
    live = [event.pointing.element_m[0] for event in sb.of_kind(events, SweepStored)]
    np.testing.assert_array_equal(live, scan.pointing.element_m)
    assert session.summaries[0].closing_change_db < -30
    assert not sb.warnings_of(events).count("rail")


@pytest.mark.parametrize("flaws", [{}, {"simulation.runout_mm": 5}], ids=["ideal", "flawed"])
def test_a_box_on_turned_stages_with_a_horn(tmp_path, flaws):
    box = {"scan.stages": ["rail", "second", "third"], "scan.grid_mm": [[0, 4], [0, 2], [5, 11]]}
    turned = {"instruments.rail.rotation_deg": 30, "instruments.second.tilt_deg": 60}
    horn = {"antennas.rx": {"hpbw_deg": 120, "gain_dbi": 5, "pointing_deg": [-20, 0]}}
    scan = sb.assert_right(
        sb.measure(tmp_path, sb.LINE, SECOND, THIRD, box, turned, horn, flaws)[0]
    )
    steps_mm = 1000 * (scan.pointing.element_m[[1, 2, 4]] - scan.pointing.element_m[0])
    np.testing.assert_allclose(steps_mm, [[12**0.5, 2, 0], [0, -1, 3**0.5], [0, 0, 6]], atol=1e-6)
    np.testing.assert_allclose(np.degrees(scan.pointing.azimuth_rad), 340)
    assert scan.aperture.layout.shape == "volume"


def test_the_positions_read_back_are_stored_and_judged(tmp_path):
    coarse = {**sb.LINEAR["zaber"], "counts_per_mm": 5, "tolerance_mm": 0.2}
    changes = {"instruments.rail": coarse, "scan.grid_mm": [[0, 4.08, 8.02]]}
    [scan] = sb.measure(tmp_path, sb.LINE, changes)[0].scans
    off_mm = 1000 * (scan.pointing.element_m - scan.commanded.element_m)[:, 0]
    np.testing.assert_allclose(off_mm, [0, -0.08, -0.02], atol=1e-6)
    assert scan.flags.tolist() == [0, Quality.POINTING_ERROR, 0]


def test_a_grid_takes_up_the_backlash_by_default(tmp_path):
    play = {"simulation.backlash_mm": 0.4}
    approach = {f"instruments.{name}.approach": "either" for name in ("rail", "second")}

    def scatter_db(name, *changes):
        [scan] = sb.measure(tmp_path, sb.LINE, RECTANGLE, play, *changes, name=name)[0].scans
        # The play leaves the whole array 0.2 mm short, along +x and along -y.
        short = replace(scan.commanded, element_m=scan.commanded.element_m - [2e-4, -2e-4, 0])
        return sb.worst_error_db(replace(scan, commanded=short))

    assert scatter_db("one way") < -38 < -20 < scatter_db("both ways", approach)


def test_a_grbl_table_moves_one_axis_at_a_time_so_that_neither_seems_stalled(tmp_path):
    campaign = line(tmp_path, RECTANGLE, BOARD, {"scan.grid_mm": [[4, 8], [200, 600]]})
    with SimulatedBench(campaign) as bench:
        sb.assert_right(run_campaign(bench.campaign, tmp_path / "s", transcript=tmp_path / "wire"))
        assert bench._bench.clock.now() == pytest.approx(check_campaign(campaign).duration_s, 0.02)
    orders = "".join(map("".join, re.findall(r"\$(J)=|<(I)dle", (tmp_path / "wire").read_text())))
    assert orders.count("J") > 5
    assert "JJ" not in orders


def test_a_grbl_table_that_restarts_is_homed_and_both_axes_return(tmp_path):
    may_home = {f"instruments.{name}.home_after_reset": True for name in ("rail", "second")}
    changes = sb.LINE, RECTANGLE, BOARD, may_home, sb.strike("position-reset", 3)
    assert sb.assert_right(sb.measure(tmp_path, *changes)[0]).retries.any()


@pytest.mark.parametrize("approach", ["either", "decreasing"])
def test_the_order_of_a_list_is_nearly_the_quickest_of_all(tmp_path, approach):
    points = np.random.default_rng(1).uniform(0, 200, (7, 2)).round(1).tolist()
    changes = {"scan.grid_mm": None, "scan.points_mm": points, "scan.repeats": 2}
    plan = line(tmp_path, RECTANGLE, changes, {"instruments.rail.approach": approach}).plan
    assert plan.repeat.tolist() == [0, 1] * 7
    assert sorted(plan.order) == list(range(14))
    legs_s = [[plan.travel_time_s(np.array([a, b])) for b in points] for a in points]
    tours = itertools.permutations(range(7))
    best_s = min(sum(legs_s[a][b] for a, b in itertools.pairwise(tour)) for tour in tours)
    assert best_s - 1e-9 <= plan.travel_time_s(plan.targets[plan.order]) <= 1.05 * best_s


def test_a_grid_is_swept_along_its_quicker_stage(tmp_path):
    slow = {"instruments.rail.speed_mm_s": 1, "scan.grid_mm": [[0, 5], [0, 5, 10]]}
    assert line(tmp_path, RECTANGLE, slow).plan.order.tolist() == [0, 2, 4, 1, 3, 5]


def test_check_gives_the_spacing_the_resolution_and_the_ambiguities(tmp_path):
    grids = [{"start": 0, "stop": 156, "step": 4}, {"start": 0, "stop": 133, "step": 7}]
    found = check_campaign(line(tmp_path, RECTANGLE, {"scan.grid_mm": grids, "scan.side": "-z"}))
    [band] = found.bands
    assert (band.element_spacing_m, band.half_wavelength_m) == pytest.approx((7e-3, sb.C / 58e9))
    widths = [0.886 * sb.C / 28.5e9 / length_m for length_m in (0.16, 0.14)]
    assert band.angular_resolution_rad == pytest.approx(widths, rel=0.01)
    assert "mirror image" in found.ambiguity
    assert "towards -z" in found.ambiguity
    # A wave at asin(10.34 / 7 - 1) has its twin along the stage.
    [warning] = [text for text in found.warnings if "grating" in text]
    assert "'second' steps by 7 mm" in warning
    assert "over 28 deg from broadside" in warning


@pytest.mark.parametrize(
    ("limits", "stops", "visited"),
    [
        ([-50, 900], [10, 20], [9, 10, 20, 9, 10]),
        ([-50, 900], [20, 10], [21, 20, 10, 21, 20]),
        ([10, 900], [10, 20], [21, 20, 10, 21, 20]),
        ([10, 20], [10, 20], [10, 20, 10]),
    ],
)
def test_every_move_ends_one_way_where_the_limits_leave_room(tmp_path, limits, stops, visited):
    changes = {"instruments.rail.limits_mm": limits, "scan.grid_mm": [stops]}
    sb.assert_right(sb.measure(tmp_path, sb.LINE, changes, transcript=tmp_path / "wire")[0])
    assert [*map(float, re.findall(r"1PA([\d.]+)", (tmp_path / "wire").read_text()))] == visited


BEAM = {"hpbw_deg": 60, "pointing_deg": [90, 0]}


@pytest.mark.parametrize(
    ("changes", "codes"),
    [
        ({}, []),
        ({"scan.side": "+y"}, ["far-end-mirrored"]),
        ({"scan.side": "+y", "scan.end": "tx"}, []),
        ({"antennas.rx": BEAM}, ["far-end-mirrored"]),
        ({"instruments.rail.direction": "+z"}, []),
        ({"scan.grid_mm": [[0, 0.004, 0.008]]}, ["array-too-short"]),
    ],
)
def test_check_names_a_hidden_transmitter_and_a_grid_in_metres(tmp_path, changes, codes):
    """The transmitter stands towards -y of the receiver."""
    found = check_campaign(line(tmp_path, sb.BACK_TO_BACK, changes)).warnings
    assert [warning.code for warning in found] == codes


@pytest.mark.parametrize(
    ("changes", "side"),
    [
        ({}, [0, -1, 0]),
        ({"scan.end": "tx"}, [0, 1, 0]),
        ({"scan.side": "+y"}, [0, 1, 0]),
        ({"positions.0.tx_m": None}, [0, 1, 0]),
        ({"instruments.rail.direction": "-y"}, [-1, 0, 0]),
        ({"instruments.rail.rotation_deg": 30}, [0.5, -(0.75**0.5), 0]),
        ({"antennas.rx": BEAM}, [0, 1, 0]),
        ({"antennas.rx": {**BEAM, "pointing_deg": [0, 0]}}, [0, -1, 0]),
        ({**RECTANGLE, "positions.0.tx_m": [2, 2, 0.5]}, [0, 0, -1]),
        ({**RECTANGLE, "instruments.second.direction": "+z"}, [0, -1, 0]),
    ],
)
def test_an_array_reports_the_other_antennas_side(tmp_path, changes, side):
    campaign = line(tmp_path, changes)
    aperture = Aperture.of(campaign.geometry("b"), campaign.plan.commanded)
    np.testing.assert_allclose(aperture.layout.side, side, atol=1e-9)


def test_each_scan_is_stored_with_its_own_side(tmp_path):
    across = {"positions.1": {"name": "p2", "tx_m": [2, 8, 1.5], "rx_m": [6, 5, 1.2]}}
    session, _ = sb.measure(tmp_path, sb.LINE, across)
    assert [scan.aperture.layout.side[1] for scan in session.scans] == pytest.approx([-1, 1])


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"scan": {"kind": "uca", "positioner": "rail", "radius_m": 1, "elements": 9}}, "millim"),
        ({"instruments.rail": {"driver": "grbl", "address": "COM1"}}, "'rail' moves in degrees"),
        ({"instruments.rail.limits_deg": [0, 9]}, "Did you mean 'limits_mm'"),
        ({"instruments.rail.limits_mm": None}, "limits_mm"),
        ({"instruments.same": {"driver": "newport-esp", "address": "COM7"}}, "the same axis"),
        ({"scan.grid_mm": [[0, 901]]}, "cannot reach 901 mm"),
        ({"scan.grid_mm": [[-50, 0]], "instruments.rail.approach": "increasing"}, "overshoot_mm"),
        ({"scan.grid_mm": [[0, 1], [0, 1]]}, "for each of"),
        ({"scan.points_mm": [[0]]}, "or else in points_mm"),
        ({**RECTANGLE, "instruments.second.direction": "-x"}, "Check `direction`"),
        ({"scan.side": "-x"}, "not one of its sides"),
        ({"antennas.rx.hpbw_deg": 60}, "pointing_deg"),
        ({**MOVING, "scan.grid_mm": [[0, 1, 3]]}, "even steps"),
        ({**MOVING, "instruments.rail": sb.LINEAR["apt"]}, "cannot move at a set speed"),
    ],
)
def test_what_cannot_be_meant_is_refused(tmp_path, changes, problem):
    with pytest.raises(InputError, match=problem):
        line(tmp_path, changes)


@pytest.mark.parametrize(
    ("rotary", "linear"), [({"driver": "newport-esp"}, "esp"), (sb.ZABER, "zaber")]
)
def test_a_rotary_stage_is_not_driven_in_millimetres(tmp_path, rotary, linear):
    stage = {"instruments.rotator": {"address": "COM3", **rotary}, "scan": {"kind": "plain"}}
    with SimulatedBench(sb.campaign(tmp_path, stage)) as bench:
        address = bench.campaign.settings.addresses["rotator"]
        changes = {"instruments.rotator": {**sb.LINEAR[linear], "address": address}}
        with pytest.raises(InstrumentError, match="rotary stage"):
            jog_axis(bench.campaign.edited(changes), "rotator", to_m=0.1)
        assert bench._bench.motors["rotator"].actual(np.inf) == 0


def test_jog_and_the_self_test_speak_in_millimetres(tmp_path, cli):
    asked, served = [], tmp_path / "served.toml"
    with SimulatedBench(line(tmp_path, {"instruments.rail.direction": "-y"})) as bench:
        bench.campaign.save(served)
        assert cli("jog", served, "rail", "--to-mm", "120.5")[1] == "rail reads 120.500 mm.\n"
        assert "--to-mm" in cli("jog", served, "rail", "--to-deg", "10")[2]
        assert "limits_mm are -50 to 900" in cli("jog", served, "rail", "--to-mm", "901")[2]
        steps = run_selftest(bench.campaign, tmp_path / "t", confirm=lambda q: not asked.append(q))
        assert jog_axis(bench.campaign, "rail") == pytest.approx(0.1205)
    assert "Did the antenna move by 30 mm towards the room's -y?" in asked
    of_rail = [step for step in steps if step.subject == "rail"]
    assert len(of_rail) == 7
    assert not [step for step in of_rail if step.outcome in ("failed", "warning")]
    assert "deg" not in str(of_rail)


def test_faults_spoil_no_element_and_a_lost_position_stops_the_run(tmp_path):
    kinds = {"stop-short": 1, "stall": 3, "position-reset": 5}
    faults = sb.faults(*({"kind": kind, "at_sweeps": [n]} for kind, n in kinds.items()))
    with SimulatedBench(line(tmp_path, faults)) as bench:
        with pytest.raises(PositionLostError):
            run_campaign(bench.campaign, tmp_path / "s")
        sb.assert_right(resume_session(tmp_path / "s", bench.campaign))
        assert len(bench.faults_struck) == 3
    assert "stalled at 19.6 mm on its way to 22 mm" in (tmp_path / "s/session.log").read_text()


@pytest.mark.parametrize("name", ["zaber", "esp"])
def test_after_a_kill_only_a_stage_that_knows_it_is_homed_is_believed_at_zero(tmp_path, name):
    stage = {"instruments.rail": {**sb.LINEAR[name], "settle_s": 0}, "scan.grid_mm": [[8, 4, 0]]}
    with SimulatedBench(line(tmp_path, stage)) as bench:
        session = stopped_after(2, bench, tmp_path)
        (session.path / "positioners.json").write_text("null")
        assert jog_axis(bench.campaign, "rail", to_m=0) == 0
        asked = []
        resume_session(session, bench.campaign, operator=asked.append)
    assert (asked[0].kind == "home") == (name == "esp")


def test_resume_notices_a_zero_that_has_slipped_though_it_looks_like_a_phase(tmp_path):
    wide = {"scan.grid_mm": [[10, 50, 90, 130]]}
    campaign = line(tmp_path, wide)
    (tmp_path / "paths.csv").write_text("delay_ns,azimuth_deg,power_db\n20,40,-60\n")
    with SimulatedBench(campaign) as bench:
        session, motor = stopped_after(3, bench, tmp_path), bench._bench.motors["rail"]
        reading = motor.read()
        motor.turn_by_hand(reading + 2)
        motor.relabel(reading)
        with pytest.raises(ChansounderError, match="no longer shows the channel"):
            resume_session(session, bench.campaign)
        with pytest.raises(InputError, match=r"rail\.direction"):
            resume_session(session, bench.campaign.edited({"instruments.rail.direction": "-x"}))


@pytest.mark.parametrize("imported", [False, True])
def test_a_replay_gives_the_same_sweeps(tmp_path, imported):
    points = {"scan.grid_mm": None, "scan.points_mm": [[0, 3], [9, 1], [4, 4], [2, 8]]}
    session, _ = sb.measure(tmp_path, sb.LINE, RECTANGLE, points)
    if imported:
        session.campaign_path.unlink()
    with SimulatedBench.replaying(session) as bench:
        [again] = run_campaign(bench.campaign, tmp_path / "again").scans
    np.testing.assert_array_equal(again.s21, session.scans[0].s21)
    np.testing.assert_allclose(again.pointing.element_m, session.scans[0].pointing.element_m)


@pytest.mark.parametrize("name", ["esp", "grbl", "zaber"])
def test_a_line_swept_in_motion_is_calibrated_to_a_still_one(tmp_path, name):
    stage = {**sb.LINEAR[name], "approach": "decreasing" if name == "grbl" else "either"}
    session, events = sb.measure(tmp_path, sb.LINE, MOVING, {"instruments.rail": stage})
    scan = assert_still(session)
    assert np.flatnonzero(~scan.motion.moved).tolist() == [0, 15]
    np.testing.assert_allclose(np.abs(scan.motion.travel_m[1:-1]), [[3.4e-3, 0, 0]] * 14, atol=2e-4)
    assert sb.worst_error_db(replace(scan, motion=None)) > -10
    assert not scan.scan_flags
    assert "timing" not in sb.warnings_of(events)
    moving = scan.motion[1:-1]
    sweeping_s = np.sum(moving.end_time_s - moving.start_time_s)
    assert moving.end_time_s.max() - moving.start_time_s.min() < 1.1 * sweeping_s


def test_a_rectangle_in_motion_is_resumed_and_replayed(tmp_path):
    rows = {"scan.grid_mm": [{"start": 10, "stop": 40, "step": 3}, [0, 5]]}
    with SimulatedBench(line(tmp_path, RECTANGLE, MOVING, rows, sb.LINK, sb.BACK_TO_BACK)) as bench:
        events, session = [], stopped_after(15, bench, tmp_path)
        scan = assert_still(resume_session(session, bench.campaign, listeners=[events.append]))
    assert "coherence survived" in str(events)
    assert np.sign(scan.motion.travel_m[[5, 14], 0]).tolist() == [1, 1]
    with SimulatedBench.replaying(session) as bench:
        run_campaign(bench.campaign, tmp_path / "again")
    [again] = open_session(tmp_path / "again").scans
    np.testing.assert_array_equal(calibrate(again).s21, calibrate(scan).s21)


def test_a_pass_begun_backwards_as_in_earlier_releases_is_finished_so(tmp_path):
    rows = {"scan.grid_mm": [{"start": 10, "stop": 40, "step": 3}, [0, 5]]}
    either = {"instruments.rail.approach": "either"}
    with SimulatedBench(line(tmp_path, RECTANGLE, MOVING, rows, either)) as bench:
        session = stopped_after(15, bench, tmp_path)
        by_default = bench.campaign.edited({"instruments.rail.approach": None})
        scan = assert_still(resume_session(session, by_default))
    assert (scan.motion.travel_m[12:21, 0] < 0).all()


def test_steps_too_coarse_for_motion_are_named_and_refused(tmp_path):
    def coarse(step_mm):
        return MOVING, {"scan.grid_mm": {"start": 0, "stop": 15 * step_mm, "step": step_mm}}

    assert "too coarse" not in str(check_campaign(line(tmp_path, *coarse(3.6))).warnings)
    assert "3.62 mm or less" in str(check_campaign(line(tmp_path, *coarse(5.1))).warnings)
    with pytest.raises(InputError, match="too coarse"):
        sb.measure(tmp_path, sb.LINE, *coarse(6))
