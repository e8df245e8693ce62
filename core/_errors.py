"""The errors that users are expected to meet. Each message names the cause and the remedy."""


class ChansounderError(Exception):
    """An expected failure. The command line prints it without a traceback and exits with 1."""


class InputError(ChansounderError, ValueError):
    """A file, key or argument is wrong. The command line exits with 2."""


class InstrumentError(ChansounderError):
    """An instrument cannot be reached, refused a command, or did not do as it was told."""


class StorageError(ChansounderError):
    """A measurement cannot be written: the disk is full, or another run holds the session."""


class ChansounderWarning(UserWarning):
    """Something was assumed, changed or left out. The command line prints it as a note."""
