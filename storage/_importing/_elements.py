"""Where an array's elements stood: tables of their positions, and doubts about its size."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

import numpy as np

from chansounder import SPEED_OF_LIGHT, InputError
from chansounder._internal import FloatArray, group_elements, listed
from chansounder.storage._importing._scan_variables import is_export
from chansounder.storage._notes import Account
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._readers._states import COORDINATES, state_of
from chansounder.storage._text._headers import ANGLE_COLUMNS, LENGTHS, Column, words
from chansounder.storage._text._table import TextTable, read_table

FILE = Column(("file", "file name", "files", "path", "name"))
_NUMBER = Column(("sweep", "element", "index", "idx", "number", "no", "id", "point", "channel"))
# In wavelengths. Half of one keeps grating lobes out, and a rounded step may exceed it a little.
_WIDEST_SPACING = 0.55
# No sounding array is this sparse, and millimetres taken for metres make one 500 apart.
_NO_ARRAY_SPACING = 50
# An aperture shorter than this has a main lobe as wide as all that it can see.
_SHORTEST_APERTURE = 0.5


def read_list(path: str | Path) -> TextTable:
    return read_table(path, [FILE, _NUMBER, *COORDINATES.values()])


def lists_files(path: Path, names: Sequence[str]) -> bool:
    """Whether a file gives coordinates, with their unit, for several of these files."""
    with suppress(InputError):
        is_small = path.stat().st_size < 1e7  # A line for each of 100,000 files.
        if is_small and any(_axes(table := read_list(path)).values()):
            return bool(np.sum(_listed_files(table, names) >= 0) > 1)
    return False


def _listed_files(table: TextTable, names: Sequence[str]) -> np.ndarray:
    """Which of the names each row gives, with or without suffix; or -1."""
    known = {name.rpartition(".")[0].casefold(): i for i, name in enumerate(names)}
    known |= {name.casefold(): i for i, name in enumerate(names)}
    given = table.text(table.require(FILE))
    paths = [PurePosixPath(name.replace("\\", "/").casefold()) for name in given]
    return np.array([known.get(str(path), known.get(path.name, -1)) for path in paths], int)


def match_files(
    table: TextTable, names: Sequence[str], account: Account
) -> tuple[list[int], dict[str, FloatArray]]:
    """The names that the table lists, and their coordinates."""
    found, column = _listed_files(table, names), table.require(FILE)
    _refuse_repeats(table.select(found >= 0), column, found[found >= 0])
    if absent := listed(table.text(column)[found < 0], 8):
        account.doubt("files-missing", f"{table.path.name} lists absent files: {absent}.")
    return found[found >= 0].tolist(), _coordinates(table.select(found >= 0), account)


def _place_sweeps(recording: Recording, table: TextTable) -> None:
    """By number, where both number their sweeps; otherwise row by row."""
    count, numbers = len(recording.values), recording.places.get("sweep")
    column = table.find(_NUMBER)
    if column is not None and numbers is not None and np.isfinite(numbers).all():
        _refuse_repeats(table, column, own := table.numbers(column))
        for absent in np.setdiff1d(numbers, own)[:1]:
            raise recording.error(f"has a sweep {absent:g}, which {table.path} lacks. Add it.")
        table = table.select(np.argsort(own)[np.searchsorted(np.sort(own), numbers)])
    elif len(table) == count:
        text = f"The rows of {table.path.name} are matched to the sweeps in order."
        recording.note("elements-in-order", text)
    else:
        raise recording.error(
            f"has {count:,} sweep(s), and {table.path} has {len(table):,} rows. Give one row for "
            "each, or name the files in a column `file`."
        )
    recording.release("elements")
    for axis in "xyz":
        recording.places.pop(axis, None)
    recording.places |= _coordinates(table, recording)


def settle_elements(recording: Recording, options: ImportOptions) -> None:
    """Replace each end's coordinates by its `element`s from their centroid, if it is an array."""
    if options.elements is not None and Path(options.elements).name not in recording.used:
        _place_sweeps(recording, read_list(options.elements))
    places, has_far = recording.places, any(f"far_{axis}" in recording.places for axis in "xyz")
    for end, radius_m in (("", options.radius_m), ("far_", options.far_radius_m)):
        if not (own := {axis: places.pop(end + axis) for axis in "xyz" if end + axis in places}):
            continue
        for row in np.flatnonzero(~np.isfinite(element_m := positions(own)).all(axis=1))[:1]:
            problem = "the element's position is not a finite number"
            raise InputError(f"{recording.sweep_place(row)}: {problem}. Correct or remove it.")
        turns = "departure_azimuth" in places if end else places.keys() & ANGLE_COLUMNS.keys()
        turns = turns and options.elements is None
        is_circle = radius_m or (turns and recording.stored(f"{end}radius_m", None) is not None)
        distinct, index = group_elements(element_m)
        if options.elements is None and is_export(recording):
            places[f"{end}element"] = element_m  # An unfinished scan keeps its planned centroid.
        elif not is_circle and is_array(element_m, recording.axis, recording):
            places[f"{end}element"] = element_m - distinct.mean(axis=0)
        else:
            recording.release(f"{end}elements")
            if has_far and not is_circle:  # Elements too far apart still make a matrix.
                places[f"{end}port"] = index


def _refuse_repeats(table: TextTable, column: int, keys: np.ndarray) -> None:
    first = np.unique(keys, return_index=True)[1]
    table.refuse(column, ~np.isin(np.arange(len(keys)), first), "is listed twice")


def _axes(table: TextTable) -> dict[str, str | None]:
    """The coordinates that it has, with their units."""
    found = {axis: i for axis, c in COORDINATES.items() if (i := table.find(c)) is not None}
    return {axis: COORDINATES[axis].unit(table.headers[i]) for axis, i in found.items()}


def _coordinates(table: TextTable, account: Account) -> dict[str, FloatArray]:
    found = _axes(table)
    # A length that varies under another name may be the axis that is missing.
    columns = zip(table.headers, table.cells.T, strict=True)
    lengths = [h for h, cells in columns if LENGTHS.keys() & words(h)[-1:] and len({*cells}) > 1]
    unread = len(found) < 3 and not all(map(state_of, lengths))
    if unread or not found or not all(found.values()):
        raise InputError(
            f"{table.path} does not give coordinates with their unit; {table.describe_headers()}. "
            "Head them all as in x_mm, y_mm and z_mm."
        )
    account.take("elements", table.path.name)
    return {axis: table.values(COORDINATES[axis]) for axis in found}


def positions(places: Mapping[str, FloatArray]) -> FloatArray:
    """Sweeps by x, y and z."""
    return np.column_stack(np.broadcast_arrays(*(places.get(axis, 0.0) for axis in "xyz")))


def spacing_m(element_m: FloatArray) -> float:
    """The median distance from an element to its nearest neighbour."""
    from scipy.spatial import KDTree

    places = group_elements(element_m)[0]
    return float(np.median(KDTree(places).query(places, k=2)[0][:, 1])) if len(places) > 1 else 0.0


def is_array(element_m: FloatArray, frequency_hz: FloatArray, account: Account) -> bool:
    """Whether these positions can be an array's. A size that hints at a wrong unit is noted."""
    wavelength_m, apart_m = SPEED_OF_LIGHT / float(frequency_hz[-1]), spacing_m(element_m)
    apart, length = apart_m / wavelength_m, np.linalg.norm(np.ptp(element_m, axis=0)) / wavelength_m
    spacing = f"The elements lie {apart_m * 1e3:.4g} mm, or {apart:.3g} wavelengths, apart"
    if apart > _NO_ARRAY_SPACING:
        text = f"{spacing}, so they make no array. If they are millimetres, name them as in x_mm."
        account.doubt("no-array", text, wavelengths=apart)
    elif apart > _WIDEST_SPACING:
        text = f"{spacing}. Beyond a half, grating lobes can give a path a false direction."
        account.doubt("array-sparse", f"{text} Check the unit.", wavelengths=apart)
    elif 0 < length < _SHORTEST_APERTURE:
        text = f"The array spans only {length:.2g} wavelengths, and so resolves no directions."
        account.doubt("array-short", f"{text} Check the unit.", wavelengths=float(length))
    return length > 0 and apart <= _NO_ARRAY_SPACING
