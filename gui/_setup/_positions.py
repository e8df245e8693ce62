"""The listed positions, as a table that can be edited."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtGui import QBrush, QColor
from PySide6.QtWidgets import QHeaderView, QLineEdit, QStyledItemDelegate, QTableWidget, QWidget
from PySide6.QtWidgets import QTableWidgetItem as Cell

from chansounder._internal import Location
from chansounder.acquisition._internal import PositionTable
from chansounder.gui._format import place_title, sentence
from chansounder.gui._forms._values import comma_problem, read_value, show_value
from chansounder.gui._setup._draft import Draft, Review
from chansounder.gui._setup._references import tables_at
from chansounder.gui._table import Index, style_table
from chansounder.gui._theme import blend, current_theme
from chansounder.gui._widgets import Card, Line, button, column, note, row, say

_HEADERS = {
    "name": "Name",
    "scenario": "Scenario",
    "tx_m": "Transmitter x, y, z (m)",
    "rx_m": "Receiver x, y, z (m)",
    "route_m": "Route (m)",
}
_KEYS = list(_HEADERS)
Positions = Sequence[Mapping[str, Any]]


def unused_name(stem: str, taken: Iterable[object], digits: int = 1) -> str:
    names = {str(name).casefold() for name in taken}
    candidates = (f"{stem}{number:0{digits}}" for number in count(len(names) + 1))
    return next(name for name in candidates if name not in names)


def next_position(earlier: Positions) -> dict[str, Any]:
    """A copy of the last, under a new name."""
    last = earlier[-1] if earlier else {}
    copied = {key: last[key] for key in ("scenario", "tx_m", "rx_m") if last.get(key)}
    return {"name": unused_name("p", (p.get("name") for p in earlier), digits=2), **copied}


class _Typist(QStyledItemDelegate):
    """Passes on every keystroke, as the forms do: Save and Start do not wait for Enter."""

    def createEditor(self, parent: QWidget, option: object, index: Index) -> QWidget:
        editor = QLineEdit(index.data(), parent)
        editor.selectAll()
        editor.textEdited.connect(lambda: self.commitData.emit(editor))
        return editor

    def setEditorData(self, editor: QWidget, index: Index) -> None:
        """The text stays as it is being typed."""


class PositionList(Card):
    location: Location = ("positions",)

    def __init__(self, draft: Draft, listed: Positions) -> None:
        super().__init__()
        self._draft, self._marked = draft, list[Cell]()
        self.view = view = QTableWidget(len(listed), len(_KEYS))
        for line, position in enumerate(listed):
            for place, key in enumerate(_KEYS):
                view.setItem(line, place, Cell(show_value(position.get(key))))
        view.itemChanged.connect(self._edit)
        view.setItemDelegate(_Typist(view))
        style_table(view)
        view.setHorizontalHeaderLabels(list(_HEADERS.values()))
        view.horizontalHeader().setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        rows = min(max(len(listed), 2), 12) + 1.5
        view.setFixedHeight(round(rows * view.verticalHeader().defaultSectionSize()))
        self.problem = note("error")
        add = button("Add a position", lambda: draft.when_reviewed(self._add))
        remove = button("Remove", self._remove, tip="Remove the selected position")
        heading = row(Line("Listed positions", "heading"), add, remove)
        self.setLayout(column(heading, view, self.problem, margin=10))

    def show_problem(self, location: Location, message: str) -> None:
        with QSignalBlocker(self.view):
            while self._marked and not message:
                self._marked.pop().setBackground(QBrush())
            match location:
                case _, int(line), str(key), *_:
                    if key in _KEYS and (cell := self.view.item(line, _KEYS.index(key))):
                        theme = current_theme()
                        cell.setBackground(QColor(blend(theme.error, theme.panel, 0.35)))
                        self._marked.append(cell)
                        message = comma_problem(cell.text()) or message
                    message = f"{place_title(location[:3])}: {message}"
        say(self.problem, sentence(message))

    def _edit(self, cell: Cell) -> None:
        key = _KEYS[cell.column()]
        typed = read_value(cell.text(), key, PositionTable.model_fields[key].annotation)
        self._draft.set(("positions", cell.row(), key), typed)

    def _add(self, review: Review) -> None:
        listed = tables_at(review.data, "positions")
        planned = map(vars, review.campaign.positions if review.campaign else ())
        self._draft.reshape({("positions", len(listed)): next_position([*planned, *listed])})

    def _remove(self) -> None:
        if rows := self.view.rowCount():
            self._draft.reshape({("positions", self.view.currentRow() % rows): None})
