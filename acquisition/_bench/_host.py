"""What a run asks of the operating system: no sleep, and a word before the session ends."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def kept_awake() -> Iterator[None]:
    """Against sleep for idleness. A closed lid or a flat battery still wins."""
    with ExitStack() as stack:
        if sys.platform == "win32":
            from chansounder.acquisition._bench import _windows

            stack.enter_context(_windows.kept_awake())
        elif command := _inhibitor():
            # It holds while `cat` reads our pipe, so it ends with us even if we are killed.
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                stack.enter_context(
                    subprocess.Popen(
                        [*command, "cat"], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
                    )
                )
        yield


def _inhibitor() -> list[str]:
    if sys.platform == "darwin":
        return ["caffeinate", "-i"]
    if Path("/run/systemd/system").is_dir():
        return ["systemd-inhibit", "--what=sleep", "--who=chansounder", "--why=Measuring"]
    return []


@contextmanager
def before_session_ends(action: Callable[[], None]) -> Iterator[None]:
    """For a closed console, a log-off or a shutdown on Windows. Elsewhere these send signals."""
    with ExitStack() as stack:
        if sys.platform == "win32":
            from chansounder.acquisition._bench import _windows

            stack.enter_context(_windows.console_handler(action))
            stack.enter_context(_windows.session_window(action))
        yield
