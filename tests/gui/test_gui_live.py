import shutil
from functools import partial

import numpy as np
import pytest
from gui_operator import PATHS, SWEEPS, Gate, IdleEstimator, on_top, write_campaign
from PySide6.QtCore import Qt

from chansounder import Quality
from chansounder.acquisition import (
    RunControl,
    SweepStored,
    load_campaign,
    resume_session,
    run_campaign,
    settings_to_agree,
)
from chansounder.gui._live import _run
from chansounder.gui._live._position_dialog import PositionDialog
from chansounder.gui._sessions import Crash, find_crashes
from chansounder.processing.pipeline import load_results
from chansounder.simulators import SimulatedBench
from chansounder.storage import open_session


def sweeps_done(session):
    return {scan.position.name: scan.sweeps_done for scan in open_session(session).summaries}


def measured_azimuths_deg(picture):
    rows = np.flatnonzero(picture.shades.any(axis=1))
    return np.interp(rows + 0.5, (0, len(picture.shades)), picture.rows)


def test_one_click_shows_live_data(user, painted):
    user.window.header.speeds.setCurrentText("20x")
    user.runs.rehearse = False
    user.click(user.window.start.tiles["Try the simulated bench"])
    user.wait(lambda: user.window.page == "Live" and user.live["Fibre drift"].drawing)
    assert user.window.page == "Live"
    assert "simulated" in user.window.header.state.text()
    assert user.live["Angle and delay"].drawing.picture.shades.any()
    assert on_top(user.live["Magnitude"].layers)[0][[0, -1]].tolist() == [28, 30]


def test_a_whole_campaign_with_a_pause(
    user, painted, monkeypatch, real_estimator, quick_processing, recording
):
    window, gate = user.window, Gate(monkeypatch, sweep=6)
    live = window.live
    user.open_campaign()
    session = user.start()

    user.wait(gate.reached.is_set)
    user.click("Pause")
    gate.open()
    user.wait(lambda: user.phase == "paused")
    user.settle()
    assert sweeps_done(session) == {"p01": 6}
    user.wait(lambda: live.readings.values["Sweeps"].text() == f"6 / {2 * SWEEPS}")
    azimuths = measured_azimuths_deg(user.live["Angle and delay"].drawing.picture)
    assert np.all((azimuths < 111) | (azimuths > 349)) and azimuths[azimuths < 180].max() > 100
    user.click("Continue")

    user.await_prompt("position p02")
    assert not user.runner.bench.rf_on
    user.wait(lambda: user.live["Paths"].title.text() == "3 paths at p01")
    found = sorted(zip(*on_top(user.live["Paths"].layers), strict=True))
    assert np.allclose(found, [path[:2] for path in PATHS], atol=0.5)
    user.answer("position p02")
    user.await_end("complete")
    user.wait(lambda: user.all_estimated)
    user.settle()

    assert user.live["Power"].drawing.layers[-1].y.max() == pytest.approx(-60, abs=0.5)
    assert "Finished p02, 28ghz." in live.log.toPlainText()
    assert sweeps_done(session) == {"p01": SWEEPS, "p02": SWEEPS}
    assert len(load_results(session).paths) == 6
    user.click(window.header.tabs["Explore"])
    user.settle()
    assert window.explore.paths.table.model().rowCount() == 3
    for shown, headless in zip(open_session(session).scans, recording.scans, strict=True):
        assert np.array_equal(shown.pointing.azimuth_rad, headless.pointing.azimuth_rad)
        assert np.allclose(abs(shown.s21), abs(headless.s21), atol=0.02 * abs(shown.s21).max())

    monkeypatch.setattr(_run, "BackgroundEstimator", IdleEstimator)
    window.ui.ask("Something else?", {"Yes": None})
    window.setup.session_name.setText("next")
    user.click("Start")
    user.wait(window.ui.prompt.isVisible)
    assert not on_top(user.live["Paths"].layers).size and not user.live["Angle and delay"].drawing
    assert not (window.ui.question.isVisible() or user.message)
    assert live.positions.model().index(0, 2).data() == ""
    user.click(window.header.tabs["Explore"])
    user.settle()
    assert (
        window.explore.name.text() == "next" and not window.explore.paths.table.model().rowCount()
    )


def test_continuous_motion_is_offered_and_shown(user, monkeypatch):
    gate, path = Gate(monkeypatch, sweep=8), write_campaign(user.folder)
    changes = {"scan.azimuth_deg.step": 5, "calibration": None, "instruments.link": None}
    load_campaign(path).edited(changes).save(path, overwrite=True)
    user.open_campaign(path)
    user.go_to_section("Scan")
    user.field("scan", "motion").editor.setCurrentText("continuous")
    user.settle()
    assert "    if it were stepped" in user.window.setup.summary.figures.shown
    user.click("Start")
    user.wait(lambda: gate.reached.is_set() or user.message)
    assert not user.message
    live = user.window.live
    user.wait(lambda: user.live["Angle and delay"].title.text().endswith("in motion"))
    user.wait(lambda: "turning, " in live.instruments.states.values.text())
    assert (
        len(measured_azimuths_deg(user.live["Angle and delay"].drawing.picture))
        and not user.live["Fibre drift"].isVisible()
    )
    gate.open()


def test_emergency_stop_ends_an_hour_long_sweep(user):
    campaign = load_campaign(write_campaign(user.folder))
    slow = campaign.edited({"bands.0.dwell_s": 36, "calibration": None, "instruments.link": None})
    slow.save(user.folder / "slow.toml")
    user.open_campaign(user.folder / "slow.toml")
    user.window.header.speeds.setCurrentText("Real time")
    user.click("Start")
    user.wait(lambda: user.runs.run and user.runs.run.progress.scan and user.runner.bench.rf_on)
    user.click(user.window.header.tabs["Set-up"])
    user.click("EMERGENCY STOP")
    user.await_end("stopped")
    assert not user.runner.bench.rf_on and not user.runner.bench.moving
    assert "RF is off" in user.message
    assert sweeps_done(user.runner.job.session) == {"p01": 0}
    log = user.window.live.log.toPlainText()
    assert "Emergency stop" in log and "Stopped" not in log
    user.click("EMERGENCY STOP")
    assert "RF is off" in user.message, "a second press leaves the news of the first"

    user.click("Dismiss")
    header, session = user.window.header, user.runner.job.session
    assert (header.resume.property("look"), header.start.property("look")) == ("primary", "")
    assert header.resume.isVisible() and header.start.text() == "Start anew"
    header.press_start()
    assert user.runner.job.resumes and user.runner.job.session == session


def test_after_an_edit_the_blue_button_starts_what_set_up_shows(user):
    header = user.window.header
    user.open_campaign()
    session = user.start()
    user.answer("position p02", "Stop")
    user.await_end("stopped")
    user.window.show_page("Set-up")
    user.type(("notes",), "new")
    assert header.start.property("look") == "primary" and not user.buttons("Resume")
    user.click("Undo")
    user.settle()
    assert header.resume.isVisible()

    user.window.setup.session_name.setText("second")
    user.field("notes").editor.setText("newer")
    header.press_start()
    user.await_prompt("attenuator")
    assert user.runner.job.session != session and user.runner.job.campaign.settings.notes == "newer"
    user.field("notes").editor.setText("typed during the run")
    user.settle()
    user.answer("attenuator", "Stop")
    user.await_end("stopped")
    assert not header.resume.isVisible() and "not the one in Set-up" in user.message


def test_a_simulation_asks_for_no_hands_unless_told_to(user):
    user.choose("Ask for hands in a simulation")
    user.choose("Ask for hands in a simulation")
    assert not user.runs.rehearse
    user.open_campaign()
    user.click("Start")
    user.await_end("complete")
    assert sweeps_done(user.runner.job.session) == {"p01": SWEEPS, "p02": SWEEPS}


def test_emergency_key_at_a_prompt_then_resume_in_a_new_window(launch):
    user = launch()
    user.open_campaign()
    session = user.start()
    user.await_prompt("position p02")
    user.window.activateWindow()
    user.wait(user.window.isActiveWindow)
    user.qtbot.keyClick(user.window, Qt.Key.Key_F12)
    user.await_end("stopped")
    assert not user.window.ui.prompt.isVisible()
    before = (session / "scans" / "p01_28ghz.h5").read_bytes()
    user.window.close()

    user = launch()
    user.select_on_home(session)
    user.click("Resume")
    user.confirm_resume("p02")
    user.await_end("complete")
    assert sweeps_done(session) == {"p01": SWEEPS, "p02": SWEEPS}
    assert (session / "scans" / "p01_28ghz.h5").read_bytes() == before


def test_a_dropped_connection_is_retried_and_a_lasting_one_can_be_resumed(user, monkeypatch):
    passing, lasting = Gate(monkeypatch, sweep=3), Gate(monkeypatch, sweep=SWEEPS + 5)
    live = user.window.live
    user.open_campaign()
    session = user.start()
    user.wait(passing.reached.is_set)
    user.runner.bench.inject("drop-connection", "vna")
    passing.open()
    user.await_prompt("position p02")
    user.wait(lambda: live.readings.values["Retries"].text() == "1")
    assert "retried (1)" in live.readings.flags.text()
    assert "Retry 1 of 4" in live.log.toPlainText()
    user.answer("position p02")

    user.wait(lasting.reached.is_set)
    user.runner.bench.inject("drop-connection", "vna", lasts=1000)
    lasting.open()
    user.await_end("failed")
    assert "Gave up" in user.message and "'vna'" in user.message
    assert "chansounder resume" not in user.message + live.log.toPlainText()
    assert "23 of 36 sweeps are safe" in user.message
    assert sweeps_done(session) == {"p01": SWEEPS, "p02": 5}
    user.click(user.window.ui.message.buttons["Resume"])
    user.confirm_resume("p02")
    user.await_end("complete")
    user.settle()
    first, second = open_session(session).scans
    assert first.done.all() and second.done.all()
    assert np.flatnonzero(first.flags & int(Quality.RETRIED)).tolist() == [3]
    assert user.live["Angle and delay"].drawing.picture.shades.all(), (
        "the rows of the first run are shown too"
    )


def test_adding_repeating_and_skipping_positions(user):
    user.open_campaign()
    session = user.start()
    user.await_prompt("position p02")
    user.click("Add…")
    dialog = user.window.findChild(PositionDialog)
    dialog.form.fields["rx_m"].editor.setText("5, 3")
    dialog.accept()
    user.settle()
    assert dialog.isVisible() and dialog.form.fields["rx_m"].problem.isVisible()
    dialog.form.fields["rx_m"].editor.setText("5 3 1.5")
    dialog.accept()
    user.settle()
    user.click("Repeat")
    user.answer("position p01")
    user.answer("position p02", "Skip this position")
    user.answer("position p03")
    user.await_end("incomplete")
    assert sweeps_done(session) == {"p01": SWEEPS, "p03": SWEEPS}
    assert [path.name for path in session.glob("scans/superseded/*")] == ["p01_28ghz.1.h5"]
    assert load_campaign(session / "campaign.toml").positions[-1].rx_m == (5, 3, 1.5)

    user.click("Repeat")
    user.answer("position p03")
    user.answer("position p02")
    user.await_end("complete")
    assert (session / "scans" / "superseded" / "p03_28ghz.1.h5").exists()


def test_replay_at_a_changing_speed_gives_the_recording(user, recording):
    header = user.window.header
    header.speeds.setCurrentText("Real time")
    user.choose("Replay a session")
    user.pick(recording.path)
    user.wait(lambda: user.phase == "measuring")
    assert user.runner.bench.speed == 1 and header.speeds.isVisible()
    assert "replay" in header.state.text()
    header.speeds.setCurrentText("No waiting")
    assert user.runner.bench.speed == 0
    user.await_end("complete")
    (copy,) = (user.folder / "data").glob("recording-replay-*")
    for again, first in zip(open_session(copy).scans, recording.scans, strict=True):
        assert np.array_equal(again.s21, first.s21)


def test_closing_asks_first_and_leaves_a_resumable_session(user, monkeypatch):
    window, gate = user.window, Gate(monkeypatch, sweep=4)
    user.open_campaign()
    session = user.start()
    user.wait(gate.reached.is_set)
    assert not window.close()
    user.click("Keep measuring")
    assert user.runs.running and not user.runner.control.stopping
    window.close()
    user.click("Stop and close")
    assert window.isVisible(), "it stays until the bench is safe"
    gate.open()
    user.wait(lambda: not window.isVisible())
    assert not user.runner.bench.rf_on
    assert sweeps_done(session) == {"p01": 4}
    with SimulatedBench.for_session(session) as bench:
        resume_session(session, bench.campaign)
    assert sweeps_done(session) == {"p01": SWEEPS, "p02": SWEEPS}


def test_stop_and_close_stops_before_it_asks_about_unsaved_changes(user, monkeypatch):
    gate = Gate(monkeypatch, sweep=4)
    user.open_campaign()
    user.type(("notes",), "not saved")
    session = user.start()
    user.wait(gate.reached.is_set)
    user.window.close()
    user.click("Stop and close")
    gate.open()
    user.wait(lambda: user.phase in ("stopped", "waiting"))
    assert sweeps_done(session) == {"p01": 4} and not user.runner.bench.rf_on
    assert user.window.isVisible()
    user.click("Discard the changes")
    user.wait(lambda: not user.window.isVisible())


def test_the_window_stays_when_rf_may_still_be_on(user):
    user.open_campaign()
    user.start()
    user.await_prompt("position p02")
    user.runner.bench.inject("rf-stuck", lasts=99)
    user.runner.bench._bench.analyser_on = True
    user.window.close()
    user.click("Stop and close")
    user.await_end("failed")
    user.settle()
    assert user.window.isVisible()
    assert "RF may still be on" in user.message and "RF is off" not in user.message


def test_what_cannot_run_is_a_plain_message(user, recording):
    user.open_campaign()
    user.window.ui.preferences.data_folder = user.folder
    user.window.setup.session_name.setText("recording")
    user.click("Start")
    problem = user.window.setup.session_name.problem
    user.wait(problem.isVisible)
    assert "never overwritten" in problem.text() and "IDLE" in user.status and not user.runner
    assert sweeps_done(recording.path) == {"p01": SWEEPS, "p02": SWEEPS}

    with SimulatedBench(load_campaign(user.folder / "lab.toml")) as bench:
        bench.campaign.edited({"bench": None}).save(user.folder / "gone.toml")
    user.window.show_page("Home")
    user.open_campaign(user.folder / "gone.toml", simulate=False)
    assert "IDLE" in user.status and not user.message
    user.window.setup.session_name.setText("new")
    user.click("Start")
    user.answer("Stand clear", "All clear, start")
    user.wait(lambda: "'vna'" in user.message)
    assert "Unexpected" not in user.message and not (user.folder / "new").exists()
    assert set(user.window.live.instruments.states.values.text().split("\n")) == {"not connected"}
    assert user.window.header.start.isEnabled() and not user.window.header.resume.isVisible()
    user.window.show_page("Set-up")
    user.type(("notes",), "mended")
    assert "IDLE" in user.status and not user.message


def test_real_instruments_wait_for_a_word_and_a_crash_is_offered(launch, tmp_path):
    data, campaign = tmp_path / "data", load_campaign(write_campaign(tmp_path))

    def copy_as_a_kill_leaves_it(event):
        if isinstance(event, SweepStored) and event.sweeps_done == 4:
            assert not find_crashes([tmp_path / "measuring"], data), "a run that is alive"
            skipped = shutil.ignore_patterns("*.lock")
            shutil.copytree(tmp_path / "measuring", data / "crashed", ignore=skipped)
            control.stop()

    with SimulatedBench(campaign) as bench:
        served, control = bench.campaign.edited({}), RunControl()
        served.save(tmp_path / "served.toml")
        listeners = [copy_as_a_kill_leaves_it]
        run_campaign(served, tmp_path / "measuring", listeners=listeners, control=control)
        assert not find_crashes([tmp_path / "measuring"], tmp_path / "none"), "one that ended"
        bench._bench.analyser_on = True
        user = launch()
        offer = user.window.crash_offer
        user.wait(offer.isVisible)
        assert "crashed" in offer.text and "RF may still be on" in offer.text
        user.click("Turn RF off")
        user.wait(lambda: user.runs.connection is None and "RF is off" in user.message)
        user.settle()
        assert not bench.rf_on and offer.text and "RF" not in offer.text

        user.open_campaign(tmp_path / "served.toml", simulate=False)
        user.click("Start")
        user.await_prompt("36 sweeps in about")
        assert not user.runs.run.progress.identities and not (bench.rf_on or bench.moving)
        user.answer("Set up position p01", "Cancel")
        user.await_end("stopped")
        assert [path.name for path in data.iterdir()] == ["crashed"]

        user.settle()
        user.click(offer.buttons["Resume"])
        user.answer("where the run left them", "All clear, start")
        user.confirm_resume("p01")
        user.answer("position p02", "Stop")
        user.await_end("stopped")
        assert sweeps_done(data / "crashed") == {"p01": SWEEPS}
        user.settle()
        assert not offer.isVisible()


def test_a_colleagues_commands_wait_for_agreement(user, monkeypatch, tmp_path):
    command, control = "SENS1:AVER:CLE", RunControl()
    campaign = load_campaign(write_campaign(tmp_path))
    campaign = campaign.edited({"instruments.vna.setup_commands": [command]})
    stop = [lambda event: isinstance(event, SweepStored) and control.stop()]
    with SimulatedBench(campaign) as bench:
        served = bench.campaign.edited({})
        session = run_campaign(served, tmp_path / "theirs", listeners=stop, control=control).path
        monkeypatch.setenv("CHANSOUNDER_HOME", str(tmp_path / "another user"))
        user.open_campaign(session / "campaign.toml", simulate=False)
        user.click("Save as…")
        user.pick(tmp_path / "copy.toml")
        user.wait(lambda: command in user.window.ui.question.text)
        user.click("Cancel")
        runs, crash = user.runs, Crash(0, session, simulated=False)
        ways_in = (runs.start, runs.connect_by_hand, partial(runs.connect_by_hand, "testing"))
        for begin in (*ways_in, partial(runs.make_safe, crash), partial(runs.resume, session)):
            user.window.ui.begin()
            begin()
            user.answer(command, "Cancel")
            user.wait(lambda: runs.holder is None)
            assert "RF is off" not in user.message
        assert settings_to_agree(session) and sweeps_done(session) == {"p01": 1}
        assert not (tmp_path / "copy.toml").exists() and not (tmp_path / "data").exists()

        runs.resume(session)
        user.answer(command, "I agree")
        user.answer("Stand clear", "All clear, start")
        user.confirm_resume("p01")
        user.answer("position p02", "Stop")
        user.await_end("stopped")
    assert sweeps_done(session) == {"p01": SWEEPS} and not settings_to_agree(session)


def test_a_changed_channel_offers_a_choice_and_lost_coherence_shows_at_once(user, monkeypatch):
    first, second = Gate(monkeypatch, sweep=6), Gate(monkeypatch, sweep=8)
    user.open_campaign()
    session = user.start()
    user.wait(first.reached.is_set)
    user.click(user.window.header.stop)
    first.open()
    user.await_end("stopped")
    (table,) = session.glob("inputs/*paths.csv")
    table.write_text(table.read_text().replace("20.0,40.0", "27.0,40.0"))
    user.click(user.window.header.resume)
    user.confirm_resume("p01")
    user.await_end("failed")
    assert "Repeat the position" in user.window.ui.message.buttons
    user.click("Go on, with a flag")
    user.confirm_resume("p01")
    user.wait(second.reached.is_set)
    user.wait(lambda: user.window.live.readings.flags.text().startswith("coherence lost (p01)"))
    second.open()
