"""Working the application's window as a person would: by clicks and keys."""

import re
import threading
import warnings
from pathlib import Path

import numpy as np
from PySide6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PySide6.QtGui import QAction, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QApplication, QFileDialog, QLineEdit, QListView, QPushButton

from chansounder.acquisition import SweepStored
from chansounder.gui._forms._form import Field
from chansounder.gui._importing import ImportPage
from chansounder.gui._live._plots import LivePlots
from chansounder.gui._live._run import Run
from chansounder.gui._setup._draft import Draft

PATIENCE_MS = 120_000
SWEEPS = 18
# The delay in ns, the azimuth in degrees, and the power in dB.
PATHS = [(20.0, 40.0, -60.0), (45.0, 200.0, -70.0), (70.0, 300.0, -66.0)]
CAMPAIGN = """\
# Notes that must survive.
name = "lab"

[instruments.vna]
driver = "keysight-pna"
address = "TCPIP::127.0.0.1::1::SOCKET"  # the one by the door

[instruments.rotator]
driver = "newport-esp"
address = "ASRLsocket://127.0.0.1:1::INSTR"
limits_deg = [-5, 365]

[instruments.link]
driver = "fibre-feedback"

[calibration]
kind = "back-to-back"
attenuation_db = 40

[[bands]]
name = "28ghz"
start_ghz = 28
stop_ghz = 29
points = 101  # enough for this room

# The horn from the cupboard.
[scan]
kind = "horn"
positioner = "rotator"
azimuth_deg = {start = 0, stop = 340, step = 20}

[antennas.rx]
hpbw_deg = 30
gain_dbi = 15

[[positions]]
name = "p01"
tx_m = [1, 1, 1.5]
rx_m = [4, 3, 1.5]

[[positions]]
name = "p02"
tx_m = [1, 1, 1.5]
rx_m = [4.1, 3, 1.5]

# Only the simulators read this.
[simulation]
paths = "paths.csv"
"""


def write_campaign(folder: Path) -> Path:
    rows = [",".join(map(str, path)) for path in PATHS]
    (folder / "paths.csv").write_text("\n".join(["delay_ns,azimuth_deg,power_db", *rows]))
    (folder / "lab.toml").write_text(CAMPAIGN)
    return folder / "lab.toml"


def on_top(items):
    """The x and y of the front one of a plot's `layers` or `marks`, as Qt has them."""
    shown = [item for item in items.values() if item.isVisibleTo(item.parentItem())]
    return np.array(max(shown, key=lambda item: item.zValue()).getData() if shown else ([], []))


def click_at(user, plot, x, y, keys=Qt.KeyboardModifier.NoModifier):
    place = plot.canvas.mapFromScene(plot.box.mapViewToScene(QPointF(x, y)))
    user.qtbot.mouseClick(plot.canvas.viewport(), Qt.MouseButton.LeftButton, keys, place)


def share(panel, part):
    """Of the power budget, as its legend gives it."""
    return float(re.search(f"{part}&nbsp;(.+?)%", panel.budget.text())[1]) / 100


class Operator:
    def __init__(self, qtbot, window, folder):
        self.qtbot, self.window, self.folder = qtbot, window, folder

    @property
    def runs(self):
        return self.window.runs

    @property
    def runner(self):
        return self.runs.run

    @property
    def bench(self):
        return self.window.runs.connection.bench

    @property
    def all_estimated(self):
        return not (self.runner.is_alive() or self.runner._calls)

    @property
    def live(self):
        return self.window.live.plots.named

    @property
    def phase(self):
        return self.runs.run.phase if self.runs.run else ""

    @property
    def ready(self):
        return self.runs.connection is not None and self.runs.connection.ready

    @property
    def status(self):
        return self.window.header.state.text()

    @property
    def message(self):
        banners = (self.window.ui.dangers, self.window.ui.message)
        return "\n".join(banner.text for banner in banners if banner.isVisible())

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)

    def settle(self):
        kinds = (Draft, LivePlots, ImportPage)
        parts = [part for kind in kinds for part in self.window.findChildren(kind)]
        self.wait(lambda: all(part.settled for part in parts) and not self.window.ui.busy)

    def buttons(self, text):
        return [
            b for b in self.window.findChildren(QPushButton) if b.isVisible() and b.text() == text
        ]

    def click(self, target):
        """A button, or the text of one."""
        if isinstance(target, str):
            self.wait(lambda: self.buttons(target))
            (target,) = self.buttons(target)
        self.wait(lambda: target.isVisible() and target.isEnabled())
        self.qtbot.mouseClick(target, Qt.MouseButton.LeftButton)

    def choose(self, text):
        """From a menu."""
        (action,) = [own for own in self.window.findChildren(QAction) if own.iconText() == text]
        action.trigger()

    def select(self, location, words):
        """From a field's list."""
        editor = self.field(*location).editor
        editor.setCurrentIndex(editor.findText(words, Qt.MatchFlag.MatchStartsWith) if words else 0)
        assert editor.currentText().startswith(words)
        self.settle()

    def select_on_home(self, path):
        """Returns its state."""
        self.window.show_page("Home")
        self.settle()
        home = self.window.start
        home.table.choose([own.path for own in home.listed].index(path))
        return home.listed[home.table.record].state

    def pick(self, path):
        """Answer the file dialog that is open."""
        dialog = self.dialog(QFileDialog)
        dialog.findChild(QListView, "listView").clearSelection()
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()

    def drop(self, *paths):
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        either = Qt.DropAction.MoveAction | Qt.DropAction.CopyAction
        rest = either, data, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.ShiftModifier
        with warnings.catch_warnings(action="ignore"):  # The older Qt takes nothing but a QPoint.
            events = QDragEnterEvent(QPoint(9, 9), *rest), QDropEvent(QPointF(9, 9), *rest)
        for event in events:
            QApplication.sendEvent(self.window, event)
            assert event.isAccepted() and event.dropAction() == Qt.DropAction.CopyAction
        self.settle()

    def export(self, text, path=None, menu=None):
        """Choose from the Export menu; with a path, save there and return what is said."""
        menu = menu or self.window.explore.export_menu
        menu.aboutToShow.emit()
        actions = [
            *menu.actions(),
            *(a for sub in menu.actions() if sub.menu() for a in sub.menu().actions()),
        ]
        (action,) = [item for item in actions if item.text() == text]
        action.trigger()
        return path and self.save_as(path)

    def show_result(self, section, title=""):
        """Turn to a view of Explore or a section of its Results, and to the tab that begins so."""
        page = self.window.explore
        self.click(page.views.get(section, page.views["Results"]))
        for item in page.sections.findItems(section, Qt.MatchFlag.MatchExactly):
            page.sections.setCurrentItem(item)
        self.settle()
        titles = [block.title for block in page.section.blocks]
        page.section.tabs.setCurrentIndex([own.startswith(title) for own in titles].index(True))
        return page.section

    def save_as(self, path):
        self.pick(path)
        if self.buttons("Replace it"):
            self.click("Replace it")
        self.wait(lambda: self.message)
        message = self.message
        self.click(self.window.ui.message.buttons["Dismiss"])
        return message

    def dialog(self, kind):
        (dialog,) = [found for found in self.window.findChildren(kind) if found.isVisible()]
        assert not dialog.isModal()
        return dialog

    def open_campaign(self, path=None, *, simulate=True):
        self.click(self.window.start.tiles["Open a campaign"])
        self.pick(path or write_campaign(self.folder))
        self.settle()
        self.window.header.bench.setCurrentIndex(int(simulate))

    def go_to_section(self, name):
        sections = self.window.setup.sections
        (item,) = sections.findItems(name, Qt.MatchFlag.MatchStartsWith)
        sections.setCurrentItem(item)
        self.settle()

    def field(self, *location):
        (found,) = [f for f in self.window.findChildren(Field) if f.location == location]
        return found

    def type(self, location, text):
        editor = self.field(*location).editor
        editor.clear()
        self.qtbot.keyClicks(editor, text)
        self.settle()

    def start(self, name="run"):
        """Start the open campaign, and do the calibration's two steps."""
        self.window.setup.session_name.setText(name)
        self.click(self.window.header.start)
        self.answer("attenuator")
        self.answer("Connect both antennas")
        return self.folder / "data" / name

    def await_prompt(self, words):
        prompt = self.window.ui.prompt
        self.wait(lambda: prompt.isVisible() or self.window.ui.message.text)
        assert prompt.isVisible(), self.message
        assert words in prompt.text, prompt.text

    def answer(self, words, choice="Done, go on"):
        self.await_prompt(words)
        self.click(self.window.ui.prompt.buttons[choice])

    def confirm_resume(self, position):
        """A new bench's rotator stands at zero, which the engine may take for a power cut."""
        self.await_prompt("position")
        if "lost its position" in self.window.ui.prompt.text:
            self.answer("Home or zero")
        self.answer(f"position {position}")

    def await_end(self, outcome):
        self.wait(lambda: self.runs.run and not self.runs.running)
        assert self.phase == outcome, self.message


class IdleEstimator:
    """Spares most tests the start of a process."""

    def __init__(self, **options):
        pass

    def submit(self, path):
        pass

    def close(self, wait):
        pass


class Gate:
    """Holds the measuring thread after a given sweep, so that a click lands at a known moment."""

    def __init__(self, monkeypatch, sweep):
        self.reached, self._open = threading.Event(), threading.Event()
        handle, join = Run._hear, Run.join

        def handle_and_hold(runner, event):
            handle(runner, event)
            if isinstance(event, SweepStored) and event.sweeps_done == sweep:
                self.reached.set()
                self._open.wait(PATIENCE_MS / 1e3)

        monkeypatch.setattr(Run, "_hear", handle_and_hold)
        # A test that fails must not leave its run held.
        monkeypatch.setattr(Run, "join", lambda runner: self.open() or join(runner))

    def open(self):
        self._open.set()
