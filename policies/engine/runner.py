"""Hands a simulation to the kernel, split among threads, and gathers its results."""

from __future__ import annotations

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.limits import require_memory
from policies.engine import kernel
from policies.engine.lanes import LANES, PARTS
from policies.engine.tape import Code

_WORK_PER_PART = 60_000  # steps on a block of lanes: under a millisecond
_MOST_PARTS = 8
_CACHE_LINE = 64  # bytes


@dataclass(frozen=True, eq=False, kw_only=True)
class Perturbation:
    """Gives each path parameters of its own.

    In period t a path's parameters are the common ones plus `factors[t]` times its offsets in
    row `rows[t]`, but at least `floors`.

    Attributes:
        offsets: By block of paths, row, parameter and lane.
        rows: By period.
        factors: By period and parameter.
        floors: By parameter.
    """

    offsets: Floats
    rows: Ints
    factors: Floats
    floors: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """What the kernel is to simulate. `kernel.run` describes the arrays."""

    code: Code
    start: Floats
    scalars: Floats
    prices: Floats
    data: Floats
    weights: Floats
    tallies: Floats | None = None
    perturbation: Perturbation | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Done:
    """The kernel's results. What was not asked for is empty."""

    costs: Floats  # by path
    totals: Floats  # by output and path
    means: Floats  # by period and output
    mean_end: Floats
    first_end: Floats
    scalar_slopes: Floats  # by period, for the scalars and then the data
    state_slopes: Floats


class Runner:
    """Runs jobs, and keeps each thread's working memory from one to the next."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._memory: dict[tuple[int, str], Floats] = {}

    def run(
        self, job: Job, slopes: bool = False, means: bool = False, record: Floats | None = None
    ) -> Done:
        """Simulate the job. `record`, by block, period, output and lane, gets every output."""
        code = job.code
        blocks = len(job.data)
        periods, outputs = job.prices.shape
        # The parts depend on the problem alone, so sums are the same for any number of threads.
        work = len(code.steps) * blocks * periods * (3 if slopes else 1)
        parts = max(1, min(blocks, _MOST_PARTS, work // _WORK_PER_PART))
        if parts > 1:
            parts -= parts % 2
        threads = min(self._threads, parts)
        kept_periods = periods if slopes else 1
        shake = job.perturbation or _no_perturbation(blocks, periods)
        tallies = job.prices if job.tallies is None else job.tallies
        recorded = np.empty((0, 0, 0, 0)) if record is None else record

        costs = np.zeros((blocks, LANES))
        totals = np.zeros((0 if job.tallies is None else blocks, outputs, LANES))
        mean_flows = np.zeros((parts, periods if means else 0, outputs))
        inputs = job.scalars.shape[1] + job.data.shape[2]
        scalar_slopes = np.zeros((parts, periods if slopes else 0, inputs))
        mean_ends, first_ends, state_slopes = np.zeros((3, parts, len(job.start)))

        def run_parts(thread: int) -> None:
            memory = (
                self._scratch((thread, "registers"), code.registers),
                self._scratch((thread, "slopes"), code.registers),
                self._scratch((thread, "state"), len(job.start)),
                np.empty((kept_periods, PARTS * len(code.steps)), np.uint8),
                self._scratch((thread, "operands"), kept_periods, 2 * code.products),
            )
            for part in range(thread, parts, threads):
                own = slice(blocks * part // parts, blocks * (part + 1) // parts)
                kernel.run(
                    *(code.steps, code.constants, code.next_state, code.outputs),
                    *(job.start, job.scalars, job.prices, job.data[own], job.weights[own]),
                    *(shake.offsets[own], shake.rows, shake.factors, shake.floors, tallies),
                    *memory,
                    *(costs[own], mean_flows[part], mean_ends[part], first_ends[part]),
                    *(recorded[own], totals[own], scalar_slopes[part], state_slopes[part]),
                )

        others = [_pool(os.getpid()).submit(run_parts, thread) for thread in range(1, threads)]
        run_parts(0)
        for other in others:
            other.result()
        return Done(
            costs=costs.reshape(-1),
            totals=totals.transpose(1, 0, 2).reshape(outputs, len(totals) * LANES),
            means=_sum_of_parts(mean_flows),
            mean_end=_sum_of_parts(mean_ends),
            first_end=first_ends[0],
            scalar_slopes=_sum_of_parts(scalar_slopes),
            state_slopes=_sum_of_parts(state_slopes),
        )

    def _scratch(self, key: tuple[int, str], *shape: int) -> Floats:
        """Room for rows of lanes, on whole cache lines."""
        size = math.prod(shape) * LANES
        if key not in self._memory or len(self._memory[key]) < size:
            require_memory(8.0 * size, "The simulation", "Look fewer periods ahead.")
            raw = np.zeros(size + _CACHE_LINE // 8)
            self._memory[key] = raw[-raw.ctypes.data % _CACHE_LINE // 8 :][:size]
        return self._memory[key][:size].reshape(*shape, LANES)


def _sum_of_parts(parts: Floats) -> Floats:
    return np.asarray(parts[0] if len(parts) == 1 else parts.sum(axis=0))


def _no_perturbation(blocks: int, periods: int) -> Perturbation:
    return Perturbation(
        offsets=np.empty((blocks, 1, 0, LANES)),
        rows=np.zeros(periods, np.intp),
        factors=np.empty((periods, 0)),
        floors=np.empty(0),
    )


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork leaves the threads behind."""
    return ThreadPoolExecutor(_MOST_PARTS)
