"""What the scheduler asks of each kind of instrument.

A driver is a class with an `Options` attribute, built as `Driver(options, context)`. Building it
does no I/O. Every failure is an `InstrumentError`; the scheduler, not the driver, retries.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from chansounder import InstrumentError
from chansounder._internal import ComplexArray, FloatArray
from chansounder.instruments._options import GeneratorOptions


class LostReplyError(InstrumentError):
    """A reply was garbled, or cut off with its connection."""


class NoReplyError(LostReplyError):
    """The connection stood, and the reply did not come."""


class RefusedError(InstrumentError):
    """The instrument heard a command, and said no."""


class PositionLostError(InstrumentError):
    """A positioner was reset, so that the position which it reports means nothing."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What an instrument can be set to. None is unknown, or not adjustable."""

    frequency_hz: tuple[float, float] | None = None
    power_dbm: tuple[float, float] | None = None
    if_bandwidth_hz: tuple[float, float] | None = None
    max_points: int | None = None


@dataclass(frozen=True, kw_only=True)
class SweepRequest:
    """A linear sweep, for an analyser to take."""

    start_hz: float
    stop_hz: float
    points: int
    if_bandwidth_hz: float = 1000.0
    power_dbm: float = 0.0
    """With frequency extenders this is their output, and must not be written to the analyser."""
    averages: int = 1
    dwell_s: float = 0.0
    parameters: tuple[str, ...] = ("S21",)
    """The traces to measure in the one trigger."""
    generator: GeneratorOptions | None = None
    """The generator that takes part, if there is one."""
    raw: bool = False
    """The campaign has a calibration of its own, so the analyser's is not needed."""
    timed: bool = False
    """Something moves meanwhile, so all of a frequency must be measured at one moment."""


@dataclass(frozen=True, eq=False)
class SweepSetup:
    """What the analyser has really been set to."""

    frequency_hz: FloatArray
    duration_s: float
    """Of a whole trigger."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """As read back, for the scan file. JSON values. `correction` says whether the analyser's own
    calibration is applied, if that is known, and `uncorrected` lists any traces that it misses."""
    uneven: str = ""
    """For a timed request: why the points are not spread evenly over `duration_s`, if they are not.
    The scan is then stepped, with these words after "The analyser"."""


@dataclass(frozen=True)
class GeneratorStatus:
    """Whether a generator holds its power, and its lock to the reference."""

    unlevelled: bool = False
    unlocked: bool = False


@dataclass(frozen=True)
class LinkStatus:
    """The state of a link during one sweep."""

    drift_s: float
    """The one-way change of delay since the reference."""
    level_db: float
    """The feedback's power, relative to the reference."""
    lost: bool


class _Instrument(Protocol):
    def connect(self) -> str:
        """Connect afresh and return the identity, changing nothing on the instrument."""


class _Source(_Instrument, Protocol):
    def limits(self) -> Limits:
        """What it can be set to."""

    def rf_off(self) -> None:
        """Abandon any sweep and turn the output off. Raises unless it is off."""


@runtime_checkable
class Analyser(_Source, Protocol):
    """A vector network analyser."""

    def configure(self, request: SweepRequest) -> SweepSetup:
        """Set up the sweep from any state, turn RF on, and read every setting back.

        Args:
            request: The sweep that is wanted.

        Returns:
            The sweep as the analyser will take it.
        """

    def sweep(self) -> None:
        """Take one averaged sweep. The antenna may move once this returns."""

    def fetch(self) -> ComplexArray:
        """The last sweep, parameters by points. Raises if the set-up has changed."""


@runtime_checkable
class Generator(_Source, Protocol):
    """A signal generator, as the transmitter or as a local oscillator."""

    def configure(self, frequency_hz: FloatArray, power_dbm: float) -> Mapping[str, Any]:
        """Prepare to visit these frequencies, and turn RF on.

        Args:
            frequency_hz: Every point of the sweep, in order.
            power_dbm: The output level.

        Returns:
            The settings as read back, for the scan file.
        """

    def tune(self, index: int) -> None:
        """Go to a frequency.

        Args:
            index: Into those of `configure`. The indices come in order, starting again from 0.
        """

    def status(self) -> GeneratorStatus:
        """Raises if the set-up has changed."""


class _Motorised(_Instrument, Protocol):
    def start_move(self, goal: float, /) -> None:
        """Start a move, and return at once.

        Args:
            goal: Absolute, as the controller counts it, in radians or metres.
        """

    def is_moving(self) -> bool:
        """Raises if the controller reports a fault."""

    def stop(self) -> None:
        """Order a stop, without waiting for it. It may be called from another thread."""

    def start_homing(self) -> None:
        """Search for the reference mark. Raises if there is none."""

    def set_zero(self) -> None:
        """Call the present reading zero, without moving."""


@runtime_checkable
class Positioner(_Motorised, Protocol):
    """One rotary axis, on the controller's own scale. Limits and settling are not its concern."""

    def read_angle(self) -> float:
        """The present angle, in radians."""


@runtime_checkable
class LinearPositioner(_Motorised, Protocol):
    """One linear axis, on the controller's own scale. Limits and settling are not its concern."""

    def read_position(self) -> float:
        """The present position, in metres."""


@runtime_checkable
class Switch(_Instrument, Protocol):
    """An RF switch, which joins its common port to one of its throws."""

    def select(self, throw: int) -> None:
        """Switch, without waiting for the contacts to settle.

        Args:
            throw: Counted from 1.
        """

    def read_throw(self) -> int:
        """The throw that is connected, or 0 if none is."""


@runtime_checkable
class Link(_Instrument, Protocol):
    """A link whose state arrives as one more trace of the analyser's sweep."""

    def hold_reference(self, frequency_hz: FloatArray, feedback: ComplexArray) -> None:
        """Take a feedback trace as the state from which drift is counted.

        Args:
            frequency_hz: The sweep's frequencies.
            feedback: The complex trace at each.
        """

    def assess(self, feedback: ComplexArray) -> LinkStatus:
        """Compare a sweep's feedback with the reference.

        Args:
            feedback: The complex trace, at the reference's frequencies.

        Returns:
            What has changed since the reference.
        """
