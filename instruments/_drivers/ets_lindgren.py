"""ETS-Lindgren 2090 and EMCenter positioner controllers."""

from contextlib import suppress

from pydantic import Field

from chansounder.instruments import PositionerOptions, PositionLostError
from chansounder.instruments._drivers.controller import Controller, Rotary
from chansounder.instruments._protocols import RefusedError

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


class EtsLindgren(Controller[EtsOptions], Rotary):
    Options = EtsOptions
    HOMES = False
    reports_resets = True

    def connect(self) -> str:
        identity = self._connection.identify(f"{self._options.prefix}*IDN?", r"EMCO|ETS")
        self._select_tenths()
        return identity

    def _move(self, target: float) -> None:
        self._set_up()
        self._select_tenths()
        self._obey(f"SK {target:.1f}")

    def is_moving(self) -> bool:
        # Unlike an analyser's, this *OPC? answers at once, with 0 while it moves.
        finished = self._ask("*OPC?")
        if finished:
            self._check_faults()
        return not finished

    def _read(self) -> float:
        return self._ask("CP?")

    def stop(self) -> None:
        self._connection.write(f"{self._options.prefix}ST")

    def start_homing(self) -> None:
        raise self._connection.error("has no homing command. Align it by hand, and zero it")

    def set_zero(self) -> None:
        with suppress(PositionLostError):
            self._clear_old_faults()
        self._obey("CP 0")

    def _clear_old_faults(self) -> None:
        """Faults from before our time would block every move."""
        self._ask("*ESR?")
        try:
            self._check_faults()
        except RefusedError as old:
            self._context.note(f"had a fault from before, which is now cleared: {old}".rstrip("."))

    def _prepare(self) -> None:
        self._clear_old_faults()
        self._select_tenths()
        if int(self._ask("*ESR?")) & _REFUSED:
            self._note_lack("N2", "it may move by whole degrees only")

    def _select_tenths(self) -> None:
        """Without N2 the 2090 ignores a target's fraction. The EMCenter has no such mode."""
        if not (self._options.prefix or "N2" in self._lacking or self._skips("N2")):
            self._connection.write("N2")

    def _obey(self, command: str) -> None:
        self._connection.write(self._options.prefix + command)
        refused = int(self._ask("*ESR?")) & _REFUSED
        self._check_faults()
        if refused:
            raise self._connection.error(f"refused {command!r}. Check its own limits", RefusedError)

    def _check_faults(self) -> None:
        if bits := int(self._ask("ERR?")):
            faults = ", ".join(text for bit, text in _FAULTS.items() if bits >> bit & 1)
            if bits >> _SETTINGS_LOST & 1:
                raise self._loss(f"it reports {faults}", "Align it by hand, and zero it")
            raise self._connection.error(f"reports {faults or f'fault {bits}'}", RefusedError)

    def _ask(self, query: str) -> float:
        return self._connection.query_number(self._options.prefix + query)
