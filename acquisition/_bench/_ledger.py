"""What the programs on this computer tell one another: who has an instrument, and its reading."""

import hashlib
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from chansounder import InstrumentError
from chansounder.instruments._internal import AxisOptions, endpoint


@contextmanager
def reserved(addresses: Mapping[str, str]) -> Iterator[list[str]]:
    """Lock instruments, given by name. Yields the names of those that could not be locked.

    The system drops a lock when its process dies.
    """
    unlocked = []
    with ExitStack() as stack:
        for place, name in {endpoint(address): n for n, address in addresses.items()}.items():
            try:
                stack.enter_context(FileLock(_entry(place, "lock"), timeout=0, mode=0o666))
            except Timeout:
                raise InstrumentError(
                    f"Instrument {name!r} at {addresses[name]} is in use by another chansounder "
                    "on this computer. Wait for it, or stop it first."
                ) from None
            except (OSError, NotImplementedError):
                unlocked.append(name)
        yield unlocked


def remember_reading(options: AxisOptions, reading: float) -> None:
    """For a controller that forgets its reading whenever it is connected to. NaN is unknown."""
    with suppress(OSError):
        _axis_entry(options).write_text(repr(reading))
        _axis_entry(options).chmod(0o666)


def remembered_reading(options: AxisOptions) -> float | None:
    try:
        return float(_axis_entry(options).read_text())
    except (OSError, ValueError):
        return None


def remember_speeds(options: AxisOptions, speeds: tuple[float, float] | None) -> None:
    """The ordinary speed, and the one set in its place, which a kill would leave behind."""
    entry = _axis_entry(options, ".speeds")
    with suppress(OSError):
        entry.write_text(" ".join(map(repr, speeds or ())))
        entry.chmod(0o666)


def remembered_speeds(options: AxisOptions) -> tuple[float, float] | None:
    try:
        ordinary, in_its_place = map(float, _axis_entry(options, ".speeds").read_text().split())
    except (OSError, ValueError):
        return None
    return ordinary, in_its_place


def _axis_entry(options: AxisOptions, suffix: str = "") -> Path:
    axis = [getattr(options, key) for key in ("device", "axis") if hasattr(options, key)]
    key = " ".join(map(str, [endpoint(options.address), *(axis or [""])]))
    return _entry(key, options.UNIT.name + suffix)


def _entry(key: str, suffix: str) -> Path:
    folder = Path(tempfile.gettempdir(), "chansounder-instruments")
    with suppress(OSError):
        folder.mkdir()
        folder.chmod(0o777)  # A lab's computer has several users.
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.{suffix}"
