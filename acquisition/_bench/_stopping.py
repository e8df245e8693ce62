"""Halting the axes and turning RF off, with nothing allowed to stand in the way."""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from chansounder import InstrumentError
from chansounder.instruments._internal import Wiring


class UnsafeError(InstrumentError):
    """An axis could not be halted, or RF could not be turned off.

    Args:
        problems: What to attend to, a sentence for each instrument.
        cause: What had ended the run, if anything had.
    """

    def __init__(self, problems: Sequence[str], cause: str = "") -> None:
        super().__init__("\n".join([*problems, cause]).strip())
        self.problems, self.cause = problems, cause


@dataclass(frozen=True, kw_only=True)
class Stop:
    """How one instrument is made safe."""

    address: str
    risk: str
    confirmed: Callable[[], None]
    """Gives the order, and raises unless it has been obeyed."""
    connect: Callable[[], object]
    blind: Callable[[], None] = lambda: None
    """Gives the order alone, for all the axes of a controller before any is waited for."""
    patience_s: float
    """For a reply, before the connection is taken for dead."""


def stop_all(wiring: Wiring, stops: Mapping[str, Stop]) -> list[str]:
    """Returns what could not be done. Each address has a thread, so that none waits for another."""
    failures: dict[str, Exception] = {}

    def stop_at(address: str) -> None:
        sharing = {name: stop for name, stop in stops.items() if stop.address == address}
        for stop in sharing.values():
            with suppress(Exception), wiring.stopping(stop.patience_s):
                stop.blind()
        for name, stop in sharing.items():
            try:
                _insist(wiring, stop)
            except Exception as error:
                failures[name] = error

    addresses = dict.fromkeys(stop.address for stop in stops.values())
    threads = [threading.Thread(target=stop_at, args=(a,), name="stop") for a in addresses]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    failed = [name for name in stops if name in failures]
    return [f"Attend to {name!r}, as {stops[name].risk}: {failures[name]}" for name in failed]


def _insist(wiring: Wiring, stop: Stop) -> None:
    # A dead connection closes itself in the first try, so the second has a fresh one.
    for _ in range(2):
        with suppress(Exception), wiring.stopping(stop.patience_s):
            return stop.confirmed()
    with wiring.stopping():
        stop.connect()
        return stop.confirmed()
