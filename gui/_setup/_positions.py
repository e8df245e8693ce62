"""The listed positions, as a table that can be edited."""

from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

from PySide6.QtCore import QAbstractTableModel, Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import (
    QFrame,
    QHeaderView,
    QLineEdit,
    QStyledItemDelegate,
    QTableView,
    QWidget,
)

from chansounder._internal import Location
from chansounder.acquisition._internal import PositionTable
from chansounder.gui._format import sentence
from chansounder.gui._forms._values import read_value, show_value
from chansounder.gui._setup._draft import Draft
from chansounder.gui._table import ROOT, Index, Role, style_table
from chansounder.gui._theme import blend, current_theme
from chansounder.gui._widgets import Line, button, column, label, row, say

HEADERS = {
    "name": "Name",
    "scenario": "Scenario",
    "tx_m": "Tx x, y, z (m)",
    "rx_m": "Rx x, y, z (m)",
    "route_m": "Route (m)",
}
_KEYS = list(HEADERS)


def unused_name(stem: str, taken: Iterable[object], digits: int = 1) -> str:
    names = {str(name).casefold() for name in taken}
    candidates = (f"{stem}{number:0{digits}}" for number in count(len(names) + 1))
    return next(name for name in candidates if name not in names)


class _Model(QAbstractTableModel):
    def __init__(self, parent: QTableView, draft: Draft, rows: list[dict[str, Any]]) -> None:
        super().__init__(parent)
        self._draft, self.rows = draft, rows
        self.faulty: set[Location] = set()

    def rowCount(self, parent: Index = ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: Index = ROOT) -> int:
        return len(_KEYS)

    def flags(self, index: Index) -> Qt.ItemFlag:
        return super().flags(index) | Qt.ItemFlag.ItemIsEditable

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if role == Role.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignLeft
        shown = orientation == Qt.Orientation.Horizontal and role == Role.DisplayRole
        return HEADERS[_KEYS[section]] if shown else None

    def data(self, index: Index, role: int = 0) -> Any:
        key = _KEYS[index.column()]
        if role in (Role.DisplayRole, Role.EditRole):
            return show_value(self.rows[index.row()].get(key))
        if role == Role.BackgroundRole and (index.row(), key) in self.faulty:
            return QColor(blend(current_theme().error, current_theme().panel, 0.35))
        return None

    def setData(self, index: Index, value: Any, role: int = 0) -> bool:
        key = _KEYS[index.column()]
        typed = read_value(value, key, PositionTable.model_fields[key].annotation)
        self.rows[index.row()][key] = typed
        self._draft.set({("positions", index.row(), key): typed})
        self.dataChanged.emit(index, index)
        return True


class _Typist(QStyledItemDelegate):
    """Passes on every keystroke, as the forms do: Save and Start do not wait for Enter."""

    def createEditor(self, parent: QWidget, option: object, index: Index) -> QWidget:
        editor = QLineEdit(index.data(), parent)
        editor.selectAll()
        editor.textEdited.connect(lambda: self.commitData.emit(editor))
        return editor

    def setEditorData(self, editor: QWidget, index: Index) -> None:
        """The text stays as it is being typed."""


class PositionList(QFrame):
    location: Location = ("positions",)

    def __init__(self, draft: Draft, listed: Iterable[Mapping[str, Any]]) -> None:
        super().__init__()
        self.setObjectName("card")
        self._draft, self.view = draft, QTableView()
        self._model = _Model(self.view, draft, [dict(position) for position in listed])
        self.view.setModel(self._model)
        self.view.setItemDelegate(_Typist(self.view))
        style_table(self.view)
        self.view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        rows = min(max(len(self._model.rows), 2), 12) + 1.5
        self.view.setFixedHeight(round(rows * self.view.verticalHeader().defaultSectionSize()))
        self.problem = label(look="error", wrap=True)
        self.problem.hide()
        self.add = button("Add a position", self._add)
        self.remove = button("Remove", self._remove, tip="Remove the selected position")
        heading = row(Line("Listed positions", "heading"), self.add, self.remove)
        self.setLayout(column(heading, self.view, self.problem, margin=10))

    def show_problem(self, location: Location, message: str) -> None:
        if not message:
            self._model.faulty.clear()
        elif len(location) > 2 and isinstance(number := location[1], int):
            self._model.faulty.add(location[1:3])
            message = f"Row {number + 1}, {HEADERS.get(str(location[2]), location[2])}: {message}"
        say(self.problem, sentence(message))
        self.view.viewport().update()

    def _add(self) -> None:
        rows, review = self._model.rows, self._draft.review
        planned = review.campaign.positions if review and review.campaign else ()
        names = [*(position.name for position in planned), *(row.get("name") for row in rows)]
        last = rows[-1] if rows else vars(planned[-1]) if planned else {}
        copied = {key: last[key] for key in ("scenario", "tx_m", "rx_m") if last.get(key)}
        entry = {"name": unused_name("p", names, digits=2), **copied}
        self._draft.reshape({("positions", len(rows)): entry})

    def _remove(self) -> None:
        if self._model.rows:
            chosen = self.view.currentIndex().row() % len(self._model.rows)
            self._draft.reshape({("positions", chosen): None})
