"""Loading the arrays of NumPy, MATLAB and HDF5 files by name. Nothing is ever unpickled."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from chansounder import InputError
from chansounder.storage._readers._matlab_tags import count_values
from chansounder.storage._readers._recording import MOST_VALUES
from chansounder.storage._readers._traces import group_traces
from chansounder.storage._readers._variables import Variables
from chansounder.storage._sessions._scan_file import read_hdf5
from chansounder.storage._text._headers import KNOWN_UNITS, words

# Deeper than people nest their data; HDF5 references may run in a circle.
_DEEPEST_STRUCT = 8
# Stands for a variable that is there and is not read, so that it can be named as left out.
_UNREAD = np.empty(0, object)
# Larger datasets are no axis, and are not loaded when another one is asked for.
_LARGEST_AXIS = 1_000_000


def load_variables(path: Path, wanted: str | None = None, stack: bool = True) -> Variables:
    """Numbers and text, without axes of length 1. Anything else is an empty array of objects.

    With `stack`, the items of cells and struct arrays become one array where their shapes agree.
    """
    try:
        with path.open("rb") as file:
            start = file.read(6)
        if start.startswith(b"PK"):
            found = dict(_from_npz(path))
        elif start == b"\x93NUMPY":
            with path.open("rb") as file:
                found = dict(_from_npy(file, "data", path))
        elif h5py.is_hdf5(path):
            with read_hdf5(path) as file:
                found = dict(_flatten("", _Hdf5Reader(path, wanted).read(file), stack))
        else:
            found = dict(_flatten("", _from_matlab(path), stack))
    except InputError:
        raise
    except Exception as error:  # A damaged file makes these libraries raise nearly anything.
        reason = getattr(error, "strerror", None) or " ".join(str(error).split())[:100]
        raise InputError(
            f"{path} is not a readable NumPy, MATLAB or HDF5 file ({reason}). "
            "If it is cut off, copy or save it again."
        ) from error
    return {name: _plain(values) for name, values in found.items()}


def _plain(values: NDArray[Any]) -> NDArray[Any]:
    return np.squeeze(values) if values.dtype.kind in "biufcU" else _UNREAD


def _within_limit(count: float, path: Path) -> None:
    if count > MOST_VALUES:
        raise InputError(
            f"{path} holds more than the limit of {MOST_VALUES:,} values. "
            "Save each position in a file of its own."
        )


def _from_npz(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        _within_limit(sum(member.file_size for member in members) / 16, path)
        for member in members:
            with archive.open(member) as file:
                yield from _from_npy(file, member.filename.removesuffix(".npy"), path)


def _from_npy(file: IO[bytes], name: str, path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    npy = np.lib.format
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    _within_limit(math.prod(shape) * max(1, dtype.itemsize / 16), path)
    if dtype.hasobject:
        if name.lower() in ("s21", "data", "arr_0", "frequency_hz", "azimuth_deg"):
            raise InputError(
                f"{path}: {name!r} holds pickled Python objects, which are never loaded. "
                "Save plain numeric arrays."
            )
        yield name, _UNREAD
        return
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    yield from ((part, array[part]) for part in dtype.names) if dtype.names else [(name, array)]


def _from_matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    _within_limit(path.stat().st_size / 17, path)
    _within_limit(count_values(path.read_bytes(), MOST_VALUES), path)
    with warnings.catch_warnings(action="ignore"):
        loaded = loadmat(path, simplify_cells=True)
    return {
        # SciPy files an object, such as a table, under "None", with its own name within.
        _object_name(value) if name == "None" else name: value
        for name, value in loaded.items()
        if not name.startswith("__")
    }


def _object_name(value: Any) -> str:
    name = np.ravel(value)[0][0] if np.asarray(value).dtype.names else None
    return name.decode(errors="replace") if isinstance(name, bytes) else "None"


def _flatten(
    name: str, value: Any, stack: bool, depth: int = 0
) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays within structs and cells."""
    if depth > _DEEPEST_STRUCT:
        yield name, _UNREAD
    elif isinstance(value, Mapping) or hasattr(value, "_fieldnames"):
        fields = (
            value
            if isinstance(value, Mapping)
            else {k: getattr(value, k) for k in value._fieldnames}  # noqa: SLF001
        )
        for key, item in fields.items():
            yield from _flatten(f"{name}.{key}" if name else key, item, stack, depth + 1)
    elif isinstance(value, np.ndarray) and value.dtype == object and not value.ndim:
        yield from _flatten(name, value.item(), stack, depth + 1)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        grid = (len(value),) if isinstance(value, list) else value.shape
        items = value if isinstance(value, list) else value.ravel().tolist()
        parts = [{key[1:]: v for key, v in _flatten("_", item, stack, depth + 1)} for item in items]
        yield from _joined(name, parts, grid, stack)
    elif isinstance(value, np.ndarray | np.generic | str | int | float | complex):
        yield name, _plain(np.asarray(value))
    else:
        yield name, _UNREAD


def _joined(
    name: str, parts: list[Variables], grid: tuple[int, ...], stack: bool
) -> Iterator[tuple[str, NDArray[Any]]]:
    stacked = set()
    for key in parts[0] if parts and stack else ():
        arrays = [part.get(key, _UNREAD) for part in parts]
        if len({(v.shape, v.dtype.kind in "biufc") for v in arrays}) == 1:
            stacked.add(key)
            yield name + key, np.stack(arrays).reshape(*grid, *arrays[0].shape)
    for place, part in zip(np.ndindex(grid), parts, strict=True):
        index = ",".join(str(i + 1) for i in place)
        yield from ((f"{name}{{{index}}}{key}", v) for key, v in part.items() if key not in stacked)


class _Hdf5Reader:
    """Reads MATLAB v7.3, and plain HDF5, into what `loadmat` would give."""

    def __init__(self, path: Path, wanted: str | None) -> None:
        self._path, self._wanted, self._count = path, wanted, 0

    def read(self, item: Any, depth: int = 0) -> Any:
        if depth > _DEEPEST_STRUCT or "MATLAB_object_decode" in item.attrs or self._is_spared(item):
            return None
        self._count += 1000 if isinstance(item, h5py.Group) else max(item.size or 0, 100)
        _within_limit(self._count, self._path)
        if not isinstance(item, h5py.Group):
            return self._dataset(item, depth)
        fields = _attributes(item)
        for key in (key for key in item if not key.startswith("#")):
            fields[key] = None  # A link may lead out of the file.
            if isinstance(item.get(key, getlink=True), h5py.HardLink):
                del fields[key]
                own = _attributes(item[key]) if isinstance(item[key], h5py.Dataset) else {}
                unit = "".join(words(str(own.get("units", own.get("unit", "")))))
                if unit in KNOWN_UNITS:
                    own = {name: v for name, v in own.items() if name not in ("units", "unit")}
                unsaid = unit in KNOWN_UNITS and unit not in words(key)
                fields[f"{key} ({unit})" if unsaid else key] = self.read(item[key], depth + 1)
                fields |= {f"{key}.{name}": value for name, value in own.items()}
        return fields

    def _is_spared(self, item: Any) -> bool:
        if self._wanted is None or isinstance(item, h5py.Group) or "#refs#" in item.name:
            return False
        # `H_im` is wanted along with `H_re`, and `run.H` along with `run`.
        own, wanted = (set(words(next(iter(group_traces([n]))))) for n in (item.name, self._wanted))
        return (item.size or 0) > _LARGEST_AXIS and not wanted <= own

    def _dataset(self, item: h5py.Dataset, depth: int) -> Any:
        kind = item.attrs.get("MATLAB_class", b"")
        if item.external or item.is_virtual:
            return None
        if not item.size or "MATLAB_empty" in item.attrs:
            return np.empty(0)
        if h5py.check_string_dtype(item.dtype):
            return np.array(item.asstr(errors="replace")[()], dtype=str)
        data = np.asarray(item[()])
        if h5py.check_ref_dtype(item.dtype):
            return [self.read(item.file[link], depth + 1) for link in data.T.ravel()]
        if kind in (b"char", "char"):
            return data.T.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
        data = data.T if kind else data  # MATLAB stores columns first.
        names = data.dtype.names or ()
        if [name[:1].lower() for name in names] in (["r", "i"], ["i", "q"]):
            return data[names[0]] + 1j * data[names[1]]
        return {name: data[name] for name in names} or data


def _attributes(item: Any) -> dict[str, Any]:
    """Without those that MATLAB, NetCDF and HDF5 keep for themselves."""
    own = (
        name for name in item.attrs if not re.match("MATLAB_|_|H5PATH|CLASS$|NAME$|.*_LIST$", name)
    )
    values = {name: item.attrs[name] for name in own}
    return {k: v.decode(errors="replace") if isinstance(v, bytes) else v for k, v in values.items()}
