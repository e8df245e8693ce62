"""A server's side of HiSLIP 1.0 (IVI-6.1)."""

import socket
import struct
from functools import partial

from chansounder.simulators._wire import LONGEST_COMMAND, Conversation, Device

# A prologue, the message's type, a control code, a parameter and a length.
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


def serve_hislip(device: Device, client: socket.socket) -> None:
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
