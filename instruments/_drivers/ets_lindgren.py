"""ETS-Lindgren 2090 and EMCenter positioner controllers."""

import math
from contextlib import suppress

from pydantic import Field

from chansounder.instruments._connection import RefusedError
from chansounder.instruments._context import DriverContext
from chansounder.instruments._options import PositionerOptions
from chansounder.instruments._protocols import PositionLostError
from chansounder.instruments._setup_commands import SetupCommands

_SETTINGS_LOST = 1
_FAULTS = {
    _SETTINGS_LOST: "settings lost",
    2: "not moving",
    3: "not stopping",
    4: "wrong direction",
    5: "hard limit",
    6: "polarisation limit",
    7: "link lost",
    8: "flotation",
    9: "encoder fault",
}
_REFUSED = 0b11_0000


class EtsOptions(PositionerOptions):
    prefix: str = Field(
        default="", pattern=r"^[0-9A-Z:]{0,4}$", description="EMCenter slot, such as '1A'"
    )


class EtsLindgren:
    Options = EtsOptions
    HOMES = False
    TAKES_SETUP_COMMANDS = True
    reports_resets = True

    def __init__(self, options: EtsOptions, context: DriverContext) -> None:
        self._prefix, self._context = options.prefix, context
        self._setup = SetupCommands(options, context)
        self._connection = context.connection(options)
        self._has_moved = self._lacks_tenths = False

    def connect(self) -> str:
        identity = self._connection.identify(f"{self._prefix}*IDN?", r"EMCO|ETS")
        self._select_tenths()
        return identity

    def start_move(self, angle_rad: float) -> None:
        if not self._has_moved:
            self._clear_old_faults()
            self._try_tenths()
            self._setup.send_added(self._command)
            self._setup.note_idle_skips()
            self._has_moved = True
        self._select_tenths()
        self._command(f"SK {math.degrees(angle_rad):.1f}")

    def is_moving(self) -> bool:
        # Unlike an analyser's, this *OPC? answers at once, with 0 while it moves.
        finished = self._ask("*OPC?")
        if finished:
            self._check_faults()
        return not finished

    def read_angle(self) -> float:
        return math.radians(self._ask("CP?"))

    def stop(self) -> None:
        self._connection.write(f"{self._prefix}ST")

    def start_homing(self) -> None:
        raise self._connection.error("has no homing command. Align it by hand, and zero it")

    def set_zero(self) -> None:
        with suppress(PositionLostError):
            self._clear_old_faults()
        self._command("CP 0")

    def _clear_old_faults(self) -> None:
        """Faults from before our time would block every move."""
        self._ask("*ESR?")
        try:
            self._check_faults()
        except RefusedError as old:
            self._context.note(f"had a fault from before, which is now cleared: {old}".rstrip("."))

    def _try_tenths(self) -> None:
        self._select_tenths()
        if int(self._ask("*ESR?")) & _REFUSED:
            self._lacks_tenths = True
            self._context.note("refused 'N2', and so may move by whole degrees only")

    def _select_tenths(self) -> None:
        """Without N2 the 2090 ignores a target's fraction. The EMCenter has no such mode."""
        if not (self._prefix or self._lacks_tenths or self._setup.skips("N2")):
            self._connection.write("N2")

    def _command(self, command: str) -> None:
        self._connection.write(self._prefix + command)
        refused = int(self._ask("*ESR?")) & _REFUSED
        self._check_faults()
        if refused:
            raise self._connection.error(f"refused {command!r}. Check its own limits", RefusedError)

    def _check_faults(self) -> None:
        if bits := int(self._ask("ERR?")):
            faults = ", ".join(text for bit, text in _FAULTS.items() if bits >> bit & 1)
            kind = PositionLostError if bits >> _SETTINGS_LOST & 1 else RefusedError
            raise self._connection.error(f"reports {faults or f'fault {bits}'}", kind)

    def _ask(self, query: str) -> float:
        return self._connection.query_number(self._prefix + query)
