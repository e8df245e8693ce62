import re

import array_scenes
import numpy as np
import pytest
import small_bench as sb
import two_ends
from gui_operator import Gate, on_top
from PySide6.QtWidgets import QComboBox

from chansounder import PathTable
from chansounder.acquisition import ScanStarted, SweepStored, load_preset, run_campaign
from chansounder.gui._live._frames import FrameMaker
from chansounder.gui._live._position_dialog import PositionDialog
from chansounder.processing.analysis._pictures._scan import EACH_SWEEP, methods_for, picture_scan
from chansounder.processing.calibration import calibrate
from chansounder.processing.pipeline import ScanResult
from chansounder.processing.reports import path_table
from chansounder.simulators import SimulatedBench
from chansounder.storage import open_session, write_session

FREQUENCY_HZ = np.linspace(27e9, 29e9, 41)


def brightest(picture):
    """The middle of the brightest pixels, in the picture's own coordinates."""
    rows, columns = np.nonzero(picture.shades == picture.shades.max())
    height, width = picture.shades.shape
    return (
        np.interp(columns.mean() + 0.5, (0, width), picture.columns),
        np.interp(rows.mean() + 0.5, (0, height), picture.rows),
    )


def one_wave(azimuth_deg, elevation_deg):
    angles = {
        "azimuth_rad": np.radians([azimuth_deg]),
        "elevation_rad": np.radians([elevation_deg]),
    }
    return PathTable(delay_s=[8e-9], amplitude=[1e-3], **angles)


def test_a_rail_is_jogged_and_carries_a_route_with_no_prompt(
    user, painted, monkeypatch, quick_processing
):
    (user.folder / "paths.csv").write_text("delay_ns,azimuth_deg,power_db\n20,300,-60\n")
    changes = {
        "bands.0.points": 101,
        "scan.grid_mm": [{"start": 0, "stop": 60, "step": 4}],
        "routes.0.spacing_m": 2.7,
        "simulation": {"paths": str(user.folder / "paths.csv")},
    }
    load_preset("rail").edited(changes).save(user.folder / "rail.toml")
    user.open_campaign(user.folder / "rail.toml")
    window, gate = user.window, Gate(monkeypatch, sweep=16 + 5)
    user.click("Test the connection")
    user.wait(lambda: user.ready)
    axis = window.bench.axes["rail"]
    axis.target.setText("1234.5")
    axis.step.setText("0.25")
    for control in (axis.go, axis.back):
        user.click(control)
        user.wait(lambda: user.ready)
    assert axis.reading.text() == "1234.250 mm"

    user.click("Start")
    user.wait(lambda: gate.reached.is_set() or user.message)
    live = window.live
    # The second position is 2850 mm along, its line starts 30 mm before, and 5 sweeps are in.
    user.wait(lambda: live.instruments.states.values.text().endswith("2836.0 mm"))
    user.settle()
    image, (along,) = user.live["Angle and delay"].drawing, user.live["Power"].drawing.layers
    assert image.y.heading == "x (mm)"
    assert image.picture.shades.any(axis=1).mean() == pytest.approx(5 / 16, abs=0.01)
    assert along.x[:5] == pytest.approx([-30, -26, -22, -18, -14])
    assert along.y[:5] == pytest.approx(-60, abs=0.5)

    user.click("Add…")
    dialog = user.dialog(PositionDialog)
    dialog.form.fields["rx_m"].editor.setText("7, 1.2, 1.3")
    dialog.accept()
    user.settle()
    assert dialog.isVisible() and "cannot reach" in dialog.form.problem.text()
    dialog.reject()
    gate.open()
    user.await_end("complete")

    user.click(window.ui.message.buttons["Explore"])
    user.click("Process")
    user.settle()
    panel = window.explore.panel
    assert "side towards +y" in panel.spectrum.caption.text()
    assert panel.spectrum.drawing.y.heading == "Azimuth, folded (°)"
    assert panel.spectrum.drawing.layers[-1].y == pytest.approx([60], abs=0.5)
    assert brightest(panel.spectrum.drawing.picture) == pytest.approx((20, 60), abs=1)
    tracks = user.show_result("Tracks along the route", "Tracks in").plots[1].drawing
    assert tracks.layers[-1].y == pytest.approx([60, 60], abs=0.5)
    assert "No bounce points" in user.show_result("Room", "Bounces").caption.text()


def test_a_long_carry_shows_the_stage_on_its_way(user):
    load_preset("rail").edited({"routes.0.waypoints_m.0.0": 5}).save(user.folder / "rail.toml")
    user.open_campaign(user.folder / "rail.toml")
    user.window.header.speeds.setCurrentText("Real time")
    user.click("Start")
    states, seen = user.window.live.instruments.states, set()

    def has_moved_on():
        seen.update(re.findall(r"moving, (\S+) mm", states.values.text()))
        return len(seen) > 1 or user.message

    user.wait(has_moved_on)
    assert states.shown["vna"] == "waiting for the move" and not user.runner.progress.sweeps_done


def test_a_scan_that_stops_by_itself_is_set_up_shown_and_completed(user, painted):
    circle = {"scan.radius_m": 0.09, "scan.elements": 120, "positions": [{"name": "p1"}]}
    sb.campaign(user.folder, circle).save(user.folder / "circle.toml")
    user.open_campaign(user.folder / "circle.toml")
    user.go_to_section("Scan")
    user.type(("scan", "depth_db"), "20")
    assert " to " in user.window.setup.summary.figures.shown["Duration"]
    user.runs.rehearse, live = False, user.window.live
    user.click("Start")
    user.await_end("complete")
    (scan,) = open_session(session := user.runner.job.session).summaries
    taken, depth = scan.sweeps_done, f"{scan.depth_db:.0f}"
    assert taken < 120 and live.readings.values["Sweeps"].text() == f"{taken} / {taken}"
    assert live.readings.values["Depth"].text() == f"{depth} of 20 dB"
    assert [live.positions.model().index(0, n).data() for n in (1, 3)] == ["100%", depth]
    assert "Take the rest" in user.window.ui.message.buttons
    user.click("Dismiss")
    assert user.select_on_home(session).startswith(f"Complete to its depth: {taken} of 120")
    user.click("Take the rest")
    user.await_end("complete")
    assert open_session(session).summaries[0].sweeps_done == 120
    assert "Take the rest" not in user.window.ui.message.buttons


def test_set_up_goes_from_a_rectangle_to_points_and_to_another_kind_and_back(user):
    setup = user.window.setup
    setup.open("xy-table")
    user.settle()
    user.go_to_section("Scan")
    grid = ("scan", "grid_mm")
    first, second, third = user.field("scan", "stages").findChildren(QComboBox)
    assert [own.currentText() for own in (first, second, third)] == ["across", "up", ""]
    assert [third.itemText(index) for index in range(third.count())] == ["", "across", "up"]
    first.setCurrentText("up")
    second.setCurrentText("across")
    user.settle()
    assert setup.draft.review.campaign.settings.scan.stages == ("up", "across")
    user.click("Undo")
    user.settle()
    assert user.field(*grid).editor.text() == "-72.5:5:72.5; -72.5:5:72.5"
    user.type(grid, "0:5:95; 0:5:45")
    assert "a plane of 200 elements over 95 x 45 mm" in setup.summary.aperture.text()
    assert "mirror image" in setup.summary.aperture.text()
    assert np.ptp(on_top(setup.summary.plots["Receiver"].layers), axis=1) == pytest.approx([95, 45])
    # 0.886 wavelengths over the length that the elements fill, at 28 GHz.
    assert setup.summary.figures.shown["Angular resolution"] == "5.4° x 10.9°"
    assert setup.summary.figures.shown["Half a wavelength"] == "5.17 mm"
    user.type(grid, "0:5:195; 0")
    assert "cannot reach 195 mm" in user.field(*grid).problem.text()
    user.type(grid, "")
    user.type(("scan", "points_mm"), "0, 0; 4, 0; 0, 4")
    before = setup.draft.review.text
    assert setup.summary.figures.shown["Sweeps"].startswith("3 ")
    for kind in ("Plain", "Array"):
        user.select(("scan", "kind"), kind)
        assert not setup.draft.review.problems
    assert setup.draft.review.text == before


def test_an_array_file_is_previewed_with_its_elements(user, painted):
    element_m = array_scenes.grid(y=6, z=4)
    s21 = array_scenes.measure(one_wave(20, 10), element_m, FREQUENCY_HZ).s21
    s21[element_m[:, 1:].sum(axis=1).argmax()] *= 2
    np.savez(user.folder / "table.npz", frequency_hz=FREQUENCY_HZ, s21=s21, element_m=element_m)
    user.drop(user.folder / "table.npz")
    page = user.window.importing
    assert "mirror image" in page.panel.notes.text() and page.form.fields["side"].isVisible()
    picture = page.panel.plots["Power"].drawing.picture
    drawing = page.panel.plots["Power"].drawing
    assert (drawing.x.heading, drawing.y.heading) == ("y (mm)", "z (mm)")
    assert np.ptp(page.panel.plots["Power"].box.viewPixelSize()) < 1e-3, "to scale"
    corner_mm = 1e3 * (element_m - element_m.mean(axis=0)).max(axis=0)[1:]
    assert brightest(picture) == pytest.approx(corner_mm, abs=0.6)
    page.form.fields["side"].editor.setCurrentText("+x")
    user.settle()
    user.click(page.import_button)
    user.settle()
    assert open_session(user.folder / "data" / "table").scans[0].geometry.side == "+x"
    assert brightest(user.window.explore.panel.inset.drawing.picture) == pytest.approx(
        (20, 10), abs=2
    )


def test_a_path_that_the_delay_profile_hides_is_in_view_and_a_distance_has_its_error(tmp_path):
    paths = PathTable(
        delay_s=[3e-9, 17e-9],
        amplitude=[1e-3, 1e-6],
        azimuth_rad=[1.0, 2.0],
        distance_m=[2.0, 3.0],
        distance_std_m=[0.1, 9.0],
    )
    scan = array_scenes.measure(paths, array_scenes.grid(x=8), np.linspace(20e9, 29e9, 201))
    (summary,) = write_session(tmp_path, [scan]).summaries
    result = ScanResult(summary=summary, paths=paths, gain_db=0)
    for known, in_view in ((None, False), (result, True)):
        spectrum = picture_scan(scan, "Bartlett, azimuth", 50, estimate=known).spectrum
        assert (min(spectrum.x.view[1], spectrum.picture.columns[1]) > 17) == in_view
    columns = path_table(result).columns
    assert (columns["Distance (m)"], columns["Distance s.e. (m)"]) == ([2, 3], [0.1, 9])


@pytest.mark.parametrize(
    ("counts", "reported"),
    [
        ({"y": 24}, {"Azimuth, folded": 180 + 28.0}),
        ({"z": 24}, {"Elevation": -20}),
        ({"x": 8, "y": 8}, {"Azimuth": 330, "Elevation, folded": 20}),
        ({"y": 8, "z": 8}, {"Azimuth, folded": 210, "Elevation": -20}),
        ({"x": 5, "y": 5, "z": 5}, {"Azimuth": 330, "Elevation": -20}),
    ],
)
def test_each_aperture_is_drawn_by_the_angles_that_it_tells(counts, reported):
    """A line along y sees sin(330) cos(20) = -sin(28.0), and reports it on its left."""
    scan = array_scenes.measure(one_wave(330, -20), array_scenes.grid(**counts), FREQUENCY_HZ)
    methods = [name for name in methods_for(scan) if name != EACH_SWEEP]
    pictures = [picture_scan(scan, name, 10).spectrum for name in methods]
    found = {own.y.name: brightest(own.picture)[1] for own in pictures}
    assert found == pytest.approx(reported, abs=2.5)


@pytest.mark.parametrize("kind", ["mimo", "blockage"])
def test_a_campaign_with_ports_is_shown_and_runs(user, painted, quick_processing, kind):
    two_ends.campaign(user.folder, two_ends.KINDS[kind]).save(user.folder / "ports.toml")
    user.open_campaign(user.folder / "ports.toml")
    user.go_to_section("Antennas")
    assert user.field("antennas", "rx", "ports").editor.text() == "3, 4"
    user.type(("antennas", "rx", "slant_deg"), "45, -45")
    assert user.window.setup.draft.review.campaign.settings.antennas.rx.slant_deg == (45, -45)
    user.go_to_section("Scan")
    user.click("Start")
    user.await_end("complete")
    user.settle()
    image = user.live["Angle and delay"]
    assert image.drawing.picture.shades.any() and "polarisations" in image.caption.text()
    magnitude = user.live["Magnitude"].drawing
    assert magnitude.title == {"mimo": "Magnitude: Tx at (0, 4, 0) mm"}.get(kind, "Magnitude")
    assert [curve.label for curve in magnitude.layers] == ["45°/V", "-45°/V"]
    assert user.live["Far end"].isVisible() == (kind == "mimo")
    assert (user.live["Power"].drawing.x.name == "Time") == (kind == "blockage")


def live_frame(campaign, folder):
    heard, maker = [], FrameMaker()
    with SimulatedBench(campaign) as bench:
        (scan,) = run_campaign(bench.campaign, folder / "s", listeners=[heard.append]).scans
    maker.absorb(event for event in heard if isinstance(event, ScanStarted | SweepStored))
    return maker.frame(scan.band), calibrate(scan)


def test_live_gives_each_of_four_polarisations_its_own_trace(tmp_path):
    frame, scan = live_frame(two_ends.campaign(tmp_path, two_ends.KINDS["polarimetric"]), tmp_path)
    traces = {curve.label: curve.y for curve in frame["Magnitude"].layers}
    assert [curve.label for curve in frame["Delay profile"].layers[1:]] == [*traces]
    for row in range(-4, 0):
        rx, tx = ("VH"[bool(slant)] for slant in scan.aperture.slants_rad[row])
        assert traces.pop(f"{rx}/{tx}") == pytest.approx(
            20 * np.log10(abs(scan.s21[row])), abs=0.01
        )


def test_live_shows_power_at_the_times_that_were_measured(tmp_path):
    frame, scan = live_frame(two_ends.campaign(tmp_path, two_ends.KINDS["blockage"]), tmp_path)
    power_db = 10 * np.log10(np.mean(abs(scan.s21) ** 2, axis=1))
    for first, curve in enumerate(frame["Power"].layers):
        assert curve.x == pytest.approx(scan.pointing.time_s[first::2])
        assert curve.y == pytest.approx(power_db[first::2], abs=0.01)


def test_live_counts_polarisations_as_explore_does(tmp_path):
    frame, scan = live_frame(two_ends.campaign(tmp_path, two_ends.KINDS["mimo"]), tmp_path)
    live_db = frame["Power"].layers[-1].y
    assert live_db == pytest.approx(picture_scan(scan, EACH_SWEEP).inset.layers[-1].y, abs=0.01)


def test_a_line_at_the_far_end_lists_no_elevation(recording):
    level = one_wave(20, 0).with_columns(departure_azimuth_rad=[0.0], departure_elevation_rad=[0.0])
    table = path_table(ScanResult(summary=recording.summaries[0], paths=level, gain_db=0))
    angles = [name for name in table.headers if "(deg)" in name]
    assert angles == ["Azimuth (deg)", "Departure azimuth (deg)"]
