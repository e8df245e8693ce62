"""The measuring tools that every plot has."""

import re

import array_scenes
import numpy as np
import pytest
from gui_operator import click_at, on_top
from PySide6.QtCore import Qt

from chansounder import PathTable, Pointing, synthesize
from chansounder.gui._plots._plot import Plot
from chansounder.processing.analysis import Dots, Drawing, Lines, Scale, picture_scan, picture_sweep
from chansounder.processing.analysis._pictures._shapes import shaded
from chansounder.processing.analysis._pictures._sweep import draw_polar
from chansounder.storage import Scan

DELAY, POWER = Scale("Delay", "ns", (0, 100)), Scale("Power", "dB", (-100, -40))
X = np.linspace(0, 100, 1001)


@pytest.fixture
def plot(user):
    plot = Plot(user.window.ui, "Trace")
    plot.setParent(user.window)
    plot.resize(700, 400)
    plot.show()
    return plot


def lobes(*peaks):
    return np.max([top_db - (X - at_ns) ** 2 for at_ns, top_db in peaks], axis=0).clip(-95)


def readings(plot):
    lines = plot.readings.text().splitlines()
    return [[float(n) for n in re.findall(r"[-+]?\d+\.\d+", line)] for line in lines]


def test_markers_find_the_peaks_in_turn_give_differences_and_follow_the_trace(user, plot):
    floor = Lines([0, 100], [-95, -95], "fit")
    plot.display(
        Drawing("", DELAY, POWER, [floor, Lines(X, lobes((20, -50), (63.4, -58), (80, -70)))])
    )
    for _ in range(2):
        user.export("Mark the next peak", menu=plot.menu)
    assert readings(plot) == [[20, -50], [63.4, -58, 43.4, -8]]
    click_at(user, plot, 81, -60, Qt.KeyboardModifier.ShiftModifier)
    delay_ns, level_db, *_ = readings(plot)[2]
    assert delay_ns == pytest.approx(81, abs=0.6)
    assert level_db == pytest.approx(-70 - (delay_ns - 80) ** 2, abs=0.01)
    plot.display(Drawing("", DELAY, POWER, [floor, Lines(X, lobes((20, -53), (63.4, -58)))]))
    assert readings(plot)[:2] == [[20, -53], [63.4, -58, 43.4, -5]]
    user.export("Clear markers and held traces", menu=plot.menu)
    plot.box.setXRange(50, 100)
    user.export("Mark the next peak", menu=plot.menu)
    assert readings(plot) == [[63.4, -58]], "the highest in view"


def test_a_pictures_peaks_are_read_with_their_level(user, plot):
    y = Scale("Azimuth", "°", (0, 360))
    x_ns, y_deg = np.meshgrid(np.arange(0.25, 100, 0.5), np.arange(0.5, 360))
    peaks = [
        top - (x_ns - x) ** 2 - ((y_deg - y) / 8) ** 2
        for x, y, top in ((30, 90, -50), (70, 250, -62))
    ]
    picture = shaded(np.max(peaks, axis=0), (-90, -45), DELAY.view, y.view)
    plot.display(Drawing("", DELAY, y, picture=picture))
    for _ in range(3):
        user.export("Mark the next peak", menu=plot.menu)
    first, second = readings(plot)
    assert [*first, *second] == pytest.approx([30, 90, -50, 70, 250, -62, 40, 160, -12], abs=0.3)


def test_a_logarithmic_and_a_polar_plot_are_read_in_their_own_values(user, plot):
    distance = Scale("Distance", "m", (1, 100), log=True)
    plot.display(Drawing("", distance, POWER, [Dots([2, 30], [-70, -50], keys=["near", "far"])]))
    with user.qtbot.waitSignal(plot.picked) as heard:
        click_at(user, plot, np.log10(2), -70)
    user.export("Mark the next peak", menu=plot.menu)
    assert (heard.args, readings(plot)) == (["near"], [[30, -50]])
    beam = Lines(3.6 * X, lobes((75, -45)))
    plot.display(Drawing("", Scale("Azimuth", "°", (0, 360)), POWER, [beam], polar=True))
    user.export("Mark the next peak", menu=plot.menu)
    assert readings(plot) == [[270, -45]]
    assert np.ravel(plot.marks[Dots, 1].getData()) == pytest.approx([0, -55 / 60])


def test_a_beam_that_spans_north_is_marked_once_on_the_compass(user, plot):
    azimuth_rad = np.radians(np.arange(0, 360, 5))
    plot.display(draw_polar(azimuth_rad, 2 + np.cos(azimuth_rad - np.radians(355))))
    for _ in range(2):
        user.export("Mark the next peak", menu=plot.menu)
    assert readings(plot) == [[355, 4.77]]


def test_a_held_trace_stays_behind_its_like_and_is_saved_with_it(user, plot):
    plot.source = "hall, p01"
    plot.display(Drawing("", DELAY, POWER, [Lines(X, lobes((20, -50)))]))
    user.export("Hold this trace", menu=plot.menu)
    plot.display(Drawing("", POWER, DELAY, [Lines([-50], [1])]))
    assert "p01" not in plot.caption.text()
    plot.source = "hall, p02"
    plot.display(Drawing("", DELAY.over(50, 150), POWER, [Lines(X + 50, lobes((20, -60)))]))
    assert "hall,&nbsp;p01" in plot.caption.text() and on_top(plot.layers)[1].max() == -60
    assert plot.box.viewRange()[0] == [0, 150]
    user.export("Save the data…", user.folder / "both.csv", plot.menu)
    text = (user.folder / "both.csv").read_text("utf-8")
    assert '"hall, p01",20.0,-50.0' in text and '"hall, p02",70.0,-60.0' in text


def test_a_marker_keeps_its_delay_and_its_trace_when_another_is_held(user, plot):
    plot.source = "p01"
    plot.display(Drawing("", DELAY, POWER, [Lines(X, lobes((20, -50)))]))
    user.export("Mark the next peak", menu=plot.menu)
    user.export("Hold this trace", menu=plot.menu)
    plot.source = "p02"
    plot.display(Drawing("", DELAY, POWER, [Lines(X, lobes((25, -50)))]))
    click_at(user, plot, 20, -50, Qt.KeyboardModifier.ShiftModifier)
    now, held = readings(plot)
    assert now == [20, -75] and held == pytest.approx([20, -50, 0, 25], abs=0.2)
    assert re.findall(r"p0\d", plot.readings.text()) == ["p02", "p01"]


def test_a_long_sweep_is_measured_and_saved_at_every_point(user, plot):
    frequency_hz = np.linspace(4e9, 8e9, 40_000)
    s21 = synthesize(PathTable(delay_s=[38.94e-9, 40e-9], amplitude=[1e-2, 5e-3]), frequency_hz)
    scan = Scan(frequency_hz=frequency_hz, s21=s21, pointing=Pointing([np.nan]))
    profile, magnitude, _ = picture_sweep(scan, 0)
    plot.display(profile)
    for _ in range(2):
        user.export("Mark the next peak", menu=plot.menu)
    assert readings(plot)[1] == pytest.approx([40, -46.02, 1.06, -6.02], abs=0.1)
    plot.display(picture_scan(scan).spectrum)
    user.export("Mark the next peak", menu=plot.menu)
    assert readings(plot)[0][0] == pytest.approx(38.94, abs=0.15)
    plot.display(magnitude)
    assert len(on_top(plot.layers)[0]) <= 8000
    user.export("Save the data…", user.folder / "all.csv", plot.menu)
    saved = np.loadtxt(user.folder / "all.csv", delimiter=",", skiprows=1, encoding="utf-8-sig")
    assert np.allclose(saved[:, 1:].T, [frequency_hz / 1e9, 20 * np.log10(np.abs(s21[0]))])


def test_a_rippled_beam_across_north_is_one_peak_and_angles_differ_the_short_way(user, plot):
    y = Scale("Azimuth", "°", (0, 360))
    x_ns, y_deg = np.meshgrid(np.arange(0.25, 100, 0.5), np.arange(0.5, 360))
    peaks = [
        top - (x_ns - x) ** 2 - (((y_deg - y + 180) % 360 - 180) / 10) ** 2 + np.cos(y_deg - y)
        for x, y, top in ((30, 350.5, -50), (70, 20.5, -62))
    ]
    picture = shaded(np.max(peaks, axis=0), (-90, -45), DELAY.view, y.view)
    plot.display(Drawing("", DELAY, y, picture=picture))
    for _ in range(3):
        user.export("Mark the next peak", menu=plot.menu)
    _, second = readings(plot)
    assert second[3:] == pytest.approx([40, 30, -12], abs=0.3)


def test_dots_that_are_coloured_by_a_value_have_a_colour_bar(plot):
    dots = Dots([10, 20], [-50, -60], [-30.0, 0.0], bar=Scale("Level", "dB", (-30, 0)))
    plot.display(Drawing("", DELAY, POWER, [dots]))
    assert plot._bar.isVisible() and tuple(plot._bar.levels()) == (-30, 0)
    shades = [brush.color().name() for brush in plot.layers[Dots, 1].data["brush"]]
    assert shades == ["#440154", "#fde725"], "the ends of viridis"


def test_a_plane_stays_whole_and_to_scale_at_any_size(user, plot, qapp):
    wave = PathTable(delay_s=[8e-9], amplitude=[1e-3], azimuth_rad=[0.3])
    scan = array_scenes.measure(wave, array_scenes.grid(y=8, z=6), np.linspace(27e9, 29e9, 11))
    drawing = picture_scan(scan, "Each sweep").inset
    plot.display(drawing)
    assert np.ptp(on_top(plot.layers), axis=1) == pytest.approx([40, 30], abs=1.5), "its outline"
    for size in ((900, 200), (260, 500), (700, 400), (260, 250)):
        plot.resize(*size)
        qapp.processEvents()
        (left, right), (bottom, top) = plot.box.viewRange()
        spare = np.array([right - left, top - bottom]) / np.ptp(
            [drawing.x.view, drawing.y.view], axis=1
        )
        assert spare.min() == pytest.approx(1, abs=0.01)
        assert np.divide(*plot.box.viewPixelSize()) == pytest.approx(1, abs=0.01)


def test_of_thousands_of_dots_only_hidden_ones_are_left_out_and_zooming_brings_them_back(plot):
    x = np.r_[np.linspace(10, 10.5, 5000), 90]
    plot.display(Drawing("", DELAY, POWER, [Dots(x, np.full(len(x), -60.0))]))
    assert on_top(plot.layers)[0] == pytest.approx([10, 90])
    plot.box.setXRange(10.2, 10.205, padding=0)
    assert on_top(plot.layers)[0] == pytest.approx(x[(x > 10.2) & (x < 10.205 + 0.005 / 120)])
