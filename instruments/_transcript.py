"""The log of every byte exchanged."""

import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import TextIO

_SHOWN_BYTES = 600
_MOST_WAITING = 100_000


class Transcript:
    """Written by a thread of its own, so that a full or hung disk holds up no command."""

    def __init__(self, file: TextIO, complain: Callable[[str], None]) -> None:
        self._file, self._complain = file, complain
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._ended = False
        self._thread = threading.Thread(target=self._write_all, name="transcript", daemon=True)
        self._thread.start()

    def record(self, name: str, direction: str, data: bytes) -> None:
        if self._lines.qsize() > _MOST_WAITING:
            self._give_up("its disk does not respond")
        if not self._ended:
            stamp = datetime.now(UTC).isoformat(timespec="milliseconds")
            rest = f" ... {len(data)} bytes in all" if len(data) > _SHOWN_BYTES else ""
            self._lines.put(f"{stamp} {name} {direction} {repr(data[:_SHOWN_BYTES])[1:]}{rest}\n")

    def close(self) -> None:
        self._lines.put(None)
        self._thread.join(2)

    def _write_all(self) -> None:
        try:
            while (line := self._lines.get()) is not None:
                self._file.write(line)
                if self._lines.empty():
                    self._file.flush()
        except OSError as error:
            self._give_up(error.strerror or str(error))
        with suppress(OSError):
            self._file.close()

    def _give_up(self, reason: str) -> None:
        self._ended = True
        self._complain(f"The transcript ends here ({reason}); all else goes on without it.")
