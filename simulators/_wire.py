"""A client's conversation with a simulated instrument, and the faults of the wire between them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

from chansounder.simulators._bench import Bench
from chansounder.simulators._motor import Motor

LONGEST_COMMAND = 4 << 20


class Hangup(Exception):
    """Ends the connection."""


class Refusal(Exception):
    """Ends a command, with the protocol's code or word for the reason."""


class Device(ABC):
    """The wire front end of one controller, which may drive several of the bench's instruments."""

    LINE_END: ClassVar[bytes] = b"\n"
    """A regex for what ends a command."""

    def __init__(self, bench: Bench, names: list[str]) -> None:
        self.bench, self.names = bench, names
        self.motors = [bench.motors[name] for name in names if name in bench.motors]
        self.late_reply = b""
        """A serial line keeps this from one connection to the next."""
        self.power_up()

    def power_up(self) -> None:  # noqa: B027 (the control address has no state)
        """Take on the state that it has when it is switched on."""

    def motors_by(self, key: str) -> dict[Any, Motor]:
        """By that key of their campaign tables."""
        return {dict(motor.options)[key]: motor for motor in self.motors}

    def strikes(self, kind: str) -> bool:
        return any(self.bench.faults.strikes(kind, name) for name in self.names)

    def suffers(self, kind: str) -> bool:
        return any(self.bench.faults.suffers(kind, name) for name in self.names)

    def greeting(self) -> bytes:
        return b""

    def split(self, heard: bytes) -> list[bytes]:
        """The first command and the rest; or all that was heard, if no command is complete."""
        return re.split(self.LINE_END, heard, maxsplit=1)

    @abstractmethod
    def respond(self, command: str) -> bytes:
        """Carry out one command, and return the bytes of its reply, if any."""


class Conversation:
    def __init__(self, device: Device, serial: bool = False) -> None:
        self._device, self._serial = device, serial
        self._heard = self.late_reply = b""
        self.silent = False

    def replies(self, data: bytes) -> Iterator[bytes]:
        """The pieces to send, one by one, in answer to these further bytes."""
        self._heard += data
        while len(parts := self._device.split(self._heard)) > 1:
            command, self._heard = parts
            with self._device.bench.clock.lock:
                pieces, then_hang_up = self._exchange(command)
            yield from filter(None, pieces)
            if then_hang_up:
                raise Hangup
        if len(self._heard) > LONGEST_COMMAND:
            raise Hangup

    def _exchange(self, command: bytes) -> tuple[list[bytes], bool]:
        device = self._device
        self.silent = self.silent or device.strikes("silent-peer")
        if self.silent:
            return [], False
        if device.strikes("drop-connection"):
            raise Hangup
        device.bench.transmit(device.names)
        device.bench.catch_up()
        pieces, then_hang_up = self._spoil(device.respond(command.decode("latin-1")))
        if any(pieces):
            device.bench.transmit(device.names)
        return pieces, then_hang_up

    def _spoil(self, reply: bytes) -> tuple[list[bytes], bool]:
        device = self._device
        # A late reply is held until the client has given up and sent something else.
        holder = device if self._serial else self
        overdue, holder.late_reply = holder.late_reply, b""
        if reply and device.strikes("late-reply"):
            holder.late_reply = reply
            return [overdue], False
        if reply.startswith(b"#"):
            if device.strikes("cut-block"):
                return [overdue, reply[: len(reply) // 2]], True
            if device.strikes("no-final-line-feed"):
                reply = reply[:-1]
        if len(reply) > 1 and device.strikes("fragments"):
            cuts = sorted({1, *device.bench.rng.integers(1, len(reply), 200).tolist()})
            spans = zip([0, *cuts], [*cuts, len(reply)], strict=True)
            return [overdue, *(reply[start:stop] for start, stop in spans)], False
        return [overdue, reply], False
