"""One scan's paths in the room: their bounce points, and their angles at both ends."""

import numpy as np
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from chansounder import PathTable
from chansounder._internal import FloatArray
from chansounder.gui._plots._plot import AZIMUTH, Quantity
from chansounder.gui._plots._route import BouncePlan
from chansounder.gui._plots._spectrum import AnglesPlot
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import column, split
from chansounder.processing.pipeline import ScanResult

_ELEVATION = ("Elevation", "°")


class RoomPanel(QWidget):
    picked = Signal(int)
    """With a path's row."""

    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self.plan = BouncePlan(ui)
        self.elevation, self.departure = AnglesPlot(ui, "Elevation"), AnglesPlot(ui, "Departure")
        angles = split("room-angles", {self.elevation: 300, self.departure: 300})
        self.setLayout(column(split("room", {self.plan: 360, angles: 230}, vertical=True)))
        for signal in (self.plan.path_picked, self.elevation.picked, self.departure.picked):
            signal.connect(self.picked)

    def display(self, result: ScanResult | None) -> None:
        self.plan.display_paths(result)
        if result is None:
            for plot in (self.elevation, self.departure):
                plot.display_nothing("No paths yet")
            return
        paths = result.paths
        end = "transmitter" if result.summary.geometry.scanned_end == "tx" else "receiver"
        azimuth = (AZIMUTH, paths.azimuth_rad)
        self._draw(
            self.elevation, f"At the {end}", paths, azimuth, (_ELEVATION, paths.elevation_rad)
        )
        leaving = (("Departure azimuth", "°"), paths.departure_azimuth_rad)
        if _measured(paths.departure_elevation_rad):
            rising = (("Departure elevation", "°"), paths.departure_elevation_rad)
            self._draw(self.departure, "At the transmitter", paths, leaving, rising)
        else:
            self._draw(self.departure, "Departure and arrival", paths, azimuth, leaving)

    def highlight(self, row: int) -> None:
        self.plan.highlight_path(row)
        self.elevation.highlight(row)
        self.departure.highlight(row)

    def _draw(
        self,
        plot: AnglesPlot,
        title: str,
        paths: PathTable,
        x: tuple[Quantity, FloatArray | None],
        y: tuple[Quantity, FloatArray | None],
    ) -> None:
        if x[1] is None or y[1] is None or not (_measured(y[1]) and np.isfinite(x[1]).any()):
            plot.display_nothing("This scan does not measure it")
            return
        plot.title.setText(title)
        plot.display_angles(paths, (x[0], np.degrees(x[1])), (y[0], np.degrees(y[1])))


def _measured(angles_rad: FloatArray | None) -> bool:
    """An elevation that was not measured is exactly level."""
    return angles_rad is not None and bool(np.nan_to_num(angles_rad).any())
