"""What the programs on this computer tell one another: who has an instrument, and its state."""

import hashlib
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout

from chansounder import InstrumentError
from chansounder.instruments._internal import AxisOptions, endpoint


@contextmanager
def reserved(addresses: Mapping[str, str], patience_s: float = 0.0) -> Iterator[list[str]]:
    """Lock instruments, given by name. Yields the names of those that could not be locked.

    The system drops a lock when its process dies.
    """
    unlocked = []
    with ExitStack() as stack:
        for place, name in {endpoint(address): n for n, address in addresses.items()}.items():
            try:
                stack.enter_context(FileLock(_entry(place, "lock"), patience_s, mode=0o666))
            except Timeout:
                raise InstrumentError(
                    f"Instrument {name!r} at {addresses[name]} is in use by another chansounder "
                    "on this computer. Wait for it, or stop it first."
                ) from None
            except (OSError, NotImplementedError):
                unlocked.append(name)
        yield unlocked


class PositionStore:
    """What outlasts a connection to an axis, and a kill.

    "reading" is where it was left, or NaN, for a controller that forgets whenever it is connected
    to. "speeds" are its ordinary one, and that set in its place. "moving" has a value from its
    first move until a stop is confirmed.
    """

    def __init__(self, options: AxisOptions) -> None:
        keys = dict(options)
        channel = [keys[key] for key in ("device", "axis", "bay", "prefix") if keys.get(key)]
        self._key = " ".join(map(str, [endpoint(options.address), *(channel or [""])]))
        self._unit = options.UNIT.name

    def write(self, what: Literal["reading", "speeds", "moving"], *values: float) -> None:
        with suppress(OSError):
            self._path(what).write_text(" ".join(map(repr, values)))
            self._path(what).chmod(0o666)

    def read(self, what: Literal["reading", "speeds", "moving"]) -> list[float]:
        try:
            return [float(word) for word in self._path(what).read_text().split()]
        except (OSError, ValueError):
            return []

    def _path(self, what: str) -> Path:
        return _entry(self._key, self._unit if what == "reading" else f"{self._unit}.{what}")


def _entry(key: str, suffix: str) -> Path:
    folder = Path(tempfile.gettempdir(), "chansounder-instruments")
    with suppress(OSError):
        folder.mkdir()
        folder.chmod(0o777)  # A lab's computer has several users.
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.{suffix}"
