"""The Set-up page."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor, QFontDatabase
from PySide6.QtWidgets import QLineEdit, QListWidget, QMenu, QPlainTextEdit, QStackedWidget, QWidget

from chansounder.acquisition import preset_names
from chansounder.gui._desk import Desk
from chansounder.gui._plots._route import FloorPlan
from chansounder.gui._setup._draft import Draft
from chansounder.gui._setup._form import Field, Form
from chansounder.gui._setup._positions import PositionList
from chansounder.gui._setup._sections import FILE_TEXT, SECTIONS, Builder, section_of
from chansounder.gui._setup._summary import Summary
from chansounder.gui._theme import current_theme
from chansounder.gui._widgets import (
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
from chansounder.storage._disk._names import safe_file_name

CAMPAIGN_FILES = "Campaign files (*.toml)"
_NAMES = [*SECTIONS, FILE_TEXT]
Then = Callable[[], object]


class SetupPage(QWidget):
    opened = Signal()
    saved = Signal()
    test_wanted = Signal()

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self.draft = desk, Draft(self, desk)
        self.sections = QListWidget()
        self.sections.addItems(_NAMES)
        self.sections.setCurrentRow(0)
        self.sections.setFixedWidth(130)
        self.text = QPlainTextEdit(lineWrapMode=QPlainTextEdit.LineWrapMode.NoWrap)
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self._forms, self._stack = scrolling(), QStackedWidget()
        self._stack.addWidget(self._forms)
        self._stack.addWidget(self.text)
        self.summary, self._plan = Summary(), FloorPlan(desk)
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
        self.text.textChanged.connect(lambda: self.draft.set_text(self.text.toPlainText()))
        self.draft.reshaped.connect(self._build)
        self.draft.reviewed.connect(self._show_review)

    def choose_campaign(self) -> None:
        self._desk.choose_file("Open a campaign", CAMPAIGN_FILES, self.open_file)

    def open_file(self, path: Path) -> None:
        self.unless_unsaved(partial(self.draft.open_file, path, self.opened.emit))

    def open_preset(self, name: str, then: Then | None = None) -> None:
        def announce() -> None:
            self.opened.emit()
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
        self._desk.choose_new_file("Save the campaign", CAMPAIGN_FILES, f"{name}.toml", saving)

    def unless_unsaved(self, then: Then) -> None:
        if not self.draft.modified:
            then()
            return
        self._desk.ask(
            "The campaign has changes that are not saved.",
            {"Save": partial(self.save, then), "Discard the changes": then, "Cancel": None},
        )

    def new_session_path(self, campaign_name: str) -> Path:
        if chosen := self.session_name.text().strip():
            return self._desk.preferences.data_folder / safe_file_name(chosen)
        return self.stamped_path(campaign_name)

    def stamped_path(self, name: str) -> Path:
        stamped = f"{safe_file_name(name)}-{datetime.now():%Y%m%d-%H%M%S}"
        return self._desk.preferences.data_folder / stamped

    def show_first_problem(self) -> None:
        if (review := self.draft.review) is not None and review.problems:
            self.sections.setCurrentRow(_NAMES.index(section_of(review.problems[0][0])))

    def _set_open(self, is_open: bool) -> None:
        self._hint.setVisible(not is_open)
        self._body.setVisible(is_open)
        for control in (self.save_button, self._save_as_button, self.test_button):
            control.setEnabled(is_open)

    def _file_bar(self) -> QWidget:
        self.file_name = Line(look="heading")
        self.presets = QMenu("New from a preset", self)
        for name in preset_names():
            self.presets.addAction(name, partial(self.open_preset, name))
        presets = button("Preset", lambda: None)
        presets.setMenu(self.presets)
        presets.setMinimumWidth(90)
        self.save_button = button("Save", self.save)
        self.test_button = button(
            "Test the connection", self.test_wanted.emit, tip="Moves nothing and turns no RF on"
        )
        self._save_as_button = button("Save as…", self.save_as)
        saving = (self.save_button, self._save_as_button)
        opening = button("Open…", self.choose_campaign)
        return holder(row(self.file_name, presets, opening, *saving, self.test_button))

    def _destination_bar(self) -> QWidget:
        preferences = self._desk.preferences
        folder = QLineEdit(str(preferences.data_folder))
        folder.textChanged.connect(lambda text: setattr(preferences, "data_folder", text.strip()))
        self.session_name = QLineEdit(placeholderText="the campaign's name and the time")
        title = "Choose the folder for new sessions"
        browse = partial(self._desk.choose_folder, title, lambda path: folder.setText(str(path)))
        parts = (label("Sessions go in"), folder, button("Browse…", browse))
        return holder(row(*parts, label("   Session name"), self.session_name))

    def _save_to(self, path: Path, then: Then | None) -> None:
        def done() -> None:
            self.saved.emit()
            if then is not None:
                self.draft.when_reviewed(lambda _: then())

        self.draft.save(path, done)

    def _switch_section(self) -> None:
        self._forms.verticalScrollBar().setValue(0)
        self.draft.when_reviewed(self._rebuild)

    def _rebuild(self, _: object) -> None:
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
                self.text.setPlainText(review.text)
            for widget in (self.sections, self.text):
                widget.blockSignals(False)
            self._stack.setCurrentWidget(self.text)
            return
        scrolled = self._forms.verticalScrollBar().value()
        parts = SECTIONS[name].build(Builder(self._desk, self.draft, review.data))
        self._forms.setWidget(holder(column(*parts, None)))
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
            self._plan.display(review.campaign.positions, review.campaign._table.room_m)
        troubled = {section_of(location) for location, _ in review.problems}
        for index, section in enumerate(_NAMES):
            item, bad = self.sections.item(index), section in troubled
            item.setText(f"{section}  ●" if bad else section)
            item.setData(
                Qt.ItemDataRole.ForegroundRole, QColor(current_theme().error) if bad else None
            )
        self._blame_fields()

    def _blame_fields(self) -> None:
        """Each problem goes to the innermost field or form that holds its key."""
        places: list[Field | Form | PositionList] = [
            *self._forms.findChildren(Field),
            *(form for form in self._forms.findChildren(Form) if form.location),
            *self._forms.findChildren(PositionList),
        ]
        for place in places:
            place.blame((), "")
        assert self.draft.review is not None
        for location, message in reversed(self.draft.review.problems):
            holders = [p for p in places if location[: len(p.location)] == p.location]
            if holders:
                max(holders, key=lambda place: len(place.location)).blame(location, message)
