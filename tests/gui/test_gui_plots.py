"""The measuring tools that every plot has."""

import re

import array_scenes
import numpy as np
import pytest
from gui_operator import click_at, on_top
from PySide6.QtCore import Qt

from chansounder import PathTable
from chansounder.gui._plots._plot import Plot
from chansounder.processing.analysis import Dots, Drawing, Lines, Scale, picture_scan
from chansounder.processing.analysis._pictures._shapes import shaded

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


def test_a_held_trace_stays_behind_its_like_and_is_saved_with_it(user, plot):
    plot.source = "hall, p01"
    plot.display(Drawing("", DELAY, POWER, [Lines(X, lobes((20, -50)))]))
    user.export("Hold this trace", menu=plot.menu)
    plot.display(Drawing("", POWER, DELAY, [Lines([-50], [1])]))
    assert "p01" not in plot.caption.text()
    plot.display(Drawing("", DELAY.over(50, 150), POWER, [Lines(X + 50, lobes((20, -60)))]))
    assert "hall,&nbsp;p01" in plot.caption.text() and on_top(plot.layers)[1].max() == -60
    assert plot.box.viewRange()[0] == [0, 150]
    user.export("Save the data…", user.folder / "both.csv", plot.menu)
    assert '"hall, p01",20.0,-50.0' in (user.folder / "both.csv").read_text("utf-8")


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
