"""Makes docs/images/gui-*.png from a simulated campaign.

Without a display: xvfb-run -s "-screen 0 1366x768x24" python docs/scripts/screenshot.py
"""

from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PySide6.QtCore import QEventLoop, QSettings, QTimer
from PySide6.QtWidgets import QApplication

from chansounder.acquisition import load_preset, run_campaign
from chansounder.gui._application import open_window
from chansounder.gui._window import MainWindow
from chansounder.processing import export_data
from chansounder.processing.pipeline import ProcessSettings
from chansounder.simulators import SimulatedBench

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
    for _ in range(3):  # Each level of nested panes is laid out in a turn of its own.
        QApplication.processEvents()
    window.grab().save(str(IMAGES / name), quality=0)


def settle(window: MainWindow) -> None:
    wait(lambda: not window.ui.busy)


def picture_live(window: MainWindow) -> None:
    runs, speeds = window.runs, window.header.speeds

    def wait_for_sweep(count: float) -> None:
        wait(lambda: runs.run and (not runs.running or runs.run.progress.sweeps_done >= count))
        assert runs.running, window.ui.message.text

    window.set_theme("dark")
    window.setup.session_name.setText("hall")
    speeds.setCurrentText("No waiting")
    window.runs.start(simulate=True)
    wait_for_sweep(3.3 * ELEMENTS)
    runs.run.toggle_pause()
    wait(lambda: sum(own.paths > 0 for own in runs.run.progress.scans.values()) >= 3)
    speeds.setCurrentText("5x")
    runs.run.toggle_pause()
    wait_for_sweep(3.75 * ELEMENTS)
    save(window, "gui-live.png")
    runs.run.toggle_pause()
    wait(lambda: runs.run.phase == "paused")
    speeds.setCurrentText("No waiting")
    runs.run.toggle_pause()
    wait(lambda: not runs.running)


def picture_explore(window: MainWindow) -> None:
    explore = window.explore
    window.set_theme("light")
    window.ui.message.buttons["Explore"].click()
    wait(lambda: explore.findings and not window.runs.run.is_alive())
    room = window.ui.session / "room.toml"
    room.write_text('[room]\nsize_m = [21, 13, 4.2]\nmaterial = "concrete"\n')
    explore.processing.start(ProcessSettings(room=room))
    settle(window)
    explore.scans.choose(3)
    settle(window)
    explore.paths.table.choose(1)
    for _ in range(2):
        explore.panel.profile.menu.actions()[0].trigger()
    settle(window)
    save(window, "gui-explore.png")
    explore.show_view("Room")
    settle(window)
    save(window, "gui-room.png")
    explore.show_view("Results")
    explore.sections.setCurrentRow(explore.findings.report.titles.index("Statistics"))
    settle(window)
    explore.section.tabs.setCurrentIndex(2)
    settle(window)
    save(window, "gui-statistics.png")


def picture_import(window: MainWindow, folder: Path) -> None:
    with SimulatedBench(load_preset("nanovna")) as bench:
        session = run_campaign(bench.campaign, folder / "array")
    export_data(session.summaries[0].path, folder / "turntable.csv")
    window.set_theme("dark")
    window.open_path(folder / "turntable.csv")
    settle(window)
    window.importing.output.setText("turntable")
    save(window, "gui-import.png")


def picture_setup(window: MainWindow) -> None:
    window.set_theme("light")
    window.setup.open("mimo")
    wait(lambda: window.page == "Set-up")
    window.setup.sections.setCurrentRow(3)
    window.setup.session_name.clear()
    settle(window)
    save(window, "gui-setup.png")


def main() -> None:
    application = QApplication([])
    with TemporaryDirectory() as name, chdir(name):
        campaign_path = Path(name, "hall.toml")
        load_preset("demo").edited(CHANGES).save(campaign_path)
        settings = QSettings(str(Path(name, "settings.ini")), QSettings.Format.IniFormat)
        settings.setValue("data_folder", "sessions")
        window = open_window(settings)
        window.showNormal()
        window.setFixedSize(1366, 768)
        window.open_path(campaign_path)
        wait(lambda: window.setup.draft.review)
        window.header.bench.setCurrentText("Simulated bench")
        picture_live(window)
        picture_explore(window)
        picture_import(window, Path(name))
        picture_setup(window)
        window.close()
        window.wait_until_safe()
    application.quit()


if __name__ == "__main__":
    main()
