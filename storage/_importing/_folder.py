"""Folders: one file per angle or element, or several positions side by side."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder._internal import listed
from chansounder.storage._formats import SUFFIXES, TOUCHSTONE_SUFFIX
from chansounder.storage._importing import _elements
from chansounder.storage._importing import _file_names as file_names
from chansounder.storage._importing._file_names import Fields, UnclearNamesError, template
from chansounder.storage._importing._scan_variables import is_export, is_named_by_export
from chansounder.storage._notes import Account
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import MOST_VALUES, Recording, stacked
from chansounder.storage._readers._states import COORDINATES, SLANTS
from chansounder.storage._readers._sweep import read_recordings
from chansounder.storage._text._decoding import read_start
from chansounder.storage._text._headers import ANGLE_COLUMNS

MOST_FILES = 100_000
# More single sweeps than this, named alike, are more likely one scan than so many positions.
_MOST_LOOSE_SWEEPS = 5
_FILE_OPTIONS = ("calibration", "pulse", "antenna", "elements")
_DOCUMENTATION = re.compile(r"\.|~\$|read_?me|licen[cs]e|notes?\b|log\b", re.IGNORECASE)

_Scan = tuple[list[int], Fields]
"""Which of a folder's files, and the place of each."""


def natural_order(name: str) -> list[tuple[int, str]]:
    """Sorts p2 before p10."""
    parts = re.split("([0-9]{1,18})", re.sub(r"\.[a-z]\w*$", "", name.casefold()))
    return [(int(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


def read_entry(path: Path, options: ImportOptions) -> Iterable[Recording]:
    return _read_folder(path, options) if path.is_dir() else read_recordings(path, options)


def _read_folder(folder: Path, options: ImportOptions) -> Iterator[Recording]:
    """One recording for a folder of angles; otherwise one for each file or folder within it."""
    every, account = _file_names(folder, options), Account(source=folder)
    if not (names := [name for name in every if _rank(name) is not None or options.names]):
        held = f"only {listed(every, 4)}" if every else "no file"
        raise account.error(f"holds {held}, and no data in a format that is read. Check it.")
    chosen, fields = _find_scan(names, options, account)
    if chosen and _are_one_scan(folder / names[chosen[0]], fields, options, account):
        read, places = [names[i] for i in chosen], fields.pop("position", np.zeros(len(chosen)))
        recordings = _scans(read, fields, places, options, account)
    else:
        entries = list(dict.fromkeys(name.partition("/")[0] for name in names))
        entries = [entry for entry in entries if not _is_stray(folder / entry, options)] or entries
        account.assumed = [note for note in account.assumed if note.code == "no-array"]
        read = [name for name in every if name.partition("/")[0] in entries]
        recordings = (own for entry in entries for own in read_entry(folder / entry, options))
    if left := sorted(set(every) - set(read) - set(account.used)):
        text = f"Files left out, as unlike the rest or not listed: {listed(left, quote=str)}."
        account.note("files-left-out", text, names=left[:60])
    for recording in recordings:
        recording.assumed += account.assumed
        yield recording


def _file_names(folder: Path, options: ImportOptions) -> list[str]:
    """Without documentation, hidden files, and those that an option names."""
    given = (value for name, value in vars(options).items() if name.endswith(_FILE_OPTIONS))
    apart = {Path(path).resolve() for path in given if isinstance(path, str | Path)}
    paths, seen = list[Path](), 0
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        if (seen := seen + len(names) + len(folders)) > MOST_FILES:
            raise InputError(f"{folder} holds over {MOST_FILES:,} files. Name one scan's folder.")
        paths += (Path(parent, name) for name in names if not _DOCUMENTATION.match(name))
    kept = (path for path in sorted(paths) if path.is_file() and path.resolve() not in apart)
    return sorted((path.relative_to(folder).as_posix() for path in kept), key=natural_order)


def _rank(name: str) -> int | None:
    if TOUCHSTONE_SUFFIX.fullmatch(suffix := Path(name).suffix.lower()):
        return -1
    return list(SUFFIXES).index(suffix) if suffix in SUFFIXES else None


def _is_table(path: Path) -> bool:
    return SUFFIXES.get(path.suffix.lower()) in ("table", "workbook") and path.is_file()


def _is_stray(path: Path, options: ImportOptions) -> bool:
    """Whether this is text that never mentions a frequency, and does not read as sweeps either."""
    if not _is_table(path) or "freq" in read_start(path).lower():
        return False
    with suppress(InputError):
        return not read_recordings(path, options)
    return True


def _find_scan(names: list[str], options: ImportOptions, account: Account) -> _Scan:
    """The files that make one scan, if some do, with what a table or their names say of them."""
    table = _elements.read_list(options.elements) if options.elements else None
    if table and table.find(_elements.FILE) is not None:
        found = _elements.match_files(table, names, account)
    elif options.names is not None:
        found = file_names.match_names(names, options.names)
    else:
        kinds = Counter(template(name.lower()) for name in names)
        odd = [name for name in names if kinds[template(name.lower())] == 1 and "/" not in name]
        for path in map(account.source.joinpath, [] if table or options.radius_m else odd):
            if _is_table(path) and _elements.lists_files(path, names):
                return _elements.match_files(_elements.read_list(path), names, account)
        return _guess_scan(names, options, account)
    if not found[0] and not any("/" in name for name in names):
        given = options.names or options.elements
        raise account.error(f"has no file that fits {given}; one is named {names[0]!r}.")
    return found


def _guess_scan(names: list[str], options: ImportOptions, account: Account) -> _Scan:
    """From the largest set of files that are named alike."""
    stems = file_names.plain_stems(names)
    counts = Counter(kinds := [(template(s), _rank(n)) for s, n in zip(stems, names, strict=True)])
    best = max(counts, key=lambda kind: (counts[kind], -(kind[1] or 0)))
    chosen = [index for index, kind in enumerate(kinds) if kind == best]
    others = (kind for kind in counts if kind[0] != best[0])
    rivals = [names[kinds.index(k)] for k in others if counts[k] > max(1, len(chosen) / 2)]
    first, stems = names[chosen[0]], [stems[index] for index in chosen]
    own, every = ({n.partition("/")[0] for n in some if "/" in n} for some in (stems, names))
    is_by_folder = own and (rivals or options.elements or len(own) == 1 < len(every))
    if len(chosen) == 1 or is_by_folder:
        return [], {}
    if options.elements is not None:
        numbers = [slot.values for slot in file_names.slots_of(stems) if np.ptp(slot.values)]
        return chosen, {"sweep": numbers[0] if len(numbers) == 1 else np.full(len(chosen), np.nan)}
    try:
        if not (fields := file_names.guess_fields(stems, account)) or not rivals:
            return chosen if fields else [], fields
        problem = f"some files are named like {first!r}, and some like {rivals[0]!r}"
    except UnclearNamesError as error:
        if not error.args and (own or len(chosen) <= _MOST_LOOSE_SWEEPS):
            return [], {}
        problem = str(error) or f"it is not clear which number in {first!r} is the angle"
    # Files with unclear names may each be a position, unless they hold only one sweep.
    if len(read_recordings(account.source / first, options)[0].values) > 1:
        return [], {}
    examples = "'*_az{azimuth}.s2p', 'x{x_mm}_y{y_mm}' or 'az{azimuth}_{slant}{far_slant}'"
    raise account.error(f": {problem}. Give --names, as in {examples}.")


def _are_one_scan(path: Path, fields: Fields, options: ImportOptions, account: Account) -> bool:
    """Whether a file is one part of a scan, and not a whole position with a number in its name."""
    first, *more = read_recordings(path, options)
    if is_export(first) or is_named_by_export(first, path.stem):  # One folder or file per scan.
        return "row" in first.variables and path.parent == account.source
    if more or options.names is not None:
        return not more
    # Polarisations and ports within one file still leave it one place.
    ports = {key: first.places[key] for key in first.places.keys() & {*SLANTS, "port", "far_port"}}
    is_one = len(first.values) == (np.unique([*ports.values()], axis=1).shape[1] if ports else 1)
    if placed := fields.keys() & set("xyz"):  # An element, or a row of them.
        own = first.places.keys() & COORDINATES.keys()
        element_m = _elements.positions(fields)
        is_array = options.elements or _elements.is_array(element_m, first.axis, account)
        return bool(is_array and (is_one or (own and not own & placed)))
    if "azimuth" in first.places:
        account.withdraw("azimuth-assumed")
    has_angles = first.places.keys() & ANGLE_COLUMNS.keys()
    return is_one or bool(has_angles and "azimuth" not in fields)


def _scans(
    names: list[str], fields: Fields, places: np.ndarray, options: ImportOptions, account: Account
) -> Iterator[Recording]:
    order = np.lexsort([fields[key] for key in sorted(fields, key=lambda key: key != "repeat")])
    for place in np.unique(places):
        parts, count = [], 0
        for index in order[places[order] == place]:
            part, *more = read_recordings(account.source / names[index], options)
            if more:
                raise part.error("holds several positions. Import it on its own.")
            if (count := count + part.values.size) > MOST_VALUES:
                raise account.error(f"holds over {MOST_VALUES:,} values. Split it.")
            # What a file stores is surer than what its name suggests, unless the user has told.
            said = {key: np.full(len(part.values), values[index]) for key, values in fields.items()}
            is_told = options.names or options.elements
            part.places = part.places | said if is_told else said | part.places
            parts.append(part)
        # Our own exports number their rows, which restores the order of measurement.
        parts.sort(key=lambda part: str(part.variables.get("row", "")).zfill(9))
        whole = stacked(parts)
        whole.name, whole.source = f"p{place:g}" if np.ptp(places) else None, account.source
        whole.format, whole.used = f"{whole.format}, {len(parts)} files", whole.used | account.used
        yield whole
