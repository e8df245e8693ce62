"""Walking the tags of a MATLAB v5 file before SciPy does: a wrong one crashes its interpreter."""

import math
import struct
import zlib
from collections.abc import Iterator

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 4, 5, 15
_COMPLEX = 0x800
_DEEPEST = 50


def count_values(data: bytes, most: int) -> float:
    """How many values the file unpacks to, or infinity beyond `most`. ValueError if damaged."""
    order = {b"IM": "<", b"MI": ">"}.get(data[126:128])
    if order is None:  # Version 4 has no tags, and no compression.
        return len(data) / 8
    count = 0.0
    for kind, body in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            unpacked = stream.decompress(body, 17 * most)
            if stream.unconsumed_tail:
                return math.inf
            kind, body = next(_elements(memoryview(unpacked), order))
        if (count := count + _count_matrix(body, order)) > most:
            return math.inf
    return count


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # Up to four bytes share their eight with the tag.
            kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > len(data) or kind not in (*_PLAIN_TYPES, _MATRIX, _COMPRESSED):
            raise ValueError("an element is incomplete or of no known type")
        yield kind, data[start : start + size]


def _count_matrix(body: memoryview, order: str, depth: int = 0) -> int:
    parts = list(_elements(body, order))
    if not parts:
        return 1
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    array_class = flags & 0xFF
    inner = [part for kind, part in parts if kind not in _PLAIN_TYPES]
    if depth > _DEEPEST or len(parts[0][1]) != 8:
        raise ValueError("an array's header is damaged")
    if _CHAR <= array_class <= _LAST_NUMERIC:
        needed = (6 if array_class == _SPARSE else 4) + bool(flags & _COMPLEX)
        if inner or len(parts) != needed:
            raise ValueError("an array lacks its values")
    own = 0
    if _CELL <= array_class <= _LAST_NUMERIC and array_class != _SPARSE:
        own = abs(math.prod(size for (size,) in struct.iter_unpack(f"{order}i", parts[1][1])))
    return own + sum(_count_matrix(part, order, depth + 1) for part in inner)
