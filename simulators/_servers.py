"""Endpoints that clients open: raw sockets, HiSLIP and pseudo-terminals."""

import os
import select
import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from chansounder import InputError
from chansounder.instruments._internal import is_serial
from chansounder.simulators._wire import LONGEST_COMMAND, Conversation, Device, Hangup

LOOPBACK = "127.0.0.1"
# HiSLIP 1.0 (IVI-6.1): a prologue, the message's type, a control code, a parameter and a length.
_HEADER = struct.Struct("!2sBBIQ")
_VERSION = 0x0100
_INITIALIZE, _FATAL_ERROR, _ERROR, _DATA, _DATA_END, _TRIGGER, _STATUS_QUERY = 0, 2, 3, 6, 7, 12, 21
# What a client accepts until it says otherwise is left open; this fits any.
_PIECE = 1 << 15
# Requests whose answer never varies. Its type, control code, parameter and payload.
_ANSWERS = {
    4: (5, 1, 0, b""),  # AsyncLock
    8: (9, 0, 0, b""),  # DeviceClearComplete
    10: (11, 0, 0, b""),  # AsyncRemoteLocalControl
    15: (16, 0, 0, struct.pack("!Q", LONGEST_COMMAND)),  # AsyncMaximumMessageSize
    17: (18, 0, int.from_bytes(b"cs"), b""),  # AsyncInitialize
    19: (23, 0, 0, b""),  # AsyncDeviceClear
    24: (25, 0, 0, b""),  # AsyncLockInfo
}


def listen(device: Device, real_address: str, host: str, until: ExitStack) -> str:
    """Speak what the real address would, until that closes. Returns the simulator's address."""
    serial = is_serial(real_address)
    if serial and device.bench.table.simulation.pseudo_terminals:
        return f"ASRL{_open_terminal(device, until)}::INSTR"
    if "hislip" in real_address.lower():
        serve, spelling = partial(_serve_hislip, device), "TCPIP::{}::hislip0,{}::INSTR"
    else:
        serve = partial(_serve_stream, device, serial)
        spelling = "ASRLsocket://{}:{}::INSTR" if serial else "TCPIP::{}::{}::SOCKET"
    server = TcpServer(serve, host)
    until.callback(server.close)
    return spelling.format(host, server.port)


class TcpServer:
    """Gives each connection a thread. `socketserver` would poll, and so be slow to close."""

    def __init__(self, serve: Callable[[socket.socket], None], host: str) -> None:
        try:
            self._listener = socket.create_server((host, 0))
        except OSError as error:
            raise InputError(f"Cannot listen on {host!r}: {error}. Name this machine.") from error
        self.port: int = self._listener.getsockname()[1]
        self._serve = serve
        self._clients: set[socket.socket] = set()
        threading.Thread(target=self._accept, name="simulator", daemon=True).start()

    def close(self) -> None:
        for endpoint in (self._listener, *self._clients.copy()):
            with suppress(OSError):
                endpoint.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        while self._listener.fileno() >= 0:
            try:
                client, _ = self._listener.accept()
            except ConnectionError:
                continue
            except OSError:
                return
            self._clients.add(client)
            threading.Thread(target=self._attend, args=(client,), daemon=True).start()

    def _attend(self, client: socket.socket) -> None:
        with client, suppress(OSError, Hangup):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._serve(client)
        self._clients.discard(client)


def _serve_stream(device: Device, serial: bool, client: socket.socket) -> None:
    conversation = Conversation(device, serial)
    client.sendall(device.greeting())
    while data := client.recv(1 << 16):
        for piece in conversation.replies(data):
            client.sendall(piece)


def _serve_hislip(device: Device, client: socket.socket) -> None:
    """Either of a session's two connections, in synchronised mode."""
    conversation, command, send = Conversation(device), b"", partial(_send_message, client)
    with client.makefile("rb") as incoming:
        while len(header := incoming.read(_HEADER.size)) == _HEADER.size:
            prologue, kind, _, parameter, length = _HEADER.unpack(header)
            if prologue != b"HS" or length + len(command) > LONGEST_COMMAND:
                send(_FATAL_ERROR, 1, 0, b"Poorly formed message header")
                return
            if len(payload := incoming.read(length)) < length:
                return
            if kind == _DATA:
                command += payload
                continue
            if kind in (_DATA_END, _TRIGGER):
                line = command + payload if kind == _DATA_END else b"*TRG"
                _answer(client, conversation, line.removesuffix(b"\n") + b"\n", parameter)
            elif kind == _INITIALIZE:
                # The client's port serves as the session's number.
                send(kind + 1, 0, _VERSION << 16 | client.getpeername()[1])
            elif kind == _STATUS_QUERY:
                send(kind + 1, getattr(device, "status_byte", 0), 0)
            else:
                send(*_ANSWERS.get(kind, (_ERROR, 1, 0, b"Unrecognized message type")))
            command = b""


def _answer(client: socket.socket, conversation: Conversation, line: bytes, number: int) -> None:
    """A reply that is cut off has no end mark."""
    parts, last_kind = list[bytes](), _DATA
    try:
        for piece in conversation.replies(line):
            parts += (piece[at : at + _PIECE] for at in range(0, len(piece), _PIECE))
        last_kind = _DATA_END
    finally:
        for count, part in enumerate(parts, start=1):
            _send_message(client, last_kind if count == len(parts) else _DATA, 0, number, part)


def _send_message(
    client: socket.socket, kind: int, control: int, parameter: int, payload: bytes = b""
) -> None:
    client.sendall(_HEADER.pack(b"HS", kind, control, parameter, len(payload)) + payload)


def _open_terminal(device: Device, until: ExitStack) -> str:
    """A serial device that any program can open by the path that this returns."""
    if sys.platform == "win32":
        raise InputError("Windows has no pseudo-terminals. Remove pseudo_terminals.")
    import tty

    ours, theirs = os.openpty()
    wake, waker = os.pipe()
    tty.setraw(theirs)

    def serve() -> None:
        conversation = Conversation(device, serial=True)
        while wake not in select.select([ours, wake], [], [])[0]:
            # A wire cannot hang up; the command is merely lost.
            with suppress(Hangup):
                for piece in conversation.replies(os.read(ours, 1 << 16)):
                    while piece:
                        piece = piece[os.write(ours, piece) :]
            # Nor has it a reconnection, to end a silence.
            conversation.silent = False
        for descriptor in (ours, theirs, wake):
            os.close(descriptor)

    threading.Thread(target=serve, daemon=True).start()
    until.callback(os.close, waker)
    return os.ttyname(theirs)
