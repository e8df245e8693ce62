import math
import re
from dataclasses import replace

import numpy as np
import pytest
from gui_operator import PATHS, click_at, on_top, share
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QDesktopServices, QImage
from report_sessions import scan_at
from two_ended_scans import blocked_link
from two_ended_scans import scan_of as two_ended_scan

from chansounder import SPEED_OF_LIGHT, Geometry, PathTable, Pointing, Position, Quality, synthesize
from chansounder.gui._explore import _loading
from chansounder.gui._explore._exporting import ExportDialog
from chansounder.gui._explore._loading import view_scan
from chansounder.gui._explore._processing import SettingsDialog
from chansounder.gui._theme import DARK, current_theme
from chansounder.processing import EXPORT_FORMATS, calibrate
from chansounder.processing.analysis import Dots, Lines, picture_scan
from chansounder.processing.estimation import EstimatorSettings, estimate_paths
from chansounder.processing.models import generate_paths, load_model
from chansounder.processing.pipeline import (
    BackgroundEstimator,
    ProcessSettings,
    ScanResult,
    process_session,
)
from chansounder.processing.pipeline._scans import ScanJob, run_scan_job
from chansounder.processing.reports._sections._room import _angles
from chansounder.storage import Scan, archive_session, read_paths, write_session

FREQUENCY_HZ = np.linspace(28e9, 29e9, 64)
RING = Pointing(np.radians(np.arange(0, 360, 6.0)))


def array_scan(name, azimuth_deg=120):
    path = PathTable(delay_s=[30e-9], amplitude=[1e-3], azimuth_rad=np.radians([azimuth_deg]))
    return scan_of(path, name)


def scan_of(paths, name):
    geometry = Geometry("uca", radius_m=0.04)
    s21 = synthesize(paths, FREQUENCY_HZ, geometry, RING)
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


def test_processing_and_browsing(user, painted, recording, monkeypatch, quick_processing):
    page = open_in_explore(user, recording.path)
    panel = page.panel
    assert not panel.views["Residual"].isEnabled() and not page.report_button.isEnabled()
    user.click("Process")
    user.settle()
    assert page.processing.status.text() == "Processed" and not user.message

    assert on_top(panel.profile.layers)[1].max() == pytest.approx(-60, abs=0.5)
    assert len({pen.color().name() for pen in panel.spectrum.layers[Dots, 1].data["pen"]}) == 3
    model = page.paths.table.model()
    page.paths.table.sortByColumn(0, Qt.SortOrder.DescendingOrder)
    assert [round(float(model.index(n, 0).data())) for n in range(3)] == [70, 45, 20]
    page.paths.table.selectRow(0)
    assert np.ravel(on_top(panel.spectrum.marks)) == pytest.approx((70, 300), abs=0.5)
    click_at(user, panel.spectrum, 45, 200)
    assert page.paths.table.currentIndex().row() == 1
    assert re.match(r"Delay 4[45]\.\d+ ± [\de.-]+ ns;  Power -70\.\d ± ", page.paths.picked.text())
    clusters = user.show_result("Paths and clusters", "The paths").plots[0]
    assert np.ravel(on_top(clusters.marks)) == pytest.approx((45, 200), abs=0.5)
    click_at(user, clusters, 20, 40)
    assert np.ravel(on_top(panel.spectrum.marks)) == pytest.approx((20, 40), abs=0.5)
    assert user.show_result("Paths and clusters", "The strongest").table.record == 0
    tracks = user.show_result("Tracks along the route").plots[0].drawing.layers[-1]
    assert sorted(np.unique(tracks.colour, return_counts=True)[1]) == [2] * 3
    user.click("Spectrum")

    user.click("Residual")
    user.settle()
    assert on_top(panel.profile.layers)[1].max() < -90
    user.click("Raw")
    user.settle()
    assert np.array_equal(panel.shown.pictures.scan.s21, recording.scans[0].s21)
    page.plan.picked.emit("p02")
    user.settle()
    assert panel.spectrum.title.text() == "p02, 28ghz: raw"

    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url) or True)
    user.click("Open the report")
    assert recording.path.joinpath("results", "report.html").samefile(opened[0].toLocalFile())
    assert "If no browser shows it" in user.message
    (recording.results_path / "report.html").unlink()
    user.click("Open the report")
    assert "no longer there" in user.message and len(opened) == 1
    user.click(user.window.ui.message.buttons["Dismiss"])

    assert "Saved" in user.export("All paths…", user.folder / "all.csv")
    exported = read_paths(user.folder / "all.csv")
    assert exported.position.tolist() == ["p01"] * 3 + ["p02"] * 3
    assert np.sort(exported.delay_s[:3]) * 1e9 == pytest.approx([p[0] for p in PATHS], abs=0.05)
    user.export("One column, 89 mm…", user.folder / "plot.png", panel.spectrum.menu)
    picture = QImage(str(user.folder / "plot.png"))
    assert picture.width() == round(89 / 25.4 * 300) and current_theme() is DARK
    assert {picture.pixelColor(8, y).name() for y in (8, picture.height() - 20)} == {"#ffffff"}
    assert panel.spectrum.canvas.backgroundBrush().color().name() == DARK.panel
    user.export("Two columns, 182 mm…", user.folder / "plot.pdf", panel.profile.menu)
    drawing = (user.folder / "plot.pdf").read_bytes()
    assert drawing.startswith(b"%PDF") and b"/Font" in drawing and b"/Subtype /Image" not in drawing
    user.export("Save the data…", user.folder / "plot.csv", panel.profile.menu)
    table = np.loadtxt(user.folder / "plot.csv", delimiter=",", skiprows=1)
    assert np.allclose(table[:, 2], on_top(panel.profile.layers)[1])
    scan_file = recording.summaries[0].path
    before = scan_file.read_bytes()
    assert "never overwritten" in user.export("All paths…", scan_file)
    assert scan_file.read_bytes() == before

    user.export("Sweeps, paths or the whole session…")
    dialog = user.dialog(ExportDialog)
    user.click("Export…")
    user.pick(user.folder / "both.npz")
    user.wait(dialog.form.problem.isVisible)
    assert "“Position” p01" in dialog.form.problem.text()
    for format, known in EXPORT_FORMATS.items():
        dialog = user.dialog(ExportDialog)
        dialog.format.setCurrentIndex(dialog.format.findData(format))
        dialog.form.fields["position"].editor.setCurrentText("p02")
        user.click("Export…")
        said = user.save_as(user.folder / f"as-{format}")
        assert "Saved" in said and " --" not in said, "advice names fields, not flags"
        (written,) = user.folder.glob(f"as-{format}*")
        assert written.suffix == ("" if format in ("ns3", "touchstone") else known.suffixes[0])
        user.export("Sweeps, paths or the whole session…")
    sweeps = np.load(user.folder / "as-npz.npz")["s21"]
    assert np.allclose(sweeps, calibrate(recording.scans[1]).s21)
    assert set(read_paths(user.folder / "as-paths.csv").position) == {"p02"}


def test_statistics_and_bounce_points_of_a_known_room_and_the_last_settings(
    user, painted, quick_processing
):
    tx, wall_y, scans = np.array([1, 2, 1.5]), 5, []
    for number in range(5):
        rx = np.array([4 + 1.5 * number, 2, 1.5])
        offsets = np.array([tx, [tx[0], 2 * wall_y - tx[1], tx[2]]]) - rx
        length_m = np.linalg.norm(offsets, axis=1)
        paths = PathTable(
            delay_s=length_m / SPEED_OF_LIGHT,
            amplitude=np.array([1e-3, 3e-4]) / length_m[0],
            azimuth_rad=np.arctan2(offsets[:, 1], offsets[:, 0]),
        )
        position = Position(f"p{number}", "", tuple(tx), tuple(rx), 1.5 * number)
        scans.append(replace(scan_of(paths, ""), position=position))
    session = write_session(user.folder / "room", scans)
    estimator = EstimatorSettings(plain=True, max_paths=2, max_elevation_rad=math.radians(7.3))
    chosen = ProcessSettings(estimator=estimator, threshold_db=25, sub_bands=1)
    process_session(session, chosen)

    page = open_in_explore(user, session.path)
    assert share(page.paths, "Paths") == pytest.approx(1, abs=0.01)
    plan = user.show_result("Room").plots[0]
    assert np.ravel(on_top(plan.layers)) == pytest.approx((2.5, wall_y), abs=0.1)
    click_at(user, plan, 2.5, wall_y)
    assert page.paths.table.record == 1
    loss = user.show_result("Path loss", "Loss against").plots[0].drawing
    assert loss.layers[1].x == pytest.approx([3, 4.5, 6, 7.5, 9])
    assert user.show_result("Path loss", "Path loss").block.columns["n"][1] == pytest.approx(
        2, abs=0.005
    )
    route = {own.y.name: own for own in user.show_result("Statistics", "Along").block.panels}
    median, _, _, k_factor, _ = route["K-factor"].layers
    assert [*k_factor.y, *median.y[:2]] == pytest.approx([10.46] * 7, abs=0.2)
    assert "Departure azimuth spread" not in route

    stamps = lambda: [path.stat().st_mtime_ns for path in sorted(session.results_path.rglob("*.*"))]  # noqa: E731
    before = stamps()
    user.click("Process")
    user.settle()
    assert stamps() == before, "nothing was reset, and so nothing redone"
    user.click("Settings…")
    dialog = user.dialog(SettingsDialog)
    assert dialog.estimator.fields["max_paths"].editor.text() == "2"
    threshold = dialog.analysis.fields["threshold_db"].editor
    threshold.setText("-3")
    user.click("Process with these")
    assert "positive number" in dialog.analysis.problem.text() and not page.processing.running
    threshold.setText("30")
    dialog.analysis.fields["fit_materials"].editor.setChecked(True)
    user.click("Process with these")
    user.settle()
    assert "“Fit materials” needs a room" in user.message and "--" not in user.message
    user.click(user.window.ui.message.buttons["Settings…"])
    user.dialog(SettingsDialog).analysis.fields["fit_materials"].editor.setChecked(False)
    user.click("Process with these")
    user.settle()
    assert page.findings.results.settings == replace(chosen, threshold_db=30)


def test_elevation_and_departure_angles_are_drawn_where_they_were_measured(recording):
    paths = PathTable(delay_s=[20e-9], amplitude=[1e-3], azimuth_rad=np.radians([40]))
    rx = recording.summaries[0]
    tx = replace(rx, geometry=replace(rx.geometry, scanned_end="tx"))
    for summary, angles_deg, expected in (
        (rx, {}, {}),
        (
            rx,
            {"elevation": 12, "departure_azimuth": 200},
            {"At the receiver": [40, 12], "Both ends": [40, 200]},
        ),
        (
            rx,
            {"departure_azimuth": 200, "departure_elevation": -5},
            {"At the transmitter": [200, -5]},
        ),
        (tx, {"elevation": 12}, {"At the transmitter": [40, 12]}),
    ):
        columns = {f"{name}_rad": np.radians([angle]) for name, angle in angles_deg.items()}
        views = _angles(ScanResult(summary=summary, paths=paths.with_columns(**columns), gain_db=0))
        drawn = {
            own.title: np.round([*own.layers[0].x, *own.layers[0].y]).tolist() for own in views
        }
        assert drawn == expected


def test_cancelling(user, recording):
    page = open_in_explore(user, recording.path)
    user.click("Process")
    assert page.processing.bar.isVisible()
    user.click("Cancel")
    user.settle()
    assert page.processing.status.text().startswith("Cancelled") and not user.message
    assert not (recording.results_path / "report.html").exists()
    assert page.processing.start_button.isVisible()


def test_fifty_positions_open_with_one_scan_read(user, painted, monkeypatch):
    scans = (array_scan(f"<b>{number}</b>", 7 * number) for number in range(50))
    session, read, read_scan = write_session(user.folder / "long", scans), [], _loading.read_scan
    monkeypatch.setattr(_loading, "read_scan", lambda path: read.append(path) or read_scan(path))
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
        assert page.panel.method.currentText() == method


def test_a_conjugated_scan_is_drawn_as_its_paths_describe_it(tmp_path):
    scan = scan_of(PathTable(delay_s=[12e-9], amplitude=[2.3e-4], azimuth_rad=[0.0]), "p")
    place = Position("p", tx_m=(3.6, 0, 1), rx_m=(0, 0, 1))
    session = write_session(tmp_path, [replace(scan, s21=scan.s21.conj(), position=place)])
    path = session.summaries[0].path
    result = run_scan_job(ScanJob(path, EstimatorSettings()))[1]
    curve = view_scan(path, "Calibrated", result, "", None).pictures.profile.layers[-1]
    assert curve.x[curve.y.argmax()] == pytest.approx(12, abs=0.3)


def test_the_paths_stand_in_for_noisy_frequencies():
    scan = array_scan("p")
    estimate, noisy = estimate_paths(scan), np.abs(np.arange(64) - 32) < 8
    noise = 3e-3 * noisy * (np.random.default_rng(2).normal(size=(60, 64, 2)) @ [1, 1j])
    scan, weights = replace(scan, s21=scan.s21 + noise), np.where(noisy, 3e-4, 1)
    estimate = replace(estimate, residual=estimate.residual + noise, weights=weights)
    plain, known = (picture_scan(scan, estimate=own) for own in (None, estimate))
    assert "noisy frequencies" in known.spectrum.caption
    assert np.median(known.profile.layers[-1].y) < np.median(plain.profile.layers[-1].y) - 10
    left = picture_scan(scan, estimate=estimate, residual=True)
    assert left.spectrum.picture.peak < known.spectrum.picture.peak - 20


def test_imported_scans_that_lack_something(user, painted, quick_processing):
    scan = array_scan("no angles")
    plain = replace(scan, geometry=Geometry(), pointing=Pointing(np.full(len(RING), np.nan)))
    # An antenna that stands still sees the path at one delay.
    plain = replace(plain, s21=scan.s21[:1] + 1e-6 * np.random.default_rng(1).normal(size=(60, 64)))
    scans = [
        plain,
        replace(scan, position=Position("no phase"), s21=abs(scan.s21), magnitude_only=True),
        replace(plain, position=Position("one sweep")).select([0]),
        replace(scan, position=Position("nothing"), done=False, scan_flags=Quality.COHERENCE_LOST),
    ]
    session = write_session(user.folder / "imported", scans)
    with BackgroundEstimator() as estimator:
        estimator.submit(session.summaries[0].path)
    (session.path / "scans" / "torn.h5").write_bytes(b"not HDF5")
    page = open_in_explore(user, session.path)
    panel = page.panel
    assert ["⚠" in page.scans.model().index(n, 0).data() for n in range(4)] == [0, 0, 0, 1]
    assert "torn.h5" in user.message and not page.resume_button.isVisible()
    assert panel.spectrum.drawing.y.heading == "Sweep"
    assert panel.spectrum.title.text().endswith("as recorded, with no calibration")
    user.click("Residual")
    user.settle()
    assert np.mean(abs(panel.shown.pictures.scan.s21) ** 2) < 0.01 * np.mean(abs(plain.s21) ** 2)

    page.scans.selectRow(1)
    user.settle()
    assert "no phase" in panel.spectrum.title.text() and panel.inset.drawing.polar
    assert on_top(panel.sweep_plots[1].layers)[1] == pytest.approx(-60, abs=0.1)
    page.scans.selectRow(2)
    user.settle()
    assert on_top(panel.profile.layers)[1].max() == pytest.approx(-60, abs=0.2)
    page.scans.selectRow(3)
    user.settle()
    assert panel.shown is None and "no finished" in panel.spectrum.readings.text()
    assert not any(plot.item.isVisible() for plot in panel.findChildren(type(panel.spectrum)))


def test_an_archive_opens_as_a_temporary_copy(user):
    archive = user.folder / "hall.zip"
    archive_session(write_session(user.folder / "s", [array_scan("door")]), archive)
    user.drop(archive)
    user.wait(lambda: "temporary copy of hall.zip" in user.message)
    user.settle()
    overview = user.window.explore.overview
    assert [summary.position.name for summary in overview.summaries] == ["door"]
    assert user.window.ui.preferences.recent == [archive]
    user.window.close()
    user.wait(lambda: not overview.path.exists())


def test_two_ends_and_time_are_shown_on_their_own_axes(user, tmp_path, quick_processing):
    scans = {"time": blocked_link(64, walker=0.3), "mimo": two_ended_scan("line", "line")[0]}
    named = [replace(scan, position=Position(name)) for name, scan in scans.items()]
    process_session(write_session(tmp_path / "both", named), ProcessSettings(workers=0))
    page = open_in_explore(user, tmp_path / "both")
    spectrum = page.panel.spectrum
    assert spectrum.drawing.y.heading == "Time (s)"
    assert len(np.unique(on_top(spectrum.layers)[1])) > 1
    assert user.show_result("Over time", "time, band").plots[1].drawing.y.name == "Doppler shift"
    page.plan.picked.emit("mimo")
    assert user.show_result("MIMO", "The matrix of mimo").plots[1].drawing.x.name == "Rx port"
    first, _, last = page.section.plots[:3]
    user.wait(lambda: abs(first.height() - last.height()) <= 1)
    page.panel.method.setCurrentText("Far end")
    page.panel.method.activated.emit(0)
    user.settle()
    assert on_top(spectrum.layers)[1] == pytest.approx([80, 50, 120], abs=0.5)
    assert spectrum.drawing.picture.peak == pytest.approx(-80, abs=0.5)


def test_from_a_route_to_a_drawn_channel_for_sionna_and_a_figure_for_print(user, quick_processing):
    session = write_session(user.folder / "route", [scan_at(step, "uca") for step in range(6)])
    room = session.path / "room.toml"
    room.write_text('max_reflections = 1\n[room]\nsize_m = [9, 6, 3]\nmaterial = "concrete"\n')
    estimator = EstimatorSettings(plain=True, max_paths=5)
    process_session(
        session, ProcessSettings(estimator=estimator, room=room, sub_bands=1, workers=0)
    )
    page = open_in_explore(user, session.path)

    view = user.show_result("Room", "Traced rays")
    page.paths.table.choose(int(np.argmin(np.sin(page.panel.result.paths.azimuth_rad))))
    ray = view.plots[0].marks[Lines, 1].getData()
    assert np.nanmin(ray[1]) == pytest.approx(0, abs=1e-6), "it comes from the wall at y = 0"
    row = user.show_result("Room", "Matches").table.record
    assert view.block.columns["Kinds"][row] == "R"
    assert "Tuned" in user.show_result("Ray tracing", "Tuned materials").block.headers
    assert "DS.mean" in user.show_result("Channel model", "The table of").block.columns["Key"]
    assert user.show_result("Stationarity", "Stationarity regions").plots[0].isVisible()

    user.click("Channels")
    user.settle()
    assert page.channels.form.fields["model_name"].editor.currentText() == "room_28ghz (fitted)"
    page.channels.form.fields["count"].editor.setText("3")
    user.click("Draw")
    user.settle()
    drawn = generate_paths(load_model(session.results_path / "models" / "room_28ghz.toml"), count=3)
    first = drawn[drawn.position == drawn.position[0]]
    assert on_top(view.plots[0].layers)[0] == pytest.approx(1e9 * first.delay_s)

    user.click("Export the channels…")
    dialog = user.dialog(ExportDialog)
    dialog.format.setCurrentIndex(dialog.format.findData("sionna"))
    user.click("Export…")
    assert "Saved" in user.save_as(user.folder / "drawn.npz")
    with np.load(user.folder / "drawn.npz") as arrays:
        assert np.sum(np.abs(arrays["a"]) ** 2) == pytest.approx(drawn.power.sum(), rel=1e-3)
        assert arrays["tau"].max() == pytest.approx(drawn.delay_s.max())

    user.export("One column, 89 mm…", user.folder / "figure.pdf", view.save_figure.menu())
    box = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", (user.folder / "figure.pdf").read_bytes())
    assert float(box[1]) * 25.4 / 72 == pytest.approx(89)


def test_a_table_of_losses_is_fitted_without_a_session(user, quick_processing):
    distance_m = np.array([1.0, 2, 5, 10, 20, 50])
    loss_db = 20 * np.log10(4 * np.pi * 3.5e9 / SPEED_OF_LIGHT) + 31 * np.log10(distance_m)
    rows = [f"{d};{loss}" for d, loss in zip(distance_m, loss_db, strict=True)]
    (user.folder / "mine.csv").write_text(
        "\n".join(["Distance (m);PL (dB)", *rows, "60;no signal"])
    )
    user.window.show_page("Explore")
    user.click("Loss table")
    form = user.window.explore.losses.form
    form.fields["table"].editor.setText(str(user.folder / "mine.csv"))
    user.click("Fit")
    user.settle()
    assert "“Frequency”" in form.problem.text()
    form.fields["frequency_ghz"].editor.setText("3.5")
    user.click("Fit")
    view = user.show_result("Loss table", "Path loss")
    assert view.block.columns["n"] == pytest.approx([3.1, 3.1]) and "line 8" in view.notes.text()


def test_a_gate_shows_one_paths_response_and_two_sessions_are_laid_over_each_other(user):
    frequency_hz = np.linspace(28e9, 29e9, 201)
    for name, second in (("before", 5e-4), ("after", 1e-4)):
        s21 = synthesize(PathTable(delay_s=[20e-9, 50e-9], amplitude=[1e-3, second]), frequency_hz)
        write_session(
            user.folder / name,
            [Scan(frequency_hz=frequency_hz, s21=s21, pointing=Pointing([np.nan]))],
        )
    panel = open_in_explore(user, user.folder / "before").panel
    panel.gating.setChecked(True)
    for gate_ns, level_db in ((None, -60), ((42, 70), -66.02)):
        panel.gate.setRegion(gate_ns or panel.gate.getRegion())
        user.settle()
        gated = on_top(panel.sweep_plots[1].layers)[1]
        assert np.isfinite(gated).mean() > 0.7
        assert gated[np.isfinite(gated)] == pytest.approx(level_db, abs=0.3)
    user.export("Hold this trace", menu=panel.profile.menu)
    open_in_explore(user, user.folder / "after")
    held, now = (panel.profile.layers[Lines, n].getData() for n in (1, 3))
    assert [np.interp(50, *curve) for curve in (held, now)] == pytest.approx(
        [-66.02, -80], abs=0.15
    )
    assert "before" in panel.profile.caption.text()


def test_a_scan_that_ended_at_its_depth_is_finished(user):
    scan = replace(array_scan("p"), done=np.arange(60) % 4 == 0, depth_db=27.2)
    page = open_in_explore(user, write_session(user.folder / "s", [scan]).path)
    assert page.scans.model().index(0, 1).data() == "100%"
    assert "15 of 60 sweeps: the paths are known to 27 dB" in page.paths.notes.text()
    assert "other directions" in page.panel.spectrum.caption.text()
