"""Time and hands: those of the real world, or those of a simulated bench."""

import errno
import json
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from chansounder import Position
from chansounder.acquisition._bench._control import RunControl
from chansounder.instruments import DriverContext
from chansounder.instruments._internal import ConnectedOptions

# On Windows, a sleep that can be ended early overshoots by up to 16 ms.
_COARSE_S = 0.02


@dataclass(frozen=True, kw_only=True)
class Request:
    """Something for the operator to do. RF is off meanwhile, except for `turn` and `move`."""

    kind: Literal["connect-through", "connect-antennas", "position", "turn", "move", "home"]
    message: str
    needs_hands: bool = True
    """False at the first position, and wherever else things are so already or stages see to it."""
    position: Position | None = None
    pair: tuple[int, int] = (0, 0)
    """For `connect-through`: the receiving antenna's port and the transmitting one's, from 0."""
    instrument: str | None = None
    angle_rad: float | None = None
    """For `turn`: the angle on the axis's own scale."""
    position_m: float | None = None
    """For `move`: the position on a linear axis's own scale."""


Operator = Callable[[Request], bool | None]
"""A person's prompt or a robot. It returns when the step is done, or False to stop the run."""


class Environment:
    """The real world, where time passes by itself and nothing is done for us."""

    has_hands = False
    replaying = False

    def __init__(self, control: RunControl) -> None:
        self._control = control

    def now(self) -> float:
        return time.monotonic()

    def stopwatch(self) -> float:
        """For timing an instrument. Unlike `now`, it may cost an exchange."""
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        self._control.state.sleep(seconds)

    def pause(self, seconds: float) -> None:
        """A short sleep that an emergency stop does not end, since stopping needs it too."""
        time.sleep(seconds)

    def wait(self, seconds: float) -> None:
        """A sleep that ends on time."""
        until_s = time.perf_counter() + seconds
        self._control.state.sleep(max(seconds - _COARSE_S, 0))
        time.sleep(max(until_s - time.perf_counter(), 0))

    def is_sped_up(self) -> bool:
        return False

    def keep_time(self, strictly: bool) -> None:
        """While sweeps are timed, a simulated bench must not skip to the end of what is polled."""

    def tell(self, action: str, **details: Any) -> dict[str, Any]:
        """A simulated bench must hear what the real world knows by itself. Returns its reply."""
        return {}

    def recorded(self, action: str, **details: Any) -> dict[str, Any]:
        """Likewise for what only a replay knows, or needs to."""
        return self.tell(action, **details) if self.replaying else {}

    def check_disk(self) -> None:
        """Called before a write. Raises OSError."""

    def close(self) -> None:
        pass


class SimulatedEnvironment(Environment):
    """A simulated bench, reached at its control address: one JSON object a line, each way."""

    has_hands = True

    def __init__(self, control: RunControl, address: str) -> None:
        super().__init__(control)
        options = ConnectedOptions.model_validate({"driver": "bench", "address": address})
        self._connection = DriverContext("simulated bench").connection(options)
        self._slept_s = 0.0
        self._offset_s: float | None = None
        """From our clock to the bench's, while real time is kept and asking would cost some."""
        self._facts = self.tell("hello")
        self.replaying = self._facts["replay"]

    def now(self) -> float:
        return self._slept_s

    def stopwatch(self) -> float:
        if self._offset_s is not None:
            return self._offset_s + super().stopwatch()
        return float(self.tell("wait", seconds=0)["now_s"])

    def sleep(self, seconds: float) -> None:
        super().sleep(self._let_pass(seconds))

    def pause(self, seconds: float) -> None:
        super().pause(min(self._let_pass(seconds), seconds))

    def wait(self, seconds: float) -> None:
        super().wait(self._let_pass(max(seconds, 0)) if self._offset_s is None else seconds)

    def is_sped_up(self) -> bool:
        return self._let_pass(1e-6) < 1e-6

    def keep_time(self, strictly: bool) -> None:
        self._offset_s = None
        clock = self.tell("keep-time", strictly=strictly)
        if clock["real_time"]:
            self._offset_s = clock["now_s"] - super().stopwatch()

    def check_disk(self) -> None:
        if self._facts["disk_faults"]:
            disk = self.tell("disk")
            for state, code in (("full", errno.ENOSPC), ("held", errno.EBUSY)):
                if disk.get(state):
                    raise OSError(code, os.strerror(code))

    def close(self) -> None:
        self._connection.close()

    def _let_pass(self, seconds: float) -> float:
        """Returns the real time that this takes."""
        self._slept_s += seconds
        return float(self.tell("wait", seconds=seconds)["real_s"])

    def tell(self, action: str, **details: Any) -> dict[str, Any]:
        if not self._connection.is_open:
            self._connection.open()
        # Carrying out a step can mean tracing a room first.
        timeout_s = 600 if action == "hands" else None
        line = self._connection.query(json.dumps({"action": action, **details}), timeout_s)
        try:
            reply = dict(json.loads(line))
        except (ValueError, TypeError):
            raise self._connection.unexpected(line, action) from None
        if "error" in reply:
            raise self._connection.error(f"says: {reply['error'].rstrip('.')}")
        return reply
