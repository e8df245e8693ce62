"""The angle of a row is the one that it claims, or else the run says so."""

import sys

import numpy as np
import pytest
import small_bench as sb

from chansounder import ChansounderError, ChansounderWarning, InputError, Quality
from chansounder.acquisition import (
    RunControl,
    check_campaign,
    jog_axis,
    resume_session,
    run_campaign,
)
from chansounder.acquisition._bench._rig import Rig
from chansounder.acquisition._engine._comparison import compare
from chansounder.instruments import PositionLostError
from chansounder.simulators import SimulatedBench

GRBL = {"instruments.rotator.driver": "grbl"}
AT_ONCE = {"instruments.rotator.settle_s": 0}
NARROW_HORN = {
    "scan": {"kind": "horn", "positioner": "rotator"},
    "scan.azimuth_deg": {"start": 0, "stop": 340, "step": 20},
    "antennas.rx": {"hpbw_deg": 15},
}


@pytest.fixture(autouse=True)
def no_remembered_angles(tmp_path, monkeypatch):
    """An earlier simulator may have had the same port."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def stopped_after(count, campaign, folder):
    control = RunControl()
    return run_campaign(
        campaign, folder, control=control, listeners=[sb.after(count, control.stop)]
    )


def unattended(bench):
    return bench.campaign.edited({"bench": None, **AT_ONCE})


def test_a_zeroed_grbl_that_lost_power_between_positions_is_not_believed(tmp_path):
    same_place = {"positions.1": {"name": "p2", "tx_m": [2, 2, 1.5], "rx_m": [6, 5, 1.2]}}
    with SimulatedBench(sb.campaign(tmp_path, GRBL, same_place)) as bench:
        motor, real, asked = bench._bench.motors["rotator"], unattended(bench), []
        motor.relabel(40)
        jog_axis(real, "rotator", zero=True)
        session = stopped_after(12, real, tmp_path / "s")
        motor.relabel(0)
        with pytest.raises(InputError, match="step count is 0 under a stored work offset of 40"):
            resume_session(session)
        with pytest.raises(InputError, match="may have lost its position"):
            run_campaign(real, tmp_path / "new")
        assert not (tmp_path / "new").exists()

        def turn_it_to_zero(request):
            asked.append(request.kind)
            if request.kind == "home":
                motor.turn_by_hand(0)

        resume_session(session, operator=turn_it_to_zero)
    assert asked[0] == "home"
    assert sb.worst_error_db(session.scans[1]) < -40


def test_a_board_that_restarts_on_opening_is_not_run_from_where_a_jog_left_it(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path, GRBL, sb.strike("restart-on-open", 0))) as bench:
        real, events = unattended(bench), []
        with pytest.warns(ChansounderWarning, match="restart"):
            jog_axis(real, "rotator", to_rad=np.radians(30))
            jog_axis(real, "rotator", to_rad=0)
        with pytest.raises(InputError, match="restarted, and was last left at 30 deg"):
            run_campaign(real, tmp_path / "s")
        sb.assert_right(run_campaign(bench.campaign, tmp_path / "by-hand"))
        session = run_campaign(real, tmp_path / "s", listeners=[events.append])
    assert "restarted when its port was opened" in sb.warnings_of(events)
    assert any("restarted" in note for note in sb.assert_right(session).metadata["notes"])


@pytest.mark.parametrize("ending", ["kill", "power cut"])
def test_a_board_that_restarts_on_opening_is_not_run_after_an_unclean_end(tmp_path, ending):
    with SimulatedBench(sb.campaign(tmp_path, GRBL, sb.strike("restart-on-open", 0))) as bench:
        real = unattended(bench).edited({"recovery.wait_s": 0})
        with pytest.warns(ChansounderWarning, match="restart"):
            jog_axis(real, "rotator", to_rad=0)
        with pytest.MonkeyPatch.context() as patch:
            if ending == "kill":
                patch.setattr(Rig, "remember_readings", lambda rig: None)
                stopped_after(2, real, tmp_path / "first")
            else:
                cut = sb.after(2, lambda: bench.inject("position-reset"))
                with pytest.raises(PositionLostError):
                    run_campaign(real, tmp_path / "first", listeners=[cut])
        with pytest.raises(InputError, match="last left at an unknown angle"):
            run_campaign(real, tmp_path / "s")


@pytest.mark.parametrize(
    ("left", "named"),
    [("work-offset", "offset of 25 deg"), ("inch-reports", ""), ("feed-hold", "Hold:0")],
)
def test_what_another_program_left_on_a_grbl_changes_no_angle(tmp_path, left, named):
    session, events = sb.measure(tmp_path, GRBL, sb.strike(left, 0))
    assert not sb.assert_right(session).flags.any()
    assert named in sb.warnings_of(events)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_a_retry_does_not_open_a_grbl_boards_port_again(tmp_path):
    serial = {"simulation.pseudo_terminals": True, "instruments.rotator.timeout_s": 0.3}
    late = sb.strike("late-reply", instrument="rotator")
    session, _ = sb.measure(tmp_path, GRBL, serial, late, transcript=tmp_path / "wire")
    assert sb.assert_right(session).retries.any()
    assert (tmp_path / "wire").read_text().count("rotator open") == 1


def test_a_locked_grbl_is_named_and_zeroing_unlocks_it(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path, GRBL, sb.strike("alarm-lock", 0))) as bench:
        assert "locked by an alarm" in check_campaign(bench.campaign, connect=True).warnings[0]
        assert jog_axis(bench.campaign, "rotator", zero=True, to_rad=1) == pytest.approx(
            1, abs=1e-4
        )


@pytest.mark.parametrize("rows", [1, 7])
@pytest.mark.parametrize("turn_deg", [20, 180])
@pytest.mark.parametrize("scan", [{}, {"scan.radius_m": 0.1, **sb.LINK}, NARROW_HORN])
def test_resume_stops_at_a_rotator_that_was_zeroed_elsewhere(tmp_path, scan, turn_deg, rows):
    campaign = sb.campaign(tmp_path, scan)
    # One path alone is the hardest case: a turned array then differs in little but phase.
    (tmp_path / "paths.csv").write_text("delay_ns,azimuth_deg,power_db\n20,20,-60\n")
    with SimulatedBench(campaign) as bench:
        session = stopped_after(rows, bench.campaign, tmp_path / "s")
        motor = bench._bench.motors["rotator"]
        motor.relabel(motor.read() + turn_deg)
        with pytest.raises(ChansounderError, match="no longer shows the channel"):
            resume_session(session, bench.campaign)
    assert session.summaries[0].sweeps_done == rows


def test_one_spoilt_sweep_does_not_stop_a_resume(tmp_path):
    events = []
    with SimulatedBench(sb.campaign(tmp_path, sb.strike("overload", 1))) as bench:
        session = stopped_after(9, bench.campaign, tmp_path / "s")
        resume_session(session, bench.campaign, listeners=[events.append])
    assert "row 0 alone is now completely different" in sb.warnings_of(events)
    assert Quality.COHERENCE_LOST not in session.scans[0].scan_flags


def test_a_rotator_that_reads_otherwise_between_positions_is_named(tmp_path):
    events = []
    with SimulatedBench(sb.campaign(tmp_path, sb.SECOND)) as bench:
        session = stopped_after(12, bench.campaign, tmp_path / "s")
        bench._bench.motors["rotator"].relabel(150)
        resume_session(session, bench.campaign, listeners=[events.append])
    assert "reads 150 deg, where the last run left it at 330 deg" in sb.warnings_of(events)


def test_a_horn_that_starts_on_noise_still_sees_the_room_change(tmp_path):
    from_nothing = {
        "scan.azimuth_deg": [120, 160, 200, 310, 400],
        "instruments.rotator.limits_deg": [0, 450],
    }
    session, events = sb.measure(tmp_path, NARROW_HORN, from_nothing, sb.strike("room-change", 6))
    scan = session.scans[0]
    assert Quality.LOW_SNR & scan.flags[0]
    assert scan.scan_flags == Quality.ROOM_CHANGED
    assert "closing sweep is completely different" in sb.warnings_of(events)


@pytest.mark.parametrize("points", [16, 101, 2000])
def test_noise_is_no_change_and_hides_none(points):
    rng = np.random.default_rng(points)
    # 25 dB over the noise in the delay profile, and so below it at any one of many points.
    path = np.exp(0.7j * np.arange(points)) * np.sqrt(10**2.5 * 1.5 / points)

    def sweep(gain):
        return gain * path + rng.standard_normal((1, 2 * points)).view(complex) / np.sqrt(2)

    assert not any(compare(sweep(g), sweep(g), -15, False).changed for g in [0, 1] * 100)
    assert all(compare(sweep(1), sweep(-1), -15, False).changed for _ in range(20))


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    ("driver", "fault"),
    [(driver, "late-reply") for driver in ("newport-esp", "ets-lindgren", "innco", "grbl")]
    + [("grbl", "drop-connection")],
)
def test_a_lost_reply_on_the_way_to_zero_costs_a_retry_and_hides_no_restart(
    tmp_path, driver, fault, restarts
):
    changes = {"instruments.rotator.driver": driver, "instruments.rotator.timeout_s": 0.2}
    with SimulatedBench(sb.campaign(tmp_path, changes, sb.NO_RUN_UP)) as bench:
        motor = bench._bench.motors["rotator"]
        move, struck = motor.move_to, []

        def move_to(angle, *speed):
            if angle == 0 and motor.read() > 300 and not struck:
                struck.append(bench.inject(fault, "rotator"))
                if restarts:
                    motor.turn_by_hand(200)
                    silently = driver in ("innco", "grbl")
                    return motor.relabel(0) if silently else bench.inject("position-reset")
            return move(angle, *speed)

        motor.move_to = move_to
        if restarts:
            with pytest.raises(PositionLostError, match="lost its position"):
                run_campaign(bench.campaign, tmp_path / "s")
        else:
            assert not sb.assert_right(run_campaign(bench.campaign, tmp_path / "s")).scan_flags
    assert struck


def test_a_zero_after_a_broken_connection_needs_a_row_to_vouch_for_it(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path, GRBL, sb.NO_RUN_UP)) as bench:
        motor = bench._bench.motors["rotator"]
        motor.turn_by_hand(100)

        def restart_on_the_way(angle, speed):
            del motor.move_to
            bench.inject("drop-connection", "rotator")
            motor.relabel(0)

        motor.move_to = restart_on_the_way
        with pytest.raises(PositionLostError, match=r"(?s)no finished row can vouch.*0 of 12"):
            run_campaign(bench.campaign, tmp_path / "s")


def test_an_ets_controller_without_tenths_costs_a_note(tmp_path):
    ets = {"instruments.rotator.driver": "ets-lindgren"}
    with SimulatedBench(sb.campaign(tmp_path, ets)) as bench:
        respond = bench._devices[1].respond
        bench._devices[1].respond = lambda line: respond(line.replace("N2", "ZZ"))
        sb.assert_right(run_campaign(bench.campaign, tmp_path / "s"))
    assert "refused 'N2'" in (tmp_path / "s" / "session.log").read_text()
