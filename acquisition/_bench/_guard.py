"""The block within which a bench may move and transmit."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from chansounder import ChansounderError, InstrumentError
from chansounder.acquisition._bench._axis import Axis
from chansounder.acquisition._bench._control import Stopped
from chansounder.acquisition._bench._host import ask_of_host
from chansounder.acquisition._bench._rig import Rig
from chansounder.acquisition._bench._signals import uninterrupted

# The measuring thread polls every 50 ms; one that takes this long is held up.
_HELD_UP_S = 0.3


class UnsafeError(InstrumentError):
    """An axis could not be halted, or RF could not be turned off.

    Args:
        problems: What to attend to, a sentence for each instrument.
        cause: What had ended the run, if anything had.
    """

    def __init__(self, problems: Sequence[str], cause: str = "") -> None:
        super().__init__("\n".join([*problems, cause]).strip())
        self.problems, self.cause = problems, cause


@contextmanager
def guarded(rig: Rig) -> Iterator[None]:
    """However the block ends, motion has stopped and RF is off, or else UnsafeError is raised.

    An emergency stop does not wait for this thread, which a listener or a prompt may be holding.
    Nor does the reading of an axis that it has set moving.
    """
    leaving = threading.Event()

    def watch() -> None:
        while not leaving.wait(0.05):
            if rig.control.state.emergency:
                if not leaving.wait(_HELD_UP_S):
                    rig.make_safe()
                return

    def supervise(axis: Axis) -> None:
        with suppress(Stopped, KeyboardInterrupt):
            while not leaving.wait(0.05):
                axis.supervise()

    def stop_now() -> None:
        rig.control.emergency_stop()
        rig.make_safe()

    cause = ""
    rig.forget_readings()
    with ExitStack() as stack:
        ask_of_host(stack, stop_now, stay_awake=not rig.environment.has_hands)
        # For a Ctrl-C in the instant before signals are held off below.
        stack.callback(lambda: leaving.is_set() or rig.make_safe())
        threading.Thread(target=watch, name="emergency stop", daemon=True).start()
        for axis in rig.all_axes.values():
            threading.Thread(target=supervise, args=[axis], name="supervise", daemon=True).start()
        try:
            yield
        except ChansounderError as error:
            cause = str(error)
            raise
        finally:
            with uninterrupted():
                leaving.set()
                problems = rig.make_safe()
            if problems:
                raise UnsafeError(problems, cause)
