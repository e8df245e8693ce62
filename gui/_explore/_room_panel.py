"""One scan's paths in the room: their bounce points, and their angles at both ends."""

from dataclasses import replace

import numpy as np
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from chansounder import Aperture, PathTable
from chansounder._internal import FloatArray
from chansounder.gui._plots._pictures import Scale, angle_scale
from chansounder.gui._plots._plot import DELAY, padded_span
from chansounder.gui._plots._route import BouncePlan
from chansounder.gui._plots._spectrum import AnglesPlot
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import column, label, say, split
from chansounder.processing.pipeline import ScanResult


class RoomPanel(QWidget):
    picked = Signal(int)
    """With a path's row."""

    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self.plan = BouncePlan(ui)
        self.elevation, self.departure = AnglesPlot(ui, "Elevation"), AnglesPlot(ui, "Departure")
        self._angles = split("room-angles", {self.elevation: 300, self.departure: 300})
        self._unmeasured = label(look="muted")
        plots = split("room", {self.plan: 360, self._angles: 230}, vertical=True)
        self.setLayout(column(plots, self._unmeasured))
        for signal in (self.plan.path_picked, self.elevation.picked, self.departure.picked):
            signal.connect(self.picked)

    def display(self, result: ScanResult | None) -> None:
        self.plan.display_paths(result)
        views = _views(result) if result else {}
        for name, plot in (("elevation", self.elevation), ("departure", self.departure)):
            plot.mark(None)
            plot.setVisible(name in views)
            if result and name in views:
                plot.display(views[name][0], result.paths, *views[name][1:])
        self._angles.setVisible(bool(views))
        self.plan.setVisible(self.plan.has_places or not views)
        lacking = [f"no {name} angles" for name in ("elevation", "departure") if name not in views]
        lacking += ["no coordinates for a floor plan"] * self.plan.isHidden()
        say(self._unmeasured, f"This scan has {', '.join(lacking)}." if result and lacking else "")

    def highlight(self, row: int) -> None:
        self.plan.highlight_path(row)
        self.elevation.highlight(row)
        self.departure.highlight(row)


def _views(result: ScanResult) -> dict[str, tuple[str, Scale, Scale]]:
    """The title and the axes of each plot that there are angles for."""
    paths, views = result.paths, {}
    x = angle_scale(result.aperture, "azimuth")
    if not np.isfinite(paths.azimuth_rad).any():
        x = Scale(DELAY, padded_span(paths.delay_s * 1e9, 10), "delay_s")
    if _measured(paths.elevation_rad):
        end = "transmitter" if result.summary.geometry.scanned_end == "tx" else "receiver"
        y = _fitted(angle_scale(result.aperture, "elevation"), paths)
        views["elevation"] = (f"At the {end}", x, y)
    leaving = angle_scale(Aperture(0), "azimuth")
    leaving = Scale(("Departure azimuth", "°"), leaving.view, "departure_azimuth_rad")
    if _measured(paths.departure_elevation_rad) and paths.departure_azimuth_rad is not None:
        rising = Scale(("Departure elevation", "°"), (-90, 90), "departure_elevation_rad")
        views["departure"] = ("At the transmitter", leaving, _fitted(rising, paths))
    elif _measured(paths.departure_azimuth_rad):
        views["departure"] = ("Departure and arrival", x, leaving)
    return views


def _fitted(scale: Scale, paths: PathTable) -> Scale:
    return replace(scale, view=padded_span(scale.place(paths), 20))


def _measured(angles_rad: FloatArray | None) -> bool:
    """An elevation that was not measured is exactly level, or NaN."""
    return angles_rad is not None and bool(np.nan_to_num(angles_rad).any())
