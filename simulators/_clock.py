"""The bench's time, and the lock that guards its state."""

import math
import threading
import time
from collections.abc import Callable

from chansounder import InputError


class Clock:
    """Runs `speed` times as fast as real time. At 0 it jumps to whatever is being waited for."""

    def __init__(self, speed: float) -> None:
        self.lock = threading.Condition()
        self.closed = False
        self.strict = False
        self._bench_s, self._real_s, self.speed = 0.0, time.monotonic(), 0.0
        self.set_speed(speed)

    @property
    def rate(self) -> float:
        """How fast it runs by itself. Sped up, it would magnify this computer's own jitter."""
        return 0.0 if self.strict and self.speed != 1 else self.speed

    def now(self) -> float:
        return self._bench_s + (time.monotonic() - self._real_s) * self.rate

    def set_strict(self, strict: bool) -> None:
        """While a client times things, only its waiting may make time jump."""
        self._bench_s, self._real_s, self.strict = self.now(), time.monotonic(), strict

    def set_speed(self, speed: float) -> None:
        if not 0 <= speed < math.inf:
            raise InputError(
                f"The speed is 0 (never wait), 1 (real time) or a factor; got {speed}."
            )
        with self.lock:
            self._bench_s, self._real_s, self.speed = self.now(), time.monotonic(), speed
            self.lock.notify_all()

    def skip_to(self, time_s: float) -> None:
        """Someone is polling for this moment."""
        if not self.strict:
            self.jump_to(time_s)

    def jump_to(self, time_s: float) -> None:
        if not self.rate:
            self._bench_s = max(self._bench_s, time_s)

    def wait_until(self, moment: Callable[[], float]) -> None:
        """Block, letting other clients in meanwhile. They may bring the moment forward."""
        while not self.closed:
            self.jump_to(moment())
            if (remaining_s := moment() - self.now()) <= 0:
                return
            self.lock.wait(min(remaining_s / self.rate, 0.05))
