"""Text and block I/O over a port, with one deadline for each reply."""

import math
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from chansounder import InstrumentError
from chansounder.instruments._options import ConnectedOptions
from chansounder.instruments._ports import Framing, Port, SerialPort, VisaPort, open_port
from chansounder.instruments._protocols import LostReplyError, NoReplyError
from chansounder.instruments._transcript import Transcript

_LONGEST_REPLY = 256 << 20
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*[A-Za-z]*\s*")


def _nobody_moves(name: str, target: float) -> None:
    raise InstrumentError(f"Instrument {name!r} is moved by hand, and there is no operator.")


class Wiring:
    """Everything that one bench's drivers share."""

    def __init__(self, checkpoint: Callable[[], None] = lambda: None) -> None:
        self.connections: dict[str, Connection] = {}
        self.transcript: Transcript | None = None
        self.ask_to_move: Callable[[str, float], None] = _nobody_moves
        """With an axis's name, and its target in radians or metres."""
        self.pause: Callable[[float], None] = time.sleep
        """Between two commands, for an instrument that needs it."""
        self.now: Callable[[], float] = time.monotonic
        self.notes: list[str] = []
        """What the user should know, each thing once."""
        self._checkpoint = checkpoint
        self._of_thread = threading.local()

    @property
    def stop_timeout_s(self) -> float | None:
        """None unless this thread is stopping the instruments."""
        return getattr(self._of_thread, "timeout_s", None)

    @contextmanager
    def stopping(self, timeout_s: float = math.inf) -> Iterator[None]:
        """This thread ignores an emergency stop, and opens what it writes to, without handshake."""
        earlier, self._of_thread.timeout_s = self.stop_timeout_s, timeout_s
        try:
            yield
        finally:
            self._of_thread.timeout_s = earlier

    def checkpoint(self) -> None:
        if self.stop_timeout_s is None:
            self._checkpoint()

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def record(self, name: str, direction: str, data: bytes) -> None:
        if self.transcript is not None:
            self.transcript.record(name, direction, data)

    def close(self) -> None:
        for connection in self.connections.values():
            connection.close()


class Connection:
    """A connection that closes itself on any failure, and stays closed until `open`.

    So a reply that comes after its timeout can never be taken for the next one. A serial line
    outlives its connections: there, start with `identify`, which skips whatever is stale. After
    Ctrl-C it can be written to but not read, so that a stop goes out at once. A driver gets its own
    from `DriverContext.connection`.

    Args:
        name: The instrument's, for errors and the transcript.
        options: Its address and timeout.
        framing: Its line ends and pacing.
        wiring: The bench's clock, transcript and emergency stop.
    """

    def __init__(
        self, name: str, options: ConnectedOptions, framing: Framing, wiring: Wiring
    ) -> None:
        self._name, self._options, self._framing, self._wiring = name, options, framing, wiring
        self._lock = threading.RLock()
        self._port: Port | None = None
        self._buffer = bytearray()
        self._after_block = self._out_of_step = self._has_answered = False
        self._timeouts_in_a_row = 0
        self._sent, self._sent_at = b"", -math.inf
        self.model = ""
        """Named in every error, once it is known. `identify` sets it."""

    @property
    def is_open(self) -> bool:
        """Whether it can be written to and read from."""
        return self._port is not None and not self._out_of_step

    def open(self) -> None:
        """Connect, dropping any earlier connection and its unread replies."""
        with self._lock:
            self._wiring.checkpoint()
            if self._framing.restarts_on_open and self._port is not None:
                self._out_of_step = False
                return
            self.close()
            self._wiring.record(self._name, "open", self._options.address.encode())
            try:
                self._port = open_port(self._options, self._framing)
            except OSError as error:
                advice = "Check the address, the cable and the power"
                if self._has_answered:
                    advice = "It did answer before: see whether it is off, or restarting"
                reason = error.strerror or error
                raise self.error(f"cannot be reached ({reason}). {advice}") from error

    def close(self) -> None:
        """Close the port, dropping unread replies."""
        with self._lock:
            port, self._port = self._port, None
            self._buffer.clear()
            self._after_block = self._out_of_step = False
            if port is not None:
                port.close()

    def error(self, problem: str, kind: type[InstrumentError] = InstrumentError) -> InstrumentError:
        """Describe a failure.

        Args:
            problem: The words that follow the instrument's name, without a full stop.
            kind: The error's class.

        Returns:
            An error that names this instrument, for the driver to raise.
        """
        model = f" ({self.model})" if self.model else ""
        return kind(f"Instrument {self._name!r} at {self._options.address}{model} {problem}.")

    def write(self, command: str) -> None:
        """Send a command, with the line end added.

        Args:
            command: One line of plain text, without its line end.
        """
        if not (command.isascii() and command.isprintable()):
            raise self.error(f"cannot be sent {command!r}, which is not one line of plain text")
        self.write_bytes((command + self._framing.write_end).encode())

    def write_bytes(self, data: bytes) -> None:
        """Send a binary command.

        Args:
            data: The bytes, which go out as they are.
        """
        with self._lock, self._guarded() as port:
            if (early_s := self._sent_at + self._framing.gap_s - self._wiring.now()) > 0:
                self._wiring.pause(early_s)
            self._wiring.record(self._name, ">", data)
            self._sent, self._sent_at = data, self._wiring.now()
            port.send(data)

    def read(self, timeout_s: float | None = None) -> str:
        """Read up to the next line end.

        Args:
            timeout_s: How long to wait; by default, the instrument's `timeout_s`.

        Returns:
            The reply, stripped of surrounding white space.
        """
        end = self._framing.read_end.encode()
        with self._lock, self._guarded():
            deadline = self._deadline(timeout_s)
            while (length := self._buffer.find(end)) < 0:
                self._receive(None, deadline)
            return self._take(length + len(end))[:length].decode("latin-1").strip()

    def read_bytes(self, count: int, timeout_s: float | None = None) -> bytes:
        """Read a binary reply.

        Args:
            count: Its length in bytes.
            timeout_s: How long to wait; by default, the instrument's `timeout_s`.

        Returns:
            Exactly that many bytes.
        """
        with self._lock, self._guarded():
            self._fill(count, self._deadline(timeout_s))
            return self._take(count)

    def query(self, command: str, timeout_s: float | None = None) -> str:
        """Send a command, and read its reply.

        Args:
            command: One line of plain text, without its line end.
            timeout_s: How long to wait; by default, the instrument's `timeout_s`.

        Returns:
            The reply, as `read` gives it.
        """
        with self._lock, self._guarded():
            self.write(command)
            return self.read(timeout_s)

    def query_number(self, command: str) -> float:
        """Ask for a number.

        Args:
            command: One line of plain text, without its line end.

        Returns:
            The reply's value; a unit word after it is ignored.
        """
        return self.number(self.query(command), command)

    def number(self, reply: str, command: str) -> float:
        """Parse a numeric reply. Anything else closes the connection, and raises.

        Args:
            reply: What the instrument said.
            command: What it was asked, for the error.

        Returns:
            Its value.
        """
        if not (match := _NUMBER.fullmatch(reply)):
            raise self.unexpected(reply, command)
        return float(match[1])

    def unexpected(self, reply: str, command: str) -> InstrumentError:
        """Close after a reply that makes no sense, since replies may be out of step.

        Args:
            reply: What the instrument said.
            command: What it was asked.

        Returns:
            An error for the driver to raise.
        """
        self.close()
        problem = f"answered {reply[:60]!r} to {command[:60]!r}. Check the driver's name"
        return self.error(problem, LostReplyError)

    def query_block(self, command: str, timeout_s: float | None = None) -> bytes:
        """Ask for an IEEE 488.2 definite-length block, with or without a final LF.

        Args:
            command: One line of plain text, without its line end.
            timeout_s: How long to wait; by default, the instrument's `timeout_s`.

        Returns:
            The block's payload.
        """
        with self._lock, self._guarded():
            self.write(command)
            deadline = self._deadline(timeout_s)
            self._fill(2, deadline)
            if not re.match(rb"#[1-9]", self._buffer):
                raise self.unexpected(self._buffer[:40].decode("latin-1"), command)
            start = 2 + int(self._buffer[1:2])
            self._fill(start, deadline)
            if not self._buffer[2:start].isdigit():
                raise self.unexpected(self._buffer[:start].decode("latin-1"), command)
            stop = start + int(self._buffer[2:start])
            self._fill(stop, deadline)
            payload = self._take(stop)[start:]
            self._after_block = True
            self._drop_block_terminator()
            return payload

    def identify(self, command: str, expected: str) -> str:
        """Open afresh, and skip stale replies until the instrument has named itself.

        Args:
            command: The question, such as `*IDN?`.
            expected: A regular expression, which is searched for in any letter case.

        Returns:
            The first reply that matches.
        """
        self.open()
        reply = self.query(command)
        for _ in range(20):
            if re.search(expected, reply, re.IGNORECASE):
                self.model = ", ".join(part.strip() for part in reply.split(",")[:2])[:60]
                return reply
            try:
                reply = self.read()
            except InstrumentError:
                break
        raise self.unexpected(reply, command)

    @contextmanager
    def _guarded(self) -> Iterator[Port]:
        """The caller takes the lock: after Ctrl-C, a generator may never get to release it."""
        self._wiring.checkpoint()
        if self._port is None and self._wiring.stop_timeout_s is not None:
            self.open()
        if self._port is None:
            raise self.error("is not connected")
        try:
            yield self._port
        except InstrumentError:
            raise
        except OSError as error:
            raise self._failure(error) from error
        except BaseException:
            self._out_of_step = self._port is not None
            raise

    def _failure(self, error: OSError) -> InstrumentError:
        self._wiring.record(self._name, "fail", bytes(self._buffer) or repr(error).encode())
        part = f" (only {bytes(self._buffer[:40])!r})" if self._buffer else ""
        timed_out = isinstance(error, TimeoutError)
        self._timeouts_in_a_row += timed_out
        worth_keeping = self._framing.restarts_on_open and isinstance(self._port, SerialPort)
        if worth_keeping and timed_out and self._timeouts_in_a_row < 3:
            self._out_of_step = True
        else:
            self.close()
        command = self._sent.decode("latin-1").strip()[:120]
        if self._framing.binary:
            command = self._sent[:40].hex(" ")
        if timed_out:
            problem = f"gave no complete reply to {command!r} in time{part}"
            advice = "It may lack that command, or need a longer timeout_s"
        else:
            problem = f"failed at {command!r}: {error}"
            advice = "It may have restarted, or another program may have taken it"
        if not self._has_answered:
            suspects = "its line ends" if part else "the cable, the power"
            advice = f"Check {suspects}, the driver's name and any baud_rate"
        return self.error(f"{problem}. {advice}", NoReplyError if timed_out else LostReplyError)

    def _deadline(self, timeout_s: float | None) -> float:
        if self._out_of_step:
            raise self.error("is not connected")
        wait_s = min(timeout_s or self._options.timeout_s, self._wiring.stop_timeout_s or math.inf)
        if isinstance(self._port, VisaPort):
            self._port.set_timeout(wait_s)
        return time.monotonic() + wait_s

    def _fill(self, length: int, deadline: float) -> None:
        while len(self._buffer) < length:
            self._receive(length - len(self._buffer), deadline)

    def _receive(self, wanted: int | None, deadline: float) -> None:
        assert self._port is not None
        if len(self._buffer) + (wanted or 0) > _LONGEST_REPLY:
            raise OSError("its reply is too long to be real")
        late = time.monotonic() > deadline
        data = self._port.receive(wanted)
        self._buffer += data
        self._drop_block_terminator()
        # What was already waiting counts, even if this process was held up past the deadline.
        if late and (not data or time.monotonic() > deadline + self._options.timeout_s):
            raise TimeoutError("no complete reply came in time")
        if not data:
            self._wiring.checkpoint()

    def _drop_block_terminator(self) -> None:
        while self._after_block and self._buffer:
            self._after_block = self._buffer[0] == ord("\r")
            if self._buffer[0] in b"\r\n":
                del self._buffer[0]

    def _take(self, length: int) -> bytes:
        data = bytes(self._buffer[:length])
        del self._buffer[:length]
        self._has_answered, self._timeouts_in_a_row = True, 0
        self._wiring.record(self._name, "<", data)
        return data
