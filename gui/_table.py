"""A read-only table of columns, which sorts by value and not by text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from PySide6 import QtCore
from PySide6.QtCore import QModelIndex, QSignalBlocker, Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from chansounder.gui._widgets import tooltip
from chansounder.processing import reports

Index = QModelIndex | QtCore.QPersistentModelIndex
_Role = Qt.ItemDataRole
_ROOT = QModelIndex()
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
_DISPLAY, _ALIGNMENT = int(_Role.DisplayRole), int(_Role.TextAlignmentRole)
_DECORATION, _TOOLTIP = int(_Role.DecorationRole), int(_Role.ToolTipRole)


@dataclass(frozen=True, eq=False)
class Column:
    header: str
    values: Any
    number_format: str | None = None
    """None for text."""
    swatches: Sequence[str] | None = None

    def text(self, record: int) -> str:
        return reports.cell_text(self.values[record], self.number_format or "")

    def rank(self, record: int) -> tuple[bool, Any]:
        """Numbers by their value, and then words and blanks."""
        value = getattr(self.values[record], "value", self.values[record])
        is_number = isinstance(value, Real) and not math.isnan(value)
        return not is_number, value if is_number else str(value)


def columns_of(table: reports.Table) -> list[Column]:
    """With each unit under its name."""
    columns = zip(table.headers, zip(*table.rows, strict=True), table.number_formats, strict=False)
    return [
        Column(
            header.replace(" (", "\n("),
            cells,
            None if all(isinstance(c, str | None) for c in cells) else form,
        )
        for header, cells, form in columns
    ]


class _Model(QtCore.QAbstractTableModel):
    columns: Sequence[Column] = ()
    order: Sequence[int] = ()

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.order)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return len(self.columns)

    def data(self, index: Index, role: int = _DISPLAY) -> Any:
        if role not in (_DISPLAY, _ALIGNMENT, _DECORATION, _TOOLTIP):
            return None
        column, record = self.columns[index.column()], self.order[index.row()]
        if role == _ALIGNMENT:
            return _LEFT if column.number_format is None else _RIGHT
        if role == _DECORATION:
            return None if column.swatches is None else QColor(column.swatches[record])
        return column.text(record) if role == _DISPLAY else tooltip(column.text(record))

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _DISPLAY) -> Any:
        if orientation != Qt.Orientation.Horizontal or section >= len(self.columns):
            return None
        column = self.columns[section]
        if role == _ALIGNMENT:
            return _LEFT if column.number_format is None else _RIGHT
        return column.header if role == _DISPLAY else None


def style_table(view: QTableView) -> None:
    view.setShowGrid(False)
    view.setWordWrap(False)
    view.setTextElideMode(Qt.TextElideMode.ElideMiddle)  # Names often differ only at the end.
    view.setAlternatingRowColors(True)
    view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
    view.verticalHeader().hide()
    view.verticalHeader().setDefaultSectionSize(view.fontMetrics().height() + 8)
    view.horizontalHeader().setHighlightSections(False)


class Table(QTableView):
    """A *record* is a row's place in the columns as they were given, however they are sorted."""

    chosen = Signal(int)

    def __init__(self, *, sortable: bool = False, stretch: bool = True) -> None:
        super().__init__()
        self._model, self._stretch = _Model(self), stretch
        self.setModel(self._model)
        style_table(self)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setTabKeyNavigation(False)
        self.selectionModel().selectionChanged.connect(self._announce)
        header = self.horizontalHeader()
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.setSortIndicatorShown(sortable)
        header.setSectionsClickable(sortable)
        header.setResizeContentsPrecision(30)
        header.sortIndicatorChanged.connect(lambda: self.fill(self._model.columns, self.record))

    @property
    def record(self) -> int | None:
        rows = self.selectionModel().selectedRows()
        return self._model.order[rows[0].row()] if rows else None

    def fill(self, columns: Sequence[Column], record: int | None = None) -> None:
        """Show other columns, with this record selected and unannounced."""
        header, model = self.horizontalHeader(), self._model
        order = list(range(len(columns[0].values) if columns else 0))
        if 0 <= (key := header.sortIndicatorSection()) < len(columns):
            descending = header.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder
            order.sort(key=columns[key].rank, reverse=descending)
        model.beginResetModel()
        model.columns, model.order = columns, order
        model.endResetModel()
        if self._stretch and columns:
            header.setDefaultSectionSize(self.fontMetrics().horizontalAdvance("100%") + 20)
            header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        else:
            for index, column in enumerate(columns):
                title = self.fontMetrics().size(0, column.header).width() + 6
                self.setColumnWidth(index, max(self.sizeHintForColumn(index), title) + 6)
        self.select(record)

    def select(self, record: int | None) -> None:
        """Unannounced."""
        with QSignalBlocker(self):
            if record is None:
                self.clearSelection()
            else:
                self.choose(record)

    def choose(self, record: int) -> None:
        if record in self._model.order:
            self.selectRow(self._model.order.index(record))

    def _announce(self) -> None:
        if self.record is not None:
            self.chosen.emit(self.record)
