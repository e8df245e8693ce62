"""The views that need no session: drawing channels from a model, and fitting a table of losses."""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from chansounder import InputError
from chansounder.gui import _widgets as w
from chansounder.gui._explore._blocks import Blocks
from chansounder.gui._explore._exporting import ExportDialog, noting
from chansounder.gui._forms._options import OptionsForm
from chansounder.gui._services import UiServices
from chansounder.gui._tasks import in_other_process
from chansounder.processing import models, reports
from chansounder.storage import write_paths


@dataclass(frozen=True)
class Draw:
    model_name: str | None = None
    """One that was fitted to this session, or a published one."""
    model_file: Path | None = None
    """In place of that."""
    count: int | None = None
    """Of positions. None leaves it to the model."""
    seed: int = 0
    """The same seed gives the same channels."""


@dataclass(frozen=True)
class LossTable:
    table: Path | None = None
    """A text table or a workbook, with columns of distance and of path loss or gain."""
    frequency_hz: float | None = None
    """The carrier."""
    columns: str | None = None
    """Names for the columns in order, or items such as distance_m=4, if its header will not do."""
    sheet: str | None = None
    """Of a workbook."""


class Tool(QWidget):
    """A form whose work, in another process, gives blocks and the carrier that they are for."""

    changed = Signal()

    def __init__(self, ui: UiServices, verb: str, hint: str) -> None:
        super().__init__()
        self._ui, self._tasks = ui, ui.new_queue()
        self.blocks: Blocks | str = hint
        self._area, self.actions_row = w.scrolling(), w.row(w.button(verb, self._start, "primary"))
        self.setLayout(w.column((self._area, 1), self.actions_row))

    def set_form(self, title: str, start: Any, **choices: list[str]) -> None:
        self.form = OptionsForm(self._ui, title, start, choices=choices)
        self._area.setWidget(w.holder(w.column(self.form, None)))

    def job(self, options: Any) -> partial:
        raise NotImplementedError

    def _start(self) -> None:
        if (options := self.form.options()) is not None:
            self._say("Working…")
            work = partial(in_other_process, noting, self.job(options))
            self._tasks.submit(work, self._show, self._refuse, topic="work")

    def _show(self, outcome: tuple[Any, list[str]]) -> None:
        (blocks, self.carrier_hz), notes = outcome
        self._say([*blocks, *map(reports.Note, notes)])

    def _say(self, blocks: Blocks | str) -> None:
        self.blocks = blocks
        self.changed.emit()

    def _refuse(self, reason: str) -> None:
        self.form.show_problem((), self.form.reword_flags(reason))
        self._say("Nothing to show")


class LossTool(Tool):
    def __init__(self, ui: UiServices) -> None:
        super().__init__(ui, "Fit", "Choose a table of your own, and press Fit.")
        self.set_form("A table of path losses", LossTable())

    def job(self, options: LossTable) -> partial:
        return partial(_fit_losses, options)


def _fit_losses(options: LossTable) -> tuple[Blocks, float]:
    if options.table is None or options.frequency_hz is None:
        raise InputError("Give --table and --frequency-ghz.")
    columns = options.columns and [name.strip() for name in options.columns.split(",")]
    reading = {"columns": columns, "sheet": options.sheet}
    return reports.loss_table_blocks(
        options.table, options.frequency_hz, **reading
    ), options.frequency_hz


class ChannelTool(Tool):
    def __init__(self, ui: UiServices) -> None:
        super().__init__(ui, "Draw", "Choose a model, and press Draw.")
        self._models: dict[str, str | Path] = {}
        self._folder, self._draws = tempfile.TemporaryDirectory(prefix="chansounder-"), 0
        self._exports = ui.new_queue()
        self.export_button = w.button("Export the channels…", self._export)
        self.actions_row.addWidget(self.export_button)
        self.changed.connect(
            lambda: self.export_button.setEnabled(not isinstance(self.blocks, str))
        )
        self.export_button.setEnabled(False)
        self.set_form("Channels from a model", Draw())

    def offer(self, known: dict[str, str | Path]) -> None:
        """Each model's file or published name, by its title."""
        if known != self._models:
            self._models = known
            self.set_form("Channels from a model", Draw(next(iter(known))), model_name=list(known))

    def close_down(self) -> None:
        self._folder.cleanup()

    def job(self, options: Draw) -> partial:
        self._draws += 1
        model = options.model_file or self._models.get(options.model_name or "", "")
        return partial(_draw_channels, model, options, self._file)

    @property
    def _file(self) -> Path:
        return Path(self._folder.name, str(self._draws), "channels.csv")

    def _export(self) -> None:
        ExportDialog(self._ui, self._exports, self._file, [], self.carrier_hz).show()


def _draw_channels(source: str | Path, options: Draw, file: Path) -> tuple[Blocks, float | None]:
    model = models.load_model(source)
    paths = models.generate_paths(model, count=options.count, seed=options.seed)
    file.parent.mkdir()
    write_paths(file, paths)
    ghz = getattr(model, "frequency_ghz", None)
    return reports.channel_blocks(model, paths), ghz and 1e9 * ghz
