"""A dry run of an import, and the panel that shows it in words and plots."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QWidget

from chansounder import Antenna, Aperture, Geometry, InputError, PathTable
from chansounder._internal import counted
from chansounder.gui import _widgets as w
from chansounder.gui._format import sentence
from chansounder.gui._plots._plot import Plot
from chansounder.gui._services import UiServices
from chansounder.gui._table import Column, Table
from chansounder.processing._internal import draw_polar
from chansounder.processing.analysis import Drawing, path_plane, picture_scan, picture_sweep
from chansounder.processing.calibration import calibrate
from chansounder.storage import ImportOptions, ImportReport, Scan, import_files

# Their pictures stay in memory, and are made again after each edit.
_MOST_PICTURED = 24
_KINDS = {"paths": "A path list", "pattern": "An antenna pattern"}
_UPPER = {"Angle and delay": 620, "Paths": 620, "Power": 300}
_LOWER = {"Delay profile": 620, "Magnitude": 300}
Thumbnail = Mapping[str, Drawing | None] | str
"""Drawings by their plots' names, or why there are none."""


@dataclass(frozen=True, eq=False)
class Preview:
    report: ImportReport
    thumbnails: Sequence[Thumbnail]


def preview(sources: Sequence[Path], options: ImportOptions, kind: str | None) -> Preview:
    """For a worker thread."""
    thumbnails: list[Thumbnail] = []

    def look(item: Scan | PathTable | Antenna) -> None:
        if len(thumbnails) < _MOST_PICTURED:
            thumbnails.append(_thumbnail(item))

    return Preview(import_files(sources, None, options, kind=kind, on_read=look), thumbnails)


def _thumbnail(item: Scan | PathTable | Antenna) -> Thumbnail:
    if isinstance(item, PathTable):
        return {"Paths": path_plane(item, Aperture.of(Geometry()))}
    if isinstance(item, Antenna):
        azimuth_rad = np.radians(np.arange(0, 360, 0.5))
        power = np.abs(item.co_polar.response(azimuth_rad, 0.0)) ** 2 * 10 ** (item.gain_dbi / 10)
        return {"Power": draw_polar(azimuth_rad, power)}
    try:
        scan = calibrate(item)
    except InputError as error:
        return str(error)
    strongest = int(np.linalg.norm(scan.s21, axis=1).argmax())
    # What needs checking in an array is where its elements were taken to lie.
    pictures = picture_scan(scan, None if scan.aperture.layout is None else "Each sweep")
    return {
        "Angle and delay": pictures.spectrum if len(scan.s21) > 1 else None,
        "Power": pictures.inset,
        "Delay profile": pictures.profile,
        "Magnitude": picture_sweep(scan, strongest, title="The strongest sweep")[1],
    }


class PreviewPanel(QWidget):
    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self.preview: Preview | None = None
        self.verdict, self.facts = w.label(look="heading"), w.note()
        self.notes, self.problem = w.note("warning"), w.note("error")
        self.scans = Table(stretch=False)
        self.plots = {name: Plot(ui, name) for name in (*_UPPER, *_LOWER)}
        words = w.scrolling_card(self.verdict, self.problem, self.facts, self.notes)
        parts = {
            w.split("import-words", {words: 300, self.scans: 620}): 190,
            w.split("import-pictures", {self.plots[n]: size for n, size in _UPPER.items()}): 220,
            w.split("import-curves", {self.plots[n]: size for n, size in _LOWER.items()}): 200,
        }
        self.setLayout(w.column(w.split("import-preview", parts, vertical=True)))
        self.scans.chosen.connect(self._draw)

    def display(self, preview: Preview | None, reword: Callable[[str], str] = str) -> None:
        self.preview, report = preview, preview.report if preview else None
        w.say(self.facts, "\n".join(report.facts) if report else "")
        w.say(self.notes, reword("\n".join(report.notes)) if report else "")
        rows = report.rows if report else ()
        if report is not None:
            self.verdict.setText(_KINDS.get(report.kind) or counted(len(rows), "scan"))
            columns = zip(report.HEADERS, zip(*rows, strict=True), strict=False)
            self.scans.fill([Column(sentence(header), cells) for header, cells in columns], 0)
        self.scans.setVisible(bool(rows))
        self._draw(0)

    def refuse(self, reason: str) -> None:
        self.display(None)
        self.verdict.setText("This cannot be imported yet")
        w.say(self.problem, reason)

    def _draw(self, record: int) -> None:
        thumbnails = self.preview.thumbnails if self.preview else [""]
        beyond = f"Only the first {_MOST_PICTURED} scans are drawn here."
        own = thumbnails[record] if record < len(thumbnails) else beyond
        w.say(self.problem, own if isinstance(own, str) else "")
        for name, plot in self.plots.items():
            plot.offer(None if isinstance(own, str) else own.get(name))
            plot.reset_view()
