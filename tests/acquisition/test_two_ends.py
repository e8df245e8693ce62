"""Ports, switches, rolls, arrays at both ends, extenders and time: one plan of rows for all."""

import json

import h5py
import numpy as np
import pytest
import small_bench as sb
import two_ends as te

from chansounder import Diagnostic, InputError, InstrumentError, Quality
from chansounder.acquisition import (
    Notice,
    RunControl,
    check_campaign,
    resume_session,
    run_campaign,
    run_selftest,
)
from chansounder.simulators import SimulatedBench
from chansounder.storage import open_session
from chansounder.storage._sessions._scan_writer import ScanWriter

FEW = {"scan.elements": 3}
ROLLS = {
    "instruments.a": te.ROLLER,
    "instruments.b": {**te.ROLLER, "address": "COM9"},
    "scan.roll_positioner": "a",
    "scan.roll_deg": [0, 90],
    "scan.far": {"roll_positioner": "b", "roll_deg": [0, 90]},
}
FAR_CIRCLE = {
    "instruments.a": te.ROLLER,
    "scan.far": {"kind": "uca", "positioner": "a", "radius_m": 0.004, "elements": 3},
}
FAR_LINE = {
    "instruments.a": {**sb.RAIL, "address": "COM8", "direction": "+y"},
    "scan.far": {"kind": "array", "stages": "a", "grid_mm": [0, 4]},
}
FAR_HORN = {
    "instruments.a": te.ROLLER,
    "scan.far": {"positioner": "a", "azimuth_deg": [0, 180]},
    "antennas.tx": {"hpbw_deg": 30},
}
SWITCHED_RX = {
    "instruments.other": {**te.SWITCH, "switch": "B"},
    "antennas.rx": {"switch": "other", "throws": [4, 2], "elements_mm": [[0, 0, 0], [4, 0, 0]]},
    "instruments.rotator": None,
    "scan": {"kind": "array"},
}


def measure(folder, *changes, name="s", **options):
    events = []
    with SimulatedBench(te.campaign(folder, *changes)) as bench:
        session = run_campaign(bench.campaign, folder / name, listeners=[events.append], **options)
    return session.scans[0], events


def codes(events):
    messages = (notice.message for notice in sb.of_kind(events, Notice))
    return [message.code for message in messages if isinstance(message, Diagnostic)]


def assert_right(scan):
    assert scan.done.all()
    assert not scan.scan_flags
    assert te.errors_db(scan).max() < -35


@pytest.mark.parametrize(
    ("changes", "rows", "label"),
    [
        ([FEW, ROLLS], 12, "4 polarisations"),
        ([FEW, FAR_CIRCLE], 9, "circular array at Tx"),
        ([FEW, FAR_HORN], 6, "turning horn at Tx"),
        ([sb.HORN, FAR_LINE], 8, "array at Tx, a line of 2"),
        ([SWITCHED_RX, te.SWITCHED_TX, sb.LINK], 6, "array at Tx, a line of 3"),
    ],
)
def test_every_pairing_gives_the_rows_of_the_equations(tmp_path, changes, rows, label):
    scan, _ = measure(tmp_path, *changes, sb.BACK_TO_BACK)
    assert (len(scan.done), label in scan.aperture.label) == (rows, True)
    assert not scan.flags[: 1 if FAR_HORN in changes else None].any()
    assert_right(scan)


def test_four_traces_take_one_trigger_and_three_throughs(tmp_path):
    asked, wire = [], tmp_path / "wire.log"
    changes = te.KINDS["polarimetric"], sb.BACK_TO_BACK
    scan, _ = measure(tmp_path, *changes, operator=asked.append, transcript=wire)
    assert [r.pair for r in asked if r.kind == "connect-through"] == [(0, 0), (1, 0), (0, 1)]
    assert scan.pointing.trigger.tolist() == np.repeat(range(4), 4).tolist()
    assert wire.read_text().count("SWE:MODE SING") == 3 + 4 + 2
    # The ports' cables differ, so one through would not have done.
    assert np.abs(np.diff(scan.calibration.through, axis=0)).mean(axis=1).min() > 1e-3
    assert_right(scan)
    earlier = {"calibration": {"kind": "file", "path": "s"}}
    assert_right(measure(tmp_path, changes[0], earlier, name="again")[0])
    for other in ({}, {**te.DUAL, "antennas.rx.ports": [4, 3]}):
        with pytest.raises(InputError, match="its own cable"):
            check_campaign(te.campaign(tmp_path, earlier, other))


def test_a_crossed_pair_may_hold_only_noise(tmp_path):
    made = sb.campaign(tmp_path, FEW, ROLLS)
    with SimulatedBench(made) as bench:
        scan = run_campaign(bench.campaign, tmp_path / "s").scans[0]
    assert (scan.snr_db < 15).sum() == 6
    assert not scan.flags.any()


@pytest.mark.parametrize("kind", te.KINDS)
def test_faults_and_a_death_in_mid_write_lose_no_finished_trigger(tmp_path, monkeypatch, kind):
    faults = [("cut-block", 7), ("non-finite", 9)]
    faults += [("switch-stuck", 8), ("switch-reset", 12)] if kind == "mimo" else []
    struck = sb.faults(*({"kind": name, "at_sweeps": [at]} for name, at in faults))
    put, written = ScanWriter._put, []

    def dying(self, name, *rest):
        written.append(name)
        if name == "flags" and written.count(name) == 3:
            raise SystemExit
        put(self, name, *rest)

    with SimulatedBench(te.campaign(tmp_path, te.KINDS[kind], sb.BACK_TO_BACK, struck)) as bench:
        monkeypatch.setattr(ScanWriter, "_put", dying)
        with pytest.raises(SystemExit):
            run_campaign(bench.campaign, tmp_path / "s")
        before, each = (
            open_session(tmp_path / "s").scans[0],
            len(bench.campaign.plan.trigger_rows(0)),
        )
        assert before.done.sum() == 2 * each
        # As if the power had failed among the marks of a finished trigger.
        with h5py.File(next(tmp_path.glob("s/scans/*.h5")), "r+") as file:
            file["done"][1:each] = False
        events = []
        scan = resume_session(tmp_path / "s", bench.campaign, listeners=[events.append]).scans[0]
        assert (len(bench.faults_struck), events[-1].outcome) == (len(faults), "complete")
    np.testing.assert_array_equal(scan.s21[before.done], before.s21[before.done])
    assert_right(scan)


def test_sweeps_keep_their_interval_through_a_fade_and_a_resume(tmp_path):
    control = RunControl()
    with SimulatedBench(te.campaign(tmp_path, te.TIME)) as bench:

        def fade():
            bench._bench.terminated = True

        listeners = [sb.after(4, fade), sb.after(8, control.stop)]
        run_campaign(bench.campaign, tmp_path / "s", listeners=listeners, control=control)
        scan = resume_session(tmp_path / "s", bench.campaign).scans[0]
    steps_s = np.diff(scan.pointing.time_s)
    np.testing.assert_allclose(np.delete(steps_s, 7), 0.5, atol=1e-3)
    assert steps_s[7] >= 0.5
    assert scan.pointing.time_s[0] == pytest.approx(scan.geometry.sweep_s / 2, abs=1e-3)
    assert scan.geometry.sweep_s == pytest.approx(101 * 0.92e-3, rel=0.05)
    assert scan.flags.tolist() == [0] * 4 + [Quality.LOW_SNR] * 8
    assert not scan.scan_flags


def test_an_interval_that_is_too_short_is_foreseen_and_told(tmp_path):
    hurried = te.TIME, {"scan.interval_s": 0.01}
    found = check_campaign(te.campaign(tmp_path, *hurried))
    assert "interval-too-short" in [warning.code for warning in found.warnings]
    scan, events = measure(tmp_path, *hurried)
    assert codes(events).count("interval-too-short") == 1
    interval_s = np.diff(scan.pointing.time_s).mean()
    assert found.bands[0].max_doppler_hz == pytest.approx(0.5 / interval_s, rel=0.05)


def test_check_counts_the_source_ports_and_describes_both_ends(tmp_path):
    one, four = (check_campaign(sb.campaign(tmp_path, c)) for c in ({}, te.DUAL))
    assert (four.sweeps, four.bands[0].sweep_time_s) == (48, 2 * one.bands[0].sweep_time_s)
    found = check_campaign(sb.campaign(tmp_path, te.SWITCHED_TX))
    assert found.bands[0].far_element_spacing_m == pytest.approx(0.004)
    # 0.886 wavelengths over the length of 12 mm, which is near enough even for three elements.
    assert found.bands[0].far_angular_resolution_rad == pytest.approx([0.777], rel=0.06)
    assert "switch-uncalibrated" in [warning.code for warning in found.warnings]
    assert [w.code for w in found.warnings if "no directions" in w] == ["array-too-short"]


def test_a_far_array_that_faces_away_is_named(tmp_path):
    for side, expected in (("+x", False), ("-x", True), (None, False)):
        found = check_campaign(sb.campaign(tmp_path, FAR_LINE, {"scan.far.side": side})).warnings
        assert ("far-end-mirrored" in [warning.code for warning in found]) == expected


def test_plain_ports_are_numbered_and_one_without_a_calibration_is_named(tmp_path):
    ports = {"antennas.rx.ports": [2, 3], "instruments.vna.preset": False}
    scan, events = measure(tmp_path, te.STILL, ports, sb.strike("two-port-calibration", 0))
    assert (scan.pointing.port.tolist(), scan.pointing.far_port.tolist()) == ([0, 1], [0, 0])
    assert "has none on for S31" in sb.warnings_of(events)


def test_the_power_is_not_written_to_extenders(tmp_path):
    changes = te.KINDS["sub-thz"], {"bands.0.power_dbm": -7.25}
    assert "beyond-instrument-limits" not in {
        warning.code for warning in check_campaign(sb.campaign(tmp_path, *changes)).warnings
    }
    measure(tmp_path, *changes, transcript=tmp_path / "wire.log")
    assert "7.25" not in (tmp_path / "wire.log").read_text()


def test_the_self_test_tries_every_port(tmp_path):
    with SimulatedBench(te.campaign(tmp_path, te.STILL, SWITCHED_RX, te.SWITCHED_TX)) as bench:
        steps = run_selftest(bench.campaign, tmp_path / "report.txt", confirm=None)
    assert [step.outcome for step in steps if step.name == "ports"] == ["passed"]
    assert "failed" not in {step.outcome for step in steps}


def test_the_self_test_says_which_way_a_roll_goes(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path, te.STILL, ROLLS)) as bench:
        steps = run_selftest(bench.campaign, tmp_path / "report.txt", confirm=None)
    ways = [step.detail for step in steps if step.name == "sense"]
    assert [("anticlockwise, seen from in front" in way) for way in ways] == [True, True]


def test_a_switch_that_stays_stuck_stores_nothing_wrong(tmp_path):
    stuck = sb.strike("switch-stuck", 1, lasts=99)
    with pytest.raises(InstrumentError, match="stands at throw"):
        measure(tmp_path, te.SWITCHED_TX, stuck)
    assert te.errors_db(open_session(tmp_path / "s").scans[0]).max() < -35


def test_an_earlier_releases_plan_resumes_but_not_with_other_ports(tmp_path):
    control, horns = RunControl(), (sb.HORN, FAR_HORN)
    with SimulatedBench(te.campaign(tmp_path, *horns)) as bench:
        listeners = [sb.after(1, control.stop)]
        run_campaign(bench.campaign, tmp_path / "s", listeners=listeners, control=control)
        state = json.loads((path := tmp_path / "s" / "session.json").read_text())
        plan = {k: v for k, v in state["plan"].items() if "slant" not in k and "roll" not in k}
        keys = ("positioner", "azimuth_deg", "elevation_positioner", "elevation_deg")
        plan["scan.far"] = {key: plan["scan.far"][key] for key in (*keys, "phase_centre_m")}
        path.write_text(json.dumps(state | {"plan": plan}))
        with pytest.raises(InputError, match="slant_deg"):
            resume_session(tmp_path / "s", bench.campaign.edited({"antennas.rx.slant_deg": 90}))
        assert_right(resume_session(tmp_path / "s", bench.campaign).scans[0])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([te.TIME, te.SWITCHED_TX], "over time cannot be estimated with several elements"),
        ([te.TIME, {"scan.positioner": "vna"}], "only for a still link"),
        ([te.TIME, {"bands.0.averages": 2}], "averages would blur"),
        ([te.DUAL, {"scan.motion": "continuous"}], "antennas of one port"),
        ([ROLLS, {"scan.motion": "continuous"}], "does not roll"),
        ([te.DUAL, {"antennas.rx.ports": [2, 3]}], "port 2 serves both"),
        ([te.DUAL, {"antennas.rx.slant_deg": 0}], "ports are alike"),
        ([te.DUAL, {"antennas.rx.slant_deg": [0, 45, 90]}], "each of the 3 ports"),
        ([{"antennas.rx.slant_deg": [0, 90]}], "needs an analyser port, or a switch"),
        ([te.SWITCHED_TX, {"calibration": None}], "calibration.kind: each throw"),
        (
            [te.TIME, te.DUAL, {"instruments.vna.driver": "keysight-ena"}],
            "one port after the other",
        ),
        ([{"instruments.vna.driver": "nanovna", "antennas.rx.ports": 3}], "S21 alone"),
        ([sb.LINK, {"antennas.tx.ports": 4}], "that of its feedback S31"),
        ([te.DUAL, sb.LINK], "holds the fibre's feedback"),
        ([te.SWITCHED_TX, {"antennas.tx.throws": [1, 2, 5]}], "has 4 throws"),
        ([te.SWITCHED_TX, {"scan.end": "tx"}], "kind 'array' at their end"),
        ([FAR_LINE, {"scan.end": "tx"}], r"\[scan\] is the receiver"),
        ([FAR_HORN, {"antennas.tx": {}}], "beam width"),
        ([{"instruments.vna.extenders_ghz": [110, 170]}], "extenders cover 110 to 170"),
    ],
)
def test_what_cannot_be_measured_or_estimated_is_refused_by_name(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        sb.campaign(tmp_path, *changes)
