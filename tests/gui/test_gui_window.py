import graphlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gui_operator import SWEEPS, write_campaign
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtGui import QAction, QDesktopServices, QValidator
from PySide6.QtWidgets import QAbstractSpinBox, QSplitter, QTextBrowser

from chansounder import Aperture, Geometry, Pointing, __version__
from chansounder.gui import _launch
from chansounder.gui._theme import LIGHT
from chansounder.gui._window import PAGES
from chansounder.processing.analysis import thinned
from chansounder.processing.analysis._pictures._rows import Rows
from chansounder.processing.analysis._pictures._shapes import pooled, profile_shape
from chansounder.processing.spectra import DelayProfile

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a display")


def test_theme_layout_and_recent_files_are_remembered(launch):
    user = launch()
    user.open_campaign()
    actions = {action.text(): action for action in user.window.findChildren(QAction)}
    actions["Light"].trigger()
    assert [text for text, action in actions.items() if action.isChecked()] == ["Light"]
    user.window.findChild(QSplitter, "setup").setSizes([500, 700])
    assert user.window.close()

    user = launch()
    window = user.window
    assert user.live["Delay profile"].canvas.backgroundBrush().color().name() == LIGHT.panel
    assert user.select_on_home(user.folder / "lab.toml") == "Campaign"
    user.click("Open")
    user.settle()
    assert window.setup.draft.path == user.folder / "lab.toml"
    splitter = window.findChild(QSplitter, "setup")
    assert splitter.sizes()[0] < splitter.sizes()[1]
    window.reset_layout()
    assert splitter.sizes()[0] > splitter.sizes()[1]

    window.ui.show_error("x" * 400)
    for name in PAGES:
        window.show_page(name)
        assert window.header.emergency.isVisible() and window.header.emergency.isEnabled()
        assert window.minimumSizeHint().width() <= 1366 and window.minimumSizeHint().height() <= 680
    window.open_path(user.folder / "moved.toml")
    user.settle()
    assert "no longer there" in user.message


def test_banners_do_not_shift_the_page_and_one_hides_none_of_it(user):
    window, ui = user.window, user.window.ui
    user.open_campaign()

    def place(widget):
        user.qtbot.wait(1)
        return widget.rect().translated(widget.mapTo(window, widget.rect().topLeft()))

    before = place(window.setup)
    ui.show_message("Saved.")
    assert place(window.setup) == before and not place(ui.message).intersects(before)
    ui.show_danger("RF may still be on. " * 30)
    ui.ask("Sure?", {"Yes": None})
    assert place(window.setup) == before and window.size().toTuple() == (1366, 700)
    for banner in (ui.dangers, ui.question, ui.message):
        assert banner.visibleRegion().boundingRect() == banner.rect()
        assert banner.height() >= banner.heightForWidth(banner.width())


def test_home_lists_sessions_with_their_state_and_opens_their_parts(user, recording, monkeypatch):
    window, data, opened = user.window, user.folder / "data", []
    whole, part, broken = (shutil.copytree(recording.path, data / name) for name in "abc")
    (part / "scans" / "p02_28ghz.h5").unlink()
    (broken / "scans" / "p02_28ghz.h5").write_text("not a scan")
    assert user.select_on_home(whole) == "Complete: 2 scans, simulated"
    assert not window.start.buttons["Resume"].isEnabled()
    assert "damaged" in user.select_on_home(broken)
    assert user.select_on_home(part) == f"Unfinished: {SWEEPS} of {2 * SWEEPS} sweeps, simulated"

    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url.toLocalFile()))
    user.click("Its folder")
    assert [*map(Path, opened)] == [part] and "No file manager" in user.message
    user.click("Its campaign")
    user.settle()
    assert window.page == "Set-up" and window.setup.draft.path == part / "campaign.toml"

    window.runs.rehearse = False
    user.select_on_home(part)
    user.click("Resume")
    user.await_end("complete")
    assert user.select_on_home(part).startswith("Complete")


def test_a_folder_in_or_above_sessions_leads_to_them(user, recording):
    (recording.path / "results" / "tables").mkdir(parents=True)
    for inner in ("results", "results/tables", "scans"):
        user.drop(recording.path / inner)
        assert user.window.page == "Explore" and user.window.ui.session == recording.path.resolve()
        assert not user.message
    shutil.copytree(recording.path, user.folder / "second")
    (user.folder / "raw" / "scans").mkdir(parents=True)
    user.drop(user.folder)
    assert user.window.page == "Home" and not user.message
    assert {own.path.name for own in user.window.start.listed} == {"recording", "second"}

    user.choose("Resume a session")
    user.pick(recording.path / "results")
    user.await_end("complete")
    assert user.runner.job.session == recording.path.resolve()


def test_help_lists_the_keys_that_work(user):
    user.choose("How to measure, and the keys")
    text = user.window.findChild(QTextBrowser).toPlainText()
    assert re.search(r"Emergency stop\s+F12", text) and "0:10:350" in text
    user.choose("About")
    assert __version__ in user.message


def test_no_field_drops_keys_as_they_are_typed(user):
    user.open_campaign()
    for name in PAGES:
        user.window.show_page(name)
    assert not user.window.findChildren(QAbstractSpinBox) + user.window.findChildren(QValidator)


def test_the_modules_of_the_window_import_no_circle():
    """Not even for annotations, by which one would know the other's insides."""
    root, imports = Path(__file__).parents[2] / "gui", {}
    for source in root.rglob("*.py"):
        text, name = source.read_text("utf-8"), source.relative_to(root).with_suffix("")
        imports[".".join(name.parts)] = re.findall(
            r"chansounder\.gui(?:\.| import )(_[\w.]+)", text
        )
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("_window") > max(order.index("_menus"), order.index("_runs"))


@linux_only
def test_a_missing_display_says_what_to_do(cli, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    status, _, error = cli("gui")
    assert status == 1 and "no display" in error and "apt install xvfb" in error


@linux_only
def test_a_library_that_does_not_load_names_its_package(tmp_path):
    (tmp_path / "libxcb-cursor.so.0").write_bytes(b"")
    environment = {**os.environ, "LD_LIBRARY_PATH": str(tmp_path), "QT_QPA_PLATFORM": "xcb"}
    environment.pop("DISPLAY", None)
    command = [sys.executable, "-m", "chansounder.cli", "gui"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 1 and len(done.stderr.splitlines()) == 1
    assert "apt install" in done.stderr and "libxcb-cursor0" in done.stderr


@linux_only
def test_other_troubles_of_qt_are_put_into_words(monkeypatch):
    monkeypatch.setattr(_launch, "_missing_libraries", list)
    monkeypatch.setenv("DISPLAY", ":9")
    assert "':9' does not answer" in _launch.diagnose("could not connect to display :9")
    assert "libz.so.1." in _launch.diagnose(
        "ImportError: libz.so.1: cannot open shared object file"
    )
    assert "pip install" in _launch.diagnose("No module named 'PySide6'")


@pytest.mark.parametrize(
    ("library", "package"),
    [
        ("libEGL.so.1", "libegl1"),
        ("libX11-xcb.so.1", "libx11-xcb1"),
        ("libdbus-1.so.3", "libdbus-1-3"),
        ("libglib-2.0.so.0", "libglib2.0-0"),
        ("libxkbcommon-x11.so.0", "libxkbcommon-x11-0"),
    ],
)
def test_a_library_is_named_by_its_debian_package(library, package):
    assert _launch._package(library) == package


def test_a_missing_file_is_bad_input(cli, tmp_path):
    status, _, error = cli("gui", tmp_path / "absent.toml")
    assert status == 2 and "absent.toml" in error


def test_nothing_outside_the_application_imports_qt():
    script = "import sys, chansounder.cli._app, chansounder.gui; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "chansounder.cli._gui" in done.stdout and not re.search("PySide|pyqtgraph", done.stdout)
    # Commands import lazily, so the sources are searched too. pyplot would choose a Qt backend.
    importing = re.compile(r"^\s*(from|import) .*(PySide|pyqtgraph|pyplot|gui\._)", re.MULTILINE)
    root = Path(__file__).parents[2]
    for folder in (
        "core",
        "storage",
        "instruments",
        "processing",
        "acquisition",
        "simulators",
        "cli",
    ):
        sources = list((root / folder).rglob("*.py"))
        assert sources and not [s for s in sources if importing.search(s.read_text("utf-8"))]


@linux_only
def test_an_interrupt_stops_the_run_and_exits_with_130(tmp_path):
    script = """
import signal, sys
from chansounder.acquisition import RunStarted
from chansounder.cli import main
from chansounder.gui import _application
opening = _application.open_window
def open_and_measure(settings):
    settings.setValue("data_folder", "data")
    window = opening(settings)
    interrupt = lambda event: isinstance(event, RunStarted) and signal.raise_signal(signal.SIGINT)
    window.ui.heard.connect(interrupt)
    window.setup.draft.opened.connect(lambda: window.runs.start(simulate=True))
    return window
_application.open_window, _application.PAGES = open_and_measure, {}
sys.exit(main(["gui", "lab.toml"]))
"""
    write_campaign(tmp_path)
    environment = {**os.environ, "XDG_CONFIG_HOME": str(tmp_path), "QT_QPA_PLATFORM": "offscreen"}
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 130 and b"Traceback" not in done.stderr
    (log,) = tmp_path.glob("data/*/session.log")
    assert "sweeps are safe" in log.read_text() and (tmp_path / "chansounder" / "gui.ini").is_file()


@given(st.integers(1, 3000), st.integers(2, 400))
def test_reducing_for_the_screen_loses_no_peak(length, most):
    values = np.random.default_rng(length).random(length)
    curve = thinned(np.arange(length), values, most)
    assert len(curve.y) <= most and np.array_equal(values[curve.x], curve.y)
    assert (curve.y.min(), curve.y.max()) == (values.min(), values.max())
    cells, group = pooled(values[None], most)
    assert cells.shape[1] <= most and cells[0, values.argmax() // group] == values.max()


@pytest.mark.parametrize(("last_db", "ends_ns"), [(-20, (50, 200)), (3, (999, 1000))])
def test_what_lies_just_before_zero_delay_does_not_stretch_the_axis(last_db, ends_ns):
    """Unless it is the strongest, and so must be seen."""
    power = np.full(4000, 1e-9)
    power[[160, -3]] = 1, 10 ** (last_db / 10)
    shape = profile_shape(DelayProfile(np.arange(4000) * 0.25e-9, power, -90.0))
    assert shape.span_ns[0] < 40 and ends_ns[0] < shape.span_ns[1] < ends_ns[1]


def test_the_mean_of_many_sweeps_makes_room_for_a_path_at_the_noise():
    power = np.random.default_rng(0).gamma(900, 1e-6 / 900, 4000)
    power[[160, 2000]] += 1e-3, 1e-6
    profile = DelayProfile(np.arange(4000) * 0.25e-9, power, -60.0)
    assert profile_shape(profile).span_ns[1] < 500 < profile_shape(profile, 900).span_ns[1] < 900


def test_a_sector_across_north_leaves_the_rest_of_the_picture_blank():
    pointing = Pointing(np.radians([350, 0, 10, 0]))
    rows = Rows.of_sweeps(Aperture.of(Geometry("horn"), pointing), pointing)
    cells = rows.blank(1)
    rows.enter(cells, range(4), np.array([[1e-3], [1e-2], [1e-9], [1.0]], np.float32))
    shades = rows.drawing(cells, (0, 1), (0, 1), (-50, 0)).picture.shades[:, 0]
    assert [shades[2 * degrees] for degrees in (350, 358, 2, 10, 20, 180)] == [
        103,
        255,
        255,
        1,
        0,
        0,
    ]
