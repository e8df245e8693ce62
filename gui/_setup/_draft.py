"""The campaign being edited: its file's text, the edits to it, and what the engine makes of it."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from chansounder import InputError
from chansounder._internal import Location
from chansounder.acquisition import Campaign, CampaignCheck, check_campaign, load_preset
from chansounder.acquisition._internal import parse_campaign
from chansounder.gui._events import CampaignEdited, CampaignSound
from chansounder.gui._services import UiServices
from chansounder.gui._setup._references import Changes, edit_campaign
from chansounder.storage._internal import SettingsError, new_result, parse_toml, read_text

# About the gap between keystrokes, so that half a number is seldom judged.
_TYPING_PAUSE_MS = 150


@dataclass(frozen=True, eq=False)
class Review:
    text: str
    data: Mapping[str, Any] | None = None
    """None unless the text is TOML."""
    campaign: Campaign | None = None
    check: CampaignCheck | None = None
    problems: tuple[tuple[Location, str], ...] = ()


def review_text(text: str, folder: Path, edits: Iterable[Changes] = ()) -> Review:
    review = Review(text)
    try:
        for changes in edits:
            text = edit_campaign(text, changes)
        review = Review(text)
        review = replace(review, data=parse_toml(text, "The file"))
        campaign = parse_campaign(text, folder, "The campaign")
        return replace(review, campaign=campaign, check=check_campaign(campaign))
    except SettingsError as error:
        return replace(review, problems=tuple(error.problems))
    except InputError as error:
        return replace(review, problems=((_key_naming_file(review.data, str(error)), str(error)),))


def _key_naming_file(value: Any, message: str, location: Location = ()) -> Location:
    """The key that names the file which a message is about."""
    if isinstance(value, Mapping):
        found = (_key_naming_file(item, message, (*location, key)) for key, item in value.items())
        return next(filter(None, found), ())
    names_file = isinstance(value, str) and bool({"path", "pattern"} & set(location))
    return location if names_file and Path(value).name in message else ()


class Draft(QObject):
    """Edits pile up on the text as it was loaded, so a key that is emptied and typed again keeps
    its place and its comment."""

    reviewed = Signal()
    reshaped = Signal()
    """Forms must be built anew."""
    settling = Signal()
    """The campaign is about to be used: an editor that waits for Enter must not."""

    def __init__(self, parent: QObject, ui: UiServices) -> None:
        super().__init__(parent)
        self.review: Review | None = None
        self.path: Path | None = None
        self._ui, self._tasks = ui, ui.new_queue()
        self._base = self._saved = ""
        self._changes: dict[Location, Any] = {}
        self._left_out: list[Location] = []
        self._folder = Path.cwd()
        self._replacing = self._needs_forms = False
        self._undoable: list[str] = []
        self._redoable: list[str] = []
        self._step: object = None
        """What the latest edit was to: typing on in one field is one step to undo."""
        self._step_is_new = True
        self._timer = QTimer(self, singleShot=True, interval=_TYPING_PAUSE_MS)
        self._timer.timeout.connect(self._submit)

    @property
    def settled(self) -> bool:
        return not (self._timer.isActive() or self._tasks.busy)

    @property
    def modified(self) -> bool:
        return self._timer.isActive() or (self.review or Review("")).text != self._saved

    @property
    def can_undo(self) -> bool:
        return bool(self._undoable)

    @property
    def can_redo(self) -> bool:
        return bool(self._redoable)

    def undo(self) -> None:
        self._travel(self._undoable, self._redoable)

    def redo(self) -> None:
        self._travel(self._redoable, self._undoable)

    def consolidate(self) -> None:
        """Make the edits part of the base, so that later ones see the bands' new names."""
        if self.settled and self.review is not None and not self.review.problems:
            self._rebase(self.review.text)

    def open_file(self, path: Path, then: Callable[[], object]) -> None:
        folder = path.absolute().parent
        self._open_anew(lambda: review_text(read_text(path, limit_mb=20), folder), path, then)

    def open_preset(self, name: str, then: Callable[[], object]) -> None:
        self._open_anew(lambda: review_text(load_preset(name).text, Path.cwd()), None, then)

    def set(self, changes: Changes) -> None:
        """None removes a key."""
        if not self._replacing:
            self._begin_step(tuple(changes))
            self._changes |= changes
            self._left_out = [key for key in self._left_out if key not in changes]
            self._timer.start()

    def swap_keys(self, leave_out: Iterable[Location], restore: Collection[Location]) -> None:
        """Leave keys out so that they can come back as they were, and renew the forms."""
        if not self._replacing:
            self._left_out = [key for key in (*self._left_out, *leave_out) if key not in restore]
            self._needs_forms = True
            self._timer.start()

    def set_text(self, text: str) -> None:
        self._begin_step(object())
        self._rebase(text)
        self._timer.start()

    def reshape(self, changes: Changes) -> None:
        """Add or remove whole tables. That moves others, so the result becomes the new base."""
        if not self._replacing:
            self._replace(self._job(changes), partial(self._begin_step, object()))

    def when_reviewed(self, then: Callable[[Review], object]) -> None:
        """Call back once all that has been typed is taken in."""
        self.settling.emit()
        if self._timer.isActive():
            self._submit()

        def call(_: None) -> None:
            if self.review is not None:
                then(self.review)

        self._tasks.submit(lambda: None, call)

    def save(self, path: Path, then: Callable[[], object]) -> None:
        def write(review: Review) -> None:
            self._open(partial(_save, review, path), path, then)

        self.when_reviewed(write)

    def _rebase(self, text: str) -> None:
        self._base, self._changes, self._left_out = text, {}, []

    def _begin_step(self, subject: object) -> None:
        if subject != self._step:
            self._step, self._step_is_new = subject, True

    def _travel(self, source: list[str], target: list[str]) -> None:
        def go(present: Review) -> None:
            if self._replacing:
                self.when_reviewed(go)
            elif source:
                target.append(present.text)
                self._replace(partial(review_text, source.pop(), self._folder), self._leave_no_step)

        self.when_reviewed(go)

    def _leave_no_step(self) -> None:
        """The text that is about to be taken is no edit."""
        self._step, self._step_is_new = None, False

    def _open_anew(
        self, work: Callable[[], Review], path: Path | None, then: Callable[[], object]
    ) -> None:
        def opened() -> None:
            self._undoable.clear()
            self._redoable.clear()
            then()

        self._open(work, path, opened)

    def _open(
        self, work: Callable[[], Review], path: Path | None, then: Callable[[], object]
    ) -> None:
        def opened() -> None:
            self.path, self._saved = path, self._base
            self._leave_no_step()
            earlier = self._folder
            self._folder = Path.cwd() if path is None else path.absolute().parent
            if self._folder != earlier and self.review and self.review.text != self._saved:
                # The earlier texts name their files from another folder.
                self._undoable.clear()
                self._redoable.clear()
            then()

        self._replace(work, opened)

    def _replace(self, work: Callable[[], Review], then: Callable[[], object]) -> None:
        def done(review: Review) -> None:
            self._rebase(review.text)
            self._replacing, self._needs_forms = False, True
            then()
            self._take(review)

        def failed(message: str) -> None:
            self._replacing = False
            self._ui.show_error(message)

        if self._timer.isActive():
            self._submit()
        self._replacing = True
        self._tasks.submit(work, done, failed)

    def _job(self, *further: Changes) -> Callable[[], Review]:
        changes = self._changes | dict.fromkeys(self._left_out)
        return partial(review_text, self._base, self._folder, [changes, *further])

    def _submit(self) -> None:
        self._timer.stop()
        self._tasks.submit(self._job(), self._take, topic="review")

    def _take(self, review: Review) -> None:
        edited = self.review is not None and review.text != self.review.text
        if edited and self._step_is_new and self.review is not None:
            self._undoable.append(self.review.text)
            self._redoable.clear()
            self._step_is_new = False
        self.review = review
        self._ui.store.dispatch(
            *[CampaignEdited()] * edited, *[CampaignSound()] * (not review.problems)
        )
        if self._needs_forms and not self._timer.isActive():
            self._needs_forms = False
            self.reshaped.emit()
        self.reviewed.emit()


def _save(review: Review, path: Path) -> Review:
    with new_result(path) as temporary:
        if review.campaign is None:
            temporary.write_text(review.text, encoding="utf-8")
        else:
            review.campaign.save(temporary)
    return review_text(read_text(path, limit_mb=20), path.absolute().parent)
