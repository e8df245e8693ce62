"""The views that need no session: drawing channels from a model, and fitting a table of losses."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from chansounder import InputError
from chansounder._internal import split_names
from chansounder.gui import _widgets as w
from chansounder.gui._explore._blocks import Blocks
from chansounder.gui._explore._exporting import ExportDialog, noting
from chansounder.gui._forms._options import OptionsForm
from chansounder.gui._services import UiServices
from chansounder.gui._tasks import in_other_process
from chansounder.processing import models, reports
from chansounder.storage import write_paths

Outcome = tuple[Blocks, float | None]
"""With the carrier."""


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
    """A form, and the blocks that `work` makes of its options in another process."""

    changed = Signal()

    def __init__(self, ui: UiServices, verb: str, start: Any, work: Callable[..., Outcome]) -> None:
        super().__init__()
        self._ui, self._tasks, self._work = ui, ui.new_queue(), work
        self.blocks: Blocks | str = f"Fill in the form, and press {verb}."
        self._area, self._buttons = w.scrolling(), w.row(w.button(verb, self._start, "primary"))
        self.setLayout(w.column((self._area, 1), self._buttons))
        self._build(start)

    def _build(self, start: Any, **choices: list[str]) -> None:
        self.form = OptionsForm(self._ui, "", start, choices=choices)
        self._area.setWidget(w.holder(w.column(self.form, None)))

    def _start(self) -> None:
        if (options := self.form.options()) is not None:
            self._say("Working…")
            work = partial(in_other_process, noting, partial(self._work, options))
            self._tasks.submit(work, self._show, self._refuse, topic="work")

    def _show(self, outcome: tuple[Outcome, list[str]]) -> None:
        (blocks, self._carrier_hz), notes = outcome
        self._say([*blocks, *map(reports.Note, notes)])

    def _refuse(self, reason: str) -> None:
        self.form.show_problem((), self.form.reword_flags(reason))
        self._say("Nothing to show")

    def _say(self, blocks: Blocks | str) -> None:
        self.blocks = blocks
        self.changed.emit()


def fit_losses(options: LossTable) -> Outcome:
    table, carrier_hz = options.table, options.frequency_hz
    if table is None or carrier_hz is None:
        raise InputError("Give --table and --frequency-ghz.")
    names = options.columns and split_names(options.columns)
    return reports.loss_table_blocks(table, carrier_hz, columns=names, sheet=options.sheet), None


class ChannelTool(Tool):
    """The channels wait in a file of their own, from which `export` takes them."""

    def __init__(self, ui: UiServices) -> None:
        self.folder = tempfile.TemporaryDirectory(prefix="chansounder-")
        self._file, self._models = Path(self.folder.name, "channels.csv"), dict[str, Any]()
        super().__init__(ui, "Draw", Draw(), partial(_draw_channels, self._models, self._file))
        self._export_button = w.button("Export the channels…", self._export)
        self._buttons.addWidget(self._export_button)
        self._say(self.blocks)

    def offer(self, known: dict[str, str | Path]) -> None:
        """Each model's file or published name, by its title."""
        if known != self._models:
            self._models.clear()
            self._models |= known
            self._build(Draw(next(iter(known))), model_name=list(known))

    def _say(self, blocks: Blocks | str) -> None:
        self._export_button.setEnabled(not isinstance(blocks, str))
        super()._say(blocks)

    def _export(self) -> None:
        ExportDialog(self._ui, self._tasks, self._file, [], self._carrier_hz).show()


def _draw_channels(known: dict[str, Any], file: Path, options: Draw) -> Outcome:
    if not (source := options.model_file or known.get(options.model_name or "")):
        raise InputError("Give --model-name or --model-file.")
    model = models.load_model(source)
    paths = models.generate_paths(model, count=options.count, seed=options.seed)
    write_paths(file, paths, overwrite=True)
    ghz = getattr(model, "frequency_ghz", None)
    return reports.channel_blocks(model, paths), ghz and 1e9 * ghz
