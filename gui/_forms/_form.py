"""A form for one table of values, made from the table's schema."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from PySide6.QtWidgets import QCheckBox, QFrame, QLineEdit, QWidget

from chansounder._internal import Location
from chansounder.gui._format import sentence
from chansounder.gui._forms._values import (
    lists_names,
    literal_options,
    names_file,
    plain_types,
    read_value,
    show_value,
    title_and_unit,
)
from chansounder.gui._services import UiServices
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
_NARROW_TITLE_WIDTH = 150
_LONG_KEYS = ("notes", "waypoints_m", "points_mm")
# Qt's own limit would silently cut a long list of points.
_LONGEST_TEXT = 2**30
_HINTS = {
    "stop_ghz": "",
    "room_m": "x, y, z from the origin",
    "azimuth_deg": "A list, or start:step:stop",
    "elevation_deg": "Up from the horizon: a list, or start:step:stop",
    "waypoints_m": "[x, y, z], [x, y, z], …",
    "grid_mm": "start:step:stop, or a list. A semicolon parts the stages",
    "points_mm": "In place of a grid",
    "limits_mm": "Lowest and highest, in the controller's own millimetres",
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
    files: Collection[str] = ()
    """Further keys that name files."""
    remove: Callable[[], object] | None = None
    folded: bool = False
    """Keys that are at their defaults wait behind a button."""
    unfolded: Collection[str] = ()
    narrow: bool = False
    """The help goes beneath each editor."""


def value_at(data: Any, location: Location) -> Any:
    for part in location:
        try:
            data = data[part]
        except (LookupError, TypeError):
            return None
    return data


class Field(QWidget):
    """One key: its editor, unit and help, and what is wrong with it."""

    def __init__(self, form: "Form", plan: FormPlan, key: str) -> None:
        super().__init__()
        self.location = (*form.location, key)
        info = plan.schema.model_fields.get(key, FieldInfo(default=None))
        self._changed, self._key, self._info = form.changed, key, info
        self._default = plan.defaults.get(key, None if info.is_required() else info.default)
        self.editor = self._editor(form.values.get(key), plan.options.get(key))
        title, unit = title_and_unit(key)
        name = label(f"{title} ({unit})" if unit else title)
        indent = _NARROW_TITLE_WIDTH if plan.narrow else _TITLE_WIDTH
        name.setFixedWidth(indent)
        name.setBuddy(self.editor)
        words = _HINTS.get(key, "") if key in _HINTS and not plan.narrow else info.description or ""
        self.setToolTip(tooltip(f"{key}: {words}" if words else key))
        self.problem = label(look="error", wrap=True)
        self.problem.setContentsMargins(indent + 6, 0, 0, 0)
        self.problem.hide()
        line = row(name, self.editor)
        if names_file(key) or key in plan.files:
            line.addWidget(button("Browse…", lambda: self._browse(form.ui)))
        layout = column(line, self.problem)
        if plan.narrow:
            line.setStretch(1, 1)
            layout.setSpacing(2)
            if words:
                layout.addWidget(label(words, "small", wrap=True))
        else:
            self.editor.setFixedWidth(_WIDE_EDITOR_WIDTH if key in _LONG_KEYS else _EDITOR_WIDTH)
            line.addWidget(label(words, "muted", wrap=True), 1)
        self.setLayout(layout)

    def show_problem(self, location: Location, message: str) -> None:
        """An empty message clears it."""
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
        edit.setText(show_value(value, names=lists_names(self._key, info.annotation)))
        edit.setCursorPosition(0)
        edit.setPlaceholderText("required" if info.is_required() else show_value(default))
        edit.textChanged.connect(lambda t: self._change(read_value(t, self._key, info.annotation)))
        return edit

    def _change(self, value: Any) -> None:
        self._changed(self.location, value)

    def _browse(self, ui: UiServices) -> None:
        editor = self.editor
        assert isinstance(editor, QLineEdit)
        ui.choose_file(
            "Choose a file", "All files (*)", lambda path: editor.setText(str(path)), over=self
        )


class Form(QFrame):
    def __init__(
        self,
        ui: UiServices,
        plan: FormPlan,
        values: Any,
        changed: Callable[[Location, Any], object],
    ) -> None:
        """`changed` is given None for a key that has been emptied."""
        super().__init__()
        self.setObjectName("card")
        self.ui, self.changed, self.location = ui, changed, plan.location
        self.values: Mapping[str, Any] = values if isinstance(values, Mapping) else {}
        known = plan.schema.model_fields
        keys = plan.keys or dict.fromkeys([*known, *self.values])
        self.fields = {key: Field(self, plan, key) for key in keys if key not in plan.left_out}
        self.problem = label(look="error", wrap=True)
        self.problem.hide()
        self.heading = heading = row(Line(plan.title, "heading"))
        self.setLayout(column(heading, self.problem, *self.fields.values(), margin=10))
        shown = {*self.values, *plan.unfolded}
        spare = [k for k in self.fields if k not in shown and not known[k].is_required()]
        if plan.folded and spare:
            self._fold(spare)
            heading.addWidget(self.more)
        if plan.remove is not None:
            self.remove = button("Remove", plan.remove)
            heading.addWidget(self.remove)

    def show_problem(self, location: Location, message: str) -> None:
        say(self.problem, sentence(message))

    def _fold(self, keys: Iterable[str]) -> None:
        folded = [self.fields[key] for key in keys]

        def follow() -> None:
            for item in folded:
                item.setVisible(self.more.isChecked())

        self.more = button("All settings", follow)
        self.more.setCheckable(True)
        follow()
