"""Makes docs/images/gui-live.png and gui-explore.png from a simulated campaign.

Without a display: xvfb-run -s "-screen 0 1366x768x24" python docs/scripts/screenshot.py
"""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from PySide6.QtCore import QEventLoop, QSettings, QTimer
from PySide6.QtWidgets import QApplication

from chansounder.acquisition import load_preset
from chansounder.gui._application import open_window
from chansounder.gui._window import MainWindow

IMAGES = Path(__file__).resolve().parents[1] / "images"
ELEMENTS = 360
CHANGES = {"scan.elements": ELEMENTS, "scan.radius_m": 0.25, "bands.0.points": 601}


def wait(finished: Callable[[], object]) -> None:
    loop, timer = QEventLoop(), QTimer()
    timer.timeout.connect(lambda: finished() and loop.quit())
    timer.start(50)
    loop.exec()
    timer.stop()


def save(window: MainWindow, name: str) -> None:
    window.grab().save(str(IMAGES / name), quality=0)


def picture_live(window: MainWindow) -> None:
    live, speeds = window.live, window.header.speeds

    def wait_for_sweep(count: float) -> None:
        wait(lambda: live.state == "failed" or (live.tally and live.tally.sweeps_done >= count))
        assert live.tally is not None and live.running, window.desk.messages.message.text()

    window.set_theme("dark")
    window.setup.session_name.setText("hall")
    speeds.setCurrentText("No waiting")
    window.runs.start(trial=True)
    wait_for_sweep(3.3 * ELEMENTS)
    live.toggle_pause()
    wait(lambda: live.tally and len(live.tally.paths) >= 3)
    speeds.setCurrentText("5x")
    live.toggle_pause()
    wait_for_sweep(3.75 * ELEMENTS)
    save(window, "gui-live.png")
    live.toggle_pause()
    wait(lambda: live.state == "paused")
    speeds.setCurrentText("No waiting")
    live.toggle_pause()
    wait(lambda: not live.running)


def picture_explore(window: MainWindow) -> None:
    explore = window.explore
    window.set_theme("light")
    window.desk.messages.buttons["Explore"].click()
    wait(lambda: explore.findings and not window.desk.busy)
    explore.processing.start()
    wait(lambda: not window.desk.busy)
    explore.scans.choose(3)
    explore.panel.table.choose(1)
    explore.panel.tabs.setCurrentIndex(2)
    wait(lambda: not window.desk.busy)
    save(window, "gui-explore.png")


def main() -> None:
    application = QApplication([])
    with TemporaryDirectory() as name:
        campaign_path = Path(name, "hall.toml")
        load_preset("demo").edited(CHANGES).save(campaign_path)
        settings = QSettings(str(Path(name, "settings.ini")), QSettings.Format.IniFormat)
        settings.setValue("data_folder", name)
        window = open_window(settings)
        window.showNormal()
        window.setFixedSize(1366, 768)
        window.open_path(campaign_path)
        wait(lambda: window.setup.draft.review)
        window.header.simulate = True
        picture_live(window)
        picture_explore(window)
        window.close()
        window.wait_until_safe()
    application.quit()


if __name__ == "__main__":
    main()
