"""The Set-up page."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QEvent, QObject, QSignalBlocker, Qt
from PySide6.QtGui import QColor, QFontDatabase, QKeyEvent, QKeySequence
from PySide6.QtWidgets import QLayout, QLineEdit, QListWidget, QMenu, QPlainTextEdit, QWidget

from chansounder.acquisition import Campaign, preset_description, preset_names
from chansounder.acquisition._internal import require_new
from chansounder.gui import _widgets as w
from chansounder.gui._banners import Action, Choices
from chansounder.gui._forms._form import Field, Form, Place, show_problems
from chansounder.gui._menus import literal
from chansounder.gui._services import UiServices
from chansounder.gui._setup._draft import Draft, Review
from chansounder.gui._setup._positions import PositionList
from chansounder.gui._setup._sections import FILE_TEXT, SECTIONS, Builder, section_of
from chansounder.gui._setup._summary import Summary
from chansounder.gui._theme import current_theme
from chansounder.storage._internal import safe_file_name

_CAMPAIGN_FILES = "Campaign files (*.toml)"
_NAMES = [*SECTIONS, FILE_TEXT]
_HISTORY_KEYS = (QKeySequence.StandardKey.Undo, QKeySequence.StandardKey.Redo)


class SetupPage(QWidget):
    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self._ui, self.draft = ui, Draft(self, ui)
        self.sections = QListWidget()
        self.sections.addItems(_NAMES)
        self.sections.setCurrentRow(0)
        self.sections.setFixedWidth(130)
        self.text = QPlainTextEdit(lineWrapMode=QPlainTextEdit.LineWrapMode.NoWrap)
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self._forms, self.summary = w.scrolling(), Summary(ui)
        self._editors = w.stack(self._forms, self.text)
        body = w.row(self.sections, w.split("setup", {self._editors: 840, self.summary: 370}))
        hint = w.hint("Open a campaign file, or begin with a preset.")
        self._body = w.stack(hint, w.column((body, 1), self._destination_bar()))
        self.setLayout(w.column(self._file_bar(), (self._body, 1), margin=8))
        self._enable()
        self.sections.currentRowChanged.connect(self._switch_section)
        self.text.installEventFilter(self)
        self.text.textChanged.connect(lambda: self.draft.set_text(self.text.toPlainText()))
        self.draft.opened.connect(lambda: self.summary.draw({}))
        self.draft.reshaped.connect(self._build)
        self.draft.reviewed.connect(self._show_review)

    def choose_campaign(self) -> None:
        self._ui.choose_file("Open a campaign", _CAMPAIGN_FILES, self.open)

    def open(self, source: Path | str, then: Action | None = None) -> None:
        """A file, or a preset by its name."""
        self.unless_unsaved(partial(self.draft.open, source, partial(self._go_on, "Set-up", then)))

    def save(self, then: Action | None = None) -> None:
        if self.draft.path is None:
            self.save_as(then)
        else:
            self._save_to(then, None)

    def save_as(self, then: Action | None = None) -> None:
        if (review := self.draft.review) is not None:
            name = f"{safe_file_name(review.campaign.name if review.campaign else 'campaign')}.toml"
            saving = partial(self._save_to, then)
            self._ui.choose_new_file("Save the campaign", _CAMPAIGN_FILES, name, saving)

    def unless_unsaved(self, then: Action) -> None:
        if self.draft.modified:
            choices: Choices = {"Save": partial(self.save, then), "Discard the changes": then}
            self._ui.ask("The campaign's changes are not saved.", {**choices, "Cancel": None})
        else:
            then()

    def with_campaign(self, then: Callable[[Campaign], object]) -> None:
        """Once all that was typed is taken in. If it has a problem, that is shown instead."""

        def proceed(review: Review) -> None:
            if review.campaign is not None:
                then(review.campaign)
                return
            self._ui.page_wanted.emit("Set-up")
            self.sections.setCurrentRow(_NAMES.index(section_of(review.problems[0][0])))
            text = "The campaign has a problem. Mend it first."
            self._ui.show_error(text, lambda: self.draft.review and self.draft.review.problems)

        self.draft.when_reviewed(proceed)

    def with_new_session(self, then: Callable[[Campaign, Path], object]) -> None:
        """Likewise, and unless the session's name is refused or taken."""
        field, preferences = self.session_name, self._ui.preferences

        def refuse(problem: str) -> None:
            field.show_problem(f"{problem.partition(' Choose ')[0]} Choose another name.")
            self._ui.page_wanted.emit("Set-up")

        def proceed(campaign: Campaign) -> None:
            name, stamped = field.text().strip(), preferences.stamped_path(campaign.name)
            path = preferences.data_folder / name if name else stamped
            field.show_problem("")
            looking = partial(require_new, path)
            self._ui.files.submit(looking, lambda _: then(campaign, path), refuse)

        if field.is_sound:
            self.with_campaign(proceed)
        else:
            self._ui.page_wanted.emit("Set-up")

    def eventFilter(self, editor: QObject, event: QEvent) -> bool:
        """An editor would keep the keys for an undo of its own, which knows no other field."""
        overrides = event.type() == QEvent.Type.ShortcutOverride
        return overrides and isinstance(event, QKeyEvent) and any(map(event.matches, _HISTORY_KEYS))

    def _save_to(self, then: Action | None, path: Path | None) -> None:
        self.draft.when_reviewed(partial(self.draft.save, path, partial(self._go_on, None, then)))

    def _go_on(self, page: str | None, then: Action | None) -> None:
        if self.draft.path is not None:
            self._ui.preferences.remember(self.draft.path)
        self._ui.begin(page)
        if then is not None:
            then()

    def _enable(self) -> None:
        is_open = self.draft.review is not None
        self._body.setCurrentIndex(int(is_open))
        for control in self._file_actions:
            control.setEnabled(is_open)
        self.undo_button.setEnabled(bool(self.draft.undoable))
        self.redo_button.setEnabled(bool(self.draft.redoable))

    def _file_bar(self) -> QLayout:
        self.file_name, self.presets = w.Line(look="heading"), QMenu("New from a preset", self)
        for name in preset_names():
            text = literal(f"{name}:  {preset_description(name)}")
            self.presets.addAction(text, partial(self.open, name))
        presets = w.button("Preset", lambda: None)
        presets.setMenu(self.presets)
        presets.setMinimumWidth(90)
        self.undo_button = w.button("Undo", self.draft.undo, tip="Ctrl+Z")
        self.redo_button = w.button("Redo", self.draft.redo, tip="Ctrl+Y")
        tip = "Moves nothing and turns no RF on"
        self.test_button = w.button("Test the connection", lambda: None, tip=tip)
        saving = (w.button("Save", self.save), w.button("Save as…", self.save_as))
        self._file_actions = (*saving, self.test_button)
        history = (self.undo_button, self.redo_button)
        opening = w.button("Open…", self.choose_campaign)
        return w.row(self.file_name, *history, 14, presets, opening, *self._file_actions)

    def _destination_bar(self) -> QLayout:
        preferences = self._ui.preferences
        folder = QLineEdit(str(preferences.data_folder))
        folder.setPlaceholderText(str(preferences.usual_data_folder))
        folder.textChanged.connect(lambda text: setattr(preferences, "data_folder", text.strip()))
        self.session_name = name = w.Entry("", _judge_name)
        name.setPlaceholderText("the campaign's name and the time")
        name.problem.setAlignment(Qt.AlignmentFlag.AlignRight)
        title = "Choose the folder for new sessions"
        browse = partial(self._ui.choose_folder, title, lambda path: folder.setText(str(path)))
        place = (w.label("Sessions go in"), folder, w.button("Browse…", browse))
        return w.column(w.row(*place, 12, w.label("Session name"), name), name.problem)

    def _switch_section(self) -> None:
        self._forms.verticalScrollBar().setValue(0)
        self.draft.when_reviewed(self.draft.consolidate)

    def _build(self) -> None:
        review, name = self.draft.review, _NAMES[self.sections.currentRow()]
        assert review is not None
        editor = self.text if review.data is None or name == FILE_TEXT else self._forms
        self.summary.turn_to(name)
        scrolled = editor.verticalScrollBar().value()
        if editor is self.text:
            with QSignalBlocker(self.sections), QSignalBlocker(self.text):
                self.sections.setCurrentRow(_NAMES.index(FILE_TEXT))
                if self.text.toPlainText() != review.text:
                    self.text.setPlainText(review.text)
        else:
            parts = Builder(self._ui, self.draft, review.data or {}).build(name)
            self._forms.setWidget(w.holder(w.column(*parts, None)))
            for line in self._forms.findChildren(QLineEdit):
                line.installEventFilter(self)
        editor.verticalScrollBar().setValue(scrolled)
        self._editors.setCurrentWidget(editor)
        self._show_problems(review)

    def _show_review(self) -> None:
        review, path = self.draft.review, self.draft.path
        assert review is not None
        name = str(path) if path else "A preset, not saved as a file"
        self.file_name.setText(name + (" (changed)" if self.draft.modified else ""))
        self._enable()
        self.summary.display(review)
        self._show_problems(review)

    def _show_problems(self, review: Review) -> None:
        faulty, red = {section_of(at) for at, _ in review.problems}, QColor(current_theme().error)
        for index, section in enumerate(_NAMES):
            item, bad = self.sections.item(index), section in faulty
            item.setText(f"{section}  ●" if bad else section)
            item.setData(Qt.ItemDataRole.ForegroundRole, red if bad else None)
        found = self._forms.findChildren
        places: list[Place] = [*found(Field), *found(Form), *found(PositionList)]
        show_problems([place for place in places if place.location], review.problems)


def _judge_name(text: str) -> str:
    if safe_file_name(text.strip()) == text.strip():
        return ""
    return "Not every system takes that as a folder's name. Keep to letters, digits and . + - _"
