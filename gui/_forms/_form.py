"""A form for one table of values, made from the table's schema."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QLineEdit, QWidget

from chansounder._internal import Location
from chansounder.gui import _widgets as w
from chansounder.gui._format import sentence
from chansounder.gui._forms import _values
from chansounder.gui._forms._values import read_value, show_value
from chansounder.gui._services import UiServices

Problems = Sequence[tuple[Location, str]]
_TITLE_WIDTH, _EDITOR_WIDTH, _WIDE_EDITOR_WIDTH = 165, 290, 460
_NARROW_TITLE_WIDTH = 150
_LONG_KEYS = ("notes", "waypoints_m", "points_mm")
# Qt's own limit would silently cut a long list of points.
_LONGEST_TEXT = 2**30
_HINTS = {
    **dict.fromkeys(("room_m", "tx_m", "rx_m"), "x, y, z from the origin"),
    "stop_ghz": "",
    "azimuth_deg": "A list, or start:step:stop",
    "elevation_deg": "Up from the horizon: a list, or start:step:stop",
    "waypoints_m": "[x, y, z], [x, y, z], …",
    "grid_mm": "start:step:stop, or a list. A semicolon parts the stages",
    "points_mm": "In place of a grid",
    "limits_mm": "Lowest and highest, in the controller's own millimetres",
    "limits_deg": "Lowest and highest, in the controller's own degrees",
}


@dataclass(frozen=True)
class FormPlan:
    title: str
    location: Location
    schema: type[BaseModel]
    keys: Iterable[str] | None = None
    """Only these, in this order. By default all, and those that the schema does not know."""
    left_out: Collection[str] = ()
    options: Mapping[str, Sequence[str]] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """In place of the schema's, where another key decides them."""
    unfolded: Collection[str] | None = None
    """If given, other keys that are at their defaults wait behind a button."""
    narrow: bool = False
    """The help goes beneath each editor."""


class Place(Protocol):
    location: Location

    def show_problem(self, location: Location, message: str) -> None:
        """An empty message clears it."""


def show_problems(places: Sequence[Place], problems: Problems) -> None:
    """Each problem goes to the innermost field or form that holds its key."""
    for place in places:
        place.show_problem((), "")
    for location, message in reversed(problems):
        holders = [place for place in places if location[: len(place.location)] == place.location]
        if holders:
            max(holders, key=lambda place: len(place.location)).show_problem(location, message)


class Field(QWidget):
    """One key: its editor, unit and help, and what is wrong with it."""

    changed = Signal(str, object)

    def __init__(self, ui: UiServices, plan: FormPlan, key: str, value: Any) -> None:
        super().__init__()
        self.location, self._key = (*plan.location, key), key
        info = plan.schema.model_fields.get(key, FieldInfo(default=None))
        self.editor = self._editor(plan, info, value)
        title, unit = _values.title_and_unit(key)
        name = w.label(f"{title} ({unit})" if unit else title)
        name.setFixedWidth(_NARROW_TITLE_WIDTH if plan.narrow else _TITLE_WIDTH)
        name.setBuddy(self.editor)
        words = _HINTS[key] if key in _HINTS and not plan.narrow else info.description or ""
        self.setToolTip(w.tooltip(f"{key}: {words}" if words else key))
        self.problem = w.note("error")
        self.problem.setContentsMargins(name.width() + 6, 0, 0, 0)
        line = w.row(name, (self.editor, int(plan.narrow)))
        if key in _values.FILE_KEYS or Path in _values.plain_types(info.annotation):
            line.addWidget(w.button("Browse…", lambda: self._browse(ui)))
        layout = w.column(line, self.problem, spacing=2)
        if not plan.narrow:
            self.editor.setFixedWidth(_WIDE_EDITOR_WIDTH if key in _LONG_KEYS else _EDITOR_WIDTH)
            line.addWidget(w.label(words, "muted", wrap=True), 1)
        elif words:
            layout.addWidget(w.label(words, "small", wrap=True))
        self.setLayout(layout)

    def show_problem(self, location: Location, message: str) -> None:
        if message and isinstance(self.editor, QLineEdit):
            message = _values.comma_problem(self.editor.text()) or message
        w.say(self.problem, sentence(message))
        w.set_look(self.editor, "error" if message else "")
        if message:
            self.show()

    def _editor(self, plan: FormPlan, info: FieldInfo, value: Any) -> QWidget:
        key, kind, required = self._key, info.annotation, info.is_required()
        default = plan.defaults.get(key, None if required else info.default)
        shown = default if value is None else value
        options = plan.options.get(key, _values.literal_options(kind))
        if bool in _values.plain_types(kind):
            if default is not None:
                box = QCheckBox()
                box.setChecked(bool(shown))
                box.toggled.connect(lambda checked: self.changed.emit(key, checked))
                return box
            options = [True, False]
        if options or key in plan.options:
            absent = [] if required or default is not None else [None]
            offered = {show_value(option): option for option in (*absent, *options, shown)}
            choice = w.Choice(offered)
            choice.setCurrentText(show_value(shown))
            choice.currentTextChanged.connect(lambda text: self.changed.emit(key, offered[text]))
            return choice
        edit = QLineEdit(maxLength=_LONGEST_TEXT)
        edit.setText(show_value(value, names=_values.lists_names(key, kind)))
        edit.setCursorPosition(0)
        edit.setPlaceholderText("required" if required else show_value(default))
        edit.textChanged.connect(lambda text: self.changed.emit(key, read_value(text, key, kind)))
        return edit

    def _browse(self, ui: UiServices) -> None:
        editor = self.editor
        assert isinstance(editor, QLineEdit)
        ui.choose_file("Choose a file", "All files (*)", lambda p: editor.setText(str(p)), self)


class Form(w.Card):
    edited = Signal(str)
    """With the key."""

    def __init__(self, ui: UiServices, plan: FormPlan, values: Any) -> None:
        super().__init__()
        self.location, known = plan.location, plan.schema.model_fields
        self.values: dict[str, Any] = dict(values) if isinstance(values, Mapping) else {}
        """As typed, with None for a key that has been emptied."""
        keys = dict.fromkeys(plan.keys or [*known, *self.values])
        self.fields = {
            key: Field(ui, plan, key, self.values.get(key))
            for key in keys
            if key not in plan.left_out
        }
        self.problem, self.heading = w.note("error"), w.row(w.Line(plan.title, "heading"))
        self.setLayout(w.column(self.heading, self.problem, *self.fields.values(), margin=10))
        for item in self.fields.values():
            item.changed.connect(self._take)
        if plan.unfolded is not None:
            shown = {*self.values, *plan.unfolded, *(k for k in known if known[k].is_required())}
            self._fold([item for key, item in self.fields.items() if key not in shown])

    def show_problem(self, location: Location, message: str) -> None:
        w.say(self.problem, sentence(message))

    def show_problems(self, problems: Problems) -> None:
        show_problems([self, *self.fields.values()], problems)

    def _take(self, key: str, value: Any) -> None:
        self.values[key] = value
        self.edited.emit(key)

    def _fold(self, fields: Sequence[Field]) -> None:
        if fields:
            self.more = w.button("All settings", lambda: None)
            self.more.setCheckable(True)
            self.heading.addWidget(self.more)
        for item in fields:
            item.hide()
            self.more.toggled.connect(item.setVisible)
