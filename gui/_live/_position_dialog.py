"""Asking for one more position."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from PySide6.QtWidgets import QDialogButtonBox, QFormLayout, QLineEdit, QWidget
from shiboken6 import isValid

from chansounder import Position
from chansounder.acquisition import Campaign
from chansounder.acquisition._internal import PositionTable, settings_of
from chansounder.gui._format import sentence
from chansounder.gui._forms._values import read_value, show_value
from chansounder.gui._setup._positions import HEADERS, unused_name
from chansounder.gui._tasks import TaskQueue
from chansounder.gui._widgets import Dialog, label
from chansounder.storage._internal import SettingsError, validate


class PositionDialog(Dialog):
    def __init__(
        self,
        parent: QWidget,
        tasks: TaskQueue,
        campaign: Campaign,
        known: Mapping[str, Position],
        add: Callable[[Position], None],
    ) -> None:
        super().__init__(parent, "Add a position")
        self.setMinimumWidth(380)
        self._tasks, self._campaign, self._known, self._add = tasks, campaign, known, add
        like = [*known.values()][-1]
        self.edits = {key: QLineEdit(show_value(getattr(like, key))) for key in HEADERS}
        self.edits["name"].setText(unused_name("p", known, digits=2))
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
        entry = {key: value for key, value in typed.items() if value is not None}
        check = partial(_checked, entry, self._campaign, [*self._known])
        self._tasks.submit(check, self._conclude, topic="position")

    def _conclude(self, found: Position | str) -> None:
        if not (isValid(self) and self.isVisible()):
            return
        if isinstance(found, str):
            self.problem.setText(found)
            self.adjustSize()
        else:
            self._add(found)
            super().accept()


def _checked(entry: dict[str, Any], campaign: Campaign, taken: list[str]) -> Position | str:
    """Or what is wrong with it, such as lying where the stages do not reach."""
    try:
        table = validate(PositionTable, entry, "")
        if table.name.casefold() in map(str.casefold, taken):
            return f"There is a position {table.name!r} already. Choose another name."
        campaign.edited({("positions", len(settings_of(campaign).positions)): entry})
    except SettingsError as error:
        location, message = error.problems[0]
        header = HEADERS.get(str(location[0])) if location else None
        return f"{header}: {message}" if header else sentence(message)
    return Position(**dict(table))
