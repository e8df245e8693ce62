"""Starting the application. Qt is imported only once it is known to work."""

from pathlib import Path

from chansounder import ChansounderError, InputError
from chansounder.gui._display import diagnose, require_display


def launch(path: str | Path | None = None) -> None:
    """Open the application, and return when it closes.

    Call this from the main thread. Ctrl-C stops the bench safely, and raises KeyboardInterrupt.

    Args:
        path: A campaign file, a session or its archive, or a file or folder to import.
            None opens the Home page.
    """
    if path is not None and not Path(path).exists():
        raise InputError(f"{path} does not exist. Name a campaign file or a session folder.")
    require_display()
    try:
        import PySide6.QtWidgets  # noqa: F401 (first, so that pyqtgraph takes no other binding)
    except ImportError as error:
        raise ChansounderError(diagnose(str(error))) from error
    from chansounder.gui._application import run_application

    run_application(None if path is None else Path(path))
