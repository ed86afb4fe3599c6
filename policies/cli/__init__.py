"""The command `basestock`."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Sequence

from policies.cli.arguments import make_parser

__all__: list[str] = []


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 0, with 1 if a solve failed, 2 for bad input, or 130 after Ctrl-C."""
    parsed = make_parser().parse_args(arguments)
    try:
        from policies.cli.commands import run  # only now, so that --help needs no NumPy

        return run(parsed)
    except KeyboardInterrupt:
        resume = parsed.command == "study" and parsed.out
        print(
            "Interrupted." + " The same command resumes." * bool(resume),
            file=sys.stderr,
            flush=True,
        )
        if any(thread.name.startswith("lpkit") for thread in threading.enumerate()):
            os._exit(130)  # Python would wait for the solver that was abandoned
        return 130
