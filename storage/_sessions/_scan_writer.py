"""Filling in a scan file, one durable row at a time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import Quality, StorageError
from chansounder._arrays import BoolArray, ComplexArray
from chansounder.storage._disk._durable import sync_data, write_failure
from chansounder.storage._sessions._scan_file import open_scan_file


class ScanWriter:
    """Writes rows straight to their byte offsets in a fully allocated file.

    The HDF5 library never has the file open for writing, so no kill can damage its structure or
    leave a stale lock, and any reader can open it during the scan.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._slots: dict[str, tuple[int | None, np.dtype[Any], tuple[int, ...]]] = {}
        with open_scan_file(path) as file:
            self.done: BoolArray = file["done"][()]
            self._scan_flags = Quality(int(file["scan_flags"][0]))
            file.visititems(self._note_slot)
        try:
            self._file = path.open("rb+", buffering=0)
        except OSError as error:
            raise write_failure(path, error) from error

    def _note_slot(self, name: str, item: Any) -> None:
        if hasattr(item, "dtype"):
            self._slots[name] = (item.id.get_offset(), item.dtype, item.shape[1:])

    def write_row(self, row: int, values: Mapping[str, Any]) -> None:
        """Store one sweep's values, by dataset name, and only then mark the row done."""
        if self.done[row]:
            raise StorageError(f"Row {row} of {self.path} is finished, and is never overwritten.")
        self._commit(row, values)
        self._commit(row, {"done": True})
        self.done[row] = True

    def write_closing(self, s21: ComplexArray, change_db: float) -> None:
        self._commit(0, {"closing/s21": s21})
        self._commit(0, {"closing/change_db": change_db})

    def add_scan_flags(self, flags: Quality) -> None:
        self._scan_flags |= flags
        self._commit(0, {"scan_flags": int(self._scan_flags)})

    def close(self) -> None:
        self._file.close()

    def _commit(self, row: int, values: Mapping[str, Any]) -> None:
        try:
            for name, value in values.items():
                self._put(name, row, value)
            sync_data(self._file.fileno())
        except OSError as error:
            raise write_failure(self.path, error) from error

    def _put(self, name: str, row: int, value: Any) -> None:
        offset, dtype, shape = self._slots[name]
        if offset is None:
            raise StorageError(f"{self.path} is compressed. Resume the original session instead.")
        data = memoryview(np.asarray(value, dtype=dtype).reshape(shape).tobytes())
        self._file.seek(offset + row * len(data))
        while data:
            data = data[self._file.write(data) :]
