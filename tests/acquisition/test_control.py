"""Pausing, stopping, skipping, repeating and resuming."""

import threading

import numpy as np
import pytest
import small_bench as sb
from small_bench import after

from chansounder import ChansounderError, InputError, Position, Quality, StorageError
from chansounder.acquisition import (
    Notice,
    RunControl,
    ScanFlagged,
    StateChanged,
    SweepStored,
    jog_axis,
    load_campaign,
    resume_session,
    run_campaign,
)
from chansounder.simulators import SimulatedBench
from chansounder.storage import open_session, read_scan


def steered(folder, action, *changes, count=5):
    control = RunControl()
    return sb.measure(
        folder, *changes, control=control, listeners=[after(count, lambda: action(control))]
    )


def resume(session, *changes, **options):
    events = []
    campaign = load_campaign(session.campaign_path)
    for change in changes:
        campaign = campaign.edited(change)
    with SimulatedBench(campaign) as bench:
        resume_session(session, bench.campaign, listeners=[events.append], **options)
    return events


def done(session):
    return {summary.position.name: summary.sweeps_done for summary in session.summaries}


def test_a_pause_holds_until_told(tmp_path):
    control, held = RunControl(), []

    def proceed_from_another_thread(event):
        if isinstance(event, StateChanged) and event.state == "paused":
            held.append(done(open_session(tmp_path / "session")))
            threading.Thread(target=control.proceed).start()

    listeners = [after(5, control.pause), proceed_from_another_thread]
    session, _ = sb.measure(tmp_path, control=control, listeners=listeners)
    assert (held, done(session)) == ([{"p1": 5}], {"p1": 12})


def test_a_stopped_run_resumes_coherently_without_calibrating_again(tmp_path):
    session, events = steered(tmp_path, RunControl.stop, sb.LINK, sb.BACK_TO_BACK, sb.SECOND)
    assert (events[-1].outcome, done(session)) == ("stopped", {"p1": 5})
    before, asked = session.scans[0].s21[:5], []
    (tmp_path / "paths.csv").unlink()
    events = resume(session, operator=asked.append)
    assert [(request.kind, request.needs_hands) for request in asked] == [
        ("home", True),
        ("position", False),
        ("position", True),
    ]
    assert any("coherence survived" in notice.message for notice in sb.of_kind(events, Notice))
    np.testing.assert_array_equal(session.scans[0].s21[:5], before)
    assert all(sb.worst_error_db(scan) < -40 for scan in session.scans)
    assert "Nothing is missing" in resume(session)[-1].message


def test_an_emergency_stop_ends_a_long_sweep(tmp_path):
    control = RunControl()
    campaign = sb.campaign(
        tmp_path,
        {"bands.0.if_bandwidth_hz": 1, "instruments.rotator.settle_s": 0},
        sb.NO_RUN_UP,
    )
    with SimulatedBench(campaign, speed=1e-6) as bench:
        begin = bench._bench.begin_sweep
        bench._bench.begin_sweep = lambda: (begin(), control.emergency_stop())
        session = run_campaign(bench.campaign, tmp_path / "s", control=control)
        assert (bench.rf_on, bench.moving, done(session)) == (False, False, {"p1": 0})


def test_ctrl_c_in_mid_move_stops_motion_and_rf(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    with SimulatedBench(sb.campaign(tmp_path)) as bench:
        with pytest.raises(KeyboardInterrupt):
            run_campaign(bench.campaign, tmp_path / "s", listeners=[after(3, interrupt)])
        assert (bench.rf_on, bench.moving) == (False, False)
        assert bench._bench.motors["rotator"].read() < 90


def test_a_failing_listener_does_not_end_the_run(tmp_path):
    session, events = sb.measure(tmp_path, listeners=[lambda event: 1 / 0])
    assert done(session) == {"p1": 12}
    assert sum("listener failed" in notice.message for notice in sb.of_kind(events, Notice)) == 1


def test_a_skipped_position_is_offered_again(tmp_path):
    session, events = steered(tmp_path, RunControl.skip_position, sb.SECOND)
    assert (events[-1].outcome, done(session)) == ("incomplete", {"p1": 5, "p2": 12})
    resume(session)
    assert done(session) == {"p1": 12, "p2": 12}


def test_a_repeat_keeps_every_earlier_scan(tmp_path):
    session, events = steered(tmp_path, RunControl.repeat_scan)
    assert sb.of_kind(events, SweepStored)[-1].sweeps_done == 12
    resume(session, repeat=["p1"])
    earlier = sorted((session.path / "scans" / "superseded").iterdir())
    assert [read_scan(path).done.sum() for path in earlier] == [5, 12]
    assert done(session) == {"p1": 12}


def test_the_operator_repeats_and_adds_at_a_prompt_with_rf_off(tmp_path):
    control, visited = RunControl(), []
    with SimulatedBench(sb.campaign(tmp_path, sb.SECOND)) as bench:

        def operator(request):
            visited.append(request.position.name)
            assert not (request.needs_hands and bench.rf_on)
            if len(visited) == 2:
                control.repeat_scan()
                control.add_position(Position("extra", tx_m=(3, 4, 1.5), rx_m=(6, 5, 1.2)))
                control.add_position(Position("p1"))

        session = run_campaign(bench.campaign, tmp_path / "s", operator=operator, control=control)
    assert visited == ["p1", "p2", "p1", "p2", "extra"]
    assert done(session) == {"p1": 12, "p2": 12, "extra": 12}
    assert load_campaign(session.campaign_path).positions[-1].route_m == 3


def test_a_second_run_is_kept_out_while_a_reader_is_let_in(tmp_path):
    seen = []

    def intrude():
        session = open_session(tmp_path / "session")
        seen.append(session.scans[0].done.sum())
        with pytest.raises(StorageError, match="Another run"):
            resume(session)
        with pytest.raises(InputError, match="exists already"):
            sb.measure(tmp_path)
        seen.append("kept out")

    session, _ = sb.measure(tmp_path, listeners=[after(4, intrude)])
    assert seen == [4, "kept out"]
    assert sb.worst_error_db(session.scans[0]) < -40


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bands.0.power_dbm": -3}, r"bands\[1\].power_dbm = 0, but the campaign now has -3"),
        ({"instruments.rotator.sense": "clockwise"}, "rotator.sense"),
        ({"antennas.rx.gain_dbi": 3}, "antennas.rx.gain_dbi"),
        ({"positions.0.name": "other"}, "other positions"),
        ({"positions.0.tx_m": [1, 1, 1]}, "other coordinates"),
    ],
)
def test_resume_refuses_another_plan(tmp_path, change, message):
    session, _ = steered(tmp_path, RunControl.stop)
    with pytest.raises(InputError, match=message):
        resume(session, change)


def test_resume_refuses_another_instrument_and_never_takes_a_rehearsal_live(tmp_path):
    session, _ = steered(tmp_path, RunControl.stop)
    with pytest.raises(InputError, match="was simulated"):
        resume_session(session)
    state = session.path / "session.json"
    state.write_text(state.read_text().replace("SIMULATED", "MY1234"))
    with pytest.raises(InputError, match=r"'vna' was .*MY1234.* and is now"):
        resume(session)


@pytest.mark.parametrize(("turn_deg", "shift_ns"), [(60, 0), (0, 7)])
def test_resume_notices_what_the_gap_did(tmp_path, turn_deg, shift_ns):
    session, _ = steered(tmp_path, RunControl.stop)
    rows = "".join(f"{t + shift_ns},{az},{p},{ph + turn_deg}\n" for t, az, p, ph, _ in sb.PATHS)
    (session.path / "moved.csv").write_text("delay_ns,azimuth_deg,power_db,phase_deg\n" + rows)
    moved = {"simulation.paths": str(session.path / "moved.csv")}
    if shift_ns:
        with pytest.raises(ChansounderError, match="no longer shows the channel"):
            resume(session, moved)
        assert done(session) == {"p1": 5}
    events = resume(session, moved, accept_change=bool(shift_ns))
    assert Quality.COHERENCE_LOST in session.scans[0].scan_flags
    # The closing sweep repeats a row from before the gap, and so shows the change too.
    flagged = [event.flags for event in sb.of_kind(events, ScanFlagged)]
    assert flagged == [Quality.COHERENCE_LOST, Quality.ROOM_CHANGED]
    assert shift_ns or any("60 deg off" in notice.message for notice in sb.of_kind(events, Notice))


@pytest.mark.parametrize("power_cut", [False, True])
def test_resume_moves_nothing_from_a_zero_that_may_be_false(tmp_path, power_cut):
    control = RunControl()
    with SimulatedBench(sb.campaign(tmp_path, {"instruments.rotator.settle_s": 0})) as bench:
        real = bench.campaign.edited({"bench": None})
        stop = [after(11, control.stop)]
        session = run_campaign(real, tmp_path / "s", control=control, listeners=stop)
        motor = bench._bench.motors["rotator"]
        shaft_deg = motor.actual(np.inf)
        if power_cut:
            motor.relabel(0)
            with pytest.raises(InputError, match="may have lost its position"):
                resume_session(session)
            assert motor.actual(np.inf) == shaft_deg >= 300
            assert jog_axis(bench.campaign, "rotator", home=True) == 0
        resume_session(session, operator=(lambda request: True) if power_cut else None)
    assert done(session) == {"p1": 12}
    assert sb.worst_error_db(session.scans[0]) < -40
