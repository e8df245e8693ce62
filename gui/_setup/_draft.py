"""The campaign being edited: its file's text, the edits to it, and what the engine makes of it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from chansounder import InputError, acquisition
from chansounder._internal import Location
from chansounder.acquisition import Campaign, CampaignCheck
from chansounder.gui._banners import Action
from chansounder.gui._format import reword_keys
from chansounder.gui._services import UiServices
from chansounder.gui._setup._references import Changes, edit_campaign
from chansounder.storage import _internal as files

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
    unagreed: Sequence[str] = ()
    """What the campaign of a session from elsewhere asks for."""


def review_text(text: str, folder: Path, edits: Iterable[Changes] = ()) -> Review:
    review = Review(text)
    try:
        for changes in edits:
            text = edit_campaign(text, changes)
        review = Review(text)
        review = replace(review, data=files.parse_toml(text, "The file"))
        campaign = acquisition.parse_campaign(text, folder, "The campaign")
        check = acquisition.check_campaign(campaign)
        unagreed = acquisition.settings_to_agree(campaign)
        return replace(review, campaign=campaign, check=check, unagreed=unagreed)
    except files.SettingsError as error:
        return replace(review, problems=tuple((at, reword_keys(why)) for at, why in error.problems))
    except InputError as error:
        return replace(review, problems=((_key_naming_file(review.data, str(error)), str(error)),))


def _key_naming_file(value: Any, message: str, location: Location = ()) -> Location:
    """The key that names the file which a message is about."""
    if isinstance(value, Mapping):
        found = (_key_naming_file(item, message, (*location, key)) for key, item in value.items())
        return next(filter(None, found), ())
    names_file = isinstance(value, str) and bool({"path", "pattern"} & set(location))
    return location if names_file and Path(value).name in message else ()


@dataclass(frozen=True)
class _Version:
    """Edits pile up on the text as it was loaded. So a key that is emptied and typed again keeps
    its place and its comment, and those that one kind of scan left out come back with the other."""

    text: str
    folder: Path
    typed: Changes = field(default_factory=dict)
    reshaping: Changes = field(default_factory=dict)

    def review(self) -> Review:
        return review_text(self.text, self.folder, [self.typed, self.reshaping])


class Draft(QObject):
    opened = Signal()
    reshaped = Signal()
    """Forms must be built anew."""
    reviewed = Signal()
    settling = Signal()
    """The campaign is about to be used: an editor that waits for Enter must not."""

    def __init__(self, parent: QObject, ui: UiServices) -> None:
        super().__init__(parent)
        self.review: Review | None = None
        self.path: Path | None = None
        self.undoable: list[_Version] = []
        self.redoable: list[_Version] = []
        self._ui, self._tasks = ui, ui.new_queue()
        self._version, self._saved = _Version("", Path.cwd()), ""
        self._waiting: list[Callable[[Review], object]] = []
        self._forms_are_stale = False
        self._step: object = None
        """What the latest edit was to: typing on in one field is one step to undo."""
        self._timer = QTimer(self, singleShot=True, interval=_TYPING_PAUSE_MS)
        self._timer.timeout.connect(self._submit)

    @property
    def text(self) -> str:
        return self.review.text if self.review else ""

    @property
    def settled(self) -> bool:
        return not (self._timer.isActive() or self._tasks.busy)

    @property
    def modified(self) -> bool:
        return not self.settled or self.text != self._saved

    def open(self, source: Path | str, then: Action) -> None:
        """A file, or a preset by its name."""
        path = source if isinstance(source, Path) else None

        def show(text: str) -> None:
            self.path, self._saved, self.undoable, self.redoable = path, text, [], []
            self._replace(_Version(text, path.absolute().parent if path else Path.cwd()))
            self.opened.emit()
            self.when_reviewed(lambda _: then())

        self._ui.files.submit(partial(_read, source), show)

    def save(self, path: Path | None, then: Action, review: Review) -> None:
        """To a file that the user has just chosen, or else to the one that was opened."""
        target, folder = path or self.path, self._version.folder
        assert target is not None

        def saved(text: str) -> None:
            self.path, self._saved = target, text
            self.reviewed.emit()
            # From another folder, the files that it names have other names.
            if text != review.text or target.absolute().parent != folder:
                self._replace(_Version(text, target.absolute().parent))
            self.when_reviewed(lambda _: then())

        write = partial(_write, review, folder, target, None if path else self._saved)
        go_on = partial(self._ui.files.submit, write, saved)
        if review.unagreed:
            text = "\n".join([*review.unagreed, "A saved copy will do so without asking."])
            self._ui.ask(text, {"Cancel": None, "I agree": go_on}, lambda: self.review is review)
        else:
            go_on()

    def set(self, location: Location, value: Any) -> None:
        """None removes the key."""
        typed = {**self._version.typed, location: value}
        self._edit(location, replace(self._version, typed=typed))

    def set_text(self, text: str) -> None:
        step = self._step if self._timer.isActive() else object()
        self._edit(step, _Version(text, self._version.folder))

    def reshape(self, changes: Changes) -> None:
        """Add, rename or remove whole tables, which moves others."""
        if not self._forms_are_stale:
            self._edit(object(), replace(self._version, reshaping=changes))
            self._replace(self._version)

    def undo(self) -> None:
        self._travel(self.undoable, self.redoable)

    def redo(self) -> None:
        self._travel(self.redoable, self.undoable)

    def consolidate(self, review: Review) -> None:
        """Make the edits part of the text, so that later ones see the bands' new names."""
        if self._forms_are_stale or not review.problems:
            self._version = _Version(review.text, self._version.folder)
        self._forms_are_stale = False
        self.reshaped.emit()

    def when_reviewed(self, then: Callable[[Review], object]) -> None:
        """Call back once all that has been typed is taken in."""
        self.settling.emit()
        if not self.settled:
            self._waiting.append(then)
        elif self.review is not None:
            then(self.review)

    def _edit(self, step: object, version: _Version) -> None:
        if self._forms_are_stale:
            return
        if step != self._step:
            self.undoable.append(self._version)
            self.redoable.clear()
        self._step, self._version = step, version
        self._timer.start()

    def _travel(self, source: list[_Version], target: list[_Version]) -> None:
        self.settling.emit()
        if source:
            # A key pressed on another page must not change the campaign unseen.
            self._ui.page_wanted.emit("Set-up")
            target.append(self._version)
            self._replace(source.pop())

    def _replace(self, version: _Version) -> None:
        self._version, self._step, self._forms_are_stale = version, None, True
        self._submit()

    def _submit(self) -> None:
        version = self._version
        self._timer.stop()

        def fail(message: str) -> None:
            self._take(Review(version.text, problems=(((), message),)))

        self._tasks.submit(version.review, self._take, fail, topic="review")

    def _take(self, review: Review) -> None:
        self.review = review
        if self._forms_are_stale:
            self.consolidate(review)
        self.reviewed.emit()
        self._ui.changed.emit()
        while self._waiting and self.settled:
            self._waiting.pop(0)(review)


def _read(source: Path | str) -> str:
    if isinstance(source, Path):
        return files.read_text(source, limit_mb=20)
    return acquisition.load_preset(source).text


def _write(review: Review, folder: Path, path: Path, expected: str | None) -> str:
    if expected is not None and path.is_file() and _read(path) != expected:
        raise InputError(f"{path} has changed since it was opened. Choose with “Save as”.")
    if review.campaign is None and files.session_around(folder):
        raise InputError("A session's campaign is copied only once its problems are mended.")
    with files.new_result(path, "campaign", agreed=True) as temporary:
        if review.campaign is None:
            temporary.write_text(review.text, encoding="utf-8")
        else:
            review.campaign.save(temporary)
    return _read(path)
