"""Every row marked done is right, whatever strikes."""

import numpy as np
import pytest
import small_bench as sb
from small_bench import assert_right, strike

from chansounder import InstrumentError, Quality, StorageError
from chansounder.acquisition import Notice, Retrying, RunFinished, resume_session, run_campaign
from chansounder.instruments import PositionLostError
from chansounder.simulators import SimulatedBench
from chansounder.storage import open_session

IMPATIENT = {"instruments.vna.timeout_s": 0.3, "instruments.rotator.timeout_s": 0.3}
WIDE = {"scan.radius_m": 0.1}
ROTATORS = ["newport-esp", "ets-lindgren", "maturo", "grbl"]


@pytest.mark.parametrize("driver", ["keysight-pna", "rohde-schwarz-vna"])
@pytest.mark.parametrize(
    "kind",
    [
        "late-reply",
        "drop-connection",
        "cut-block",
        "silent-peer",
        "wrong-sweep-type",
        "wrong-data-format",
        "power-cycle",
        "missing-measurement",
        "non-finite",
        "halted-sweep",
        "feedback-lost",
        "wrong-byte-order",
    ],
)
def test_an_analyser_fault_costs_one_visible_retry(tmp_path, driver, kind):
    changes = [IMPATIENT, {"instruments.vna.driver": driver}, sb.LINK, sb.BACK_TO_BACK]
    session, events = sb.measure(tmp_path, *changes, strike(kind))
    scan = assert_right(session)
    assert [event.step for event in sb.of_kind(events, Retrying)][:1] == ["p1, b, row 3"]
    assert scan.retries[3] >= 1
    assert scan.flags[3] == Quality.RETRIED
    assert "Retry 1 of 4, p1, b, row 3" in (session.path / "session.log").read_text()


@pytest.mark.parametrize("preset", [True, False])
def test_an_analyser_left_in_any_state_needs_no_retry(tmp_path, preset):
    kinds = ["wrong-sweep-type", "wrong-data-format", "wrong-byte-order", "missing-measurement"]
    left = sb.faults(*({"kind": kind, "at_sweeps": [0]} for kind in kinds))
    session, _ = sb.measure(tmp_path, left, {"instruments.vna.preset": preset})
    assert not assert_right(session).retries.any()


@pytest.mark.parametrize("kind", ["fragments", "no-final-line-feed", "late-busy"])
def test_a_quirk_needs_no_retry(tmp_path, kind):
    session, _ = sb.measure(tmp_path, WIDE, sb.faults({"kind": kind, "probability": 1, "lasts": 5}))
    assert not assert_right(session).retries.any()


def test_a_late_busy_flag_cannot_hide_in_a_step_below_the_tolerance(tmp_path):
    fine = {"scan.azimuth_deg": [0, 0.2, 0.4], "instruments.rotator.settle_s": 0}
    session, _ = sb.measure(tmp_path, sb.HORN, fine, strike("late-busy", 1, 2))
    assert np.degrees(session.scans[0].pointing.azimuth_rad) == pytest.approx([0, 0.2, 0.4])


def test_averaging_may_outlast_the_timeout(tmp_path):
    # 4000 averages are 370 s on the bench; sped up, they still take twice the timeout.
    changes = {"bands.0.averages": 4000, "scan": {"kind": "plain"}}
    with SimulatedBench(
        sb.campaign(tmp_path, IMPATIENT, changes, strike("slow-sweep", 1)), speed=1100
    ) as bench:
        session = run_campaign(bench.campaign, tmp_path / "s")
    assert not assert_right(session).retries.any()


MOTION_FAULTS = ["stop-short", "late-reply", "drop-connection", "stall", "hit-limit"]


@pytest.mark.parametrize(
    ("driver", "kind"),
    # GRBL has no encoder, so it cannot know of a stall.
    [(d, kind) for d in ROTATORS for kind in MOTION_FAULTS if (d, kind) != ("grbl", "stall")],
)
def test_a_positioner_fault_is_retried(tmp_path, driver, kind):
    rotator = {"instruments.rotator.driver": driver}
    if driver == "grbl":
        # After a limit switch, GRBL distrusts its position.
        rotator |= {
            "instruments.rotator.home_after_reset": True,
            "instruments.rotator.boot_s": 0.01,
        }
    session, _ = sb.measure(tmp_path, IMPATIENT, WIDE, rotator, strike(kind, instrument="rotator"))
    assert assert_right(session).retries.sum() >= 1


@pytest.mark.parametrize("sweep", [1, 2, 5])
@pytest.mark.parametrize("driver", ROTATORS)
def test_a_lost_position_stops_the_run_until_it_is_homed(tmp_path, driver, sweep):
    changes = [WIDE, {"instruments.rotator.driver": driver, "scan.start_deg": 5}]
    with pytest.raises(PositionLostError, match=r"(?s)lost its position.*chansounder resume"):
        sb.measure(tmp_path, *changes, strike("position-reset", sweep))
    session, asked = open_session(tmp_path / "session"), []
    assert session.summaries[0].sweeps_done == sweep - 1
    with SimulatedBench.for_session(session) as bench:
        resume_session(session, bench.campaign, operator=asked.append)
    assert asked[0].kind == "home"
    assert_right(session)


@pytest.mark.parametrize("driver", ["newport-esp", "grbl"])
def test_a_positioner_that_may_home_recovers_by_itself(tmp_path, driver):
    rotator = {"instruments.rotator.driver": driver, "instruments.rotator.home_after_reset": True}
    assert_right(sb.measure(tmp_path, WIDE, rotator, strike("position-reset"))[0])


def test_retries_are_bounded_and_leave_a_safe_resumable_session(tmp_path):
    events = []
    campaign = sb.campaign(tmp_path, sb.LINK, sb.BACK_TO_BACK, strike("feedback-lost", 6, lasts=99))
    with SimulatedBench(campaign) as bench:
        with pytest.raises(InstrumentError, match=r"(?s)after 5 tries.*feedback is lost.*4 of 12"):
            run_campaign(bench.campaign, tmp_path / "s", listeners=[events.append])
        assert (bench.rf_on, bench.moving) == (False, False)
    assert [event.attempt for event in sb.of_kind(events, Retrying)] == [1, 2, 3, 4]
    assert [event.outcome for event in sb.of_kind(events, RunFinished)] == ["failed"]
    with SimulatedBench.for_session(tmp_path / "s") as bench:
        assert_right(resume_session(tmp_path / "s", bench.campaign))


def test_a_bad_sweep_may_be_kept_flagged(tmp_path):
    keep = {"recovery": {"retries": 1, "keep_bad_sweeps": True}}
    session, _ = sb.measure(
        tmp_path, sb.LINK, sb.BACK_TO_BACK, keep, strike("feedback-lost", 5, lasts=2)
    )
    assert session.summaries[0].flag_counts == {"feedback lost": 1, "retried": 1}
    assert_right(session)


def test_a_full_disk_loses_no_finished_row(tmp_path):
    with pytest.raises(StorageError, match=r"(?s)No space left.*4 of 12 sweeps are safe"):
        sb.measure(tmp_path, strike("disk-full"))
    with SimulatedBench.for_session(tmp_path / "session") as bench:
        assert_right(resume_session(tmp_path / "session", bench.campaign))


@pytest.mark.parametrize(
    ("kind", "flag"),
    [
        ("overload", Quality.OVERLOAD),
        ("generator-unlocked", Quality.RETRIED),
        ("generator-unlevelled", Quality.UNLEVELLED),
        ("generator-mistuned", Quality.RETRIED),
    ],
)
def test_a_doubtful_sweep_is_flagged_in_the_file(tmp_path, kind, flag):
    generator = {"instruments.gen": {**sb.GENERATOR, "control": "analyser"}}
    session, _ = sb.measure(tmp_path, generator, strike(kind))
    assert session.scans[0].flags.tolist() == [0] * 4 + [flag] + [0] * 7


def test_pointing_error_and_fast_drift_are_flagged(tmp_path):
    coarse = {"instruments.rotator.driver": "ets-lindgren", "scan.elements": 7}
    limits = {"quality.max_pointing_error_deg": 0.02, "simulation.fibre_period_s": 100}
    session, _ = sb.measure(tmp_path, coarse, limits, sb.LINK)
    counts = session.summaries[0].flag_counts
    assert counts["pointing error"] == 4
    assert counts["fast drift"] >= 1


def test_the_closing_sweep_exposes_a_changed_room(cli, tmp_path):
    session, events = sb.measure(tmp_path, strike("room-change"))
    assert session.scans[0].scan_flags == Quality.ROOM_CHANGED
    assert any("closing sweep is " in notice.message for notice in sb.of_kind(events, Notice))
    assert "room changed" in cli("info", session.path)[1]


def test_noise_alone_is_no_changed_room(tmp_path):
    for seed in range(5):
        changes = {
            "simulation.noise_floor_dbm_hz": -60,
            "simulation.seed": seed,
            "scan.elements": 2,
        }
        assert not sb.measure(tmp_path, changes, name=str(seed))[0].scans[0].scan_flags


@pytest.mark.parametrize(("scan", "stored"), [({}, 4), ({**sb.HORN, "scan.repeats": 40}, 104)])
def test_a_dead_transmitter_does_not_fill_the_night_with_noise(tmp_path, scan, stored):
    generator = {"instruments.gen": {**sb.GENERATOR, "control": "analyser"}}
    with pytest.raises(InstrumentError, match=f"(?s)signal has vanished.*{stored} of"):
        sb.measure(tmp_path, generator, scan, strike("generator-mistuned", lasts=999))


def test_an_obstruction_is_driven_at_only_twice(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path)) as bench:
        motor, targets = bench._bench.motors["rotator"], []
        move = motor.move_to
        motor.move_to = lambda angle, _=None: (targets.append(angle), move(min(angle, 70)))
        with pytest.raises(InstrumentError, match="cannot get past 70 deg"):
            run_campaign(bench.campaign, tmp_path / "s")
    assert targets == [-1, 0, 30, 60, 90, 89]


@pytest.mark.parametrize(("through", "warning"), [(False, "echoes"), (True, "like the through")])
def test_a_cable_change_that_was_not_made_is_noticed(tmp_path, through, warning):
    events = []
    with SimulatedBench(sb.campaign(tmp_path, sb.BACK_TO_BACK)) as bench:

        def leave_the_cables(event):
            events.append(event)
            bench._bench.through = through

        begin = bench._bench.begin_sweep
        bench._bench.begin_sweep = lambda: (leave_the_cables(None), begin())
        run_campaign(bench.campaign, tmp_path / "s", listeners=[leave_the_cables])
    warnings = [notice.message for notice in sb.of_kind(events, Notice) if notice.warning]
    assert warning in warnings[0]
