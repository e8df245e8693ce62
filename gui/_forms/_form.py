"""A form for one table of values, made from the table's schema."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Protocol, get_args, get_origin

from pydantic.fields import FieldInfo
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QLineEdit, QWidget

from chansounder._internal import Location
from chansounder.gui import _widgets as w
from chansounder.gui._format import sentence, title_and_unit
from chansounder.gui._forms import _values
from chansounder.gui._forms._values import plain_types, read_value, show_value
from chansounder.gui._services import UiServices

Problems = Sequence[tuple[Location, str]]
Options = Mapping[Any, str]
"""The values that can be picked, each with its words."""
_TITLE_WIDTH = 165
# Qt's own limit would silently cut a long list of points.
_LONGEST_TEXT = 2**30
# In place of the schema's help, where that speaks of a file's syntax.
_HINTS = {
    **dict.fromkeys(("room_m", "tx_m", "rx_m"), "x, y, z from the origin"),
    **dict.fromkeys(("gain_dbi", "hpbw_deg"), "One value, or by band: {low = 10, high = 14}"),
    "stop_ghz": "",
    "azimuth_deg": "A list, or start:step:stop",
    "elevation_deg": "Up from the horizon: a list, or start:step:stop",
    "waypoints_m": "x y z; x y z; …",
    "stages": "The linear stages, from Instruments: one for a line, two for a plane",
    "grid_mm": "For each stage, start:step:stop or a list. “0:5:95; 0:5:45” has 20 x 10 elements",
    "points_mm": "In place of a grid: “0, 0; 12, 7; 30, 4”",
    "slant_deg": "Of each port: 0 is V, 90 is H, and “0, 90” measures both",
}
# Each holds the file's own word, which messages use.
_OPTION_WORDS = {
    "uca": "Circular array (uca)",
    "horn": "Turning horn",
    "array": "Array on stages or ports",
    "plain": "Plain, with no geometry",
    "time": "Over time",
    "rx": "Receiver (rx)",
    "tx": "Transmitter (tx)",
}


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

    changed = Signal(object)

    def __init__(
        self,
        ui: UiServices,
        location: Location,
        info: FieldInfo,
        value: Any,
        options: Options | None,
        narrow: bool,
    ) -> None:
        super().__init__()
        self.location, self.key = location, str(location[-1])
        self.editor = self._editor(info, value, options)
        title, unit = title_and_unit(self.key)
        name = w.label(f"{title} ({unit})" if unit else title)
        name.setFixedWidth(_TITLE_WIDTH)
        name.setBuddy(self.editor)
        self.setToolTip(w.tooltip(f"In a file: {self.key}"))
        self.problem = w.note("error")
        self.problem.setContentsMargins(_TITLE_WIDTH + 6, 0, 0, 0)
        editing = w.row((self.editor, 1))
        if self.key in _values.FILE_KEYS or Path in plain_types(info.annotation):
            editing.addWidget(w.button("Browse…", lambda: self._browse(ui)))
        line = w.row(name, (editing, 1))
        layout, words = w.column(line, self.problem, spacing=2), info.description or ""
        if not narrow:
            line.addWidget(w.label(_HINTS.get(self.key, words), "muted", wrap=True), 1)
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

    def _editor(self, info: FieldInfo, value: Any, options: Options | None) -> QWidget:
        key, kind, required = self.key, info.annotation, info.is_required()
        default = None if required else info.default
        shown, lists_names = default if value is None else value, _values.lists_names(key, kind)
        if isinstance(default, bool):
            box = QCheckBox()
            box.setChecked(bool(shown))
            box.toggled.connect(self.changed.emit)
            return box
        if options is not None and lists_names:
            return self._picker(options, [shown] if isinstance(shown, str) else shown)
        if (options := _options_of(kind) if options is None else options) is not None:
            choice = _choice(options if required or default else {None: "", **options}, shown)
            choice.currentIndexChanged.connect(lambda: self.changed.emit(choice.currentData()))
            return choice
        edit = QLineEdit(maxLength=_LONGEST_TEXT)
        edit.setText(show_value(value, names=lists_names))
        edit.setCursorPosition(0)
        edit.setPlaceholderText("required" if required else show_value(default))
        edit.textChanged.connect(lambda text: self.changed.emit(read_value(text, key, kind)))
        return edit

    def _picker(self, options: Options, names: Any) -> QWidget:
        """For names whose order counts: as many lists as there are axes in space."""
        names = [*names, None, None, None] if isinstance(names, list) else [None] * 3
        choices = [_choice({None: "", **options}, name) for name in names[:3]]

        def announce() -> None:
            self.changed.emit([own.currentData() for own in choices if own.currentIndex()] or None)

        for choice in choices:
            choice.currentIndexChanged.connect(announce)
        return w.holder(w.row(*choices))

    def _browse(self, ui: UiServices) -> None:
        editor = self.editor
        assert isinstance(editor, QLineEdit)
        ui.choose_file("Choose a file", "All files (*)", lambda p: editor.setText(str(p)), self)


def _options_of(annotation: Any) -> Options | None:
    kinds = list(plain_types(annotation))
    if bool in kinds:
        return {True: "Yes", False: "No"}
    literals = [value for kind in kinds if get_origin(kind) is Literal for value in get_args(kind)]
    return {value: _OPTION_WORDS.get(value, str(value)) for value in literals} or None


def _choice(options: Options, shown: Any) -> w.Choice:
    """A value that is not among the options is shown too, for its problem to be seen."""
    choice, values = w.Choice(), list(options)
    choice.setSizeAdjustPolicy(w.Choice.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    for value, words in options.items():
        choice.addItem(words, value)
    if shown not in values:
        choice.addItem(show_value(shown), shown)
    choice.setCurrentIndex([*values, shown].index(shown))
    return choice


class Form(w.Card):
    """With `unfolded`, other keys that are at their defaults wait behind a button. In a `narrow`
    form, the help goes beneath each editor."""

    edited = Signal(str)
    """With the key."""

    def __init__(
        self,
        ui: UiServices,
        title: str,
        keys: Mapping[str, FieldInfo],
        values: Mapping[str, Any],
        *,
        location: Location = (),
        options: Mapping[str, Options] | None = None,
        unfolded: Collection[str] | None = None,
        narrow: bool = False,
    ) -> None:
        super().__init__()
        self.location, self.values, options = location, dict(values), options or {}
        """As typed, with None for a key that has been emptied."""
        self.fields = {
            key: Field(ui, (*location, key), info, values.get(key), options.get(key), narrow)
            for key, info in keys.items()
        }
        self.title, self.problem = w.Line(title, "heading"), w.note("error")
        self.heading = w.row(self.title)
        self.setLayout(w.column(self.heading, self.problem, *self.fields.values(), margin=10))
        for key, field in self.fields.items():
            field.changed.connect(lambda value, key=key: self._take(key, value))
        usual = {*values, *(keys if unfolded is None else unfolded)}
        if rare := [key for key in keys if key not in usual and not keys[key].is_required()]:
            self.more = w.button("All settings", lambda: None)
            self.more.setCheckable(True)
            self.heading.addWidget(self.more)
        for key in rare:
            self.fields[key].hide()
            self.more.toggled.connect(self.fields[key].setVisible)

    def show_problem(self, location: Location, message: str) -> None:
        w.say(self.problem, sentence(message))

    def show_problems(self, problems: Problems) -> None:
        show_problems([self, *self.fields.values()], problems)

    def _take(self, key: str, value: Any) -> None:
        self.values[key] = value
        self.edited.emit(key)
