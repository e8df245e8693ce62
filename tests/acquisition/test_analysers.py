"""A sweep is what was asked for, on analysers as their manuals describe them."""

import json

import numpy as np
import pytest
import small_bench as sb

from chansounder import InputError, InstrumentError
from chansounder.acquisition import RunControl, check_campaign, resume_session, run_campaign
from chansounder.acquisition._internal import connected_rig
from chansounder.simulators import SimulatedBench

PNA, ZNA = "keysight-pna", "rohde-schwarz-vna"
KEEP = {"instruments.vna.preset": False}
PRESET = {"instruments.vna.preset": True}
NANOVNA = {
    "instruments.vna": {"driver": "nanovna", "address": "COM4", "noise_floor_dbm_hz": -124},
    "bands.0": {"name": "b", "start_ghz": 0.7, "stop_ghz": 1.5, "points": 101},
}
BY_ANALYSER = {**sb.GENERATOR, "control": "analyser"}


def analyser(driver):
    return {"instruments.vna.driver": driver}


def settings_of(session):
    return session.scans[0].metadata["settings"]["analyser"]


@pytest.mark.parametrize("driver", [PNA, ZNA])
def test_the_preset_is_warned_of_before_it_and_the_correction_is_recorded(tmp_path, driver):
    seen = []
    campaign = sb.campaign(tmp_path, analyser(driver), PRESET)
    assert check_campaign(campaign).warnings[0].code == "no-calibration"
    with SimulatedBench(campaign) as bench:

        def listen(event):
            if "preset drops" in getattr(event, "message", ""):
                seen.append(bench._devices[0].values["correction"])

        session = run_campaign(bench.campaign, tmp_path / "s", listeners=[listen])
    assert (seen, settings_of(session)["correction"]) == ([True], False)
    assert "preset drops" in session.scans[0].metadata["notes"][0]
    session, events = sb.measure(tmp_path, analyser(driver), KEEP)
    assert (sb.warnings_of(events), settings_of(session)["correction"]) == ("", True)


@pytest.mark.parametrize("driver", [PNA, ZNA, "copper-mountain", "anritsu-vectorstar"])
def test_by_default_only_a_campaign_with_a_calibration_presets(tmp_path, driver):
    few = {"scan.elements": 2}
    session, _ = sb.measure(tmp_path, analyser(driver), few, transcript=tmp_path / "kept")
    assert settings_of(session)["correction"]
    assert "own calibration is left on" in session.scans[0].metadata["notes"][0]
    sb.measure(
        tmp_path, analyser(driver), few, sb.BACK_TO_BACK, name="b", transcript=tmp_path / "own"
    )
    wires = [(tmp_path / name).read_text() for name in ("kept", "own")]
    assert [any(c in wire for c in ("SYST:FPR", "*RST", "SYST:PRES")) for wire in wires] == [
        False,
        True,
    ]


def test_a_session_that_began_with_the_preset_of_an_earlier_release_goes_on_with_it(tmp_path):
    control = RunControl()
    with SimulatedBench(sb.campaign(tmp_path, PRESET)) as bench:
        stop = [sb.after(3, control.stop)]
        begun = run_campaign(bench.campaign, tmp_path / "s", listeners=stop, control=control)
    # Those releases recorded their default, which the campaign's text does not state.
    assert json.loads((begun.path / "session.json").read_text())["plan"]["instruments.vna.preset"]
    begun.campaign_path.write_text(begun.campaign_path.read_text().replace("preset = true", ""))
    with SimulatedBench.for_session(begun) as bench:
        assert bench._devices[0].values["correction"]
        sb.assert_right(resume_session(begun, bench.campaign))
        assert not bench._devices[0].values["correction"]


@pytest.mark.parametrize("vna", [{**analyser(PNA), **KEEP}, {**analyser(ZNA), **KEEP}, NANOVNA])
def test_a_calibration_that_goes_off_stops_the_run_and_its_resume(tmp_path, vna):
    with SimulatedBench(sb.campaign(tmp_path, vna, sb.strike("calibration-lost"))) as bench:
        with pytest.raises(InstrumentError, match=r"(?s)was on for band 'b', and is now off.*4 of"):
            run_campaign(bench.campaign, tmp_path / "s")
        with pytest.raises(InstrumentError, match="is now off"):
            resume_session(tmp_path / "s", bench.campaign)
        events = []
        run_campaign(bench.campaign, tmp_path / "new", listeners=[events.append])
    assert "no calibration, and the analyser has none on" in sb.warnings_of(events)


@pytest.mark.parametrize(("driver", "named"), [(PNA, "port extensions"), (ZNA, "an offset")])
def test_what_an_operator_left_on_is_named(tmp_path, driver, named):
    _, events = sb.measure(tmp_path, analyser(driver), sb.strike("panel-corrections", 0))
    assert named in sb.warnings_of(events)


def test_a_nanovna_leaves_out_its_panel_or_is_refused(tmp_path):
    panel = {"kind": "panel-corrections", "at_sweeps": [0]}
    session, _ = sb.measure(tmp_path, NANOVNA, sb.BACK_TO_BACK, sb.faults(panel))
    clean, _ = sb.measure(tmp_path, NANOVNA, sb.BACK_TO_BACK, name="clean")
    np.testing.assert_array_equal(session.scans[0].s21, clean.scans[0].s21)
    older = sb.faults(panel, {"kind": "old-firmware", "at_sweeps": [0]})
    with pytest.raises(InstrumentError, match=r"electrical delay of 5000.* ps"):
        sb.measure(tmp_path, NANOVNA, older, name="older")


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({**NANOVNA, "bands.0.power_dbm": -10}, "power_dbm is ignored"),
        ({**NANOVNA, "bands.0.if_bandwidth_hz": 9000}, "9000 Hz, and uses 4000 Hz"),
        ({"bands.0.if_bandwidth_hz": 400}, "400 Hz, and uses 500 Hz"),
        ({"instruments.vna.baud_rate": 9600}, "baud_rate is ignored"),
        ({"instruments.gen": {**BY_ANALYSER, "stepping": "list"}}, "stepping is ignored"),
        ({"instruments.vna.skip_commands": ["SENS1:NONE"]}, "none of its set-up commands"),
        ({"instruments.vna.setup_commands": ["SENS1:NONE 1"]}, "refused 'SENS1:NONE 1'"),
        ({"instruments.rotator.setup_commands": ["1ZZ"]}, "refused '1ZZ'"),
    ],
)
def test_no_setting_is_ignored_without_a_warning(tmp_path, changes, warning):
    session, events = sb.measure(tmp_path, changes, {"scan.elements": 2})
    assert warning in sb.warnings_of(events)
    sb.assert_right(session)


@pytest.mark.parametrize(
    ("driver", "fault", "notes"),
    [
        (PNA, "old-firmware", []),
        (PNA, "streamline", []),
        (ZNA, "old-firmware", ["'ABOR'", "dwell_s is ignored", "may not be coherent"]),
    ],
)
def test_a_command_that_we_can_do_without_costs_at_most_a_note(tmp_path, driver, fault, notes):
    band = {"bands.0.averages": 2, "bands.0.dwell_s": 1e-4, **sb.LINK, **sb.BACK_TO_BACK}
    session, events = sb.measure(tmp_path, analyser(driver), band, sb.strike(fault, 0))
    assert not sb.assert_right(session).retries.any()
    warnings = sb.warnings_of(events).splitlines()
    assert [note in warning for note, warning in zip(notes, warnings, strict=True)] == [True] * len(
        notes
    )


def test_a_command_that_we_need_is_named_with_the_model_and_can_be_replaced(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path, {"recovery.retries": 0})) as bench:
        bench._devices[0].lacking = lambda: (":SENSe#:BANDwidth",)
        with pytest.raises(InstrumentError, match=r"N5227A\) refused 'SENS1:BAND 1000'"):
            run_campaign(bench.campaign, tmp_path / "refused")
        amended = {
            "instruments.vna.skip_commands": ["sens1:band"],
            "instruments.vna.setup_commands": ["SENS1:BWID 700;*OPC?"],
        }
        sb.assert_right(run_campaign(bench.campaign.edited(amended), tmp_path / "s"))
        assert bench._devices[0].values["if_bandwidth"] == 700


def test_a_query_that_gets_no_reply_is_not_blamed_on_the_cable(tmp_path):
    quick = {"recovery.retries": 0, "instruments.vna.timeout_s": 0.2}
    with SimulatedBench(sb.campaign(tmp_path, quick)) as bench:
        bench._devices[0].lacking = lambda: (":CALCulate#:X",)
        with pytest.raises(InstrumentError, match=r"N5227A.*CALC1:X\?.*Undefined header"):
            run_campaign(bench.campaign, tmp_path / "s")


def test_set_up_commands_are_one_line_each(tmp_path):
    with pytest.raises(InputError, match="setup_commands"):
        sb.campaign(tmp_path, {"instruments.vna.setup_commands": ["*CLS\n*RST"]})


def test_a_local_oscillator_has_its_own_power_and_leaves_the_axis_alone(tmp_path):
    oscillator = {**BY_ANALYSER, "role": "local-oscillator", "offset_mhz": 279, "power_dbm": 12}
    changes = {"instruments.gen": oscillator, "bands.0.power_dbm": -20}
    with SimulatedBench(sb.campaign(tmp_path, changes)) as bench:
        pna, source = bench._devices[0], bench._bench.source
        # Left from an earlier run, with an address at which nothing answers any more.
        pna.respond("SYST:CONF:EDEV:ADD 'chansounder'")
        with connected_rig(bench.campaign) as rig:
            setup = rig.sweeper.select(bench.campaign.settings.bands[0])
            assert (pna.values["power"], source.power_dbm, source.on) == (-20, 12, True)
            assert setup.frequency_hz[0] == 28e9


@pytest.mark.parametrize(("gap_s", "works"), [(0, False), (0.1, True)])
def test_a_maturo_needs_time_between_commands(tmp_path, gap_s, works):
    rotator = {"driver": "maturo", "address": sb.SOCKET.format("ncd"), "command_gap_s": gap_s}
    changes = {"instruments.rotator": rotator, "instruments.rotator.timeout_s": 0.3}
    with SimulatedBench(sb.campaign(tmp_path, changes, sb.strike("commands-too-fast", 0))) as bench:
        try:
            with connected_rig(bench.campaign.edited({"bench": None})) as rig:
                reached = rig.move([30])
        except InstrumentError:
            reached = None
    assert (reached == pytest.approx([30])) == works
