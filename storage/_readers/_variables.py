"""Loading the arrays of NumPy, MATLAB and HDF5 files by name. Nothing is ever unpickled."""

import math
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
from chansounder.storage._sessions._scan_file import read_hdf5

ARRAY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")
_DEEPEST_STRUCT = 8

Variables = dict[str, NDArray[Any]]


def load_variables(path: Path) -> Variables:
    """Numbers and text, without axes of length 1. A struct's fields are named `struct.field`."""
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
                found = dict(_flatten("", _Hdf5Reader(path).read(file)))
        else:
            found = dict(_flatten("", _from_matlab(path)))
    except InputError:
        raise
    except Exception as error:  # A damaged file makes these libraries raise nearly anything.
        reason = getattr(error, "strerror", None) or " ".join(str(error).split())[:100]
        raise InputError(
            f"{path} is not a readable NumPy or MATLAB file ({reason}). "
            "If it is cut off, copy or save it again."
        ) from error
    return {name: np.squeeze(v) for name, v in found.items() if v.dtype.kind in "biufcU"}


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
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _flatten(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays within structs. Cells and struct arrays are stacked where their items agree."""
    if depth > _DEEPEST_STRUCT:
        return
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flatten(f"{name}.{key}" if name else key, item, depth + 1)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        items = value if isinstance(value, list) else value.ravel().tolist()
        parts = [dict(_flatten(name, item, depth + 1)) for item in items]
        for key in parts[0] if parts else ():
            if all(key in part and part[key].shape == parts[0][key].shape for part in parts):
                stacked = np.stack([part[key] for part in parts])
                grid = (len(items),) if isinstance(value, list) else value.shape
                yield key, stacked.reshape(*grid, *stacked.shape[1:])
    elif isinstance(value, np.ndarray | np.generic | str | int | float | complex):
        yield name, np.squeeze(value)


class _Hdf5Reader:
    """Reads MATLAB v7.3, and plain HDF5, into what `loadmat` would give."""

    def __init__(self, path: Path) -> None:
        self._path, self._count = path, 0

    def read(self, item: Any, depth: int = 0) -> Any:
        self._count += 1000 if isinstance(item, h5py.Group) else max(item.size or 0, 1000)
        _within_limit(self._count, self._path)
        if depth > _DEEPEST_STRUCT:
            return None
        if not isinstance(item, h5py.Group):
            return self._dataset(item, depth)
        own = (key for key in item if isinstance(item.get(key, getlink=True), h5py.HardLink))
        return {key: self.read(item[key], depth + 1) for key in own if not key.startswith("#")}

    def _dataset(self, item: h5py.Dataset, depth: int) -> Any:
        kind = item.attrs.get("MATLAB_class", b"")
        if item.external or item.is_virtual or not item.size or "MATLAB_empty" in item.attrs:
            return None
        if h5py.check_string_dtype(item.dtype):
            return np.array(item.asstr()[()], dtype=str)
        data = np.asarray(item[()])
        if h5py.check_ref_dtype(item.dtype):
            return [self.read(item.file[link], depth + 1) for link in data.T.ravel()]
        if kind in (b"char", "char"):
            return data.T.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
        if data.dtype.names == ("real", "imag"):
            data = data["real"] + 1j * data["imag"]
        return data.T if kind else data  # MATLAB stores columns first.
