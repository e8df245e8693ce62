"""Folders: one file per angle or element, or several positions side by side."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.storage._formats import SUFFIXES, TOUCHSTONE_SUFFIX
from chansounder.storage._importing._element_table import (
    is_element_table,
    match_files,
    names_files,
    read_element_table,
)
from chansounder.storage._importing._elements import element_positions, why_no_array
from chansounder.storage._importing._file_names import (
    Fields,
    UnclearNamesError,
    guess_fields,
    match_names,
    only_number,
    plain_stems,
    template,
)
from chansounder.storage._importing._scan_variables import StoredVariables
from chansounder.storage._notes import listed
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import MOST_VALUES, Recording, require_same_axis
from chansounder.storage._readers._sweep import read_recordings
from chansounder.storage._text._decoding import read_start
from chansounder.storage._text._headers import ANGLE_COLUMNS, COORDINATES

MOST_FILES = 100_000
# More single sweeps than this, named alike, are more likely one scan than so many positions.
_MOST_LOOSE_SWEEPS = 5
_LARGEST_LIST = 100 * MOST_FILES  # Bytes, of a table with a line for each file.
_DOCUMENTATION = re.compile(r"read_?me|licen[cs]e|notes?\b|log\b", re.IGNORECASE)


def read_folder(folder: Path, options: ImportOptions) -> Iterator[Recording]:
    """One recording for a folder of angles; otherwise one for each file or folder within it."""
    files, others = _data_files(folder, options)
    if not files:
        held = f"only {listed(others, 4)}" if others else "no file"
        raise InputError(f"{folder} holds {held}, and no data in a format that is read. Check it.")
    notes = _left_out(others, "they are of no format that is read")
    return (recording.noting(*notes) for recording in _read_files(folder, files, options))


def _read_within(folder: Path, options: ImportOptions) -> Iterator[Recording]:
    return _read_files(folder, _data_files(folder, options)[0], options)


def _read_files(folder: Path, files: list[Path], options: ImportOptions) -> Iterator[Recording]:
    names = [file.relative_to(folder).as_posix() for file in files]
    table = _element_table(folder, names, options)
    chosen, fields, notes = _find_scan(folder, names, table, options)
    first = read_recordings(files[chosen[0]], options) if chosen else []
    element_m = element_positions({a: fields[a] for a in COORDINATES if a in fields})
    told = options.names is not None or options.elements is not None
    if first and element_m is not None and not told and (no := why_no_array(element_m, first[0])):
        yield from (recording.noting(no) for recording in _one_per_entry(folder, names, options))
        return
    if len(first) == 1 and _is_one_pointing(first[0], folder, fields, options):
        left = [names[i] for i in sorted(set(range(len(names))) - set(chosen)) if files[i] != table]
        notes = [] if "azimuth" in first[0].angles and not table else notes
        listing = table is not None and element_m is not None
        reason = "the table does not list them" if listing else "they are named unlike the rest"
        notes += _left_out(left, reason)
        places = fields.pop("position", np.zeros(len(chosen)))
        for place in np.unique(places):
            rows = np.flatnonzero(places == place)
            own = {key: values[rows] for key, values in fields.items()} or {"sweep": 1.0 * rows}
            scan = _stack(folder, [files[chosen[row]] for row in rows], own, options)
            if table and listing:
                described = scan.format.partition(" whose")[0]
                scan = replace(scan, format=described).using("elements", table.name)
            yield replace(scan, name=f"p{place:g}" if np.ptp(places) else None).noting(*notes)
        return
    yield from _one_per_entry(folder, names, options)


def _one_per_entry(
    folder: Path, names: Sequence[str], options: ImportOptions
) -> Iterator[Recording]:
    entries = [folder / name for name in dict.fromkeys(name.partition("/")[0] for name in names)]
    strays = [entry for entry in entries if _is_stray(entry, options)]
    strays = strays if len(strays) < len(entries) else []
    notes = _left_out([entry.name for entry in strays], "they hold no sweeps")
    for entry in (entry for entry in entries if entry not in strays):
        reader = _read_within if entry.is_dir() else read_recordings
        yield from (recording.noting(*notes) for recording in reader(entry, options))


def _is_stray(entry: Path, options: ImportOptions) -> bool:
    """Whether this is text that never mentions a frequency, and does not read as sweeps either."""
    if SUFFIXES.get(entry.suffix.lower()) not in ("table", "workbook") or entry.is_dir():
        return False
    try:
        return "freq" not in read_start(entry).lower() and not read_recordings(entry, options)
    except InputError:
        return True


def _left_out(names: Sequence[str], reason: str) -> list[str]:
    return [f"Files left out, as {reason}: {listed(names, quote=str)}."] if names else []


def natural_order(name: str) -> list[tuple[int, str]]:
    """Sorts p2 before p10."""
    parts = re.split("([0-9]{1,18})", re.sub(r"\.[a-z]\w*$", "", name.casefold()))
    return [(int(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


def _data_files(folder: Path, options: ImportOptions) -> tuple[list[Path], list[str]]:
    """The files to read, and the names of the others that are no documentation."""
    given = (options.calibration, options.pulse, options.antenna, options.elements)
    apart = {Path(path).resolve() for path in given if isinstance(path, str | Path)}
    files, others, seen = [], [], 0
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        if (seen := seen + len(names) + len(folders)) > MOST_FILES:
            raise InputError(f"{folder} holds over {MOST_FILES:,} files. Name one scan's folder.")
        for path in (Path(parent, name) for name in names if not name.startswith((".", "~$"))):
            readable = _rank(path.name) is not None and not _DOCUMENTATION.match(path.name)
            if (readable or options.names) and path.is_file() and path.resolve() not in apart:
                files.append(path)
            elif (
                not readable and not _DOCUMENTATION.match(path.name) and path.resolve() not in apart
            ):
                others.append(path.relative_to(folder).as_posix())
    return sorted(sorted(files), key=lambda path: natural_order(path.as_posix())), sorted(others)


def _rank(name: str) -> int | None:
    suffix = Path(name).suffix.lower()
    if TOUCHSTONE_SUFFIX.fullmatch(suffix):
        return -1
    return list(SUFFIXES).index(suffix) if suffix in SUFFIXES else None


def _element_table(folder: Path, names: Sequence[str], options: ImportOptions) -> Path | None:
    """The one that is given, or one that lies among the files and lists them."""
    if options.elements is not None or options.names is not None or options.radius_m:
        return None if options.elements is None else Path(options.elements)
    kinds = Counter(map(template, names))
    odd = (folder / name for name in names if kinds[template(name)] == 1 and "/" not in name)
    tables = (p for p in odd if SUFFIXES.get(p.suffix.lower()) in ("table", "workbook"))
    return next(
        (p for p in tables if p.stat().st_size < _LARGEST_LIST and is_element_table(p, names)), None
    )


def _find_scan(
    folder: Path, names: Sequence[str], table: Path | None, options: ImportOptions
) -> tuple[list[int], Fields, list[str]]:
    """The files that make one scan, if some do, with what their names say."""
    flat = not any("/" in name for name in names)
    if table and names_files(elements := read_element_table(table)):
        chosen, fields, notes = match_files(elements, names)
        if chosen or not flat:
            return chosen, fields, notes
        raise InputError(f"{table} lists no file of {folder}; one is named {names[0]!r}.")
    if options.names is not None:
        chosen, fields = match_names(names, options.names)
        if not chosen and flat:
            raise InputError(
                f"No file in {folder} fits --names {options.names!r}; one is named {names[0]!r}."
            )
        return chosen, fields, []
    return _guess_scan(folder, names, options)


def _guess_scan(
    folder: Path, names: Sequence[str], options: ImportOptions
) -> tuple[list[int], Fields, list[str]]:
    stems = plain_stems(names)
    chosen, rival = _usual_names(names, stems)
    nested = "/" in names[chosen[0]]
    own_folder = len({names[index].partition("/")[0] for index in chosen}) == 1
    if len(chosen) == 1 or (nested and (rival or (own_folder and _has_subfolders(names)))):
        return [], {}, []
    if options.elements is not None:
        number = only_number([stems[index] for index in chosen])
        return [] if nested else chosen, {} if number is None else {"sweep": number}, []
    try:
        guess = guess_fields([stems[index] for index in chosen])
    except UnclearNamesError as error:
        if len(read_recordings(folder / names[chosen[0]], options)[0].values) > 1:
            return [], {}, []
        raise InputError(f"{folder}: {error}.") from None
    if guess is None and not nested and len(chosen) > _MOST_LOOSE_SWEEPS:
        _require_whole_scan(folder / names[chosen[0]], options)
    if not guess or not guess[0]:
        return [], {}, []
    if rival:
        _require_whole_scan(folder / rival, options, beside=names[chosen[0]])
        return [], {}, []
    return chosen, *guess


def _usual_names(names: Sequence[str], stems: Sequence[str]) -> tuple[list[int], str | None]:
    """The largest set of files that are named alike, and one name of a set nearly as large."""
    kinds = [(template(stem), _rank(name)) for stem, name in zip(stems, names, strict=True)]
    counts = Counter(kinds)
    best = max(counts, key=lambda kind: (counts[kind], -(kind[1] or 0)))
    rivals = (k for k, n in counts.items() if k[0] != best[0] and n > max(1, counts[best] / 2))
    chosen = [index for index, kind in enumerate(kinds) if kind == best]
    return chosen, next((names[kinds.index(kind)] for kind in rivals), None)


def _has_subfolders(names: Sequence[str]) -> bool:
    return len({name.partition("/")[0] for name in names if "/" in name}) > 1


def _require_whole_scan(path: Path, options: ImportOptions, beside: str | None = None) -> None:
    """Files with unclear names may each be a position, unless they hold only one sweep."""
    if len(read_recordings(path, options)[0].values) == 1:
        problem = f"it is not clear which number in {path.name!r} is the angle"
        if beside:
            problem = f"some files are named like {beside!r}, and some like {path.name!r}"
        raise InputError(f"{path.parent}: {problem}. Give --names, as in '*_az{{azimuth}}.s2p'.")


def _is_one_pointing(
    recording: Recording, folder: Path, fields: Fields, options: ImportOptions
) -> bool:
    """Whether a file is one part of a scan, and not a whole position with a number in its name."""
    stored = StoredVariables(recording.variables, recording.source)
    if stored.exported or stored.names_file(recording.source.stem):  # One folder or file per scan.
        return "row" in recording.variables and recording.source.parent == folder
    if (
        options.names is None and fields.keys() & COORDINATES.keys()
    ):  # An element, or a row of them.
        is_row = recording.coordinates and not fields.keys() & recording.coordinates.keys()
        return len(recording.values) == 1 or bool(is_row)
    own_angles = bool(recording.angles) and "azimuth" not in fields
    return len(recording.values) == 1 or own_angles or options.names is not None


def _merged(
    own: Mapping[str, FloatArray], named: Mapping[str, Any], count: int, told: bool
) -> Fields:
    """What a file stores is surer than what its name suggests, unless the user has told."""
    each = {key: np.full(count, value) for key, value in named.items()}
    return {**own, **each} if told else {**each, **own}


def _stack(folder: Path, files: list[Path], fields: Fields, options: ImportOptions) -> Recording:
    by_number = np.lexsort([fields[key] for key in sorted(fields, key=lambda k: k != "repeat")])
    parts, count = [], 0
    for index in by_number:
        part, *more = read_recordings(files[index], options)
        if more:
            raise InputError(f"{files[index]} holds several positions. Import it on its own.")
        if (count := count + part.values.size) > MOST_VALUES:
            raise InputError(f"{folder} holds over {MOST_VALUES:,} values. Split it.")
        named = {key: np.radians(v[index]) for key, v in fields.items() if key in ANGLE_COLUMNS}
        placed = {key: values[index] for key, values in fields.items() if key in COORDINATES}
        told = bool(options.names or options.elements)
        angles = _merged(part.angles, named, len(part.values), told)
        coordinates = _merged(part.coordinates, placed, len(part.values), told)
        parts.append(replace(part, angles=angles, coordinates=coordinates))
    # Our own exports number their rows, which restores the order of measurement.
    parts.sort(key=lambda part: str(part.variables.get("row", "")).zfill(9))
    usual = sorted(parts, key=lambda part: part.values.shape[1])[len(parts) // 2]
    for part in parts:
        assert usual.frequency_hz is not None
        require_same_axis(part, usual.frequency_hz, usual.source.name)
        if (
            len({(p.magnitude_only, *sorted({*p.angles, *p.coordinates})) for p in (part, usual)})
            > 1
        ):
            raise InputError(
                f"{part.source} lacks or adds a phase, an angle or a coordinate. Remove the file."
            )
    counters = {key: v[by_number] for key, v in fields.items() if key in ("repeat", "sweep")}
    return replace(
        usual,
        source=folder,
        values=np.vstack([part.values for part in parts]),
        angles={key: np.hstack([part.angles[key] for part in parts]) for key in usual.angles},
        coordinates={
            a: np.hstack([part.coordinates[a] for part in parts]) for a in usual.coordinates
        },
        variables={**usual.variables, **counters},
        held=tuple(dict.fromkeys(name for part in parts for name in part.held)),
        used={name: role for part in parts for name, role in part.used.items()},
        notes=tuple(
            dict.fromkeys(
                [*usual.notes, *(n for p in parts for n in p.notes if p.source.name not in n)]
            )
        ),
        format=f"{usual.format}, {len(parts)} files whose names give the {' and '.join(fields)}",
        point_lines=None,
        sweep_places=[str(part.source) for part in parts for _ in part.values],
    )
