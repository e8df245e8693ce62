"""What the window costs a measurement, and how long it keeps the operator waiting.

    python benchmarks/gui.py [ROUNDS]

Without a display, run it under `xvfb-run -s "-screen 0 1366x768x24"`.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
from PySide6.QtCore import QEventLoop, QSettings, Qt, QTimer
from PySide6.QtWidgets import QApplication

from chansounder import Pointing
from chansounder.acquisition import Campaign, load_preset, run_campaign
from chansounder.gui._application import open_window
from chansounder.gui._window import MainWindow
from chansounder.processing import process_session
from chansounder.simulators import SimulatedBench
from chansounder.storage import Scan, open_session, write_session

TICK_MS = 5
POSITIONS = 50
LONG_SCAN = 100_000
POLARISED = {
    "instruments.link": None,
    "antennas.tx.ports": [1, 2],
    "antennas.rx.ports": [3, 4],
    "antennas.tx.slant_deg": [0, 90],
    "antennas.rx.slant_deg": [0, 90],
}
Gap = list[float]
"""Seconds by the clock, and of the window's own work, which other programs do not lengthen."""


def gaps_until(finished: Callable[[], bool]) -> list[Gap]:
    """Run the event loop, and return the gaps between the ticks of a fast timer."""
    loop, timer, ticks = QEventLoop(), QTimer(), [(time.perf_counter(), time.thread_time())]

    def tick() -> None:
        ticks.append((time.perf_counter(), time.thread_time()))
        if finished():
            loop.quit()

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(tick)
    timer.start(TICK_MS)
    loop.exec()
    timer.stop()
    return np.diff(ticks, axis=0).tolist()


def headless(campaign: Campaign, folder: Path) -> float:
    began = time.perf_counter()
    with SimulatedBench(campaign, speed=0) as bench:
        run_campaign(bench.campaign, folder)
    return time.perf_counter() - began


def windowed(window: MainWindow, name: str) -> tuple[float, list[Gap]]:
    window.setup.session_name.setText(name)
    runs = window.runs
    earlier, began = runs.run, time.perf_counter()
    window.runs.start(simulate=True)
    gaps_until(lambda: runs.run is not earlier and runs.run.phase in ("measuring", "failed"))
    gaps = gaps_until(lambda: not runs.running)
    elapsed_s = time.perf_counter() - began
    assert runs.run.phase == "complete"
    window.runs.stop_estimating()
    window.runs.join()
    return elapsed_s, gaps


def scan_s(session: Path) -> float:
    return float(np.ptp(open_session(session).scans[0].time_s))


def report_stalls(gaps: list[Gap]) -> None:
    gaps_ms, work_ms = np.transpose(gaps) * 1e3
    by_time = np.percentile(gaps_ms, 99, weights=gaps_ms, method="inverted_cdf")
    print(
        f"  gaps between {TICK_MS} ms ticks, up to the closing message: 99th percentile "
        f"{np.percentile(gaps_ms, 99):.0f} ms ({by_time:.0f} ms weighted by time), "
        f"longest {gaps_ms.max():.0f} ms; the window's own work in a gap: 99th percentile "
        f"{np.percentile(work_ms, 99):.0f} ms, longest {work_ms.max():.0f} ms"
    )


def compare_runs(window: MainWindow, campaign: Campaign, folder: Path, rounds: int) -> None:
    campaign.save(folder / "campaign.toml")
    window.ui.preferences.data_folder = folder
    window.open_path(folder / "campaign.toml")
    gaps_until(lambda: window.setup.draft.text == campaign.text)
    headless(campaign, folder / "warm-up")
    scans, wholes, processor, gaps = [], [], [], []
    for number in range(rounds):
        began_s = time.process_time()
        bare_s = headless(campaign, folder / f"bare{number}")
        between_s = time.process_time()
        shown_s, found = windowed(window, f"shown{number}")
        processor.append([between_s - began_s, time.process_time() - between_s])
        gaps_until(lambda: window.live.plots.settled)
        scans.append([scan_s(folder / f"{kind}{number}") for kind in ("bare", "shown")])
        wholes.append([bare_s, shown_s])
        gaps += found
    size = f"{len(campaign.plan)} x {campaign.bands[0].points}"
    print(f"A {size} scan at speed 0, medians of {rounds} alternating rounds:")
    measures = {"first to last sweep": scans, "whole run": wholes, "processor time": processor}
    for title, pairs in measures.items():
        bare, shown = np.transpose(pairs)
        ratios = shown / bare
        print(
            f"  {title}: {median(bare):.2f} s headless, {median(ratios):.2f} times that in the "
            f"window ({min(ratios):.2f} to {max(ratios):.2f}; best against best "
            f"{min(shown) / min(bare):.2f})"
        )
    report_stalls(gaps)


def open_large_session(window: MainWindow, folder: Path) -> None:
    scan = open_session(folder / "warm-up").scans[0]
    places = (replace(scan.position, name=f"p{number:02}") for number in range(POSITIONS))
    session = write_session(folder / "large", (replace(scan, position=p) for p in places)).path
    megabytes = sum(path.stat().st_size for path in session.glob("scans/*")) / 1e6
    explore = window.explore
    explore.open_session(session)
    listing = [gap[0] for gap in gaps_until(lambda: explore.overview is not None)]
    showing = [gap[0] for gap in gaps_until(lambda: explore.panel.shown is not None)]
    gaps_until(lambda: not window.ui.busy)
    tracemalloc.start()
    explore.open_session(session)
    explore.scans.choose(1)
    gaps_until(lambda: not window.ui.busy)
    print(
        f"A session of {POSITIONS} such scans, {megabytes:.0f} MB: listed in {sum(listing):.2f} s, "
        f"first spectrum after {sum(listing + showing):.2f} s, "
        f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB allocated at the peak"
    )


def browse_long_scan(window: MainWindow, folder: Path) -> None:
    """A scan over time, through every view of Explore."""
    session, explore = folder / "long", window.explore
    if not session.exists():
        frequency_hz, time_s = np.linspace(28e9, 29e9, 64), np.arange(LONG_SCAN) / 200
        gains = [np.where(time_s % 20 < 1, 0.1, 1), 0.3 * np.exp(80j * np.pi * time_s)]
        s21 = (
            1e-4 * np.transpose(gains) @ np.exp(-2j * np.pi * np.outer([2e-8, 4e-8], frequency_hz))
        )
        s21 += 1e-5 * np.random.default_rng(0).normal(size=(*s21.shape, 2)) @ [1, 1j]
        pointing = Pointing(np.full(LONG_SCAN, np.nan), time_s=time_s)
        process_session(
            write_session(session, [Scan(frequency_hz=frequency_hz, s21=s21, pointing=pointing)])
        )
    gaps: list[Gap] = []

    def act(action: Callable[..., object], *arguments: object) -> None:
        done = []
        QTimer.singleShot(0, lambda: done.append(action(*arguments)))
        gaps.extend(gaps_until(lambda: bool(done) and not window.ui.busy))

    act(window.open_path, session)
    act(explore.paths.table.choose, 10)
    act(explore.panel.tabs.setCurrentIndex, 1)
    act(explore.panel.gating.setChecked, True)
    act(explore.panel.slider.setValue, LONG_SCAN - 1)
    act(explore.panel.views["Residual"].click)
    act(explore.show_view, "Results")
    for row in range(explore.sections.count()):
        act(explore.sections.setCurrentRow, row)
        for tab in range(explore.section.tabs.count()):
            act(explore.section.tabs.setCurrentIndex, tab)
    print(f"{LONG_SCAN:,} sweeps with {len(explore.panel.result.paths):,} paths, in every view:")
    report_stalls(gaps)


def main() -> None:
    application = QApplication([])
    one_position = [{"name": "p01", "tx_m": [6, 4, 1.15], "rx_m": [14, 9, 3]}]
    campaign = (
        load_preset("route-uca")
        .edited(
            {
                "routes": None,
                "positions": one_position,
                "scan.elements": 360,
                "bands.0.points": 2000,
            }
        )
        .edited({"simulation.rig": "ideal", "simulation.environment": "ideal"})
    )
    with TemporaryDirectory() as name:
        folder = Path(name)
        settings = QSettings(str(folder / "settings.ini"), QSettings.Format.IniFormat)
        settings.setValue("data_folder", name)
        window = open_window(settings)
        window.showNormal()
        window.resize(1366, 768)
        window.header.speeds.setCurrentText("No waiting")
        print(f"Qt platform: {application.platformName()}")
        rounds = int(sys.argv[1]) if sys.argv[1:] else 7
        compare_runs(window, campaign, folder, rounds)
        print("With four polarisations:")
        compare_runs(window, campaign.edited(POLARISED), folder / "polarised", rounds)
        open_large_session(window, folder)
        browse_long_scan(window, folder)
        window.close()
        window.wait_until_safe()


if __name__ == "__main__":
    main()
