"""The Win32 calls behind `_host`. Windows ends the process once a handler has returned."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import wintypes

assert sys.platform == "win32"

WINDOW_TITLE = "chansounder is measuring"
_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED = 0x8000_0000, 0x1
_CLOSE_LOGOFF_SHUTDOWN = (2, 5, 6)
_WM_DESTROY, _WM_CLOSE, _WM_ENDSESSION = 0x2, 0x10, 0x16
_GWLP_WNDPROC = -4
_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
_ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)
_WindowProcedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)

_kernel, _user = ctypes.WinDLL("kernel32"), ctypes.WinDLL("user32")
_kernel.SetThreadExecutionState.argtypes = [wintypes.DWORD]
_user.CreateWindowExW.restype = wintypes.HWND
_user.DefWindowProcW.argtypes = _user.PostMessageW.argtypes = _MESSAGE
_user.DefWindowProcW.restype = wintypes.LPARAM


@contextmanager
def kept_awake() -> Iterator[None]:
    _kernel.SetThreadExecutionState(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED)
    try:
        yield
    finally:
        _kernel.SetThreadExecutionState(_ES_CONTINUOUS)


@contextmanager
def console_handler(action: Callable[[], None]) -> Iterator[Callable[[int], bool]]:
    def handle(event: int) -> bool:
        if event in _CLOSE_LOGOFF_SHUTDOWN:
            action()
        return False

    handler = _ConsoleHandler(handle)
    _kernel.SetConsoleCtrlHandler(handler, True)
    try:
        yield handler
    finally:
        _kernel.SetConsoleCtrlHandler(handler, False)


@contextmanager
def session_window(action: Callable[[], None]) -> Iterator[int | None]:
    """A process that has loaded user32, as Python's do, hears of a log-off only by a window."""
    windows: list[int | None] = []
    created = threading.Event()

    def receive(window: int, message: int, first: int, second: int) -> int:
        if message == _WM_ENDSESSION and first:
            action()
        elif message == _WM_DESTROY:
            _user.PostQuitMessage(0)
        return int(_user.DefWindowProcW(window, message, first, second))

    def serve() -> None:
        procedure, message = _WindowProcedure(receive), wintypes.MSG()
        try:
            unplaced, unowned = (0,) * 5, (None,) * 4
            window = _user.CreateWindowExW(0, "STATIC", WINDOW_TITLE, *unplaced, *unowned)
            if window:
                subclass = getattr(_user, "SetWindowLongPtrW", _user.SetWindowLongW)
                subclass(wintypes.HWND(window), _GWLP_WNDPROC, procedure)
            windows.append(window)
        finally:
            created.set()
        while window and _user.GetMessageW(ctypes.byref(message), None, 0, 0) > 0:
            _user.DispatchMessageW(ctypes.byref(message))

    threading.Thread(target=serve, name="session window", daemon=True).start()
    created.wait()
    window = next(iter(windows), None)
    try:
        yield window
    finally:
        if window:
            _user.PostMessageW(window, _WM_CLOSE, 0, 0)
