import pytest
from gui_operator import SWEEPS, write_campaign
from PySide6.QtCore import Qt

from chansounder.acquisition import load_campaign
from chansounder.gui._bench._connection import Alignment
from chansounder.gui._format import reword_keys
from chansounder.simulators import SimulatedBench
from chansounder.storage import open_session


def test_connecting_jogging_and_aligning_then_a_run(user, painted):
    page = user.window.bench
    user.open_campaign()
    user.click("Test the connection")
    user.wait(lambda: user.ready)
    bench, axis = page.shown.bench, page.axes["rotator"]
    assert "vna: Keysight" in page.identities.text()

    def do(control):
        user.click(control)
        user.wait(lambda: user.ready)
        return axis.reading.text()

    def peak_db():
        do(page.sweep_button)
        assert not bench.rf_on
        return float(page.peak.text().split()[1])

    axis.target.setText("25")
    assert do(axis.go) == "25.00°"
    off_axis_db = peak_db()
    axis.step.setText("15")
    assert do(axis.forth) == "40.00°"
    assert peak_db() - off_axis_db == pytest.approx(3, abs=0.3), "half the 30 deg beam width"
    axis.step.setText("90")
    assert do(axis.back) == "40.00°" and "“Limits” are -5 to 365" in user.message
    assert do(axis.home) == "0.00°"
    assert do(axis.forth) == "90.00°"
    user.click(axis.zero)
    assert axis.reading.text() == "90.00°", "zeroing asks first"
    assert do("Set zero") == "0.00°"

    for end in (page.repeat_button, "Stop"):
        do(page.repeat_button)
        assert bench.rf_on
        do(end)
        assert not (bench.rf_on or page.repeat_button.isChecked())
    do(page.repeat_button)
    assert not user.message, "the refusal went with the next command"
    session = user.start()
    assert not bench.rf_on and user.runs.connection is None and not page.connect_button.isEnabled()
    user.answer("position p02", "Stop")
    user.await_end("stopped")
    assert open_session(session).summaries[0].sweeps_done == SWEEPS


def test_a_typed_value_is_used_as_it_is_or_refused_at_its_field(user):
    user.open_campaign()
    user.click("Test the connection")
    user.wait(lambda: user.ready)
    axis, motor = user.window.bench.axes["rotator"], user.bench._bench.motors["rotator"]

    def enter(field, text, control):
        field.selectAll()
        user.qtbot.keyClicks(field, text)
        user.qtbot.keyClick(field, Qt.Key.Key_Tab)
        user.click(control)
        user.wait(lambda: user.ready)
        assert field.text() == text

    for text in ("900", "-50", "1,5", "9o", "nan", " "):
        enter(axis.target, text, axis.go)
        assert axis.target.problem.isVisible() and "-5 to 365" in axis.target.problem.text()
    for text in ("900", "-3", "0.001"):
        enter(axis.step, text, axis.forth)
        assert axis.step.problem.isVisible()
    assert motor.read() == 0
    enter(axis.target, "12.345", axis.go)
    assert motor.read() == pytest.approx(12.345, abs=1e-3) and not axis.target.problem.isVisible()

    name = user.window.setup.session_name
    name.setText("hall/1")
    user.click("Start")
    user.settle()
    assert name.problem.isVisible() and not user.phase


def test_an_axis_outside_its_limits_is_named_and_not_moved(user):
    page = user.window.bench
    with SimulatedBench(load_campaign(write_campaign(user.folder))) as bench:
        motor = bench._bench.motors["rotator"]
        motor.turn_by_hand(-40)
        bench.campaign.edited({}).save(user.folder / "served.toml")
        user.open_campaign(user.folder / "served.toml", simulate=False)
        user.click("Test the connection")
        user.wait(lambda: user.ready)
        (warning,) = page.shown.warnings
        assert warning.code == "axis-outside-limits" and page.excesses.text() == reword_keys(
            warning
        )
        user.click("Go to")
        user.wait(lambda: user.ready)
        assert user.message == page.excesses.text() and motor.read() == -40
        user.click("Disconnect")
        user.wait(lambda: user.runs.connection is None)


def test_a_move_by_hand_is_followed_and_stopped(user):
    page = user.window.bench
    user.open_campaign()
    user.window.header.speeds.setCurrentText("Real time")
    user.click("Test the connection")
    user.wait(lambda: user.ready)
    bench, axis = page.shown.bench, page.axes["rotator"]
    axis.target.setText("360")
    user.click(axis.go)
    user.wait(lambda: axis.reading.text() != "0.00°")
    assert bench.moving and "MOVING" in user.status
    user.click("Stop")
    user.wait(lambda: user.ready)
    stands_deg = bench._bench.motors["rotator"].read()
    assert not bench.moving and 0 < stands_deg < 359
    assert float(axis.reading.text()[:-1]) == pytest.approx(stands_deg, abs=0.01)

    user.click(axis.go)
    user.wait(lambda: bench.moving)
    user.click("EMERGENCY STOP")
    assert "halting" in user.message
    user.wait(lambda: user.runs.connection is None and not bench.moving)
    assert bench._bench.motors["rotator"].actual(bench._bench.clock.now()) < 359
    assert page.connect_button.isEnabled() and user.message == "Motion is halted and RF is off."
    user.click("EMERGENCY STOP")
    assert user.message == "Motion is halted and RF is off."
    user.click("Dismiss")
    user.click("EMERGENCY STOP")
    assert "stopped nothing" in user.message


def test_sweeps_go_on_during_a_move(user):
    page, seen_deg = user.window.bench, []
    user.open_campaign()
    user.window.header.speeds.setCurrentText("Real time")
    user.click("Test the connection")
    user.wait(lambda: user.ready)
    user.window.ui.heard.connect(
        lambda event: (
            isinstance(event, Alignment) and seen_deg.append(page.shown.readings["rotator"])
        )
    )
    user.click(page.repeat_button)
    page.axes["rotator"].target.setText("360")
    user.click(page.axes["rotator"].go)
    user.wait(lambda: len(set(seen_deg) - {0, 360}) >= 2 or 360 in seen_deg)
    assert user.bench.moving
    user.click("Stop")
    user.wait(lambda: user.ready)
    assert not (user.bench.moving or user.bench.rf_on)


def test_four_axes_fit_and_a_question_goes_with_the_connection(user, painted):
    window = user.window
    window.setup.open("double-horn")
    user.settle()
    user.click("Test the connection")
    user.wait(lambda: user.ready)
    user.click(window.bench.axes["tx-elevation"].zero)
    controls = [window.bench.repeat_button, *(axis.zero for axis in window.bench.axes.values())]
    assert len(controls) == 5 and window.size().toTuple() == (1366, 700)
    assert all(part.visibleRegion().boundingRect() == part.rect() for part in controls)
    assert window.ui.question.isVisible()
    user.click("Disconnect")
    assert not window.ui.question.isVisible()


def test_the_self_test_asks_before_it_moves_and_can_be_stopped(user):
    page = user.window.bench
    user.open_campaign()
    user.window.show_page("Bench")
    user.click("Self-test")
    for words in ("May 'rotator' turn", "Did the antenna turn", "May RF be turned on"):
        user.wait(lambda words=words: words in user.window.ui.prompt.text)
        assert not page.shown.bench.moving
        user.click("Yes")
    user.wait(lambda: "leakage" in user.window.ui.prompt.text)
    user.window.runs.emergency_stop()
    user.wait(lambda: user.runs.connection is None)
    assert not (page.shown.bench.rf_on or user.window.ui.prompt.isVisible())
    (report,) = (user.folder / "data").glob("selftest-*.txt")
    assert str(report) in page.verdict.text()
    assert ", noise floor: " in page.steps.toPlainText()
