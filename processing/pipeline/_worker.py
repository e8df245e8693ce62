"""A worker process: it makes the calls that arrive on standard input, and answers on output."""

import os
import pickle
import sys
from contextlib import suppress
from functools import partial
from typing import Any

from chansounder.processing.analysis._failures import attempt


def serve() -> None:
    if "--low-priority" in sys.argv and hasattr(os, "nice"):
        with suppress(OSError):
            os.nice(10)
    # Whatever a library prints must not end up among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def exchange(finished: bool, value: object) -> Any:
        pickle.dump((finished, value), answers)
        answers.flush()
        return pickle.load(sys.stdin.buffer)

    with suppress(EOFError, OSError):
        function, arguments, asks = pickle.load(sys.stdin.buffer)
        while True:
            work = partial(function, partial(exchange, False)) if asks else function
            function, arguments, asks = exchange(True, attempt(work, *arguments))


if __name__ == "__main__":
    serve()
