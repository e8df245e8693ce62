"""The bench's control address, where it does the operator's steps and keeps the time."""

import json
from typing import Any

from chansounder import ChansounderError, Position
from chansounder.simulators._recording import Recording
from chansounder.simulators._wire import Device


class ControlServer(Device):
    def respond(self, command: str) -> bytes:
        faults = self.bench.faults
        try:
            request = json.loads(command)
            actions = {
                "hello": self._hello,
                "wait": self._wait,
                "keep-time": self._keep_time,
                "motion": self._recorded_motion,
                "hands": self._carry_out,
                "terminate": self._terminate,
                "repeat": self._expect_repeat,
                "unrecorded": self._unrecorded,
                "disk": lambda _: {
                    "full": faults.strikes("disk-full"),
                    "held": faults.strikes("file-held"),
                },
            }
            reply = actions[request["action"]](request) or {}
        except ChansounderError as error:
            reply = {"error": str(error)}
        except (ValueError, LookupError, TypeError) as error:
            reply = {"error": f"the request is not understood ({error!r})"}
        return json.dumps(reply).encode() + b"\n"

    def _hello(self, request: Any) -> dict[str, Any]:
        bench = self.bench
        bench.repeat, bench.client_knows_motion = None, False
        bench.clock.set_strict(False)
        kinds = {fault.kind for fault in bench.table.simulation.faults}
        return {"replay": bench.replay, "disk_faults": bool(kinds & {"disk-full", "file-held"})}

    def _wait(self, request: Any) -> dict[str, Any]:
        clock, seconds = self.bench.clock, float(request["seconds"])
        clock.jump_to(clock.now() + seconds)
        return {"real_s": seconds / clock.speed if clock.speed else 0, "now_s": clock.now()}

    def _keep_time(self, request: Any) -> dict[str, Any]:
        clock = self.bench.clock
        clock.set_strict(bool(request["strictly"]))
        return {"real_time": clock.strict and clock.rate == 1, "now_s": clock.now()}

    def _recorded_motion(self, request: Any) -> dict[str, Any]:
        responder, self.bench.client_knows_motion = self.bench.responder, True
        return (
            responder.motion(request["band"], request["row"])
            if isinstance(responder, Recording)
            else {}
        )

    def _terminate(self, request: Any) -> None:
        self.bench.terminated = bool(request["terminated"])

    def _expect_repeat(self, request: Any) -> None:
        self.bench.repeat = int(request["repeat"])

    def _unrecorded(self, request: Any) -> dict[str, Any]:
        responder, rows = self.bench.responder, len(self.bench.campaign.plan)
        return {
            "rows": responder.unrecorded(request["band"], rows)
            if isinstance(responder, Recording)
            else []
        }

    def _carry_out(self, request: Any) -> None:
        bench, kind = self.bench, request["kind"]
        if kind in ("turn", "move", "home"):
            motor = bench.motors[request["instrument"]]
            target = request["position_m" if motor.axis.is_linear else "angle_rad"]
            motor.turn_by_hand(motor.axis.unit.from_si(target or 0))
            return
        bench.through = kind == "connect-through"
        if kind == "position":
            given = request["position"]
            ends: dict[str, Any] = {k: tuple(given[k]) for k in ("tx_m", "rx_m") if given[k]}
            bench.enter(Position(**{**given, **ends}))
