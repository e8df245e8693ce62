"""The Import page: other programs' files, as a dry run of the import understands them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QLineEdit, QWidget

from chansounder import Antenna, Aperture, Geometry, InputError, PathTable
from chansounder._internal import counted
from chansounder.gui import _widgets as w
from chansounder.gui._format import sentence
from chansounder.gui._forms._options import OptionsForm
from chansounder.gui._plots._plot import Plot
from chansounder.gui._services import Chosen, UiServices
from chansounder.gui._table import Column, Table
from chansounder.processing._internal import draw_polar
from chansounder.processing.analysis import Drawing, path_plane, picture_scan, picture_sweep
from chansounder.processing.calibration import calibrate
from chansounder.storage import ImportOptions, ImportReport, Scan, import_files
from chansounder.storage._internal import safe_file_name

_KINDS = {
    None: "What it seems to be",
    "scan": "Sweeps or impulse responses",
    "paths": "A path list",
    "pattern": "An antenna pattern",
}
_USUAL = (
    "hpbw_deg",
    "radius_m",
    "gain_dbi",
    "far_gain_dbi",
    "parameter",
    "frequency_ghz",
    "azimuth_deg",
    "clockwise",
    "elements",
)
# Longer than Set-up's, since a preview reads the files again.
_TYPING_PAUSE_MS = 350
# Their pictures stay in memory, and are made again after each edit.
_MOST_PICTURED = 24
_UPPER = {"Angle and delay": 620, "Paths": 620, "Power": 300}
_LOWER = {"Delay profile": 620, "Magnitude": 300}
Thumbnail = Mapping[str, Drawing | None] | str
"""Drawings by their plots' names, or why there are none."""


class ImportPage(QWidget):
    def __init__(self, ui: UiServices, open_session: Chosen) -> None:
        super().__init__()
        self._ui, self._tasks, self._open_session = ui, ui.new_queue(), open_session
        self._sources: Sequence[Path] = ()
        self.form: OptionsForm[ImportOptions]
        self.panel, self._form_area = PreviewPanel(ui), w.scrolling()
        self.kind, self._name = w.Choice(_KINDS.values()), w.Line(look="heading")
        self.output, self.import_button = QLineEdit(), w.button("Import", self._import, "primary")
        browse = w.button("Browse…", self._choose_output)
        left = w.column(w.row(w.label("Read as"), self.kind, None), self._form_area)
        target = w.row(w.label("Import to"), self.output, browse, self.import_button)
        self._body = w.holder(w.column(w.split("import", {left: 420, self.panel: 930}), target))
        empty = w.hint(
            "Drop files or folders on this window, or choose them above.\n\nTouchstone, CITI, "
            "MDIF, CSV, workbooks, WAV, MATLAB, NumPy and HDF5 are read.\nEach file becomes a "
            "position, and so does a folder with a file for each angle or element."
        )
        choosers = w.button("Files…", self.choose_files), w.button("A folder…", self.choose_folder)
        self._views = w.stack(empty, self._body)
        self.setLayout(w.column(w.row(self._name, *choosers), (self._views, 1), margin=8))
        self._timer = QTimer(self, singleShot=True, interval=_TYPING_PAUSE_MS)
        self._timer.timeout.connect(self._order_preview)
        self.kind.currentIndexChanged.connect(self._preview_soon)

    @property
    def settled(self) -> bool:
        return not self._timer.isActive()

    def choose_files(self) -> None:
        self._ui.choose_files("Import files", self.set_sources)

    def choose_folder(self) -> None:
        self._ui.choose_folder("Import a folder", lambda path: self.set_sources([path]))

    def set_sources(self, sources: Sequence[Path]) -> None:
        """The options start afresh, since one meant for other files would falsify these."""
        self._sources = sources
        more = f" and {len(sources) - 1} more" * (len(sources) > 1)
        self._name.setText(f"{sources[0].absolute().name}{more}")
        self._name.setToolTip("".join(w.tooltip(str(source)) for source in sources[:20]))
        title = "What the files do not say"
        self.form = OptionsForm(self._ui, title, ImportOptions(), unfolded=_USUAL)
        self.form.edited.connect(self._preview_soon)
        self._form_area.setWidget(w.holder(w.column(self.form, None)))
        self.output.setText("")
        self.kind.setCurrentIndex(0)
        self._views.setCurrentWidget(self._body)
        self.panel.display(None)
        self._ui.begin("Import")
        self._order_preview()

    def _preview_soon(self, *_: object) -> None:
        self.import_button.setEnabled(False)
        self._timer.start()

    def _order_preview(self) -> None:
        self._timer.stop()
        self.import_button.setEnabled(False)
        self.panel.verdict.setText("Reading…")
        sources, kind = self._sources, [*_KINDS][self.kind.currentIndex()]
        options, folder = self.form.options(), self._ui.preferences.data_folder
        thumbnails: list[Thumbnail] = []

        def look(item: Scan | PathTable | Antenna) -> None:
            if len(thumbnails) < _MOST_PICTURED:
                thumbnails.append(_thumbnail(item))

        def read() -> tuple[ImportReport, Path]:
            if options is None:
                raise InputError("Mend what is marked on the left.")
            report = import_files(sources, None, options, kind=kind, on_read=look)
            return report, _unused_path(folder, sources, report.kind)

        def show(found: tuple[ImportReport, Path]) -> None:
            self.panel.display(found[0], thumbnails, self._reword_flags)
            if not self.output.isModified():
                self.output.setText(str(found[1]))
            self.import_button.setEnabled(self.settled)

        def refuse(reason: str) -> None:
            self.panel.display(None, [self._reword_flags(reason)])
            self.panel.verdict.setText("This cannot be imported yet")

        self._tasks.submit(read, show, refuse, topic="preview")

    def _reword_flags(self, text: str) -> str:
        return self.form.reword_flags(text).replace("--as", "“Read as”")

    def _choose_output(self) -> None:
        def take(folder: Path) -> None:
            self.output.setText(str(folder / Path(self.output.text()).name))
            self.output.setModified(True)

        self._ui.choose_folder("Choose the folder to import into", take)

    def _import(self) -> None:
        assert self.panel.report is not None
        if not (typed := self.output.text().strip()):
            self._ui.show_error("Say where to import to.")
            return
        output = self._ui.preferences.data_folder / Path(typed).expanduser()
        kind, options = self.panel.report.kind, self.form.options()
        self._ui.begin()
        self._set_writing(True)
        work = partial(import_files, self._sources, output, options, kind=kind)
        self._tasks.submit(work, self._announce, self._fail)

    def _set_writing(self, writing: bool) -> None:
        self._body.setEnabled(not writing)
        self.import_button.setText("Importing…" if writing else "Import")

    def _announce(self, report: ImportReport) -> None:
        self._set_writing(False)
        assert report.output is not None
        if report.kind == "scan":
            self._open_session(report.output)
        else:
            self._ui.show_message(f"Wrote {report.output}.")
        # Importing again, with other options, needs another name.
        self.output.setModified(False)
        naming = partial(_unused_path, report.output.parent, self._sources, report.kind)
        self._tasks.submit(naming, lambda path: self.output.setText(str(path)))

    def _fail(self, reason: str) -> None:
        self._set_writing(False)
        self._ui.show_error(reason)


def _unused_path(folder: Path, sources: Sequence[Path], kind: str) -> Path:
    first = sources[0].absolute()
    stem = first.parent.name if sources[1:] else first.name if first.is_dir() else first.stem
    ending = "" if kind == "scan" else f"-{kind}.csv"
    names = (f"{safe_file_name(stem)}{f'-{n}' * (n > 1)}{ending}" for n in count(1))
    return next(folder / name for name in names if not (folder / name).exists())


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
        self.report: ImportReport | None = None
        self._thumbnails: Sequence[Thumbnail] = ()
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

    def display(
        self,
        report: ImportReport | None,
        thumbnails: Sequence[Thumbnail] = ("",),
        reword: Callable[[str], str] = str,
    ) -> None:
        self.report, self._thumbnails = report, thumbnails
        w.say(self.facts, "\n".join(report.facts) if report else "")
        w.say(self.notes, reword("\n".join(report.notes)) if report else "")
        rows = report.rows if report else ()
        if report is not None:
            self.verdict.setText(
                counted(len(rows), "scan") if report.kind == "scan" else _KINDS[report.kind]
            )
            columns = zip(report.HEADERS, zip(*rows, strict=True), strict=False)
            self.scans.fill([Column(sentence(header), cells) for header, cells in columns], 0)
        self.scans.setVisible(bool(rows))
        self._draw(0)

    def _draw(self, record: int) -> None:
        beyond = f"Only the first {_MOST_PICTURED} scans are drawn here."
        own = self._thumbnails[record] if record < len(self._thumbnails) else beyond
        w.say(self.problem, own if isinstance(own, str) else "")
        for name, plot in self.plots.items():
            plot.offer(None if isinstance(own, str) else own.get(name))
            plot.reset_view()
