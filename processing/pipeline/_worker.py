"""A worker process: it makes the calls that arrive on standard input, and answers on output."""

import os
import pickle
import sys
from contextlib import suppress

from chansounder.processing.pipeline._failures import attempt


def serve() -> None:
    if "--low-priority" in sys.argv and hasattr(os, "nice"):
        with suppress(OSError):
            os.nice(10)
    # Whatever a library prints must not end up among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, OSError):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump(attempt(function, *arguments), answers)
            answers.flush()


if __name__ == "__main__":
    serve()
