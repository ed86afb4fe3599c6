"""This module lets Ctrl-C stop a solver that does not handle the signal itself.

Python runs signal handlers only on the main thread, and not while that thread is inside a
solver's native code. The solve therefore runs on a worker thread while the main thread waits.
"""

import signal
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

_THREAD_NAME = "lpkit-solve"
_WAKE_SECONDS = 0.1  # a signal that reaches another thread does not wake the main one


def run_interruptibly(solve: Callable[[], object], stop: threading.Event) -> None:
    """Call `solve`, which must poll `stop`, and set `stop` on Ctrl-C.

    A solver may be slow to notice, so a second Ctrl-C raises `KeyboardInterrupt` at once and leaves
    it running. Off the main thread, or if the application has its own handler for Ctrl-C, `solve`
    is simply called.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        solve()
        return

    def on_first_interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stop.set()

    signal.signal(signal.SIGINT, on_first_interrupt)
    pool = ThreadPoolExecutor(max_workers=1, thread_name_prefix=_THREAD_NAME)
    try:
        future = pool.submit(solve)
        while not wait([future], timeout=_WAKE_SECONDS).done:
            pass
        pool.shutdown()
        future.result()
    finally:
        stop.set()
        pool.shutdown(wait=False)
        signal.signal(signal.SIGINT, signal.default_int_handler)


def is_left_running() -> bool:
    """Return whether a solve is still running on a worker thread, as after a second Ctrl-C."""
    return any(thread.name.startswith(_THREAD_NAME) for thread in threading.enumerate())
