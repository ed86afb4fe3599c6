"""The entry point of the command `basestock`."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Sequence

from policies.cli.arguments import make_parser

__all__: list[str] = []

_EXIT_INTERRUPTED = 130  # 128 + SIGINT, as shells report it


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or else the process's, and return its exit code.

    The code is 0 for success, 1 if a solve failed, 2 for bad input, and 130 after Ctrl-C.
    """
    parsed = make_parser().parse_args(arguments)
    try:
        from policies.cli.commands import run  # only now, so that --help needs no NumPy

        return run(parsed)
    except KeyboardInterrupt:
        message = "Interrupted."
        if parsed.command == "study" and parsed.out:
            message += " The same command resumes."
        print(message, file=sys.stderr, flush=True)
        if any(thread.name.startswith("lpkit") for thread in threading.enumerate()):
            os._exit(_EXIT_INTERRUPTED)  # a normal exit would wait for the abandoned solver
        return _EXIT_INTERRUPTED
