"""A NanoVNA V2: its command parser, its registers, and the queue that its endless sweep fills."""

import struct
from collections import deque

import numpy as np

from chansounder.simulators._bench import Unanswerable
from chansounder.simulators._wire import Device, Hangup

_LENGTHS = {0x00: 1, 0x0D: 1, 0x10: 2, 0x11: 2, 0x12: 2, 0x21: 4, 0x22: 6, 0x23: 10}
_READ_BYTES = {0x10: 1, 0x11: 2, 0x12: 4}
_QUEUE_DEPTH, _MOST_POINTS = 63, 1024
_BANDWIDTH_HZ, _POINT_S = 1000, 0.922e-3
# Where the sweep has got to by the time that the queue is cleared.
_HEAD_START = 7
_RADIATES_ABOVE_HZ = 1e6


class NanoVnaV2(Device):
    def power_up(self) -> None:
        self._registers = bytearray(256 + 8)
        self._queue: deque[bytes] = deque()
        self._last_pass: list[bytes] = []
        self._read_at_s = 0.0

    def split(self, heard: bytes) -> list[bytes]:
        opcode, _, count = heard[:3].ljust(3, b"\0")
        # Writing to a queue, 0x28, is followed by a count and so many bytes.
        length = 3 + count if opcode == 0x28 else _LENGTHS.get(opcode, 3)
        return [heard[:length], heard[length:]] if len(heard) >= length else [heard]

    def respond(self, command: str) -> bytes:
        if self.strikes("power-cycle"):
            self.power_up()
            raise Hangup
        opcode, address, *value = command.encode("latin-1").ljust(2, b"\0")
        if opcode == 0x0D:
            return b"2"
        if opcode in _READ_BYTES:
            self._registers[0xF0:0xF5] = 2, 1, *self._versions()
            return bytes(self._registers[address : address + _READ_BYTES[opcode]])
        if 0x20 <= opcode <= 0x23:
            self._registers[address : address + len(value)] = value
            self._written(address)
        if opcode == 0x18 and address == 0x30:
            return self._read_queue(value[0] or self._sweep_registers()[2])
        return b""

    def _versions(self) -> tuple[int, int, int]:
        """Its hardware, and its firmware's two numbers."""
        # A replay stands for whichever model made the recording.
        beyond = self.bench.replay and any(b.stop_ghz > 4.4 for b in self.bench.table.bands)
        if beyond or self.suffers("litevna"):
            return 2, 2, 2
        return (2, 1, 1) if self.suffers("old-firmware") else (3, 1, 4)

    def _sweep_registers(self) -> tuple[int, int, int, int]:
        start, step, points, repeats = struct.unpack_from("<Q8xQ8xHH", self._registers)
        # Too many points are cut off without a word.
        return start, step, min(max(points, 1), _MOST_POINTS), max(repeats, 1)

    def _written(self, address: int) -> None:
        if address == 0x30:
            self._queue.clear()
            self._last_pass = []
        start, step, points, _ = self._sweep_registers()
        self.bench.analyser_on = start + step * (points - 1) > _RADIATES_ABOVE_HZ

    def _read_queue(self, count: int) -> bytes:
        clock, records = self.bench.clock, []
        if not self._queue and clock.now() - self._read_at_s > _QUEUE_DEPTH * _POINT_S:
            # Nobody cleared it, so it is full of what came next, wherever the antenna is by now.
            self._queue.extend(self._last_pass[:_QUEUE_DEPTH])
        for _ in range(count):
            if not self._queue:
                self._last_pass = self._next_pass()
                self._queue.extend(self._last_pass)
            records.append(self._queue.popleft())
        self._read_at_s = clock.now()
        return b"".join(records)

    def _next_pass(self) -> list[bytes]:
        start, step, points, repeats = self._sweep_registers()
        bench, frequency_hz = self.bench, start + step * np.arange(points, dtype=float)
        try:
            s21 = bench.sweep_now(frequency_hz, _BANDWIDTH_HZ, repeats * _POINT_S)
        except Unanswerable:
            s21 = np.full(points, np.nan, complex)
        # The waves have no phase of their own: only their ratios mean anything.
        forward = np.array([1, 1j, -1, -1j])[np.arange(points) % 4] * np.isfinite(s21)
        s21 = np.nan_to_num(s21)
        if self.suffers("old-firmware"):
            s21[0] /= 2
        forward *= 2**30 / max(np.abs(s21).max(), 1)
        waves = np.stack([forward, forward * bench.noise(points, 1e-3), forward * s21], axis=1)
        records = _records(waves.view(float).round().astype("<i4"))
        order = np.roll(np.arange(points), -_HEAD_START).repeat(repeats)
        if self.strikes("slow-sweep"):
            # The host fell behind, and the queue overflowed.
            order = np.delete(order, slice(points // 2, points // 2 + _HEAD_START))
        return [records[index].tobytes() for index in order]


def _records(waves: np.ndarray) -> np.ndarray:
    records = np.zeros((len(waves), 32), np.uint8)
    records[:, :24] = waves.view(np.uint8)
    records[:, 24:26] = np.arange(len(waves), dtype="<u2")[:, None].view(np.uint8)
    checksum = np.full(len(waves), 0x46)
    for byte in records.T[:31]:
        checksum = (checksum ^ (2 * checksum + 1) ^ byte) % 256
    records[:, 31] = checksum
    return records
