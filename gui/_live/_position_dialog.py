"""Asking for one more position."""

from collections.abc import Callable
from functools import partial
from typing import Any

from shiboken6 import isValid

from chansounder import Position
from chansounder.acquisition import Campaign
from chansounder.acquisition._internal import PositionTable
from chansounder.gui._format import reword_keys
from chansounder.gui._forms._form import Form, Problems
from chansounder.gui._live._progress import Progress
from chansounder.gui._services import UiServices
from chansounder.gui._setup._positions import next_position
from chansounder.gui._widgets import Dialog, button, column, row
from chansounder.storage._internal import SettingsError, validate


class PositionDialog(Dialog):
    def __init__(self, ui: UiServices, progress: Progress, add: Callable[[Position], None]) -> None:
        super().__init__(ui.window, "Add a position")
        self.setMinimumWidth(760)
        self._ui, self._progress, self._add = ui, progress, add
        entry = next_position([vars(position) for position in progress.positions.values()])
        self.form = Form(ui, "Position", PositionTable.model_fields, entry)
        buttons = row(None, button("OK", self.accept, "primary"), button("Cancel", self.reject))
        self.setLayout(column(self.form, buttons, margin=10))

    def accept(self) -> None:
        entry = {key: value for key, value in self.form.values.items() if value is not None}
        assert self._progress.campaign is not None
        check = partial(_checked, entry, self._progress.campaign, [*self._progress.positions])
        self._ui.files.submit(check, self._conclude, topic="position")

    def _conclude(self, found: Position | Problems) -> None:
        if not (isValid(self) and self.isVisible()):
            return
        if isinstance(found, Position):
            self._add(found)
            super().accept()
        else:
            self.form.show_problems(found)
            self.adjustSize()


def _checked(entry: dict[str, Any], campaign: Campaign, taken: list[str]) -> Position | Problems:
    """Or what is wrong with it, such as lying where the stages do not reach."""
    try:
        table = validate(PositionTable, entry, "")
        if table.name.casefold() in map(str.casefold, taken):
            return [(("name",), "there is such a position already. Choose another name.")]
        campaign.edited({("positions", len(campaign.settings.positions)): entry})
    except SettingsError as error:
        return [(at, reword_keys(why)) for at, why in error.problems]
    return Position(**dict(table))
