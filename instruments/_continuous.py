"""What a continuous scan asks of its instruments, beyond the protocols of their kinds.

Both protocols are optional. A campaign with `motion = "continuous"` is refused without them.
"""

from typing import Protocol, runtime_checkable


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
