"""One scan's paths in the room: their bounce points, and their angles at both ends."""

from dataclasses import replace

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from chansounder.gui._plots._plot import padded_span
from chansounder.gui._plots._route import BouncePlan
from chansounder.gui._plots._spectrum import PathsPlot, delay_scale
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import column, label, say, split
from chansounder.processing._internal import path_scales
from chansounder.processing.analysis import Scale
from chansounder.processing.pipeline import ScanResult


class RoomPanel(QWidget):
    picked = Signal(int)
    """With a path's row."""

    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self.plan = BouncePlan(ui)
        self.elevation, self.departure = PathsPlot(ui, "Elevation"), PathsPlot(ui, "Departure")
        self._angles = split("room-angles", {self.elevation: 300, self.departure: 300})
        self._unmeasured = label(look="muted")
        plots = split("room", {self.plan: 360, self._angles: 230}, vertical=True)
        self.setLayout(column(plots, self._unmeasured))
        for signal in (self.plan.path_picked, self.elevation.picked, self.departure.picked):
            signal.connect(self.picked)

    def display(self, result: ScanResult | None) -> None:
        self.plan.display_paths(result)
        views = _views(result) if result and result.paths else {}
        for name, plot in (("elevation", self.elevation), ("departure", self.departure)):
            plot.mark(None)
            plot.setVisible(name in views)
            if result and name in views:
                plot.title.setText(views[name][0])
                plot.display_on(result.paths, *views[name][1:])
        self._angles.setVisible(bool(views))
        self.plan.setVisible(self.plan.has_places or not views)
        lacking = [f"no {name} angles" for name in ("elevation", "departure") if name not in views]
        lacking += ["no coordinates for a floor plan"] if self.plan.isHidden() else []
        say(self._unmeasured, f"This scan has {', '.join(lacking)}." if result and lacking else "")

    def highlight(self, row: int) -> None:
        self.plan.highlight_path(row)
        self.elevation.highlight(row)
        self.departure.highlight(row)


def _views(result: ScanResult) -> dict[str, tuple[str, Scale, Scale]]:
    """The title and the axes of each plot that there are angles for."""
    paths, scales, views = result.paths, path_scales(result), {}
    for axis in {"elevation", "departure_elevation"} & set(scales):
        scales[axis] = replace(scales[axis], view=padded_span(scales[axis].place(paths), 20))
    x, leaving = scales.get("azimuth", delay_scale(paths)), scales.get("departure_azimuth")
    end = "transmitter" if result.summary.geometry.scanned_end == "tx" else "receiver"
    if "elevation" in scales:
        views["elevation"] = (f"At the {end}", x, scales["elevation"])
    if leaving and "departure_elevation" in scales:
        views["departure"] = ("At the transmitter", leaving, scales["departure_elevation"])
    elif leaving:
        views["departure"] = ("Departure and arrival", x, leaving)
    return views
