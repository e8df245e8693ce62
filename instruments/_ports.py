"""Three ways to move bytes: a TCP socket, a serial port and a VISA resource.

In each, every failure is an OSError, and `receive` gives whatever has arrived, or nothing after a
short wait. Its argument is how many bytes are still wanted, if that is known.
"""

import logging
import re
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import serial

from chansounder import InputError
from chansounder.instruments._options import ConnectedOptions

_CHUNK = 1 << 20
_SLICE_S = 0.05
_SCPI_PORTS = ("5025", "5001")
_HOST = r"(?P<host>[\w.-]+|\[[\w:.%]+\])"
_PORT = r"(?P<port>\d{1,5})"
_SOCKET = re.compile(rf"TCPIP\d*::{_HOST}::{_PORT}::SOCKET", re.I)
_SERIAL_SERVER = re.compile(rf"(ASRL)?socket://{_HOST}:{_PORT}(::INSTR)?", re.I)
# pyserial's other URLs write to files (spy://) or load code (alt://), so none gets through.
_SERIAL = re.compile(
    r"(ASRL)?(?P<name>(\\\\\.\\)?COM\d+|(?<=ASRL)\d+|/dev(/\w[\w.:+@#-]*?)+"
    rf"|rfc2217://{_HOST}:{_PORT})(::INSTR)?",
    re.I,
)
_LAN_INSTRUMENT = re.compile(
    rf"TCPIP\d*::{_HOST}(::(?!INSTR|SOCKET)(?P<device>[\w,]+))?(::INSTR)?", re.I
)
# A bare word is an alias, which only a vendor's VISA knows.
_OTHER_VISA = re.compile(r"(GPIB|USB)\d*(::[\w.-]+)+|(?!ASRL)[\w-]+", re.I)


@dataclass(frozen=True, kw_only=True)
class Framing:
    """How an instrument ends its lines, and its usual serial settings."""

    write_end: str = "\n"
    read_end: str = "\n"
    baud_rate: int = 9600
    rtscts: bool = False
    binary: bool = False
    """Errors quote its commands in hexadecimal."""
    gap_s: float = 0.0
    """The least time between two commands."""
    restarts_on_open: bool = False
    """Keep the port open where that can be done. The driver must skip stale replies."""


def is_address(address: str) -> bool:
    """Whether it has one of the forms that the manual lists."""
    forms = (_SOCKET, _SERIAL_SERVER, _SERIAL, _LAN_INSTRUMENT, _OTHER_VISA)
    match = next(filter(None, (form.fullmatch(address) for form in forms)), None)
    return bool(match and 0 < int(match.groupdict().get("port") or 1) < 65536)


def check_address(address: str) -> None:
    if is_address(address):
        return
    raise InputError(
        f"{address!r} is not an address. Write it like 'TCPIP::host::5025::SOCKET', "
        "'TCPIP::host::hislip0::INSTR', 'GPIB::8::INSTR' or 'ASRL/dev/ttyUSB0::INSTR'."
    )


def is_serial(address: str) -> bool:
    return bool(_SERIAL.fullmatch(address) or _SERIAL_SERVER.fullmatch(address))


def endpoint(address: str) -> str:
    """One name for all the ways to spell an instrument's address."""
    if match := _SOCKET.fullmatch(address) or _SERIAL_SERVER.fullmatch(address):
        # An analyser's raw socket, HiSLIP and VXI-11 all lead to the one instrument.
        port = "" if match["port"] in _SCPI_PORTS else f":{match['port']}"
        return _host(match["host"]) + port
    if match := _LAN_INSTRUMENT.fullmatch(address):
        device = (match["device"] or "inst0").lower()
        return _host(match["host"]) + ("" if device in ("inst0", "hislip0") else f":{device}")
    if match := _SERIAL.fullmatch(address):
        name = _serial_name(match)
        return str(Path(name).resolve()) if name.startswith("/") else name.upper()
    return re.sub(r"^([A-Z]+)0?::", r"\1::", address.upper()).removesuffix("::INSTR")


def _host(name: str) -> str:
    try:
        return socket.gethostbyname(name)
    except (OSError, UnicodeError):
        return name.lower()


def _serial_name(match: re.Match[str]) -> str:
    return f"COM{match['name']}" if match["name"].isdigit() else match["name"]


def open_port(options: ConnectedOptions, framing: Framing) -> "Port":
    check_address(address := options.address)
    if match := _SERIAL.fullmatch(address):
        return SerialPort(_serial_name(match), options, framing)
    raw_socket = options.visa_library is None and _SOCKET.fullmatch(address)
    if match := raw_socket or _SERIAL_SERVER.fullmatch(address):
        return SocketPort(match["host"].strip("[]"), int(match["port"]), options.timeout_s)
    return VisaPort(address, options.timeout_s, options.visa_library or "")


class SocketPort:
    """pyvisa-py's socket cannot tell a closed peer from a slow one, nor turn Nagle's delay off."""

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        try:
            self._socket = socket.create_connection((host, port), timeout_s)
        except UnicodeError as error:
            raise OSError("the host name is malformed") from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes) -> None:
        self._socket.settimeout(self._timeout_s)
        self._socket.sendall(data)

    def receive(self, wanted: int | None) -> bytes:
        self._socket.settimeout(_SLICE_S)
        try:
            data = self._socket.recv(min(_CHUNK, (wanted or 0) + 4096))
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionError("the instrument closed the connection")
        return data

    def close(self) -> None:
        self._socket.close()


class SerialPort:
    """pyserial directly, because pyvisa-py breaks serial URLs on Windows."""

    def __init__(self, name: str, options: ConnectedOptions, framing: Framing) -> None:
        try:
            self._serial = serial.serial_for_url(
                name,
                baudrate=options.baud_rate or framing.baud_rate,
                rtscts=framing.rtscts,
                timeout=_SLICE_S,
                # pyserial's RFC 2217 client refuses a write timeout.
                write_timeout=None if name.lower().startswith("rfc2217:") else options.timeout_s,
                exclusive=True,
            )
        except (ValueError, NotImplementedError) as error:
            raise OSError(str(error)) from error
        # An Arduino restarts when DTR rises, so the next opening should find it high.
        if framing.restarts_on_open and sys.platform != "win32":
            import termios

            with suppress(OSError, termios.error):
                attributes = termios.tcgetattr(self._serial.fileno())
                attributes[2] &= ~termios.HUPCL
                termios.tcsetattr(self._serial.fileno(), termios.TCSANOW, attributes)

    def send(self, data: bytes) -> None:
        self._serial.write(data)

    def receive(self, wanted: int | None) -> bytes:
        return self._serial.read(max(1, self._serial.in_waiting))

    def close(self) -> None:
        with suppress(OSError):
            self._serial.close()


class VisaPort:
    """HiSLIP, VXI-11, GPIB and USB, through a vendor's VISA if installed, or else pyvisa-py."""

    def __init__(self, address: str, timeout_s: float, library: str) -> None:
        import pyvisa

        # pyvisa-py logs a traceback for a refused connection, which we report in one line.
        logging.getLogger("pyvisa").addHandler(logging.NullHandler())
        self._is_stream = address.upper().endswith("SOCKET")
        self._resource: Any = None
        try:
            with _visa_errors():
                manager = pyvisa.ResourceManager(library)
                self._resource = manager.open_resource(address, timeout=1000 * timeout_s)
                self._resource.read_termination = "\n" if self._is_stream else None
                # These buses keep an unread reply across connections. A socket's clear() can hang.
                if not self._is_stream and "hislip" not in address.lower():
                    self._resource.clear()
        except OSError:
            self.close()
            raise

    def set_timeout(self, timeout_s: float) -> None:
        """A VISA read cannot be taken in slices, so it has to know the whole wait."""
        with _visa_errors():
            self._resource.timeout = 1000 * timeout_s

    def send(self, data: bytes) -> None:
        with _visa_errors():
            self._resource.write_raw(data)

    def receive(self, wanted: int | None) -> bytes:
        with _visa_errors():
            # A block is read by its length: it may hold line feeds, and may not end in one.
            if self._is_stream and wanted:
                return bytes(self._resource.read_bytes(wanted))
            data = bytes(self._resource.read_raw(_CHUNK))
        if not data:
            raise ConnectionError("the reply ended early")
        return data

    def close(self) -> None:
        with suppress(Exception):
            self._resource.close()


Port = SocketPort | SerialPort | VisaPort


@contextmanager
def _visa_errors() -> Iterator[None]:
    """VISA back ends raise all sorts, a bare Exception included."""
    try:
        yield
    except Exception as error:
        late = isinstance(error, TimeoutError) or "VI_ERROR_TMO" in str(error)
        root: BaseException = error
        while cause := root.__cause__ or root.__context__:
            root = cause
        reason = " ".join((str(root) or repr(root)).split())[:200]
        raise (TimeoutError if late else OSError)(reason) from error
