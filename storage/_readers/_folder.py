"""Folders: one file per angle, or several positions side by side."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder.storage._import_options import ImportOptions
from chansounder.storage._readers import _touchstone
from chansounder.storage._readers._angle_names import Fields, guess_fields, match_names, template
from chansounder.storage._readers._arrays import find_angles
from chansounder.storage._readers._recording import (
    ANGLE_COLUMNS,
    MOST_VALUES,
    Recording,
    require_same_axis,
)
from chansounder.storage._readers._variables import ARRAY_SUFFIXES
from chansounder.storage._sweep import read_recordings

MOST_FILES = 100_000
# Best first, for folders that hold every sweep in two formats.
_SUFFIXES = (".cti", ".citi", *ARRAY_SUFFIXES, ".csv", ".tsv", ".prn", ".dat", ".txt")
_PAPERWORK = re.compile(r"read_?me|licen[cs]e|notes?\b|log\b", re.IGNORECASE)


def read_folder(folder: Path, options: ImportOptions) -> Iterator[Recording]:
    """One recording for a folder of angles; otherwise one for each file or folder within it."""
    files = _data_files(folder, options)
    if not files:
        raise InputError(
            f"{folder} holds no Touchstone, CITI, CSV, MATLAB or NumPy file. Check the name."
        )
    names = [file.relative_to(folder).as_posix() for file in files]
    chosen, fields, notes = _find_scan(folder, names, options)
    first = read_recordings(files[chosen[0]], options) if chosen else []
    if len(first) == 1 and _is_one_pointing(first[0], fields, options):
        if left := [name for index, name in enumerate(names) if index not in set(chosen)]:
            more = f" and {len(left) - 4} more" if len(left) > 4 else ""
            notes.append(f"Left out, as named unlike the rest: {', '.join(left[:4])}{more}.")
        yield _stack(folder, [files[index] for index in chosen], fields, options).noting(*notes)
        return
    for name in dict.fromkeys(name.partition("/")[0] for name in names):
        reader = read_folder if (folder / name).is_dir() else read_recordings
        yield from reader(folder / name, options)


def natural_order(name: str) -> list[tuple[int, str]]:
    """Sorts p2 before p10."""
    parts = re.split("([0-9]{1,18})", name.casefold())
    return [(int(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


def _data_files(folder: Path, options: ImportOptions) -> list[Path]:
    apart = {Path(path).resolve() for path in (options.calibration, options.pulse) if path}
    files, seen = [], 0
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        if (seen := seen + len(names) + len(folders)) > MOST_FILES:
            raise InputError(f"{folder} holds over {MOST_FILES:,} files. Name one scan's folder.")
        for path in (Path(parent, name) for name in names if not name.startswith((".", "~$"))):
            readable = _rank(path.name) is not None and not _PAPERWORK.match(path.name)
            if (readable or options.names) and path.is_file() and path.resolve() not in apart:
                files.append(path)
    return sorted(files, key=lambda path: natural_order(path.as_posix()))


def _rank(name: str) -> int | None:
    suffix = Path(name).suffix.lower()
    if _touchstone.SUFFIX.fullmatch(suffix):
        return -1
    return _SUFFIXES.index(suffix) if suffix in _SUFFIXES else None


def _find_scan(
    folder: Path, names: Sequence[str], options: ImportOptions
) -> tuple[list[int], Fields, list[str]]:
    """The files that make one scan, if some do, with what their names say."""
    if options.names is not None:
        chosen, fields = match_names(names, options.names)
        if not chosen and not any("/" in name for name in names):
            raise InputError(
                f"No file in {folder} fits --names {options.names!r}; one is named {names[0]!r}."
            )
        return chosen, fields, []
    stems = [name.rpartition(".")[0] for name in names]
    kinds = [(template(stem), _rank(name)) for stem, name in zip(stems, names, strict=True)]
    counts = Counter(kinds)
    best = max(counts, key=lambda kind: (counts[kind], -(kind[1] or 0)))
    chosen = [index for index, kind in enumerate(kinds) if kind == best]
    guess = guess_fields([stems[index] for index in chosen]) if len(chosen) > 1 else None
    rivals = [k for k, count in counts.items() if k[0] != best[0] and 2 * count > len(chosen)]
    rivals = [kind for kind in rivals if counts[kind] > 1]
    if guess and rivals and "/" not in best[0]:
        raise InputError(
            f"{folder} holds files named like {names[chosen[0]]!r} and like "
            f"{names[kinds.index(rivals[0])]!r}. Choose with --names, as in 'az_{{azimuth}}.s2p'."
        )
    unclear = not guess and "/" not in best[0] and len(chosen) > 12 and best[0].count("#") > 1
    if unclear and len(read_recordings(folder / names[chosen[0]], options)[0].values) == 1:
        raise InputError(
            f"{folder}: it is not clear which number in {names[chosen[0]]!r} is the angle. "
            "Say so with --names, as in '*_{azimuth}_{elevation}.s2p'."
        )
    return (chosen, *guess) if guess and not rivals else ([], {}, [])


def _is_one_pointing(recording: Recording, fields: Fields, options: ImportOptions) -> bool:
    """Whether a file is one part of a scan, and not a whole position with a number in its name."""
    if "position" in recording.variables and "row" not in recording.variables:
        return False
    own_angles = bool(recording.angles) and "azimuth" not in fields
    return len(recording.values) == 1 or own_angles or options.names is not None


def _stack(folder: Path, files: list[Path], fields: Fields, options: ImportOptions) -> Recording:
    by_number = np.lexsort([fields[key] for key in sorted(fields, key=lambda k: k != "repeat")])
    parts, count = [], 0
    for index in by_number:
        part = read_recordings(files[index], options)[0]
        if (count := count + part.values.size) > MOST_VALUES:
            raise InputError(f"{folder} holds over {MOST_VALUES:,} values. Split it.")
        named = {key: np.radians(v[index]) for key, v in fields.items() if key in ANGLE_COLUMNS}
        if "row" in part.variables:  # Our own export: exact angles, in the order measured.
            named = find_angles(dict(part.variables))
        each = {key: np.full(len(part.values), value) for key, value in named.items()}
        parts.append(replace(part, angles={**part.angles, **each}))
    parts.sort(key=lambda part: str(part.variables.get("row", "")).zfill(9))
    usual = sorted(parts, key=lambda part: part.values.shape[1])[len(parts) // 2]
    for part in parts:
        assert usual.frequency_hz is not None
        require_same_axis(part, usual.frequency_hz, usual.source.name)
        if (part.magnitude_only, set(part.angles)) != (usual.magnitude_only, set(usual.angles)):
            raise InputError(f"{part.source} lacks or adds a phase or an angle. Remove the file.")
    counters = {key: fields[key][by_number] for key in ("sweep",) if key in fields}
    return replace(
        usual,
        source=folder,
        values=np.vstack([part.values for part in parts]),
        angles={key: np.hstack([part.angles[key] for part in parts]) for key in usual.angles},
        variables={**usual.variables, **counters, **({"sweep": ()} if "repeat" in fields else {})},
        point_lines=None,
        sweep_places=[str(part.source) for part in parts for _ in part.values],
    )
