"""The bench's own address, beside those of its instruments."""

import json

from chansounder import ChansounderError
from chansounder.simulators._wire import Device


class ControlAddress(Device):
    """Where the bench does the operator's steps and keeps the time: one JSON object a line."""

    def respond(self, command: str) -> bytes:
        try:
            reply = self.bench.serve(json.loads(command)) or {}
        except ChansounderError as error:
            reply = {"error": str(error)}
        except (ValueError, LookupError, TypeError) as error:
            reply = {"error": f"the request is not understood ({error!r})"}
        return json.dumps(reply).encode() + b"\n"
