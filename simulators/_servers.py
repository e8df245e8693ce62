"""Endpoints that clients open: TCP ports and pseudo-terminals."""

import os
import select
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from chansounder import InputError
from chansounder.simulators._wire import Conversation, Device, Hangup

LOOPBACK = "127.0.0.1"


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


def stream_server(device: Device, peers: list[Device], host: str, serial: bool) -> TcpServer:
    def serve(client: socket.socket) -> None:
        conversation = Conversation(device, peers, client.sendall, serial)
        client.sendall(device.greeting())
        while data := client.recv(1 << 16):
            conversation.feed(data)

    return TcpServer(serve, host)


class PseudoTerminal:
    """A serial device that any program can open by its path."""

    def __init__(self, device: Device, peers: list[Device]) -> None:
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals. Remove pseudo_terminals.")
        import tty

        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        self.path = os.ttyname(self._theirs)
        self._wake, self._waker = os.pipe()
        threading.Thread(target=self._serve, args=(device, peers), daemon=True).start()

    def close(self) -> None:
        os.close(self._waker)

    def _send(self, data: bytes) -> None:
        while data:
            data = data[os.write(self._ours, data) :]

    def _serve(self, device: Device, peers: list[Device]) -> None:
        conversation = Conversation(device, peers, self._send, serial=True)
        while self._wake not in select.select([self._ours, self._wake], [], [])[0]:
            # A wire cannot hang up; the command is merely lost.
            with suppress(Hangup):
                conversation.feed(os.read(self._ours, 1 << 16))
            conversation.end_silence()
        for descriptor in (self._ours, self._theirs, self._wake):
            os.close(descriptor)
