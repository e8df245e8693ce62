"""Filling in a scan file, one durable row at a time."""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import Quality, StorageError
from chansounder._internal import BoolArray, ComplexArray
from chansounder.storage._disk._durable import new_file, patiently, sync_data, writing
from chansounder.storage._sessions._scan_file import open_scan_file


class ScanWriter:
    """Writes rows straight to their byte offsets in a fully allocated file.

    The HDF5 library never has the file open for writing, so no kill can damage its structure or
    leave a stale lock, and any reader can open it during the scan.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with open_scan_file(path) as file:
            self.done: BoolArray = file["done"][()]
            self._scan_flags = Quality(int(file["scan_flags"][0]))
            items: dict[str, Any] = {}
            file.visititems(items.__setitem__)
            datasets = ((name, item) for name, item in items.items() if hasattr(item, "dtype"))
            self._slots = {name: (d.id.get_offset(), d.dtype, d.shape[1:]) for name, d in datasets}
        self._latest_row: int | None = None
        with writing(path):
            if path.stat().st_nlink > 1:
                # Rows written in place would also change the file under its other name.
                with new_file(path, overwrite=True) as copy:
                    shutil.copyfile(path, copy)
            self._file = patiently(lambda: path.open("rb+", buffering=0), path)

    def write_row(self, row: int, values: Mapping[str, Any], count: int = 1) -> None:
        """Store a trigger's `count` rows, by dataset name, and only then mark them all done."""
        if self.done[row : row + count].any():
            raise StorageError(f"Row {row} of {self.path} is finished, and is never overwritten.")
        self._commit(row, values, count)
        self.mark_done(row, count)

    def mark_done(self, row: int, count: int) -> None:
        self._commit(row, {"done": True}, count)
        self._require_on_disk(row)
        self.done[row : row + count], self._latest_row = True, row

    def write_closing(self, row: int, s21: ComplexArray, change_db: float) -> None:
        # Files of the first release have no place for the row.
        where = {"closing/row": row} if "closing/row" in self._slots else {}
        self._commit(0, {"closing/s21": s21, **where})
        self._commit(0, {"closing/change_db": change_db})

    @property
    def can_end_early(self) -> bool:
        """Files of earlier releases have no place to say so."""
        return "depth_db" in self._slots

    def write_depth(self, depth_db: float) -> None:
        """End the scan before its last sweeps."""
        self._commit(0, {"depth_db": depth_db})

    def add_scan_flags(self, flags: Quality) -> None:
        self._scan_flags |= flags
        self._commit(0, {"scan_flags": int(self._scan_flags)})

    def close(self) -> None:
        self._file.close()

    def _commit(self, row: int, values: Mapping[str, Any], count: int = 1) -> None:
        with writing(self.path):
            for name, value in values.items():
                patiently(partial(self._put, name, row, count, value), self.path)
            sync_data(self._file.fileno())

    def _require_on_disk(self, row: int) -> None:
        """Read back by name: writes to a file that was replaced or deleted still succeed."""
        rows = [row] if self._latest_row is None else [self._latest_row, row]
        with writing(self.path), suppress(FileNotFoundError):
            if patiently(partial(self._are_ours, rows), self.path):
                return
        raise StorageError(
            f"{self.path} was replaced, moved or deleted while it was being measured. "
            "Keep sync and backup programs away from the session until the run has ended."
        )

    def _are_ours(self, rows: list[int]) -> bool:
        """Done, and at our own times: another scan of the same plan has the marks too."""
        with self.path.open("rb", buffering=0) as named:
            return all(
                self._get(named, "done", row) == b"\1"
                and self._get(named, "time_s", row) == self._get(self._file, "time_s", row)
                for row in rows
            )

    def _get(self, file: FileIO, name: str, row: int) -> bytes:
        offset, dtype, _ = self._slots[name]
        file.seek((offset or 0) + row * dtype.itemsize)
        return file.read(dtype.itemsize)

    def _put(self, name: str, row: int, count: int, value: Any) -> None:
        offset, dtype, shape = self._slots[name]
        if offset is None:
            raise StorageError(f"{self.path} is compressed. Resume the original session instead.")
        data = memoryview(np.full((count, *shape), value, dtype).tobytes())
        self._file.seek(offset + row * len(data) // count)
        while data:
            data = data[self._file.write(data) :]
