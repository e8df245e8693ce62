import pytest
from gui_operator import SWEEPS

from chansounder.storage import open_session


def test_connecting_jogging_and_aligning_then_a_run(user):
    page = user.window.manual
    user.open_campaign()
    user.click("Test the connection")
    user.wait(lambda: page.link.ready)
    bench, axis = page.link.bench, page.axes["rotator"]
    assert "vna: Keysight" in page.identities.text()

    def do(control):
        user.click(control)
        user.wait(lambda: page.link.ready)
        return axis.angle.text()

    def peak_db():
        do(page.sweep_button)
        assert not bench.rf_on
        return float(page.peak.text().split()[1])

    axis.target.setValue(25)
    assert do(axis.go) == "25.00°"
    off_axis_db = peak_db()
    axis.step.setValue(15)
    assert do(axis.forth) == "40.00°"
    assert peak_db() - off_axis_db == pytest.approx(3, abs=0.3), "half the 30 deg beam width"
    axis.step.setValue(90)
    assert do(axis.back) == "40.00°" and "limits_deg" in user.message
    assert do(axis.home) == "0.00°"
    assert do(axis.forth) == "90.00°"
    user.click(axis.zero)
    assert axis.angle.text() == "90.00°", "zeroing asks first"
    assert do("Set zero") == "0.00°"

    do(page.repeat_button)
    assert bench.rf_on
    user.click("Dismiss")
    session = user.start()
    assert not bench.rf_on and not page.link.active and not page.connect_button.isEnabled()
    user.answer("position p02", "Stop")
    user.await_end("stopped")
    assert open_session(session).summaries[0].sweeps_done == SWEEPS


def test_emergency_stop_halts_a_move_by_hand(user):
    page = user.window.manual
    user.open_campaign()
    user.window.header.speeds.setCurrentText("Real time")
    user.click("Test the connection")
    user.wait(lambda: page.link.ready)
    page.axes["rotator"].target.setValue(360)
    user.click(page.axes["rotator"].go)
    bench = page.link.bench
    user.wait(lambda: bench.moving)
    user.click("EMERGENCY STOP")
    user.wait(lambda: not page.link.active and not bench.moving)
    assert bench._bench.motors["rotator"].room_deg(bench._bench.clock.now()) < 359
    assert page.connect_button.isEnabled()


def test_the_self_test_asks_before_it_moves_and_can_be_stopped(user):
    page = user.window.manual
    panel = page.selftest
    user.open_campaign()
    user.window.show_page("Bench")
    user.click("Self-test")
    for words in ("May 'rotator' turn", "Did the antenna turn", "May RF be turned on"):
        user.wait(lambda words=words: words in panel.question.message.text())
        assert not page.link.bench.moving
        user.click("Yes")
    user.wait(lambda: "leakage" in panel.question.message.text())
    user.window.runs.emergency_stop()
    user.wait(lambda: not page.link.active)
    assert not (page.link.bench.rf_on or panel.question.isVisible())
    (report,) = (user.folder / "data").glob("selftest-*.txt")
    assert str(report) in panel.verdict.text()
    assert "noise floor" in [step.name for step in panel.steps]
