"""A scan in motion has true angles or is stepped, whatever the analyser does in one trigger."""

import numpy as np
import pytest
import small_bench as sb

from chansounder.acquisition import Notice, run_campaign
from chansounder.instruments._drivers import scpi_analyser
from chansounder.processing.calibration import calibrate
from chansounder.simulators import SimulatedBench

PNA, ZNA, ENA, CMT = "keysight-pna", "rohde-schwarz-vna", "keysight-ena", "copper-mountain"
TWO, THREE, FOUR = (f"{ports}-port-calibration" for ports in ("two", "three", "four"))
# 16 elements hold the modes of 9 mm at 19 GHz, and each sweep turns through nearly a step.
TURNING = {
    "scan.motion": "continuous",
    "scan.elements": 16,
    "bands.0": {"name": "b", "start_ghz": 18, "stop_ghz": 19, "points": 51},
    "bands.0.if_bandwidth_hz": 30,
    "instruments.rotator.limits_deg": [-40, 400],
}
SWEEP_S = 51 * (0.9 / 30 + 22e-6)


def left_on(driver, *kinds):
    faults = sb.faults(*({"kind": kind, "at_sweeps": [0]} for kind in kinds))
    return {"instruments.vna.driver": driver, **faults}


def codes(events):
    return [getattr(notice.message, "code", None) for notice in sb.of_kind(events, Notice)]


def error_db(scan):
    """Against the equations, relative to the channel's power."""
    found = calibrate(scan)
    truth = sb.expected(found)
    return 20 * np.log10(np.linalg.norm(found.s21 - truth) / np.linalg.norm(truth))


def durations_s(scan):
    return (scan.motion.end_time_s - scan.motion.start_time_s)[scan.motion.moved]


@pytest.mark.parametrize(
    ("driver", "kind", "sweeps"),
    [
        (PNA, TWO, 2),
        (PNA, THREE, 6),
        (PNA, FOUR, 12),
        (PNA, "reverse-trace", 2),
        (ZNA, TWO, 2),
        (ZNA, "reverse-trace", 2),
        (ENA, "old-firmware", 1),
    ],
)
def test_an_analyser_that_can_take_all_ports_at_each_point_does(tmp_path, driver, kind, sweeps):
    scan = sb.assert_right(sb.measure(tmp_path, TURNING, left_on(driver, kind))[0])
    assert scan.motion.moved.all()
    np.testing.assert_allclose(durations_s(scan), sweeps * SWEEP_S, atol=2e-3)


@pytest.mark.parametrize(
    ("driver", "kinds"), [(ENA, [TWO]), (CMT, [FOUR]), (ZNA, [THREE, "old-firmware"])]
)
def test_one_that_sweeps_port_after_port_is_stepped(tmp_path, driver, kinds):
    session, events = sb.measure(tmp_path, TURNING, left_on(driver, *kinds))
    assert not sb.assert_right(session).motion.moved.any()
    assert codes(events).count("scan-stepped") == 1


@pytest.mark.parametrize("kind", [TWO, FOUR])
def test_reverse_sweeps_that_it_does_not_own_up_to_show_in_its_time(tmp_path, kind):
    quick = {"instruments.vna.timeout_s": 2}
    with SimulatedBench(sb.campaign(tmp_path, TURNING, left_on(PNA, kind), quick)) as bench:
        bench._devices[0].on(":CALCulate#:CORRection:TYPE?", lambda *_: '"Response(S21)"')
        events = []
        session = run_campaign(bench.campaign, tmp_path / "s", listeners=[events.append])
    scan = sb.assert_right(session)
    assert ("scan-stepped" in codes(events), scan.motion.moved.any()) == (True, False)
    assert not scan.retries.any()


def test_so_they_do_in_steps_too_fine_for_the_wrong_angles_to_show(tmp_path):
    fine = {"scan.radius_m": 1e-4}
    with SimulatedBench(sb.campaign(tmp_path, TURNING, left_on(PNA, TWO), fine)) as bench:
        bench._devices[0].on(":CALCulate#:CORRection:TYPE?", lambda *_: '"Response(S21)"')
        assert not sb.assert_right(run_campaign(bench.campaign, tmp_path / "s")).motion.moved.any()


def test_a_full_calibration_that_comes_on_in_mid_turn_spoils_no_row(tmp_path):
    session, events = sb.measure(tmp_path, TURNING, sb.strike(TWO, 7))
    assert sb.assert_right(session).motion.moved.tolist() == [True] * 4 + [False] * 12
    assert "scan-stepped" in codes(events)


@pytest.mark.parametrize("driver", [PNA, ZNA, ENA, CMT])
def test_a_four_port_calibration_does_not_time_out(tmp_path, driver, monkeypatch):
    stepped = {"scan.motion": None, "scan.elements": 2, "instruments.vna.timeout_s": 2}
    with SimulatedBench(sb.campaign(tmp_path, TURNING, stepped, left_on(driver, FOUR))) as bench:
        # The driver lives on the bench's time, which passes as it looks at the clock.
        clock = bench._bench.clock

        class BenchTime:
            @staticmethod
            def monotonic():
                clock.jump_to(clock.now() + SWEEP_S)
                return clock.now()

        monkeypatch.setattr(scpi_analyser, "time", BenchTime)
        monkeypatch.setattr("chansounder.instruments.DriverContext.wait", lambda *_: None)
        monkeypatch.setattr(
            clock, "skip_to", lambda s: s == bench._devices[0].busy_until_s or clock.jump_to(s)
        )
        scan = sb.assert_right(run_campaign(bench.campaign, tmp_path / "s"))
        assert clock.now() > 2 * 12 * SWEEP_S
    assert not scan.retries.any()


@pytest.mark.parametrize("late", [[1], [1, 2], [7]])
def test_a_late_status_reply_changes_no_sweeps_length(tmp_path, late):
    scan = sb.assert_right(sb.measure(tmp_path, TURNING, sb.strike("late-status", *late))[0])
    assert scan.motion.moved.all()
    np.testing.assert_allclose(durations_s(scan), SWEEP_S, atol=2e-3)


@pytest.mark.parametrize("seed", [1, 2])
def test_nor_does_a_link_whose_jitter_is_a_fifth_of_the_sweep(tmp_path, seed):
    jitter = {"simulation.latency_jitter_ms": 20, "simulation.seed": seed}
    fast = {"bands.0.if_bandwidth_hz": 500, "bands.0.power_dbm": 10}
    [scan] = sb.measure(tmp_path, TURNING, jitter, fast)[0].scans
    assert error_db(scan) < -30
    assert scan.motion.moved.sum() > 12
    np.testing.assert_allclose(durations_s(scan), 51 * (0.9 / 500 + 22e-6), atol=1e-4)


@pytest.mark.parametrize(("pause_ms", "moving"), [(160, True), (600, False)])
def test_a_pause_within_each_sweep_slows_the_axis_or_steps_it(tmp_path, pause_ms, moving):
    pause = {"simulation.band_change_ghz": [18.1], "simulation.band_change_ms": pause_ms}
    session, events = sb.measure(tmp_path, TURNING, pause)
    [scan] = session.scans
    assert (scan.motion.moved.any(), "scan-stepped" in codes(events)) == (moving, not moving)
    assert error_db(scan) < -30
    assert np.degrees(scan.motion.turn_rad).max() < 0.9 * 22.5


@pytest.mark.parametrize("rotator", ["grbl", "newport-esp"])
def test_the_pace_is_within_the_controllers_top_speed(tmp_path, rotator):
    changes = {"instruments.rotator.driver": rotator}, sb.strike("low-top-speed", 0)
    scan = sb.assert_right(sb.measure(tmp_path, TURNING, *changes)[0])
    assert (scan.motion.moved.all(), scan.retries.any()) == (True, False)
    np.testing.assert_allclose(np.degrees(scan.motion.turn_rad) / SWEEP_S, 20 / 4, rtol=0.01)


def test_a_board_that_cannot_step_so_slowly_is_stepped(tmp_path):
    slow = {"instruments.rotator.driver": "grbl", "bands.0.if_bandwidth_hz": 5}
    session, events = sb.measure(tmp_path, TURNING, slow, sb.strike("coarse-steps", 0))
    [scan] = session.scans
    assert (scan.done.all(), scan.motion.moved.any(), scan.retries.any()) == (True, False, False)
    assert "scan-stepped" in codes(events)
    assert "$100" in sb.warnings_of(events)


@pytest.mark.parametrize(("jitter_ms", "least_moving"), [(8, 40), (40, 0)])
def test_jitter_that_would_leave_a_notable_error_slows_or_steps(tmp_path, jitter_ms, least_moving):
    quick = {"instruments.rotator.speed_deg_s": 100, "instruments.rotator.acceleration_deg_s2": 2e3}
    fast = {"bands.0.if_bandwidth_hz": 500, "bands.0.power_dbm": 10}
    wide = {"scan.radius_m": 0.04, "scan.elements": 48, "simulation.latency_jitter_ms": jitter_ms}
    [scan] = sb.measure(tmp_path, TURNING, quick, fast, wide)[0].scans
    # The RMS mode of a circle is k r over the root of two.
    mode = 2 * np.pi * 19e9 / sb.C * 0.04 / np.sqrt(2)
    assert mode * scan.motion.rms_error < 10 ** (-30 / 20)
    assert error_db(scan) < -30
    assert scan.motion.moved.sum() >= least_moving
