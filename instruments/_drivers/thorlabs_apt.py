"""Thorlabs's Kinesis and APT motor controllers, in their binary protocol."""

import struct
from contextlib import suppress

from pydantic import Field

from chansounder.instruments import DriverContext, Framing
from chansounder.instruments._drivers.controller import (
    Linear,
    LinearStageOptions,
    Rotary,
    RotaryStageOptions,
    Stage,
)
from chansounder.instruments._options import AxisOptions, HexCommand
from chansounder.instruments._protocols import RefusedError

_HOST, _UNIT, _RACK, _BEFORE_FIRST_BAY, _HAS_DATA = 0x01, 0x50, 0x11, 0x20, 0x80
_ASK_IDENTITY, _NO_FLASH_PROGRAMMING, _ENABLE, _KEEP_ALIVE = 0x0005, 0x0018, 0x0210, 0x0492
_SET_COUNTER, _ASK_COUNTER, _ASK_STATUS = 0x0410, 0x0411, 0x0429
_HOME, _MOVE, _STOP = 0x0443, 0x0453, 0x0465
_ASK_SPEED, _SET_HOMING, _ASK_HOMING = 0x0414, 0x0440, 0x0441
_FAULT_MESSAGES = (0x0080, 0x0081)
_CHANNEL, _AT_ONCE, _BRAKING = 1, 1, 2
# Not the jogging bits, 0xC0: we never jog, and a BSC201 leaves them set.
_MOVING, _HOMED = 0x2000_0230, 0x400
# Their units differ by model, so homing is judged against a move. It is usually half as fast.
_SLOWEST_HOMING = 0.01
# As Kinesis sends them at each start: in reverse to that switch, at 10 deg/s, then 4 deg on.
_K10CR1_HOMING = struct.pack("<HHii", 2, 1, 73_300_775, 546_133)
_LIMITS = {
    0: "its forward limit switch",
    1: "its reverse limit switch",
    2: "its forward soft limit",
    3: "its reverse soft limit",
}
_NEEDS = {8: "that no motor is connected", 31: "that its channel is disabled"}
_FAULTS = {
    14: "too large a position error",
    17: "a high temperature",
    18: "a supply fault",
    25: "an encoder fault",
    26: "too high a current",
}


class _AptKeys(AxisOptions):
    bay: int = Field(
        default=0, ge=0, le=10, description="In a controller of several channels: which, from 1"
    )
    setup_commands: tuple[HexCommand, ...] = Field(
        default=(), description='Whole messages in hexadecimal: "12 00 00 00 50 01"'
    )


class _Apt(Stage[_AptKeys]):
    """No command is acknowledged, and ends of moves are announced unasked."""

    # How the identity's message starts. Whatever comes before it is stale.
    _framing = Framing(read_end="\x06\x00\x54\x00", baud_rate=115200, rtscts=True, binary=True)

    def __init__(self, options: _AptKeys, context: DriverContext) -> None:
        super().__init__(options, context)
        self._controller = _RACK if options.bay else _UNIT
        self._motor = _BEFORE_FIRST_BAY + options.bay if options.bay else _UNIT
        self._bits = 0
        self._heard: dict[int, bytes] = {}

    def connect(self) -> str:
        self._is_set_up = False
        self._connection.open()
        for message in (_NO_FLASH_PROGRAMMING, _ASK_IDENTITY):
            self._connection.write_bytes(struct.pack("<HHBB", message, 0, self._controller, _HOST))
        self._connection.read()
        serial, model, *firmware = struct.unpack_from("<2xI8s2x3B", self._connection.read_bytes(86))
        version = ".".join(map(str, firmware[::-1]))
        self._connection.model = f"Thorlabs {_text(model)}, {serial}, {version}"
        return self._connection.model

    def stop(self) -> None:
        self._connection.write_bytes(self._short(_STOP, _CHANNEL, _BRAKING))

    def abort(self) -> None:
        self._connection.write_bytes(self._short(_STOP, _CHANNEL, _AT_ONCE))

    def set_zero(self) -> None:
        # Only the homed flag would show a later restart.
        self._require_reference(self.position_doubt())
        self._order(self._long(_SET_COUNTER, bytes(4)))

    def describe_state(self) -> str | None:
        found = [text for bit, text in (_LIMITS | _FAULTS).items() if self._bits >> bit & 1]
        found += [text for bit, text in _NEEDS.items() if not self._bits >> bit & 1]
        return ", ".join(found) or None

    def _prepare(self) -> None:
        # A complaint may have been about something else, so each set-up tries again.
        self._lacking.clear()
        self._offer(self._short(_ENABLE, _CHANNEL, 1).hex(" "), "see that its channel is enabled")
        if "K10CR1" in self._connection.model:
            # It forgets them when it is switched off, and would home slowly to another zero.
            order = self._long(_SET_HOMING, _K10CR1_HOMING)
            self._offer(order.hex(" "), "set its homing parameters")

    def _obey(self, command: str) -> None:
        self._order(bytes.fromhex(command))

    def _order(self, messages: bytes) -> None:
        self._connection.write_bytes(messages)
        # Any complaint comes before this reply.
        self._status()

    def _status(self) -> tuple[bool, str | None]:
        self._bits = self._ask(_ASK_STATUS, "<2xI")
        doubt = None if self._bits & _HOMED else "it has not been homed since it was switched on"
        return bool(self._bits & _MOVING), doubt

    def _check_faults(self) -> None:
        # Notes, since the models use these bits unevenly. A move that fails shows in the position.
        for bit, fault in _FAULTS.items():
            if self._bits >> bit & 1:
                self._context.note(f"reports {fault}")

    def _read(self) -> float:
        return self._ask(_ASK_COUNTER, "<2xi") / self._counts_per_unit

    def _move(self, target: float) -> None:
        self._order(self._long(_MOVE, struct.pack("<i", self._counts_for_move(target))))

    def start_homing(self) -> None:
        self._set_up()
        homing, usual = self._setting(_ASK_HOMING, "<6xi4x"), self._setting(_ASK_SPEED, "<10xi")
        if homing is not None and homing <= _SLOWEST_HOMING * (usual or 0):
            raise self._connection.error(
                f"has homing parameters that are unusable, as after power-up: a speed of {homing}, "
                f"against {usual} for a move. Persist its stage's settings in Kinesis, or send "
                "them in setup_commands (message 40 04)"
            )
        self._order(self._short(_HOME, _CHANNEL))
        self._homing = True

    def _setting(self, request: int, layout: str) -> int | None:
        """None if this controller does not answer that."""
        with suppress(RefusedError):
            self._order(self._short(request, _CHANNEL))
        with suppress(struct.error):
            return int(struct.unpack(layout, self._heard.pop(request + 1, b""))[0])
        return None

    def _short(self, message: int, first: int = 0, second: int = 0) -> bytes:
        return struct.pack("<H4B", message, first, second, self._motor, _HOST)

    def _long(self, message: int, data: bytes) -> bytes:
        destination = self._motor | _HAS_DATA
        return struct.pack("<HHBBH", message, 2 + len(data), destination, _HOST, _CHANNEL) + data

    def _ask(self, request: int, layout: str) -> int:
        """The number in the reply, whose message number is the next after its request's."""
        # Without a sign of life from us, a controller on USB falls silent, in a long homing too.
        sent = self._short(_KEEP_ALIVE) + self._short(request, _CHANNEL)
        self._connection.write_bytes(sent)
        complaint = None
        for _ in range(1000):
            header = self._connection.read_bytes(6)
            message, length, destination, source = struct.unpack("<HHBB", header)
            length *= bool(destination & _HAS_DATA)
            if destination & ~_HAS_DATA > _HOST or length > 255:
                break
            data = self._connection.read_bytes(length) if length else b""
            self._heard[message] = data
            if message in _FAULT_MESSAGES:
                complaint = _text(data[4:]) or "a fault"
            elif message == request + 1 and self._motor in (source, _UNIT):
                if complaint:
                    raise self._connection.error(f"reports {complaint!r}", RefusedError)
                if length != struct.calcsize(layout):
                    break
                return int(struct.unpack(layout, data)[0])
        raise self._connection.unexpected(header.hex(" "), sent.hex(" "))


class ThorlabsApt(_Apt, Rotary):
    class Options(_AptKeys, RotaryStageOptions):
        pass


class ThorlabsAptLinear(_Apt, Linear):
    class Options(_AptKeys, LinearStageOptions):
        pass


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1").strip()
