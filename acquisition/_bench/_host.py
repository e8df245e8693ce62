"""What a run asks of the operating system: no sleep, and a word before the session ends."""

import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE


def ask_of_host(stack: ExitStack, stop_now: Callable[[], None], stay_awake: bool) -> None:
    """Until the stack closes. Only Windows needs `stop_now`: other systems send signals."""
    if sys.platform == "win32":
        from chansounder.acquisition._bench import _windows

        stack.enter_context(_windows.console_handler(stop_now))
        stack.enter_context(_windows.session_window(stop_now))
        if stay_awake:
            stack.enter_context(_windows.kept_awake())
    elif stay_awake and (command := _inhibitor()):
        # It holds while `cat` reads our pipe, so it ends with us even if we are killed.
        with suppress(OSError):
            stack.enter_context(
                subprocess.Popen([*command, "cat"], stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL)
            )


def _inhibitor() -> list[str]:
    """Against sleep for idleness. A closed lid or a flat battery still wins."""
    if sys.platform == "darwin":
        return ["caffeinate", "-i"]
    if Path("/run/systemd/system").is_dir():
        return ["systemd-inhibit", "--what=sleep", "--who=chansounder", "--why=Measuring"]
    return []
