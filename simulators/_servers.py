"""Endpoints that clients open: raw sockets, HiSLIP and pseudo-terminals."""

import os
import select
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from chansounder import InputError
from chansounder.instruments._internal import is_serial
from chansounder.simulators._hislip import serve_hislip
from chansounder.simulators._wire import Conversation, Device, Hangup

LOOPBACK = "127.0.0.1"


def listen(device: Device, real_address: str, host: str, until: ExitStack) -> str:
    """Speak what the real address would, until that closes. Returns the simulator's address."""
    serial = is_serial(real_address)
    if serial and device.bench.table.simulation.pseudo_terminals:
        return f"ASRL{_open_terminal(device, until)}::INSTR"
    if "hislip" in real_address.lower():
        serve, spelling = partial(serve_hislip, device), "TCPIP::{}::hislip0,{}::INSTR"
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
