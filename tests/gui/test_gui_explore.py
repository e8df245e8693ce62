from dataclasses import replace

import numpy as np
import pytest
from gui_operator import PATHS
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QDesktopServices, QImage

from chansounder import Geometry, PathTable, Pointing, Position, synthesize
from chansounder.gui._explore import _remote, _views
from chansounder.processing.pipeline import BackgroundEstimator, _background, _local
from chansounder.processing.pipeline._failures import attempt
from chansounder.processing.reports import _page
from chansounder.processing.reports._figures import Rendered
from chansounder.storage import Scan, archive_session, read_paths, write_session

FREQUENCY_HZ = np.linspace(28e9, 29e9, 64)
RING = Pointing(np.radians(np.arange(0, 360, 6.0)))


class WorkerHere:
    """Spares a test the start of a process. `test_cancelling` uses the real one."""

    def __init__(self, **options):
        pass

    def call(self, function, *arguments):
        return attempt(function, *arguments)

    def stop(self):
        pass

    close = stop


@pytest.fixture
def quick_processing(monkeypatch):
    """In this process, and without drawing the report's figures, which have tests of their own."""
    for module in (_remote, _views, _background, _local):
        monkeypatch.setattr(module, "Worker", WorkerHere)
    monkeypatch.setattr(_page, "render", lambda plot: Rendered(b"", b""))


def array_scan(name, azimuth_deg=120):
    geometry = Geometry("uca", radius_m=0.04)
    path = PathTable(delay_s=[30e-9], amplitude=[1e-3], azimuth_rad=np.radians([azimuth_deg]))
    s21 = synthesize(path, FREQUENCY_HZ, geometry, RING)
    s21 += 1e-6 * np.random.default_rng(0).standard_normal(s21.shape)
    return Scan(
        frequency_hz=FREQUENCY_HZ,
        s21=s21,
        pointing=RING,
        geometry=geometry,
        position=Position(name),
    )


def open_in_explore(user, path):
    user.window.show_page("Home")
    user.click(user.window.start.tiles["Open a session"])
    user.pick(path)
    user.settle()
    return user.window.explore


def read_out(plot, x, y):
    plot.canvas.scene().sigMouseMoved.emit(plot.box.mapViewToScene(QPointF(x, y)))
    return plot.readout.text()


def click_at(user, plot, x, y):
    place = plot.canvas.mapFromScene(plot.box.mapViewToScene(QPointF(x, y)))
    user.qtbot.mouseClick(plot.canvas.viewport(), Qt.MouseButton.LeftButton, pos=place)


def export(user, text, path):
    menu = user.window.explore.export_menu
    menu.aboutToShow.emit()
    (action,) = [item for item in menu.actions() if item.text() == text]
    action.trigger()
    user.pick(path)
    user.wait(lambda: user.message)
    message = user.message
    user.click("Dismiss")
    return message


def test_processing_and_browsing(user, recording, monkeypatch, quick_processing):
    page = open_in_explore(user, recording.path)
    panel = page.panel
    assert not panel.views["Residual"].isEnabled() and not page.report_button.isEnabled()
    user.click("Process")
    user.settle()
    assert page.processing.status.text() == "Processed" and not user.message

    assert panel.profile.curve.yData.max() == pytest.approx(-60, abs=0.5)
    assert len({pen.color().name() for pen in panel.spectrum.markers.data["pen"]}) == 3
    model = panel.table.model()
    panel.table.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    assert [round(float(model.index(n, 1).data())) for n in range(3)] == [70, 45, 20]
    panel.table.selectRow(0)
    assert np.ravel(panel.spectrum.ring.getData()) == pytest.approx((70, 300), abs=0.5)
    click_at(user, panel.spectrum, 45, 200)
    assert panel.table.currentIndex().row() == 1
    assert sorted(np.unique(panel.tracks[0].columns()["Track"], return_counts=True)[1]) == [2] * 3

    user.click("Residual")
    user.settle()
    assert panel.profile.curve.yData.max() < -90
    user.click("Raw")
    user.settle()
    assert np.array_equal(panel.shown.scan.s21, recording.scans[0].s21)
    page.plan.picked.emit("p02")
    user.settle()
    assert panel.spectrum.title.text() == "p02, 28ghz: raw"

    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url) or True)
    user.click("Open the report")
    assert recording.path.joinpath("results", "report.html").samefile(opened[0].toLocalFile())

    assert "Saved" in export(user, "All paths…", user.folder / "all.csv")
    exported = read_paths(user.folder / "all.csv")
    assert exported.position.tolist() == ["p01"] * 3 + ["p02"] * 3
    assert np.sort(exported.delay_s[:3]) * 1e9 == pytest.approx([p[0] for p in PATHS], abs=0.05)
    export(user, "Angle and delay…", user.folder / "plot.png")
    assert QImage(str(user.folder / "plot.png")).size() == panel.spectrum.size() * 2
    export(user, "Delay profile…", user.folder / "plot.pdf")
    drawing = (user.folder / "plot.pdf").read_bytes()
    assert drawing.startswith(b"%PDF") and b"/Font" in drawing and b"/Subtype /Image" not in drawing
    export(user, "Delay profile…", user.folder / "plot.csv")
    table = np.loadtxt(user.folder / "plot.csv", delimiter=",", skiprows=1)
    assert np.allclose(table[:, 1], panel.profile.curve.yData)
    scan_file = recording.summaries[0].path
    before = scan_file.read_bytes()
    assert "never overwritten" in export(user, "All paths…", scan_file)
    assert scan_file.read_bytes() == before


def test_cancelling(user, recording):
    page = open_in_explore(user, recording.path)
    user.click("Process")
    assert page.processing.bar.isVisible()
    user.click("Cancel")
    user.settle()
    assert page.processing.status.text().startswith("Cancelled") and not user.message
    assert not (recording.results_path / "report.html").exists()
    assert page.processing.start_button.isVisible()


def test_fifty_positions_open_with_one_scan_read(user, monkeypatch):
    scans = (array_scan(f"<b>{number}</b>", 7 * number) for number in range(50))
    session, read, read_scan = write_session(user.folder / "long", scans), [], _views.read_scan
    monkeypatch.setattr(_views, "read_scan", lambda path: read.append(path) or read_scan(path))
    page = open_in_explore(user, session.path)
    assert page.scans.model().rowCount() == 50 and len(read) == 1
    page.scans.selectRow(20)
    user.settle()
    assert len(read) == 2 and page.panel.spectrum.title.text().startswith("<b>20</b>")
    assert page.panel.spectrum.title.textFormat() == Qt.TextFormat.PlainText
    delay, _, azimuth, level, _ = read_out(page.panel.spectrum, 30, 140).split()
    assert (float(delay), azimuth) == (pytest.approx(30), "140.0°")
    assert float(level) == pytest.approx(-60, abs=0.4)
    for method in ("Phase modes", "Each sweep"):
        page.panel.method.setCurrentText(method)
        page.panel.method.activated.emit(0)
        user.settle()
        assert page.panel.shown.wish.method == method


def test_imported_scans_that_lack_something(user, quick_processing):
    scan = array_scan("no angles")
    plain = replace(scan, geometry=Geometry(), pointing=Pointing(np.full(len(RING), np.nan)))
    scans = [
        plain,
        replace(scan, position=Position("no phase"), s21=abs(scan.s21), magnitude_only=True),
        replace(plain, position=Position("one sweep")).select([0]),
        replace(scan, position=Position("nothing"), done=False),
    ]
    session = write_session(user.folder / "imported", scans)
    with BackgroundEstimator(geometry="none") as estimator:
        estimator.submit(session.summaries[0].path)
    (session.path / "scans" / "torn.h5").write_bytes(b"not HDF5")
    page = open_in_explore(user, session.path)
    panel = page.panel
    assert "torn.h5" in user.message and not page.resume_button.isVisible()
    assert not panel.shown.picture.by_azimuth
    user.click("Residual")
    user.settle()
    assert np.mean(abs(panel.shown.scan.s21) ** 2) < 0.01 * np.mean(abs(plain.s21) ** 2)

    page.scans.selectRow(1)
    user.settle()
    assert "no phase" in panel.spectrum.title.text() and panel.shown.polar is not None
    assert panel.magnitude.curve.yData == pytest.approx(-60, abs=0.1)
    page.scans.selectRow(2)
    user.settle()
    assert panel.profile.curve.yData.max() == pytest.approx(-60, abs=0.2)
    page.scans.selectRow(3)
    user.settle()
    assert panel.shown is None and "no finished" in panel.notes.text()

    open_in_explore(user, user.folder)
    assert "has no scans folder" in user.message


def test_an_archive_opens_as_a_temporary_copy(user):
    archive = user.folder / "hall.zip"
    archive_session(write_session(user.folder / "s", [array_scan("door")]), archive)
    user.window.explore.choose_archive()
    user.pick(archive)
    user.wait(lambda: "temporary copy of hall.zip" in user.message)
    user.settle()
    overview = user.window.explore.overview
    assert [summary.position.name for summary in overview.summaries] == ["door"]
    assert user.window.desk.preferences.recent == [archive]
    user.window.close()
    user.wait(lambda: not overview.path.exists())
