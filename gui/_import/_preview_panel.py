"""What an import understood, in words and plots."""

from collections.abc import Callable

from PySide6.QtWidgets import QWidget

from chansounder._internal import counted
from chansounder.gui._format import sentence
from chansounder.gui._import._preview import MOST_PICTURED, Preview, Thumbnail
from chansounder.gui._plots._curves import MagnitudePlot, ProfilePlot
from chansounder.gui._plots._inset import Inset
from chansounder.gui._plots._plot import Plot
from chansounder.gui._plots._spectrum import PathsPlot, SpectrumPlot
from chansounder.gui._services import UiServices
from chansounder.gui._table import Column, Table
from chansounder.gui._widgets import column, label, say, scrolling_card, split
from chansounder.processing.analysis import ScanPictures

_KINDS = {"paths": "A path list", "pattern": "An antenna pattern"}


class PreviewPanel(QWidget):
    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self.preview: Preview | None = None
        self.verdict, self.facts = label(look="heading"), label(wrap=True)
        self.notes, self.problem = label(look="warning", wrap=True), label(look="error", wrap=True)
        self.scans = Table(stretch=False)
        self.profile, self.magnitude = ProfilePlot(ui), MagnitudePlot(ui)
        self.image, self.inset = SpectrumPlot(ui, "Angle and delay"), Inset(ui)
        self.paths = PathsPlot(ui, "Paths")
        words = scrolling_card(self.verdict, self.problem, self.facts, self.notes)
        pictures = {self.image: 620, self.paths: 620, self.inset: 300}
        self._curves = split("import-curves", {self.profile: 620, self.magnitude: 300})
        self._pictures = split("import-pictures", pictures)
        parts = {
            split("import-words", {words: 300, self.scans: 620}): 190,
            self._pictures: 220,
            self._curves: 200,
        }
        self.setLayout(column(split("import-preview", parts, vertical=True)))
        self.scans.chosen.connect(self._draw)

    def display(self, preview: Preview | None, reword: Callable[[str], str] = str) -> None:
        self.preview, report = preview, preview.report if preview else None
        say(self.problem, "")
        say(self.facts, "\n".join(report.facts) if report else "")
        say(self.notes, reword("\n".join(report.notes)) if report else "")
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
        say(self.problem, reason)

    def _draw(self, record: int) -> None:
        thumbnails = self.preview.thumbnails if self.preview else [Thumbnail()]
        beyond = Thumbnail(problem=f"Only the first {MOST_PICTURED} scans are drawn here.")
        thumbnail = thumbnails[record] if record < len(thumbnails) else beyond
        pictures = thumbnail.pictures or ScanPictures()
        say(self.problem, thumbnail.problem)
        self.image.display(pictures.picture)
        self.profile.display(pictures.profile)
        self.inset.display(pictures.inset)
        self.magnitude.display(thumbnail.sweep)
        self.magnitude.title.setText("The strongest sweep")
        self.paths.display_paths(thumbnail.paths)
        several = pictures.picture is not None and thumbnail.sweeps > 1
        shown = {
            self.image: several,
            self.paths: thumbnail.paths is not None,
            self.inset: pictures.inset is not None,
            self.profile: pictures.profile is not None,
            self.magnitude: thumbnail.sweep is not None,
        }
        for plot, has_data in shown.items():
            plot.setVisible(has_data)
        for plot in self.findChildren(Plot):
            plot.reset_view()
        for splitter in (self._pictures, self._curves):
            splitter.setVisible(any(shown[plot] for plot in shown if plot.parent() is splitter))
