"""NanoVNA V2 (S-A-A-2) and LiteVNA, through their registers."""

import struct

import numpy as np
from pydantic import Field

from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.instruments import Framing, Limits, SweepRequest, SweepSetup
from chansounder.instruments._drivers.nanovna import NanoVnaOptions, SmallAnalyser
from chansounder.instruments._options import HexCommand

_INDICATE, _READ_1, _READ_4, _READ_QUEUE = 0x0D, 0x10, 0x12, 0x18
_WRITE_1, _WRITE_2, _WRITE_8 = 0x20, 0x21, 0x23
_START, _STEP, _POINTS, _REPEATS, _MODE, _QUEUE = 0x00, 0x10, 0x20, 0x22, 0x26, 0x30
_VARIANT, _HARDWARE, _MAJOR, _MINOR = 0xF0, 0xF2, 0xF3, 0xF4
_BOOTLOADER = 0xFF
# Seven indications and the variant, which is 2. Whatever comes before them is stale.
_GREETING, _GREETED = bytes([*[_INDICATE] * 7, _READ_1, _VARIANT]), "2222222\x02"
_RECORD = np.dtype([("waves", "<i4", 6), ("index", "<u2"), ("rest", "u1", 6)])
_MOST_RECORDS = 255
_LOWEST_HZ = 50e3
# It takes any frequency without complaint. A V2's synthesiser ends at the second of these; boards
# before the Plus4, hardware 4, are specified only to the first.
_V2_SPECIFIED_HZ, _V2_HIGHEST_HZ, _LITEVNA_HIGHEST_HZ = 3e9, 4.4e9, 6.3e9
# Up to this version, S21 is wrong at the first point of each sweep.
_BAD_FIRST_POINT = (1, 1)
_USUAL_POINT_S, _LONGEST_POINT_S = 0.005, 0.02


class NanoVnaV2Options(NanoVnaOptions):
    segment_points: int = Field(
        default=1024, ge=2, le=65535, description="The most points in one sweep of its own"
    )
    setup_commands: tuple[HexCommand, ...] = Field(
        default=(), description='Sent when it is set up, in hexadecimal: "20 40 04"'
    )


class NanoVnaV2(SmallAnalyser):
    """It sweeps without end, into a short queue. Its own calibration never applies to these."""

    Options = NanoVnaV2Options
    NOMINAL_LIMITS = Limits(frequency_hz=(_LOWEST_HZ, _LITEVNA_HIGHEST_HZ))
    IGNORES = ("power_dbm", "dwell_s", "if_bandwidth_hz")
    _framing = Framing(read_end=_GREETED, baud_rate=115200, binary=True)
    _lead = 0
    """How many points come before a segment's own, to be thrown away."""

    def connect(self) -> str:
        self._connection.open()
        # Zeros complete whatever half command an earlier program left, and then do nothing.
        self._connection.write_bytes(bytes(10) + _GREETING)
        self._connection.read()
        hardware, major, minor = self._read(_READ_1, 1, _HARDWARE, _MAJOR, _MINOR)
        self._connection.model = f"NanoVNA V2, hardware {hardware}, firmware {major}.{minor}"
        if major == _BOOTLOADER:
            raise self._connection.error("is waiting for new firmware. Restart it")
        # A LiteVNA calls itself the V2's first board, with a firmware that no V2 has.
        lite = hardware == 2 and major >= 2
        self._highest_hz = _LITEVNA_HIGHEST_HZ if lite else _V2_HIGHEST_HZ
        self._specified_hz = self._highest_hz if lite or hardware >= 4 else _V2_SPECIFIED_HZ
        self._lead = int((major, minor) <= _BAD_FIRST_POINT)
        return self._connection.model

    def limits(self) -> Limits:
        return Limits(frequency_hz=(_LOWEST_HZ, self._highest_hz))

    def is_corrected(self) -> bool:
        return False

    def configure(self, request: SweepRequest) -> SweepSetup:
        if not _LOWEST_HZ <= request.start_hz <= request.stop_hz <= self._highest_hz:
            raise self._connection.error(
                f"sweeps only from {_LOWEST_HZ:g} to {self._highest_hz:g} Hz"
            )
        axis = self._accept(request)
        # With no room for a step below it, the first point leads itself, in a sweep of its own.
        alone = self._lead and request.points > 1 and 2 * axis[0] - axis[1] < _LOWEST_HZ
        rest, most = axis[1:] if alone else axis, self._options.segment_points - self._lead
        self._segments = [axis[:1]] if alone else []
        self._segments += np.array_split(rest, -(-len(rest) // most))
        # Other modes send the converter's samples, or a LiteVNA's calibrated values.
        self._send(bytes([_WRITE_1, _MODE, 0]).hex(" "))
        self._send_added()
        self._note_idle_skips()
        self._tune(self._segments[0])
        self._require_tuning()
        settings = {"if_bandwidth_hz": None, "averages": request.averages, "correction": False}
        return SweepSetup(axis, request.points * request.averages * _USUAL_POINT_S, settings)

    def sweep(self) -> None:
        parts = []
        for segment in self._segments:
            if len(self._segments) > 1:
                self._tune(segment)
            parts.append(self._collect(self._lead + len(segment))[self._lead :])
            self._require_tuning()
        self._trace = np.concatenate(parts)

    def fetch(self) -> ComplexArray:
        return self._trace[None, :]

    def rf_off(self) -> None:
        """Its source has no switch. It is parked at a frequency that no antenna of ours sends."""
        self._tune(np.array([_LOWEST_HZ]))
        self._require_tuning()

    def _obey(self, command: str) -> None:
        self._connection.write_bytes(bytes.fromhex(command))

    def _tune(self, axis: FloatArray) -> None:
        step = round((axis[-1] - axis[0]) / max(len(axis) - 1, 1))
        start, points = round(axis[0]) - self._lead * step, self._lead + len(axis)
        self._tuning = struct.pack("<QQHH", start, step, points, 1)
        self._connection.write_bytes(
            struct.pack("<BBQBBQ", _WRITE_8, _START, start, _WRITE_8, _STEP, step)
            + struct.pack("<BBHBBH", _WRITE_2, _POINTS, points, _WRITE_2, _REPEATS, 1)
        )

    def _require_tuning(self) -> None:
        if self._read(_READ_4, 4, _START, _START + 4, _STEP, _STEP + 4, _POINTS) != self._tuning:
            self._connection.close()
            raise self._connection.error("does not hold the sweep that it was given")

    def _read(self, opcode: int, size: int, *addresses: int) -> bytes:
        self._connection.write_bytes(b"".join(bytes([opcode, address]) for address in addresses))
        return self._connection.read_bytes(size * len(addresses))

    def _collect(self, points: int) -> ComplexArray:
        """Records start at any point, and some are dropped if the queue overflows."""
        # What is in the queue was measured while the antenna moved.
        self._connection.write_bytes(bytes([_WRITE_1, _QUEUE, 0]))
        total, taken = np.zeros(points, complex), np.zeros(points, int)
        while missing := int(np.maximum(self._averages - taken, 0).sum()):
            if taken.sum() > (2 * self._averages + 2) * points:
                raise self._connection.error(
                    f"never sends point {taken.argmin()} of {points}. Lower its segment_points"
                )
            index, s21 = self._read_records(min(missing, _MOST_RECORDS), points)
            np.add.at(total, index, s21)
            np.add.at(taken, index, 1)
        return np.asarray(total / taken, complex)

    def _read_records(self, count: int, points: int) -> tuple[IntArray, ComplexArray]:
        self._connection.write_bytes(command := bytes([_READ_QUEUE, _QUEUE, count]))
        timeout_s = self._options.timeout_s + count * _LONGEST_POINT_S
        data = self._connection.read_bytes(count * _RECORD.itemsize, timeout_s)
        records = np.frombuffer(data, _RECORD)
        if not _checksums_hold(data) or records["index"].max() >= points:
            raise self._connection.unexpected(data[:20].hex(" "), command.hex(" "))
        forward, _, through = records["waves"].astype(float).view(complex).T
        with np.errstate(divide="ignore", invalid="ignore"):
            return records["index"].astype(int), through / forward


def _checksums_hold(data: bytes) -> bool:
    """The protocol calls their byte reserved, so firmware may leave it at zero."""
    *columns, sent = np.frombuffer(data, np.uint8).reshape(-1, _RECORD.itemsize).T
    checksum = np.full_like(sent, 0b0100_0110)
    for column in columns:
        checksum ^= (checksum << 1 | 1) ^ column
    return not sent.any() or np.array_equal(checksum, sent)
