import gc
import shutil
import socket
import sys
import threading

import h5py
import pytest
import tomlkit
from gui_operator import IdleEstimator, Operator, write_campaign
from PySide6.QtCore import QEvent, QSettings
from report_sessions import WorkerHere

from chansounder.acquisition import load_campaign, run_campaign
from chansounder.gui import _importing, _runs, _tasks
from chansounder.gui._live import _run
from chansounder.gui._preferences import Preferences
from chansounder.gui._setup import _draft
from chansounder.gui._window import MainWindow
from chansounder.processing.pipeline import _workers
from chansounder.processing.reports._document import _page
from chansounder.processing.reports._document._figures import Rendered
from chansounder.processing.spectra._delay import DelayTransform
from chansounder.simulators import SimulatedBench
from chansounder.storage import open_session

SLOW_CALLS = [
    (socket.socket, "connect"),
    (socket.socket, "send"),
    (socket.socket, "sendall"),
    (socket.socket, "recv"),
    (h5py.File, "__init__"),
    (DelayTransform, "with_profile"),
    (tomlkit, "parse"),
]


@pytest.fixture
def nothing_slow_on_the_gui_thread(monkeypatch):
    """Fails a test in which the application does I/O or processing on its main thread."""
    offences = []
    # A client that an earlier test has left says goodbye whenever it is collected.
    gc.collect()

    def watched(function):
        def call(*arguments, **options):
            frame = (
                sys._getframe() if threading.current_thread() is threading.main_thread() else None
            )
            while frame is not None:
                if frame.f_globals.get("__name__", "").startswith("chansounder.gui"):
                    offences.append((function.__qualname__, frame.f_code.co_qualname))
                frame = frame.f_back
            return function(*arguments, **options)

        return call

    for owner, name in SLOW_CALLS:
        monkeypatch.setattr(owner, name, watched(getattr(owner, name)))
    yield
    assert not offences


@pytest.fixture
def quick_processing(monkeypatch):
    """In this process, and without drawing the report's figures, which have tests of their own."""
    for module in (_tasks, _workers):
        monkeypatch.setattr(module, "Worker", WorkerHere)
    monkeypatch.setattr(_page, "render", lambda plot: Rendered(b"", b""))


@pytest.fixture
def launch(qapp, qtbot, tmp_path, monkeypatch, request, nothing_slow_on_the_gui_thread):
    """Opens a window whose settings and sessions stay in the test's own folder."""
    if "real_estimator" not in request.fixturenames:
        monkeypatch.setattr(_run, "BackgroundEstimator", IdleEstimator)
    for module, name in (
        (_draft, "_TYPING_PAUSE_MS"),
        (_importing, "_TYPING_PAUSE_MS"),
        (_runs, "_POLL_MS"),
    ):
        monkeypatch.setattr(module, name, 10)
    windows = []

    def open_window():
        settings = QSettings(str(tmp_path / "settings.ini"), QSettings.Format.IniFormat)
        settings.setValue("data_folder", str(tmp_path / "data"))
        window = MainWindow(Preferences(settings))
        windows.append(window)
        window.header.speeds.setCurrentText("No waiting")
        window.runs.rehearse = True
        window.setUpdatesEnabled("painted" in request.fixturenames)
        window.showNormal()
        window.resize(1366, 700)
        return Operator(qtbot, window, tmp_path)

    yield open_window
    while windows:
        windows[-1].wait_until_safe()
        windows.pop().deleteLater()
    qapp.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    # Now, on this thread: Qt's objects must not be collected on a later test's worker.
    gc.collect()
    gc.freeze()  # What the test has imported is not searched again.


@pytest.fixture(scope="package", autouse=True)
def quick_collections():
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture
def real_estimator():
    """Asking for this keeps the background estimator."""


@pytest.fixture
def painted():
    """Asking for this has the window painted, which one test of each view does."""


@pytest.fixture
def user(launch):
    return launch()


@pytest.fixture(scope="package")
def first_recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    with SimulatedBench(load_campaign(write_campaign(folder))) as bench:
        return run_campaign(bench.campaign, folder / "recording").path


@pytest.fixture
def recording(tmp_path, first_recording):
    """The test campaign, measured without the window."""
    write_campaign(tmp_path)
    return open_session(shutil.copytree(first_recording, tmp_path / "recording"))
