"""A Thorlabs KDC101; a K10CR1, by its counts; or a BSC203 when the instruments name its bays."""

import struct

from chansounder.simulators._motor import CountingMotor
from chansounder.simulators._wire import Device

_HOST, _RACK, _UNIT = 0x01, 0x11, 0x50
# Over USB it falls silent after so many status messages that the host has not acknowledged.
_UNACKNOWLEDGED = 50
_WITHOUT_EFFECT = (0x0012, 0x0018, 0x0413, 0x046B, 0x046C)
_K10CR1_COUNTS, _SPEED = 136533, 73_300_775


class _Channel(CountingMotor):
    enabled = False
    homing_parameters = b""
    """If it has been sent any."""

    @property
    def status_bits(self) -> int:
        moving = self.motor.busy()
        flags = {0: self.motor.at_limit and not moving, 4: moving, 8: True}
        flags |= {9: self.homing, 10: self.referenced, 31: self.enabled}
        flags |= dict.fromkeys((6, 7), self.motor.suffers("jog-bits"))
        return sum(on << bit for bit, on in flags.items())


class Apt(Device):
    def power_up(self) -> None:
        bays = self.motors_by("bay").items()
        self.channels = {0x20 + bay if bay else _UNIT: _Channel(motor) for bay, motor in bays}
        self._unacknowledged = 0

    def split(self, heard: bytes) -> list[bytes]:
        has_data = len(heard) >= 6 and heard[4] & 0x80
        length = 6 + (int.from_bytes(heard[2:4], "little") if has_data else 0)
        return [heard[:length], heard[length:]] if len(heard) >= length else [heard]

    def respond(self, command: str) -> bytes:
        frame = command.encode("latin-1")
        message, address = int.from_bytes(frame[:2], "little"), frame[4] & 0x7F
        parameters, unasked = frame[6:] or frame[2:4], b"".join(map(self._news, self.channels))
        if message == 0x0005 and address == (_UNIT if _UNIT in self.channels else _RACK):
            return unasked + self._identity(address)
        if address not in self.channels or frame[5] != _HOST or message in _WITHOUT_EFFECT:
            return unasked
        if message == 0x0492:
            self._unacknowledged = 0
        elif parameters[0] == 1:
            reply = self._answer(address, message)
            return unasked + (self._obey(address, message, parameters) if reply is None else reply)
        return unasked

    def _identity(self, address: int) -> bytes:
        model, channels = (b"KDC101", 1) if address == _UNIT else (b"BSC203", 3)
        if address == _UNIT and int(self.channels[_UNIT].per_unit) == _K10CR1_COUNTS:
            model = b"K10CR1"
        fields = 27000001, model, 16, 8, 2, 2, 0, 1, 0, channels
        return _long(0x0006, address, "<I8sH4B60x3H", *fields)

    def _news(self, address: int) -> bytes:
        channel = self.channels[address]
        if channel.was_reset():
            channel.enabled, channel.homing_parameters = False, b""
        was_homing = channel.homing
        if not channel.has_just_arrived():
            return b""
        return _short(0x0444, address, 0) if was_homing else self._status(0x0464, address)

    def _status(self, message: int, address: int) -> bytes:
        channel = self.channels[address]
        self._unacknowledged += 1
        if self._unacknowledged > _UNACKNOWLEDGED:
            return b""
        if message == 0x042A:
            return _long(message, address, "<HI", 1, channel.status_bits)
        return _long(message, address, "<HiiI", 1, channel.read(), 0, channel.status_bits)

    def _answer(self, address: int, request: int) -> bytes | None:
        channel, reply = self.channels[address], request + 1
        if request == 0x0211:
            return _short(reply, address, 1 if channel.enabled else 2)
        if request == 0x0411:
            return _long(reply, address, "<Hi", 1, channel.read())
        if request == 0x0414:
            return _long(reply, address, "<H3i", 1, 0, 15020, _SPEED)
        if request == 0x0441:
            speed = _SPEED // (1000 if channel.motor.suffers("power-up-homing") else 2)
            held = channel.homing_parameters or struct.pack("<3H2i", 1, 2, 1, speed, 0)
            return _long(reply, address, "14s", held)
        # A servo's controller has the one full status message, and a stepper's the other.
        if request in (0x0429, 0x0490 if address == _UNIT else 0x0480):
            return self._status(reply, address)
        return None

    def _obey(self, address: int, message: int, parameters: bytes) -> bytes:
        channel = self.channels[address]
        match message, len(parameters):
            case 0x0210, 2:
                channel.enabled = parameters[1] == 1
            case 0x0440, 14:
                channel.homing_parameters = parameters
            case 0x0410, 6:
                channel.relabel(*struct.unpack("<2xi", parameters))
            case 0x0465, 2:
                channel.stop(at_once=parameters[1] == 1)
                return b"" if channel.motor.moving else self._status(0x0466, address)
            case (0x0443, 2) | (0x0453, 6) if not channel.enabled:
                pass
            case 0x0443, 2:
                channel.home()
            case 0x0453, 6:
                # Homed or not.
                channel.move_to(*struct.unpack("<2xi", parameters))
            case _:
                return _long(0x0081, address, "<HH64s", message, 1, b"Unknown message")
        return b""


def _short(message: int, source: int, value: int) -> bytes:
    return struct.pack("<H4B", message, 1, value, _HOST, source)


def _long(message: int, source: int, layout: str, *values: object) -> bytes:
    data = struct.pack(layout, *values)
    return struct.pack("<HHBB", message, len(data), _HOST | 0x80, source) + data
