"""The one view of a section: a tab for each figure and table, over the section's words."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import QGridLayout, QTabBar, QWidget

from chansounder.gui import _widgets as w
from chansounder.gui._forms._options import reword_flags
from chansounder.gui._menus import literal
from chansounder.gui._plots._export import export_table, print_menu
from chansounder.gui._plots._plot import Plot
from chansounder.gui._services import UiServices
from chansounder.gui._table import Table, columns_of
from chansounder.processing import reports
from chansounder.processing.analysis import Key
from chansounder.processing.pipeline import ProcessSettings

Blocks = Sequence[str | reports.Note | reports.Figure | reports.Table]
# Rows; more than any screen holds.
_TALL = 1000


class BlocksView(QWidget):
    picked = Signal(object)

    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self._ui, self._source = ui, ""
        self.blocks: list[reports.Figure | reports.Table] = []
        self.plots: list[Plot] = []
        """They are made as they are needed, and keep their held traces."""
        self._chosen: tuple[Key, ...] = ()
        self.tabs, self._grid = QTabBar(expanding=False, drawBase=False), QGridLayout()
        self._grid.setContentsMargins(0, 0, 0, 0)
        self.table, self.hint = Table(sortable=True, stretch=False), w.hint("")
        self.caption, self.notes, self.words = w.note(), w.note("warning"), w.note("muted")
        self.save_table = w.button("Save the table…", lambda: export_table(ui, self.block))
        self.save_figure = w.button("Save for print", lambda: None)
        self.save_figure.setMenu(print_menu(ui, self, lambda: self.block))
        self._stack = w.stack(self._grid, self.table)
        upper = w.column(w.row((self.tabs, 1), self.save_table, self.save_figure), (self._stack, 1))
        self._upper, self._lower = (
            w.holder(upper),
            w.scrolling_card(self.caption, self.notes, self.words),
        )
        self._body = w.split("explore-section", {self._upper: 480, self._lower: 90}, vertical=True)
        self.setLayout(w.column(self._body, (self.hint, 1)))
        self.tabs.currentChanged.connect(self._show)
        self.table.chosen.connect(self._pick_row)

    @property
    def block(self) -> Any:
        """The figure or table that is shown, if any."""
        return self.blocks[self.tabs.currentIndex()] if self.blocks else None

    def display(self, blocks: Blocks | str, source: str = "", *, same_tab: bool = False) -> None:
        """A string stands in for blocks that there are not. `source` names held traces."""
        w.say(self.hint, blocks if isinstance(blocks, str) else "")
        self._body.setVisible(not isinstance(blocks, str))
        blocks = [] if isinstance(blocks, str) else blocks
        self.blocks = [own for own in blocks if isinstance(own, reports.Figure | reports.Table)]
        self._source, index = source, self.tabs.currentIndex() if same_tab else 0
        notes = [own.text for own in blocks if isinstance(own, reports.Note)]
        w.say(self.notes, _worded(*notes))
        w.say(self.words, _worded(*(own for own in blocks if isinstance(own, str))))
        with QSignalBlocker(self.tabs):
            while self.tabs.count():
                self.tabs.removeTab(0)
            for block in self.blocks:
                self.tabs.addTab(literal(block.title))
            self.tabs.setCurrentIndex(index)
        self._upper.setVisible(bool(self.blocks))
        self._show()

    def choose(self, *keys: Key) -> None:
        self._chosen = keys
        for plot in self.plots:
            plot.choose(*keys)
        if isinstance(block := self.block, reports.Table):
            self.table.select(next((n for n, key in enumerate(block.keys) if key in keys), None))

    def _show(self) -> None:
        block = self.block
        w.say(self.caption, _worded(block.caption) if block else "")
        is_table = isinstance(block, reports.Table)
        self._stack.setCurrentIndex(is_table)
        self.save_table.setVisible(is_table)
        self.save_figure.setVisible(not is_table)
        if is_table:
            self.table.fill(columns_of(block))
        elif block is not None:
            self._draw(block)
        # A short table leaves its room to the words, such as a summary's doubts.
        rows = min(len(block.rows) + 5, _TALL) if is_table else _TALL
        self._upper.setMaximumHeight(rows * self.table.verticalHeader().defaultSectionSize())
        self.choose(*self._chosen)

    def _draw(self, figure: reports.Figure) -> None:
        while len(self.plots) < len(figure.panels):
            self.plots.append(Plot(self._ui, ""))
            self.plots[-1].picked.connect(self.picked)
        panels, columns = figure.panels, 3 if figure.panels[4:] else min(figure.columns, 2)
        cells = [(*divmod(index, columns), 1, 1) for index in range(len(panels))]
        # The last takes what is left of its row; but a map needs height.
        cells[-1] = (*cells[-1][:3], columns - cells[-1][1])
        if len(panels) == 3 and panels[0].to_scale:
            cells = [(0, 0, 2, 1), (0, 1, 1, 1), (1, 1, 1, 1)]
        for plot in self.plots:
            self._grid.removeWidget(plot)
            plot.hide()
        for plot, drawing, cell in zip(self.plots, panels, cells, strict=False):
            self._grid.addWidget(plot, *cell)
            plot.name, plot.source = figure.name, self._source
            plot.offer(replace(drawing, caption=""))
        for row in range(self._grid.rowCount()):
            self._grid.setRowStretch(row, int(row <= cells[-1][0]))
        for column in range(self._grid.columnCount()):
            self._grid.setColumnStretch(column, int(column < columns))

    def _pick_row(self, record: int) -> None:
        if isinstance(block := self.block, reports.Table) and block.keys:
            self.picked.emit(block.keys[record])


def _worded(*paragraphs: str) -> str:
    return reword_flags("\n\n".join(paragraphs), ProcessSettings)
