"""The Set-up page."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtGui import QColor, QFontDatabase, QKeyEvent, QKeySequence
from PySide6.QtWidgets import QLineEdit, QListWidget, QMenu, QPlainTextEdit, QStackedWidget, QWidget

from chansounder.acquisition import preset_names
from chansounder.acquisition._internal import preset_description, settings_of
from chansounder.gui import _events as ev
from chansounder.gui._forms._form import Field, Form
from chansounder.gui._menus import literal
from chansounder.gui._plots._route import FloorPlan
from chansounder.gui._services import UiServices
from chansounder.gui._setup._draft import Draft
from chansounder.gui._setup._positions import PositionList
from chansounder.gui._setup._sections import FILE_TEXT, SECTIONS, Builder, section_of
from chansounder.gui._setup._summary import Summary
from chansounder.gui._theme import current_theme
from chansounder.gui._widgets import (
    Entry,
    Line,
    button,
    column,
    hint,
    holder,
    label,
    row,
    scrolling,
    split,
)
from chansounder.storage._internal import safe_file_name

CAMPAIGN_FILES = "Campaign files (*.toml)"
_NAMES = [*SECTIONS, FILE_TEXT]
Then = Callable[[], object]


def _judge_name(text: str) -> str:
    if safe_file_name(text.strip()) == text.strip():
        return ""
    return "Not every system takes that as a folder's name. Keep to letters, digits and . + - _"


class SetupPage(QWidget):
    test_requested = Signal()

    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self._ui, self.draft = ui, Draft(self, ui)
        self.sections = QListWidget()
        self.sections.addItems(_NAMES)
        self.sections.setCurrentRow(0)
        self.sections.setFixedWidth(130)
        self.text = QPlainTextEdit(lineWrapMode=QPlainTextEdit.LineWrapMode.NoWrap)
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self._forms, self._stack = scrolling(), QStackedWidget()
        self._stack.addWidget(self._forms)
        self._stack.addWidget(self.text)
        self.summary, self._plan = Summary(), FloorPlan(ui)
        side = split("setup-side", {self.summary: 330, self._plan: 220}, vertical=True)
        body = row(self.sections, split("setup", {self._stack: 880, side: 320}))
        editor = column(body, self._destination_bar())
        editor.setStretch(0, 1)
        self._body = holder(editor)
        self._hint = hint("Open a campaign file, or begin with a preset.")
        layout = column(self._file_bar(), margin=8)
        for part in (self._hint, self._body):
            layout.addWidget(part, 1)
        self._set_open(False)
        self.setLayout(layout)
        self.sections.currentRowChanged.connect(self._switch_section)
        self.text.installEventFilter(self)
        self.text.textChanged.connect(lambda: self.draft.set_text(self.text.toPlainText()))
        self.draft.reshaped.connect(self._build)
        self.draft.reviewed.connect(self._show_review)

    def choose_campaign(self) -> None:
        self._ui.choose_file("Open a campaign", CAMPAIGN_FILES, self.open_file)

    def open_file(self, path: Path) -> None:
        self.unless_unsaved(partial(self.draft.open_file, path, self._announce))

    def open_preset(self, name: str, then: Then | None = None) -> None:
        def announce() -> None:
            self._announce()
            if then is not None:
                self.draft.when_reviewed(lambda _: then())

        self.unless_unsaved(partial(self.draft.open_preset, name, announce))

    def save(self, then: Then | None = None) -> None:
        if self.draft.path is None:
            self.save_as(then)
        else:
            self._save_to(self.draft.path, then)

    def save_as(self, then: Then | None = None) -> None:
        if (review := self.draft.review) is None:
            return
        name = safe_file_name(review.campaign.name if review.campaign else "campaign")
        saving = partial(self._save_to, then=then)
        self._ui.choose_new_file("Save the campaign", CAMPAIGN_FILES, f"{name}.toml", saving)

    def unless_unsaved(self, then: Then) -> None:
        if not self.draft.modified:
            then()
            return
        self._ui.ask(
            "The campaign has changes that are not saved.",
            {"Save": partial(self.save, then), "Discard the changes": then, "Cancel": None},
        )

    def new_session_path(self, campaign_name: str) -> Path:
        if chosen := self.session_name.text().strip():
            return self._ui.preferences.data_folder / chosen
        return self._ui.preferences.stamped_path(campaign_name)

    def show_first_problem(self) -> None:
        if (review := self.draft.review) is not None and review.problems:
            self.sections.setCurrentRow(_NAMES.index(section_of(review.problems[0][0])))

    def eventFilter(self, editor: QObject, event: QEvent) -> bool:
        """An editor would keep the keys for an undo of its own, which knows no other field."""
        if event.type() != QEvent.Type.ShortcutOverride or not isinstance(event, QKeyEvent):
            return False
        return any(
            map(event.matches, (QKeySequence.StandardKey.Undo, QKeySequence.StandardKey.Redo))
        )

    def _announce(self) -> None:
        self._ui.store.dispatch(ev.CampaignOpened(self.draft.path))

    def _set_open(self, is_open: bool) -> None:
        self._hint.setVisible(not is_open)
        self._body.setVisible(is_open)
        for control in (self.save_button, self._save_as_button, self.test_button):
            control.setEnabled(is_open)
        self.undo_button.setEnabled(self.draft.can_undo)
        self.redo_button.setEnabled(self.draft.can_redo)

    def _file_bar(self) -> QWidget:
        self.file_name = Line(look="heading")
        self.presets = QMenu("New from a preset", self)
        for name in preset_names():
            text = literal(f"{name}:  {preset_description(name)}")
            self.presets.addAction(text, partial(self.open_preset, name))
        presets = button("Preset", lambda: None)
        presets.setMenu(self.presets)
        presets.setMinimumWidth(90)
        self.save_button = button("Save", self.save)
        self.test_button = button(
            "Test the connection", self.test_requested.emit, tip="Moves nothing and turns no RF on"
        )
        self._save_as_button = button("Save as…", self.save_as)
        saving = (self.save_button, self._save_as_button)
        opening = button("Open…", self.choose_campaign)
        self.undo_button = button("Undo", self.draft.undo, tip="Ctrl+Z")
        self.redo_button = button("Redo", self.draft.redo, tip="Ctrl+Y")
        history = (self.undo_button, self.redo_button, label("  "))
        return holder(row(self.file_name, *history, presets, opening, *saving, self.test_button))

    def _destination_bar(self) -> QWidget:
        preferences = self._ui.preferences
        folder = QLineEdit(str(preferences.data_folder))
        folder.textChanged.connect(lambda text: setattr(preferences, "data_folder", text.strip()))
        self.session_name = Entry("", _judge_name)
        self.session_name.setPlaceholderText("the campaign's name and the time")
        title = "Choose the folder for new sessions"
        browse = partial(self._ui.choose_folder, title, lambda path: folder.setText(str(path)))
        parts = (label("Sessions go in"), folder, button("Browse…", browse))
        return holder(
            column(
                row(*parts, 12, label("Session name"), self.session_name), self.session_name.problem
            )
        )

    def _save_to(self, path: Path, then: Then | None) -> None:
        def done() -> None:
            self._ui.store.dispatch(ev.CampaignSaved(path))
            if then is not None:
                self.draft.when_reviewed(lambda _: then())

        self.draft.save(path, done)

    def _switch_section(self) -> None:
        self._forms.verticalScrollBar().setValue(0)
        self.draft.when_reviewed(self._rebuild)

    def _rebuild(self, _: object) -> None:
        self.draft.consolidate()
        self._build()
        self._show_review()

    def _build(self) -> None:
        review, name = self.draft.review, _NAMES[self.sections.currentRow()]
        assert review is not None
        if review.data is None or name == FILE_TEXT:
            for widget in (self.sections, self.text):
                widget.blockSignals(True)
            self.sections.setCurrentRow(_NAMES.index(FILE_TEXT))
            if self.text.toPlainText() != review.text:
                line = self.text.verticalScrollBar().value()
                self.text.setPlainText(review.text)
                self.text.verticalScrollBar().setValue(line)
            for widget in (self.sections, self.text):
                widget.blockSignals(False)
            self._stack.setCurrentWidget(self.text)
            return
        scrolled = self._forms.verticalScrollBar().value()
        parts = SECTIONS[name].build(Builder(self._ui, self.draft, review.data))
        self._forms.setWidget(holder(column(*parts, None)))
        for editor in self._forms.findChildren(QLineEdit):
            editor.installEventFilter(self)
        self._forms.verticalScrollBar().setValue(scrolled)
        self._stack.setCurrentWidget(self._forms)

    def _show_review(self) -> None:
        review, path = self.draft.review, self.draft.path
        assert review is not None
        name = str(path) if path else "A preset, not saved as a file"
        self.file_name.setText(name + (" (changed)" if self.draft.modified else ""))
        self._set_open(True)
        self.summary.display(review)
        if review.campaign is not None:
            self._plan.display(review.campaign.positions, settings_of(review.campaign).room_m)
        elif not self.draft.can_undo:
            self._plan.display((), None)
        faulty = {section_of(location) for location, _ in review.problems}
        for index, section in enumerate(_NAMES):
            item, bad = self.sections.item(index), section in faulty
            item.setText(f"{section}  ●" if bad else section)
            item.setData(
                Qt.ItemDataRole.ForegroundRole, QColor(current_theme().error) if bad else None
            )
        self._show_problems()

    def _show_problems(self) -> None:
        """Each problem goes to the innermost field or form that holds its key."""
        places: list[Field | Form | PositionList] = [
            *self._forms.findChildren(Field),
            *(form for form in self._forms.findChildren(Form) if form.location),
            *self._forms.findChildren(PositionList),
        ]
        for place in places:
            place.show_problem((), "")
        assert self.draft.review is not None
        for location, message in reversed(self.draft.review.problems):
            holders = [p for p in places if location[: len(p.location)] == p.location]
            if holders:
                max(holders, key=lambda place: len(place.location)).show_problem(location, message)
