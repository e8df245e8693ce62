"""The campaign being edited: its file's text, the edits to it, and what the engine makes of it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from chansounder import InputError
from chansounder._settings import Location
from chansounder.acquisition import Campaign, CampaignCheck, check_campaign, load_preset
from chansounder.acquisition._internal import edit_text, parse_campaign
from chansounder.gui._desk import Desk
from chansounder.storage._disk._results import new_result
from chansounder.storage._text._decoding import read_text
from chansounder.storage._text._toml import SettingsError, parse_toml

Changes = Mapping[Location, Any]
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
            text = edit_text(text, changes)
        review = Review(text)
        review = replace(review, data=parse_toml(text, "The file"))
        campaign = parse_campaign(text, folder, "The campaign")
        return replace(review, campaign=campaign, check=check_campaign(campaign))
    except SettingsError as error:
        return replace(review, problems=tuple(error.problems))
    except InputError as error:
        return replace(review, problems=((_blamed_key(review.data, str(error)), str(error)),))


def _blamed_key(value: Any, message: str, location: Location = ()) -> Location:
    """The key that names the file which a message is about."""
    if isinstance(value, Mapping):
        found = (_blamed_key(item, message, (*location, key)) for key, item in value.items())
        return next(filter(None, found), ())
    names_file = isinstance(value, str) and bool({"path", "pattern"} & set(location))
    return location if names_file and Path(value).name in message else ()


class Draft(QObject):
    """Edits pile up on the text as it was loaded, so a key that is emptied and typed again keeps
    its place and its comment."""

    reviewed = Signal()
    reshaped = Signal()
    """Forms must be built anew."""

    def __init__(self, parent: QObject, desk: Desk) -> None:
        super().__init__(parent)
        self.review: Review | None = None
        self.path: Path | None = None
        self._desk, self._lane = desk, desk.new_lane()
        self._base = self._saved = ""
        self._changes: dict[Location, Any] = {}
        self._folder = Path.cwd()
        self._replacing = self._needs_forms = False
        self._timer = QTimer(self, singleShot=True, interval=_TYPING_PAUSE_MS)
        self._timer.timeout.connect(self._submit)

    @property
    def settled(self) -> bool:
        return not (self._timer.isActive() or self._lane.busy)

    @property
    def modified(self) -> bool:
        return self._timer.isActive() or (self.review or Review("")).text != self._saved

    def open_file(self, path: Path, then: Callable[[], object]) -> None:
        folder = path.absolute().parent
        self._open(lambda: review_text(read_text(path, limit_mb=20), folder), path, then)

    def open_preset(self, name: str, then: Callable[[], object]) -> None:
        self._open(lambda: review_text(load_preset(name).text, Path.cwd()), None, then)

    def set(self, changes: Changes, *, restore: Iterable[Location] | None = None) -> None:
        """None removes a key. Giving `restore` brings such keys back, and renews the forms."""
        if self._replacing:
            return
        self._changes |= changes
        if restore is not None:
            removed = {key for key in restore if self._changes.get(key) is None}
            self._changes = {k: v for k, v in self._changes.items() if k not in removed}
            self._needs_forms = True
        self._timer.start()

    def set_text(self, text: str) -> None:
        self._base, self._changes = text, {}
        self._timer.start()

    def reshape(self, changes: Changes) -> None:
        """Add or remove whole tables. That moves others, so the result becomes the new base."""
        if not self._replacing:
            self._replace(self._job(changes), lambda: None)

    def when_reviewed(self, then: Callable[[Review], object]) -> None:
        """Call back once all that has been typed is taken in."""
        if self._timer.isActive():
            self._submit()

        def call(_: None) -> None:
            if self.review is not None:
                then(self.review)

        self._lane.submit(lambda: None, call)

    def save(self, path: Path, then: Callable[[], object]) -> None:
        def write(review: Review) -> None:
            self._open(partial(_save, review, path), path, then)

        self.when_reviewed(write)

    def _open(
        self, work: Callable[[], Review], path: Path | None, then: Callable[[], object]
    ) -> None:
        def opened() -> None:
            self.path, self._saved = path, self._base
            self._folder = Path.cwd() if path is None else path.absolute().parent
            then()

        self._replace(work, opened)

    def _replace(self, work: Callable[[], Review], then: Callable[[], object]) -> None:
        def done(review: Review) -> None:
            self._base, self._changes = review.text, {}
            self._replacing, self._needs_forms = False, True
            then()
            self._take(review)

        def failed(message: str) -> None:
            self._replacing = False
            self._desk.complain(message)

        if self._timer.isActive():
            self._submit()
        self._replacing = True
        self._lane.submit(work, done, failed)

    def _job(self, *further: Changes) -> Callable[[], Review]:
        return partial(review_text, self._base, self._folder, [dict(self._changes), *further])

    def _submit(self) -> None:
        self._timer.stop()
        self._lane.submit(self._job(), self._take, topic="review")

    def _take(self, review: Review) -> None:
        self.review = review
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
