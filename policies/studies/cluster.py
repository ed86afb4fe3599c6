"""Runs tasks on a Dask cluster, and reports a missing or unfit cluster in one plain message."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from typing import Any

from netmodel import InputError

_MAX_WAIT_FOR_WORKER = 20.0  # seconds without any worker, before the work is given up
_RESULT_POLL_INTERVAL = 0.05  # seconds
_WORKER_POLL_INTERVAL = 0.5  # seconds, while there is no worker
_HEALTH_CHECK_INTERVAL = 1.0  # seconds, while tasks run
_CONNECT_TIMEOUT = 10  # seconds
_CLOSE_TIMEOUT = 2  # seconds


class ClusterError(RuntimeError):
    """The cluster was lost in the middle of the work."""


def run_on_dask(
    task: Callable[..., Any], arguments: Mapping[int, tuple[Any, ...]], address: str
) -> Generator[tuple[int, Any], None, None]:
    """Yield each task's number and its result or exception, in the order in which they finish.

    Raises:
        InputError: Dask is missing, or the cluster cannot do the work at the start.
        ClusterError: The scheduler or the workers were lost later.
    """
    with _connected_client(address) as client:
        checked_workers: set[str] = set()
        _await_workers(client, address, checked_workers, InputError)
        if not _has_basestock(client.run_on_scheduler):
            raise InputError(
                f"the Dask scheduler at {address} lacks basestock. Install it there too."
            )
        pending = {
            client.submit(task, *task_arguments, pure=False): number
            for number, task_arguments in arguments.items()
        }
        last_check = time.monotonic()
        try:
            while pending:
                done = [future for future in pending if future.done()]
                for future in done:
                    if future.status in ("finished", "error"):
                        yield pending.pop(future), future.exception() or future.result()
                    elif future.cancelled():
                        raise CancelledError
                if time.monotonic() > last_check + _HEALTH_CHECK_INTERVAL:
                    _await_workers(client, address, checked_workers, ClusterError)
                    last_check = time.monotonic()
                time.sleep(_RESULT_POLL_INTERVAL)
        except (OSError, CancelledError):
            raise ClusterError(
                f"the Dask scheduler at {address} was lost. Start it again."
            ) from None


def _await_workers(
    client: Any, address: str, checked_workers: set[str], error_type: type[Exception]
) -> None:
    """Wait for a worker, and raise `error_type` if none comes or a new one lacks basestock."""
    deadline = time.monotonic() + _MAX_WAIT_FOR_WORKER
    while True:
        if client.status != "running":
            raise ConnectionError
        workers = set(client.nthreads())
        if workers:
            break
        if time.monotonic() > deadline:
            raise error_type(
                f"the Dask scheduler at {address} has had no worker for "
                f"{_MAX_WAIT_FOR_WORKER:.0f} s. Start one: dask worker {address}"
            )
        time.sleep(_WORKER_POLL_INTERVAL)
    for worker in sorted(workers - checked_workers):
        with suppress(OSError, KeyError):  # the worker has left again
            if not _has_basestock(partial(_run_on_worker, client, worker)):
                raise error_type(
                    f"the Dask worker at {worker} lacks basestock. Install it there too."
                )
        checked_workers.add(worker)


def _run_on_worker(client: Any, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
    return client.run(function, *arguments, workers=[worker])[worker]


def _has_basestock(run: Callable[..., Any]) -> bool:
    """Return whether basestock is installed where `run(function, *arguments)` calls a function."""
    # Only a function of the standard library can be sent to where basestock may be missing.
    try:
        return run(find_spec, "policies.studies") is not None
    except ModuleNotFoundError:
        return False


@contextmanager
def _connected_client(address: str) -> Iterator[Any]:
    """Connect to a Dask scheduler for the length of the block."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install distributed") from None
    with _dask_logs_silenced():
        try:
            with warnings.catch_warnings():
                # What matters is that basestock is there, and that is checked separately.
                warnings.filterwarnings("ignore", "Mismatched versions")
                client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}). Check the address."
            ) from None
        try:
            yield client
        finally:
            with suppress(Exception):  # closing fails if the scheduler was lost
                client.close(timeout=_CLOSE_TIMEOUT)


@contextmanager
def _dask_logs_silenced() -> Iterator[None]:
    """Silence the loggers that print a traceback for each fault that this module reports once."""
    names = ("distributed", "tornado.application", "asyncio")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
