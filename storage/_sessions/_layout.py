"""Checking a scan file's shapes and types, before anything is read on the strength of them."""

import math
import re
import struct
from pathlib import Path

import h5py
import numpy as np

from chansounder import Pointing
from chansounder.storage._sessions._scan import ROW_DEFAULTS
from chansounder.storage._sessions._stored import stored_names

# Each dataset's shape, for P sweeps of F frequencies, and the kinds of number that it may hold.
# `Scan` checks the calibration, whose shape varies.
_DATASETS = {
    r"s21|feedback": ("PF", "c"),
    r"frequency_hz": ("F", "f"),
    r"feedback_reference": ("F", "cf"),
    r"closing/s21": ("1F", "c"),
    r"scan_flags|depth_db|closing/(row|change_db)": ("1", "fiu"),
    r"done": ("P", "b"),
    r"repeat|flags|retries|calibration/chain": ("P", "iu"),
    r"time_s|snr_db|motion/\w+": ("P", "fiu"),
    **{
        key: ("P3" if key.endswith("_m") else "P", "fiu")
        for key in stored_names(Pointing, "(commanded_)?").values()
    },
}
# Deflate packs at most 1032 to 1, so a larger dataset was never stored.
_BEST_PACKING = 1032
# The text is written before the sweeps.
_HEAD_BYTES = 1 << 18


def require_layout(file: h5py.File) -> None:
    """Raise ValueError with the first thing that no scan file of ours has."""
    links: dict[bytes, int] = {}
    file.id.links.visit(lambda name, link: links.update({name: link.type}), info=True)
    if set(links.values()) - {h5py.h5l.TYPE_HARD}:
        raise ValueError("it holds links in place of data")
    if lacking := [name for name in (*ROW_DEFAULTS, "s21") if name.encode() not in links]:
        raise ValueError(f"it lacks {lacking[0]}")
    sweeps, points = file["s21"].shape
    sizes = {"P": sweeps, "F": points, "1": 1, "3": 3}
    most_bytes = _BEST_PACKING * file.id.get_filesize()
    for name in map(bytes.decode, links):
        item = h5py.h5o.open(file.id, name.encode())
        rule = next((rule for key, rule in _DATASETS.items() if re.fullmatch(key, name)), None)
        if not isinstance(item, h5py.h5d.DatasetID):
            if rule:
                raise ValueError(f"{name} is not a dataset")
        elif math.prod(item.shape or ()) * item.dtype.itemsize > most_bytes:
            raise ValueError(f"{name} claims the shape {item.shape}, which the file cannot hold")
        elif rule and item.shape != tuple(sizes[letter] for letter in rule[0]):
            raise ValueError(f"{name} has the shape {item.shape}, and s21 {sweeps, points}")
        elif rule and item.dtype.kind not in rule[1]:
            raise ValueError(f"{name} holds {item.dtype}")
    _require_sound_text(Path(file.filename))
    _require_values(file)


def _require_sound_text(path: Path) -> None:
    """HDF5 keeps text in global heaps, and loops for ever in one that is partly zeroed."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for heap in re.finditer(rb"GCOL\x01...(.{8})", head, re.DOTALL):
        place, end = heap.end(), heap.start() + int.from_bytes(heap[1], "little")
        while place + 16 <= min(end, len(head)):
            index, size = struct.unpack_from("<H6xQ", head, place)
            # Entry 0 is the free space, whose size counts its header.
            place += 16 + 8 * math.ceil(size / 8) if index else size
            if not (index or size) or place > end:
                raise ValueError("its text is damaged")


def _require_values(file: h5py.File) -> None:
    frequency_hz, geometry = file["frequency_hz"][()], file["geometry"].attrs
    if not len(file["done"]) or not np.isfinite(frequency_hz).all() or not frequency_hz.any():
        raise ValueError("it has no sweeps, or lacks their frequencies")
    names = [file.attrs[key] for key in ("position", "scenario", "band")]
    if not all(isinstance(name, str) for name in (*names, geometry["scanned_end"])):
        raise ValueError("its names are not text")
    planned = "commanded_" if "commanded_azimuth_deg" in file else ""
    for end in ("", "far_"):
        name = f"{planned}{end}element_m"
        needed = name in file or geometry.get(f"{end}kind") == "array"
        if needed and not np.isfinite(file[name][()]).all():
            raise ValueError("it lacks the places of its elements")
