"""A form for one table of the campaign, made from the table's schema."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from PySide6.QtWidgets import QCheckBox, QFrame, QLineEdit, QWidget

from chansounder._settings import Location
from chansounder.gui._desk import Desk
from chansounder.gui._format import sentence
from chansounder.gui._setup._draft import Draft
from chansounder.gui._setup._values import (
    literal_options,
    names_file,
    plain_types,
    read_value,
    show_value,
    title_and_unit,
)
from chansounder.gui._widgets import (
    Choice,
    Line,
    button,
    column,
    label,
    row,
    say,
    set_look,
    tooltip,
)

_TITLE_WIDTH, _EDITOR_WIDTH, _WIDE_EDITOR_WIDTH = 165, 290, 460
_LONG_KEYS = ("notes", "waypoints_m")
_LONGEST_TEXT = 2**30
_HINTS = {
    "stop_ghz": "",
    "room_m": "x, y, z from the origin",
    "azimuth_deg": "A list, or start:step:stop",
    "elevation_deg": "Up from the horizon: a list, or start:step:stop",
    "waypoints_m": "[x, y, z], [x, y, z], …",
    "limits_deg": "Lowest and highest, in the controller's own degrees",
}


@dataclass(frozen=True, kw_only=True)
class FormPlan:
    title: str
    location: Location
    schema: type[BaseModel]
    keys: Sequence[str] | None = None
    """Only these, in this order. By default all, and those that the schema does not know."""
    left_out: Sequence[str] = ()
    options: Mapping[str, Sequence[str]] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """In place of the schema's, where another key decides them."""
    removable: bool = False
    folded: bool = False
    """Keys that are at their defaults wait behind a button."""


def value_at(data: Any, location: Location) -> Any:
    for part in location:
        try:
            data = data[part]
        except (LookupError, TypeError):
            return None
    return data


class Field(QWidget):
    """One key: its editor, unit and help, and what is wrong with it."""

    def __init__(
        self, form: "Form", key: str, info: FieldInfo, options: Sequence[str] | None
    ) -> None:
        super().__init__()
        self.location = (*form.location, key)
        self._draft, self._key, self._info = form.draft, key, info
        self._default = form.defaults.get(key, None if info.is_required() else info.default)
        self.editor = self._editor(form.values.get(key), options)
        self.editor.setFixedWidth(_WIDE_EDITOR_WIDTH if key in _LONG_KEYS else _EDITOR_WIDTH)
        title, unit = title_and_unit(key)
        name = label(f"{title} ({unit})" if unit else title)
        name.setFixedWidth(_TITLE_WIDTH)
        name.setBuddy(self.editor)
        hint = Line(_HINTS.get(key, info.description or ""), "muted")
        self.setToolTip(tooltip(f"{key}: {hint.text()}" if hint.text() else key))
        self.problem = label(look="error", wrap=True)
        self.problem.setContentsMargins(_TITLE_WIDTH + 6, 0, 0, 0)
        self.problem.hide()
        line = row(name, self.editor, hint)
        if names_file(key):
            line.insertWidget(2, button("Browse…", lambda: self._browse(form.desk)))
        self.setLayout(column(line, self.problem))

    def blame(self, location: Location, message: str) -> None:
        """An empty message clears the blame."""
        say(self.problem, sentence(message))
        set_look(self.editor, "error" if message else "")
        if message:
            self.show()

    def _editor(self, value: Any, options: Sequence[str] | None) -> QWidget:
        info, default = self._info, self._default
        shown = default if value is None else value
        if options is not None or (options := literal_options(info.annotation)):
            absent = [] if info.is_required() or default is not None else [""]
            choice = Choice(dict.fromkeys([*absent, *options, show_value(shown)]))
            choice.setCurrentText(show_value(shown))
            choice.currentTextChanged.connect(lambda text: self._change(text or None))
            return choice
        if bool in plain_types(info.annotation):
            box = QCheckBox()
            box.setChecked(bool(shown))
            box.toggled.connect(self._change)
            return box
        edit = QLineEdit(maxLength=_LONGEST_TEXT)
        edit.setText(show_value(value))
        edit.setCursorPosition(0)
        edit.setPlaceholderText("required" if info.is_required() else show_value(default))
        edit.textChanged.connect(lambda t: self._change(read_value(t, self._key, info.annotation)))
        return edit

    def _change(self, value: Any) -> None:
        self._draft.set({self.location: value})

    def _browse(self, desk: Desk) -> None:
        editor = self.editor
        assert isinstance(editor, QLineEdit)
        desk.choose_file("Choose a file", "All files (*)", lambda path: editor.setText(str(path)))


class Form(QFrame):
    def __init__(self, desk: Desk, draft: Draft, plan: FormPlan) -> None:
        super().__init__()
        self.setObjectName("card")
        self.desk, self.draft, self.location = desk, draft, plan.location
        self.defaults = plan.defaults
        values = value_at(draft.review and draft.review.data, plan.location)
        self.values: Mapping[str, Any] = values if isinstance(values, Mapping) else {}
        known = plan.schema.model_fields
        keys = plan.keys or dict.fromkeys([*known, *self.values])
        self.fields = {
            key: Field(self, key, known.get(key, FieldInfo(default=None)), plan.options.get(key))
            for key in keys
            if key not in plan.left_out
        }
        self.problem = label(look="error", wrap=True)
        self.problem.hide()
        heading = row(Line(plan.title, "heading"))
        self.setLayout(column(heading, self.problem, *self.fields.values(), margin=10))
        spare = [k for k in self.fields if k not in self.values and not known[k].is_required()]
        if plan.folded and spare:
            self._fold(spare)
            heading.addWidget(self.more)
        if plan.removable:
            self.remove = button("Remove", lambda: draft.reshape({self.location: None}))
            heading.addWidget(self.remove)

    def blame(self, location: Location, message: str) -> None:
        say(self.problem, sentence(message))

    def _fold(self, keys: Iterable[str]) -> None:
        folded = [self.fields[key] for key in keys]

        def follow() -> None:
            for item in folded:
                item.setVisible(self.more.isChecked())

        self.more = button("All settings", follow)
        self.more.setCheckable(True)
        follow()
