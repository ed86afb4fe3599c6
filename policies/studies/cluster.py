"""Runs tasks on a Dask cluster, and says plainly what is wrong with one that cannot."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

from netmodel import InputError

_PATIENCE = 20.0  # seconds without a scheduler or without any worker
_POLL = 0.05
_CHECK_EVERY = 1.0


class ClusterError(RuntimeError):
    """The cluster was lost in the middle of the work."""


def run_on_dask(
    task: Callable[..., Any], arguments: Mapping[int, tuple[Any, ...]], address: str
) -> Generator[tuple[int, Any], None, None]:
    with _connected(address) as client:
        checked: set[str] = set()
        _await_workers(client, address, checked, InputError)
        if not _has_basestock(client.run_on_scheduler):
            raise InputError(
                f"the Dask scheduler at {address} lacks basestock. Install it there too."
            )
        pending = {client.submit(task, *given, pure=False): n for n, given in arguments.items()}
        last_check = time.monotonic()
        try:
            while pending:
                for future in [future for future in pending if future.done()]:
                    if future.status in ("finished", "error"):
                        yield pending.pop(future), future.exception() or future.result()
                    elif future.cancelled():
                        raise CancelledError
                if time.monotonic() > last_check + _CHECK_EVERY:
                    _await_workers(client, address, checked, ClusterError)
                    last_check = time.monotonic()
                time.sleep(_POLL)
        except (OSError, CancelledError):
            raise ClusterError(
                f"the Dask scheduler at {address} was lost. Start it again."
            ) from None


def _await_workers(client: Any, address: str, checked: set[str], error: type[Exception]) -> None:
    """Wait for at least one worker, and make sure that new ones can do the work."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        if client.status != "running":
            raise ConnectionError
        if workers := set(client.nthreads()):
            break
        if time.monotonic() > deadline:
            raise error(
                f"the Dask scheduler at {address} has had no worker for {_PATIENCE:.0f} s. "
                f"Start one: dask worker {address}"
            )
        time.sleep(10 * _POLL)
    for worker in sorted(workers - checked):
        with suppress(OSError, KeyError):  # it has gone again
            if not _has_basestock(lambda *call, at=worker: client.run(*call, workers=[at])[at]):
                raise error(f"the Dask worker at {worker} lacks basestock. Install it there too.")
        checked.add(worker)


def _has_basestock(run: Callable[..., Any]) -> bool:
    """Only a function of the standard library can be sent to where basestock may be missing."""
    try:
        return run(find_spec, "policies.studies") is not None
    except ModuleNotFoundError:
        return False


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install distributed") from None
    # These log a traceback for each thing that we report once.
    loggers = [
        logging.getLogger(name) for name in ("distributed", "tornado.application", "asyncio")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Mismatched versions")  # checked by what matters
                client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}). Check the address."
            ) from None
        try:
            yield client
        finally:
            with suppress(Exception):  # a lost scheduler cannot be taken leave of
                client.close(timeout=2)
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
