"""The conversation with a GRBL board, which all of its axes share."""

import re
from dataclasses import dataclass

from chansounder.instruments import Connection, DriverContext, PositionLostError
from chansounder.instruments._protocols import RefusedError

_CANCEL_JOG, _FEED_HOLD, _SOFT_RESET = b"\x85", b"!", b"\x18"
_MM_PER_INCH = 25.4
_POLL_S = 0.1
_HOMING_S = 180
# The work offset is in at least every 30th status report.
_OFFSET_EVERY = 31
_ERRORS = {
    "error:3": "it does not know that command",
    "error:5": "homing is not enabled ($22). Zero it instead",
    "error:15": "that lies beyond its soft limits ($20, $130). Narrow the campaign's limits",
}
# These two say only that it is in the wrong state.
_NOT_READY = ("error:8", "error:9")
_ALARMS = {
    1: "a limit switch",
    2: "a soft limit",
    3: "a reset in motion",
    6: "a reset while homing",
    7: "the door opened while homing",
    8: "homing could not pull off its switch ($27)",
    9: "homing did not find its switch within the travel ($23, $130)",
}
_WAYS_OUT = {"Door": "Close its safety door", "Hold": "See to its feed-hold button"}
MOVING = ("Jog", "Run", "Home", "Hold:1")
Coordinates = tuple[float, ...]


@dataclass(frozen=True)
class Status:
    state: str
    machine: Coordinates


class Board:
    """Positions are the machine's, in millimetres, whatever other programs have left set."""

    def __init__(self, connection: Connection, context: DriverContext, timeout_s: float) -> None:
        self.connection, self._context, self._timeout_s = connection, context, timeout_s
        self.restarts = 0
        """How often it has announced a start or an alarm that we did not ask for."""
        self.g54: Coordinates = ()
        self.work_offset: Coordinates = ()
        self.settings: dict[int, float] = {}
        self.can_home = self.homing_sets_origin = self.is_32_bit = False
        self.alarmed = 0
        """The code of the alarm that it has announced since it was last unlocked."""
        self._identity, self._unit = "", 1.0
        self._homing = self._resetting = False

    @property
    def alarm(self) -> str:
        cause = _ALARMS.get(self.alarmed, "see GRBL's list of codes")
        return f"an alarm (ALARM:{self.alarmed}, {cause})" if self.alarmed else "an alarm"

    @property
    def remedy(self) -> str:
        return "Home or zero it" if self.can_home else "Move it to its zero by hand, and zero it"

    def describe(self, state: str) -> str:
        if state == "Alarm":
            return f"is locked by {self.alarm}. {self.remedy}"
        way_out = _WAYS_OUT.get(state.partition(":")[0], "Reset it, and zero it")
        return f"is in the state {state}, in which it takes no command. {way_out}"

    def connect(self, boot_s: float) -> str:
        self.connection.open()
        state = self._first_state(boot_s)
        if state in ("Hold:0", "Check"):
            # In a hold it answers no line. A reset drops the held move and keeps the position.
            self._context.note(f"was left in the state {state}, and has been reset out of it")
            state = self._reset()
        if state in MOVING and self._identity:
            self._report("$G", "[GC:")
            return self._identity
        if state == "Jog":
            # The pass of a continuous scan that was killed can have many minutes to go.
            self._context.note("was still moving, and has been stopped")
            self.stop()
        # It tells nothing of itself while it moves.
        for _ in range(int(self._timeout_s / _POLL_S)):
            if state in MOVING:
                self._context.wait(_POLL_S)
                state = self._fields()[0]
        if state not in ("Idle", "Alarm"):
            raise self.connection.error(self.describe(state))
        build = self._report("$I", "[VER:")
        self.connection.model = self._identity = f"Grbl {build[0].strip('[]')}"
        self.homing_sets_origin = any(re.match(r"\[OPT:[^,]*Z", line) for line in build)
        self.is_32_bit = any(re.search("HAL|FluidNC|ESP32", line) for line in build)
        found = re.findall(r"\$(\d+)=(\d+\.?\d*)", " ".join(self._report("$$", "$")))
        self.settings = {int(number): float(value) for number, value in found}
        self._unit = _MM_PER_INCH if self.settings.get(13) else 1.0
        self.can_home = bool(self.settings.get(22))
        self.read_offsets()
        return self._identity

    def read_offsets(self) -> None:
        lines = self._report("$#", "[G54:")
        self.g54, self.work_offset = self._coordinates(lines[0].strip("[]")), ()
        for _ in range(_OFFSET_EVERY):
            if not self.work_offset:
                self._note_offset(self._fields()[1])
        self.work_offset = self.work_offset or self.g54

    def status(self) -> Status:
        state, fields = self._fields()
        self._note_offset(fields)
        if "WPos" not in fields:
            return Status(state, self._coordinates(fields.get("MPos", "")))
        work = zip(self._coordinates(fields["WPos"]), self.work_offset, strict=False)
        return Status(state, tuple(position + offset for position, offset in work))

    def command(self, line: str, timeout_s: float | None = None) -> None:
        self.connection.write(line)
        reply = self._await(r"ok|error:\d+", timeout_s)
        if reply in _NOT_READY and (state := self._fields()[0]) != "Idle":
            problem = f"refused {line!r} with {reply}: it {self.describe(state)}"
            raise self.connection.error(problem, RefusedError)
        self._check(reply, line)
        self.alarmed = 0 if line == "$X" else self.alarmed

    def home(self) -> None:
        """It sends no status meanwhile, and itself gives up after 1.5 times its travel."""
        self._homing, self.alarmed = True, 0
        try:
            self.command("$H", _HOMING_S)
        except RefusedError:
            self._homing = False
            raise
        self._homing = False
        if self._first_state(0) == "Alarm":
            problem = f"failed to home, and is locked by {self.alarm}. Check its homing switch"
            raise self.connection.error(problem, PositionLostError)

    def stop(self) -> None:
        """A jog can be cancelled without losing the position. Only a reset ends a homing."""
        homing, self._homing = self._homing, False
        self.connection.write_bytes(_SOFT_RESET if homing else _CANCEL_JOG)

    def abort(self) -> None:
        """Brake, and then drop whatever is queued. A reset in motion loses the position."""
        self.connection.write_bytes(_FEED_HOLD)
        state = MOVING[0]
        try:
            for _ in range(20):
                if (state := self._fields()[0]) not in MOVING:
                    break
                self._context.wait(_POLL_S)
        finally:
            # A jog ends in the hold itself.
            if state != "Idle":
                self._resetting = state not in MOVING
                self.connection.write_bytes(_SOFT_RESET)
        if state != "Idle":
            self._await(r"Grbl.*")
        self._resetting = False

    def _reset(self) -> str:
        self._resetting = True
        self.connection.write_bytes(_SOFT_RESET)
        self._context.wait(_POLL_S)
        return self._first_state(0)

    def _first_state(self, boot_s: float) -> str:
        """Opening the port restarts most boards, which then miss what we send while they boot."""
        self.connection.write_bytes(b"?")
        while not (line := self._await(r"<.*>|Grbl.*", self._timeout_s + boot_s)).startswith("<"):
            self.connection.write_bytes(b"?")
        self._resetting = False
        if "|" not in line:
            raise self.connection.error("runs a GRBL older than 1.1, which cannot jog. Update it")
        return line[1:].partition("|")[0]

    def _fields(self) -> tuple[str, dict[str, str]]:
        self.connection.write_bytes(b"?")
        state, *items = self._await(r"<.*>").strip("<>").split("|")
        return state, {item.partition(":")[0]: item for item in items}

    def _note_offset(self, fields: dict[str, str]) -> None:
        if "WCO" in fields:
            self.work_offset = self._coordinates(fields["WCO"])

    def _coordinates(self, field: str) -> Coordinates:
        values = field.partition(":")[2].split(",")
        return tuple(self._unit * self.connection.number(value, "?") for value in values)

    def _report(self, command: str, start: str) -> list[str]:
        """The lines of a reply. Whatever is stale comes before them, and is skipped."""
        self.connection.write(command)
        lines = [self._await(rf"{re.escape(start)}.*|error:\d+")]
        self._check(lines[0], command)
        while (line := self._await(r".+")) != "ok":
            lines.append(line)
        return lines

    def _check(self, reply: str, command: str) -> None:
        if reply.startswith("error"):
            reason = _ERRORS.get(reply, "see GRBL's list of codes")
            raise self.connection.error(f"refused {command!r} with {reply}: {reason}", RefusedError)

    def _await(self, pattern: str, timeout_s: float | None = None) -> str:
        """The next line that matches. Alarms and restarts arrive unasked among the replies."""
        for _ in range(200):
            line = self.connection.read(timeout_s)
            if line.startswith("ALARM") or (line.startswith("Grbl") and not self._resetting):
                self.restarts += 1
            if alarm := re.fullmatch(r"ALARM:(\d+)", line):
                self.alarmed = int(alarm[1])
            if re.fullmatch(pattern, line):
                return line
        raise self.connection.unexpected(line, pattern)
