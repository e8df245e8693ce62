"""Asking for one more position."""

from collections.abc import Callable, Collection

from PySide6.QtWidgets import QDialogButtonBox, QFormLayout, QLineEdit, QWidget

from chansounder import Position
from chansounder.acquisition._internal import PositionTable
from chansounder.gui._forms._values import read_value, show_value
from chansounder.gui._setup._positions import HEADERS, unused_name
from chansounder.gui._widgets import Dialog, label
from chansounder.storage._internal import SettingsError, validate


class PositionDialog(Dialog):
    def __init__(
        self,
        parent: QWidget,
        like: Position,
        taken: Collection[str],
        add: Callable[[Position], None],
    ) -> None:
        super().__init__(parent, "Add a position")
        self.setMinimumWidth(380)
        self._taken, self._add = {name.casefold() for name in taken}, add
        self.edits = {key: QLineEdit(show_value(getattr(like, key))) for key in HEADERS}
        self.edits["name"].setText(unused_name("p", taken, digits=2))
        self.edits["route_m"].setText("")
        self.edits["route_m"].setPlaceholderText("from the coordinates")
        self.problem = label(look="error", wrap=True)
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        for key, edit in self.edits.items():
            form.addRow(HEADERS[key], edit)
        form.addRow(self.problem)
        form.addRow(buttons)

    def accept(self) -> None:
        typed = {
            key: read_value(edit.text(), key, PositionTable.model_fields[key].annotation)
            for key, edit in self.edits.items()
        }
        try:
            table = validate(PositionTable, {k: v for k, v in typed.items() if v is not None}, "")
        except SettingsError as error:
            location, message = error.problems[0]
            self.problem.setText(f"{HEADERS[str(location[0])]}: {message}")
            return
        if table.name.casefold() in self._taken:
            self.problem.setText(
                f"There is a position {table.name!r} already. Choose another name."
            )
            return
        self._add(Position(**dict(table)))
        super().accept()
