"""A session: the folder that holds one campaign's scans, its log and its results."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from chansounder import InputError
from chansounder._internal import counted, summary_html
from chansounder.storage._disk._durable import require_unused
from chansounder.storage._disk._inside import inside
from chansounder.storage._disk._names import scan_file_name
from chansounder.storage._sessions import _scan_file
from chansounder.storage._sessions._scan import Scan
from chansounder.storage._sessions._scan_file import ScanSummary, read_scan

_MOST_SHOWN = 20


class Session:
    """A view of a session folder. Every property reads the disk afresh, so it can follow a run.

    Args:
        path: The folder. `open_session` also checks that it is a session's.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def campaign_path(self) -> Path:
        """The campaign as it was run. An imported session has none."""
        return inside(self.path, "campaign.toml")

    @property
    def results_path(self) -> Path:
        """The folder that processing writes to."""
        return inside(self.path, "results")

    @property
    def summaries(self) -> list[ScanSummary]:
        """Each readable scan without its sweeps, in the order of the campaign."""
        return survey_session(self)[0]

    @property
    def damaged(self) -> dict[Path, str]:
        """The files under `scans/` that cannot be read, each with the reason."""
        return survey_session(self)[1]

    @property
    def scans(self) -> Sequence[Scan]:
        """The scans of `summaries`. Each is read when it is asked for, and not kept."""
        return _ScansOnDisk([summary.path for summary in self.summaries])

    def scan_path(self, position: str, band: str) -> Path:
        """Where a scan is, or would be, stored.

        Args:
            position: The position's name.
            band: The band's name.

        Returns:
            A path under `scans/`.
        """
        return inside(self.path, Path("scans", scan_file_name(position, band)))

    def scan(self, position: str, band: str | None = None) -> Scan:
        """Read the scan of one position.

        Args:
            position: The position's name.
            band: The band's name, if there are several.

        Returns:
            The scan as stored, uncalibrated.
        """
        summaries = self.summaries
        found = [s for s in summaries if s.position.name == position and band in (None, s.band)]
        if len(found) != 1:
            held = ", ".join(f"({s.position.name!r}, {s.band!r})" for s in summaries[:6])
            raise InputError(
                f"{self.path} has {len(found)} scans of position {position!r} in band {band!r}. "
                f"Name one, such as {held}."
            )
        return read_scan(found[0].path)

    def __repr__(self) -> str:
        return f"<Session {self.path}>"

    def _repr_html_(self) -> str:
        summaries, damaged = survey_session(self)
        facts = {
            f"{s.position.name}, {s.band}": f"{s.geometry.kind}; {s.sweeps_done:,} of "
            f"{counted(s.sweeps, 'sweep')}; {counted(len(s.frequency_hz), 'point')} from "
            f"{s.frequency_hz[0] / 1e9:g} to {s.frequency_hz[-1] / 1e9:g} GHz"
            + "".join(f"; {count} {flag}" for flag, count in s.flag_counts.items())
            for s in summaries[:_MOST_SHOWN]
        }
        if len(summaries) > _MOST_SHOWN:
            facts["..."] = f"and {len(summaries) - _MOST_SHOWN} more"
        notes = dict.fromkeys(note for s in summaries for note in s.metadata.get("notes", ()))
        title = f"Session {self.path}: {counted(len(summaries), 'scan')}"
        return summary_html(title, facts, [*damaged.values(), *notes][:_MOST_SHOWN])


def survey_session(session: Session) -> tuple[list[ScanSummary], dict[Path, str]]:
    """`summaries` and `damaged`, from one reading of the disk."""
    summaries, damaged = [], {}
    for path in sorted(inside(session.path, "scans").glob("[!.]*.h5")):
        try:
            summaries.append(_scan_file.summarise_scan(inside(path.parent, path.name)))
        except InputError as error:
            damaged[path] = str(error)
    return sorted(summaries, key=lambda summary: summary.order), damaged


class _ScansOnDisk(Sequence[Scan]):
    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths

    def __len__(self) -> int:
        return len(self._paths)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._paths[index]
        return _ScansOnDisk(chosen) if isinstance(index, slice) else read_scan(chosen)


def open_session(path: "str | Path | Session") -> Session:
    """Open an existing session for reading.

    Args:
        path: A folder made by `run` or `import`.

    Returns:
        A view of it, which holds no file open.
    """
    session = path if isinstance(path, Session) else Session(Path(path))
    if is_archive(session.path):
        raise InputError(f"{session.path} is an archive. Unpack it, and name the folder.")
    if not inside(session.path, "scans").is_dir():
        problem = "has no scans folder" if session.path.exists() else "does not exist"
        raise InputError(f"{session.path} {problem}. Name a folder made by `run` or `import`.")
    return session


def is_archive(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and path.is_file()


def write_session(path: str | Path, scans: Iterable[Scan]) -> Session:
    """Store scans from memory as a new session.

    Args:
        path: A new or empty folder.
        scans: In the order that the session keeps.

    Returns:
        The session.
    """
    session = Session(Path(path))
    require_unused(session.path)
    for order, scan in enumerate(scans):
        _scan_file.write_scan(session.scan_path(scan.position.name, scan.band), scan, order=order)
    return open_session(session)
