"""What a driver can do beyond the protocol of its kind.

Its facts are known without connecting. A continuous scan is refused without both
`ContinuousPositioner` and `TimedAnalyser`.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Protocol, runtime_checkable

from chansounder.instruments._protocols import Limits
from chansounder.instruments._registry import load_driver


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a driver declares, each as a class attribute in capitals: `HOMES = False`."""

    takes_setup_commands: bool = False
    """It honours `setup_commands` and `skip_commands`, which are refused otherwise."""
    nominal_limits: Limits | None = None
    """Of an analyser or a generator: `check` warns of bands beyond them without connecting."""
    max_traces: int = 2
    """In one trigger: one for each pair of antenna ports, and one for a fibre link's feedback."""
    takes_extenders: bool = False
    """The analyser honours `extenders_ghz` and `drive_dbm`, which are refused otherwise."""
    controls_generators: bool = False
    """The analyser handles `SweepRequest.generator` in every role."""
    ignores: tuple[str, ...] = ()
    """Keys of a band that the analyser cannot set; a campaign that gives one is warned."""
    most_timed_averages: int | None = None
    """The most averages with which it is still a `TimedAnalyser`; 0 if it never is."""
    interleaves_sources: bool = True
    """It may be able to drive several ports at each frequency, as a scan over time needs."""
    homes: bool = True
    """Without it, `home_after_reset` is refused."""
    knows_reference: bool = False
    """Its `position_doubt` is certain: no run starts in spite of it, and homing is offered."""
    needs_hands: bool = False
    """The positioner calls `context.ask_to_turn` or `ask_to_move`, so `--yes` refuses it."""
    moves_in_turn: bool = False
    """The axes at one address cannot move at once, and homing one may move the others."""
    reading_interval_s: float = 0.02
    """The least time between two readings in motion. The default is a question and its answer at
    19200 baud, with a USB adapter's delay."""

    def sweeps_for(self, parameters: Iterable[str]) -> int:
        """What one trigger costs. Receivers work side by side, and sources one after the other.

        Args:
            parameters: Its traces, such as `S31` or `B/R1,1`.

        Returns:
            The number of sweeps: one for each port that drives a trace.
        """
        return len(source_ports(parameters)) or 1


def source_ports(parameters: Iterable[str]) -> set[int]:
    drives = (re.search(r"^S\d(\d)$|[,_D](\d)$", p.upper()) for p in parameters)
    return {int(found[1] or found[2]) for found in drives if found}


def capabilities_of(driver: object) -> Capabilities:
    """Look up what a driver declares.

    Args:
        driver: Its name, its class or an instance.

    Returns:
        That, with the defaults for the rest.
    """
    if isinstance(driver, str):
        driver = load_driver(driver)
    declared = (field.name for field in fields(Capabilities) if hasattr(driver, field.name.upper()))
    return Capabilities(**{name: getattr(driver, name.upper()) for name in declared})


@dataclass(frozen=True, kw_only=True)
class MotionLimits:
    """A positioner's `motion_limits()`: what its controller allows, in radians or metres."""

    travel: tuple[float, float] = (-float("inf"), float("inf"))
    """The lowest and the highest reading. Soft limits beyond them are refused."""
    speed: tuple[float, float] = (0.0, float("inf"))
    """The slowest and the fastest steady speed, per second."""
    speed_settings: tuple[str, str] = ("its slowest speed", "its fastest speed")
    """What sets those two, for messages."""
    acceleration: float = float("inf")
    """The most, per second squared."""


@runtime_checkable
class ContinuousPositioner(Protocol):
    """A positioner that can move at a given, steady speed.

    Values are in radians for a rotary axis and in metres for a linear one. During such a move a
    reading must come at once, and `stop` must end it.
    """

    def prepare(self) -> float:
        """Get ready, changing nothing, and return the speed of an ordinary move, per second."""

    def kick_off(self, goal: float, speed: float, /) -> None:
        """Start a move at a steady speed, and return at once.

        Args:
            goal: Absolute, in radians or metres.
            speed: In those units a second: positive, and no more than `prepare` gave.
        """

    def complete(self, ordinary_speed: float, /) -> None:
        """At rest again: go back to the ordinary speed. After a kill, a later run calls this.

        Args:
            ordinary_speed: In radians or metres a second.
        """


@runtime_checkable
class TimedAnalyser(Protocol):
    """An analyser whose sweep starts when told to, and runs upwards at an even pace.

    These two methods together do what `sweep` does, averaging whole sweeps one after the other.
    `Capabilities.most_timed_averages` can limit that, and `SweepSetup.uneven` deny it for one
    set-up. A trigger that lasts longer than `SweepSetup.duration_s` slows the scan, or steps it.
    """

    def start_sweep(self) -> None:
        """Trigger it, and return at once."""

    def is_sweeping(self) -> bool:
        """Answers at once, in one exchange."""
