"""Loading the arrays of NumPy, MATLAB and HDF5 files by name. Nothing is ever unpickled."""

import math
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from chansounder import InputError
from chansounder.storage._disk._inside import read_hdf5
from chansounder.storage._notes import reading
from chansounder.storage._readers._recording import MOST_VALUES
from chansounder.storage._readers._variables import Variables, indexed
from chansounder.storage._text._decoding import read_bytes
from chansounder.storage._text._headers import KNOWN_UNITS, words

# Stands for a variable that is there and is not read, so that it can be named as left out.
_UNREAD = np.empty(0, object)
# Types of element in a MATLAB v5 file.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# Classes of matrix that hold values themselves, unlike cells and structs.
_ARRAY_CLASSES, _SPARSE = range(4, 16), 5


def load_variables(path: Path) -> Variables:
    """Numbers and text, without axes of length 1. Anything else is an empty array of objects."""
    start = read_bytes(path, 128)
    with reading(path, "NumPy, MATLAB or HDF5 file"), path.open("rb") as file:
        if start.startswith(b"PK"):
            tree = _from_npz(zipfile.ZipFile(file), path)
        elif start.startswith(b"\x93NUMPY"):
            tree = _from_npy(file, "data", path)
        elif h5py.is_hdf5(path):
            tree = _from_hdf5(path, is_matlab=start.startswith(b"MATLAB"))
        else:
            from scipy.io import loadmat

            # Not pymatreader, which silently drops most items of a struct array of two dimensions.
            _within_limit(path.stat().st_size / 17, path)
            if order := {b"IM": "<", b"MI": ">"}.get(start[126:]):
                _within_limit(_checked_tags(memoryview(file.read())[128:], order, path), path)
            tree = {k: v for k, v in loadmat(path, simplify_cells=True).items() if k[:2] != "__"}
        return dict(_flattened(tree, "", ()))


def _within_limit(count: float, path: Path) -> None:
    if count > MOST_VALUES:
        raise InputError(
            f"{path} holds more than the limit of {MOST_VALUES:,} values. "
            "Save each position in a file of its own."
        )


def _flattened(value: Any, name: str, index: tuple[int, ...]) -> Iterator[tuple[str, Any]]:
    """The arrays within structs and cells."""
    if isinstance(value, Mapping) or hasattr(value, "_fieldnames"):
        for key, item in (value if isinstance(value, Mapping) else vars(value)).items():
            if key != "_fieldnames":
                yield from _flattened(item, f"{name}.{key}" if name else key, index)
    elif isinstance(value, list):
        for place, item in enumerate(value, 1):
            yield from _flattened(item, name, (*index, place))
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from _flattened(value.tolist(), name, index)
    else:
        array = np.squeeze(value) if isinstance(value, np.ndarray) else np.asarray(value)
        yield indexed(name, index), array if array.dtype.kind in "biufcU" else _UNREAD


def _from_npz(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    _within_limit(sum(member.file_size for member in archive.infolist()) / 16, path)
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    parts = (_from_npy(archive.open(f"{name}.npy"), name, path) for name in names)
    return {name: values for part in parts for name, values in part.items()}


def _from_npy(file: IO[bytes], name: str, path: Path) -> dict[str, Any]:
    npy = np.lib.format
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    _within_limit(math.prod(shape) * max(1, dtype.itemsize / 16), path)
    file.seek(0)
    if dtype.hasobject:
        return {name: None}
    array = npy.read_array(file, allow_pickle=False)
    return {key: array[key] for key in dtype.names or ()} or {name: array}


def _from_hdf5(path: Path, is_matlab: bool) -> dict[str, Any]:
    with read_hdf5(path) as file:
        items = {"": file}
        file.visititems(items.__setitem__)
        _within_limit(sum(getattr(item, "size", 0) or 0 for item in items.values()), path)
        if not is_matlab:
            return {k: v for name, item in items.items() for k, v in _hdf5_fields(name, item)}
    from pymatreader import read_mat

    return dict(sorted(read_mat(path, ignore_fields=["#subsystem#"]).items()))


def _hdf5_fields(name: str, item: Any) -> Iterator[tuple[str, Any]]:
    """A dataset, under its name and unit, and the attributes that are the user's."""
    name = name.replace("/", ".")
    own = {k: item.attrs[k] for k in item.attrs if not re.match("_|CLASS$|NAME$|.*_LIST$", k)}
    own = {k: v.decode(errors="replace") if isinstance(v, bytes) else v for k, v in own.items()}
    if isinstance(item, h5py.Dataset):
        is_text = h5py.check_string_dtype(item.dtype)
        data = np.array(item.asstr(errors="replace")[()], str) if is_text else np.array(item[()])
        parts = {key: data[key] for key in data.dtype.names or ()}
        if [key[:1].lower() for key in parts] in (["r", "i"], ["i", "q"]):
            data, parts = parts.pop(next(iter(parts))) + 1j * parts.popitem()[1], {}
        key = "units" if "units" in own else "unit"
        unit = "".join(words(str(own.get(key, ""))))
        if unit in KNOWN_UNITS:
            del own[key]
        yield f"{name} ({unit})" if unit in KNOWN_UNITS - {*words(name)} else name, parts or data
    yield from ((f"{name}.{key}".lstrip("."), value) for key, value in own.items())


def _checked_tags(data: memoryview, order: str, path: Path, within: bool = False) -> float:
    """About how many values a MATLAB v5 file unpacks to. A wrong tag would crash SciPy."""
    at, count, parts = 0, 0.0, []
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # Up to four bytes share their eight with the tag.
            kind, size, start, at = kind & 0xFFFF, kind >> 16, start - 4, start
        if start + size > len(data) or kind not in (*_PLAIN_TYPES, _MATRIX, _COMPRESSED):
            raise ValueError("an element is incomplete or of no known type")
        body = data[start : start + size]
        if kind == _COMPRESSED:
            body = memoryview(zlib.decompressobj().decompress(body, 17 * MOST_VALUES))
        if kind not in _PLAIN_TYPES:
            _within_limit(len(body) / 16, path)
            count += _checked_tags(body, order, path, within=kind == _MATRIX)
        parts.append(body if kind in _PLAIN_TYPES else None)
    if not (within and parts):
        return count
    # A matrix has its flags, its shape and its name, and then its values or the matrices within.
    flags, _ = struct.unpack(f"{order}II", parts[0] or b"")
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    needed = (6 if kind == _SPARSE else 4) + is_complex
    if kind in _ARRAY_CLASSES and (None in parts or len(parts) != needed):
        raise ValueError("an array lacks its values")
    is_dense = kind != _SPARSE and kind < _ARRAY_CLASSES.stop
    shape = struct.iter_unpack(f"{order}i", parts[1] or b"") if is_dense else ()
    return count + abs(math.prod(size for (size,) in shape))
