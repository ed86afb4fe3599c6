"""Receding-horizon Monte Carlo studies (section 11 of the paper)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

import netmodel
from lpkit.files import PathLike
from netmodel import InputError, Network, Scenarios
from netmodel.errors import whole, within
from netmodel.limits import MOST_PERIODS
from netmodel.scenarios import require_room
from policies.policy import Policy
from policies.problem import (
    Options,
    Problem,
    Source,
    check_enforce,
    first_given,
    fresh_seed,
    open_source,
    settle,
)
from policies.progress import progress_bar
from policies.rule.binding import bind_choices, bind_levels
from policies.strategies import planner_class
from policies.studies.manifest import make_manifest
from policies.studies.replication import Design, Entrant, ReplicationError, Strategy, replicate
from policies.studies.results import Study
from policies.studies.store import Store
from policies.studies.workers import Workers, run_tasks

_FUTURES = 2  # their random stream
_MOST_REPLICATIONS = 100_000
Given = str | Policy | Strategy


class StudyError(RuntimeError):
    """Some replications failed. `study` holds those that finished (None if none did)."""

    def __init__(self, message: str, study: Study | None = None) -> None:
        super().__init__(message)
        self.study = study


def study(
    source: Source,
    strategies: Sequence[Given] | Mapping[str, Given] | None = None,
    *,
    replications: int | None = None,
    length: int | None = None,
    realisations: Scenarios | PathLike | None = None,
    before: Any = None,
    jobs: Workers = None,
    out: PathLike | None = None,
    **options: Unpack[Options],
) -> Study:
    """Let each strategy run the plant, period by period, through the same futures.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        strategies: A list, or a dict by label, of names with a sample size (`"search:1000"`),
            policies, paths of policy files, and objects that follow `Strategy`.
        replications: How many futures (default: 25, or all that are given).
        length: The periods in each (default: 12, or all that are given).
        realisations: Futures to replay instead of drawing them: `Scenarios`, a table's path, or
            "history" for the histories' own rows from the date `before` on.
        before: A date; forecasts use only the history before it.
        jobs: A number of local processes (default: one per core), the address of a Dask
            scheduler, or any `concurrent.futures.Executor`.
        out: A folder for the report. Each replication is stored there as it finishes, and the
            same call resumes.
        **options: See `Options`. `periods` is how far each plan looks ahead.

    Raises:
        netmodel.InputError: A setting is invalid, or `out` holds another study.
        StudyError: A strategy failed in some replication.

    Example:
        >>> import policies
        >>> strategies = ["two-stage:10", "search:100"]
        >>> result = policies.study("series", strategies, replications=2, jobs=1)
        >>> result.costs("search:100").shape
        (2,)
    """
    whole_network, defaults = open_source(source)
    network = whole_network if before is None else whole_network.before(before)
    settings = settle(network, defaults, options)
    settings = replace(settings, threads=settings.threads or 1, progress=False)
    entrants = _entrants(
        first_given(strategies, defaults.get("strategies")), defaults.get("scenarios")
    )
    realisations = first_given(realisations, defaults.get("realisations"))
    if isinstance(realisations, str) and realisations == "history":
        if before is None:
            raise InputError("to replay the history, give the date 'before' which forecasts stop.")
        realisations = netmodel.replay(
            whole_network,
            before,
            first_given(length, defaults.get("length")),
            seed=fresh_seed(settings.seed, _FUTURES),
        )
    futures = _futures(network, defaults, realisations, replications, length, settings.seed)
    design = Design(network, entrants, settings)
    _check(design, futures)

    manifest = make_manifest(design, futures, replayed=realisations is not None)
    store = None if out is None else Store(out)
    if store:
        store.claim(manifest)
    records, failures = store.finished() if store else {}, {}
    tasks = {
        number: (
            design,
            number,
            replace(futures, values=futures.values[:, :, [number]], probability=np.ones(1)),
        )
        for number in range(len(futures))
        if number not in records
    }
    bar = progress_bar(
        bool(options.get("progress")), "study", "replications", len(futures), len(records)
    )
    with (
        bar,
        closing(run_tasks(replicate, tasks, first_given(jobs, defaults.get("jobs")))) as results,
    ):
        for number, result in results:
            if isinstance(result, BaseException):
                failures[number] = result
            else:
                records[number] = result
                if store:
                    store.add(number, result)
            bar.update()

    notes = list(network.notes)
    if np.ptp(futures.probability) > 1e-12:
        notes.append("The realisations' probabilities are not used: each counts once.")
    done = Study(manifest, records, network, tuple(notes))
    if failures:
        raise StudyError(
            _failure_text(failures, len(records), out), done if records else None
        ) from failures[min(failures)]
    if out is not None:
        done.save(out)
    return done


def _entrants(strategies: Any, scenarios: Any) -> dict[str, Entrant]:
    strategies = ["two-stage:10", "search:1000"] if strategies is None else strategies
    if not isinstance(strategies, Mapping):
        listed = list(strategies) if isinstance(strategies, list | tuple) else [strategies]
        labels = [item if isinstance(item, str) else type(item).__name__ for item in listed]
        if len(set(labels)) < len(labels):
            raise InputError(
                f"{max(labels, key=labels.count)!r} is listed twice. Drop one, or use a dict."
            )
        strategies = dict(zip(labels, listed, strict=True))
    if not strategies:
        raise InputError("a study needs at least one strategy.")
    default = scenarios if isinstance(scenarios, int) else None
    return {str(label): Entrant.of(given, default) for label, given in strategies.items()}


def _futures(
    network: Network,
    defaults: Mapping[str, Any],
    given: Any,
    replications: int | None,
    length: int | None,
    seed: int,
) -> Scenarios:
    if given is None:
        count = whole(
            first_given(replications, defaults.get("replications"), 25),
            "replications",
            1,
            _MOST_REPLICATIONS,
        )
        periods = whole(first_given(length, defaults.get("length"), 12), "length", 1, MOST_PERIODS)
        return netmodel.sample(
            network,
            count,
            periods,
            seed=fresh_seed(seed, _FUTURES),
            method="monte-carlo",
            draw_present=True,
        )
    futures = given if isinstance(given, Scenarios) else netmodel.read_scenarios(network, given)
    with within("for these realisations"):
        futures.validate()
        futures.check(network)
        if futures.first_period:
            raise InputError("the first period must be 0.")
        count = whole(first_given(replications, len(futures)), "replications", 1, len(futures))
        periods = whole(
            first_given(length, len(futures.periods)), "length", 1, len(futures.periods)
        )
    futures = futures.head(count, periods)
    if futures.assumed:  # a table that leaves the present out: a study draws it
        present = netmodel.sample(
            network,
            count,
            1,
            seed=fresh_seed(seed, _FUTURES),
            method="monte-carlo",
            draw_present=True,
        )
        futures = replace(futures, values=futures.values.copy())
        for name in futures.assumed:
            futures.values[futures.quantities.index(name), :1] = present.values[
                present.quantities.index(name)
            ]
    return futures


def _check(design: Design, futures: Scenarios) -> None:
    """Refuse now what would make every replication fail."""
    network, settings, length = design.network, design.settings, len(futures.periods)
    check_enforce(settings)
    for label, entrant in design.entrants.items():
        with within(label):
            if isinstance(entrant.method, Policy):
                bind_choices(entrant.method, network)
                bind_levels(entrant.method, network, futures.periods)
                network.check_horizon(length)
                continue
            with within(f"looking {settings.periods} periods ahead from the last of {length}"):
                network.check_horizon(length + settings.periods - 1)
            require_room(len(network.uncertain), settings.periods, entrant.scenarios)
            if isinstance(entrant.method, str):
                planner = planner_class(entrant.method)()
                if hasattr(planner, "formulate"):
                    sample = netmodel.sample(
                        network, entrant.scenarios if network.uncertain else 1, settings.periods
                    )
                    planner.formulate(Problem(network, sample, network.state, settings))


def _failure_text(
    failures: Mapping[int, BaseException], finished: int, out: PathLike | None
) -> str:
    lines = [
        str(error)
        if isinstance(error, ReplicationError)
        else f"replication {number} was lost: {error!r}"
        for number, error in sorted(failures.items())[:5]
    ]
    kept = "" if out is None else f" and are kept in {out}; the same command retries the rest"
    return "\n  ".join(
        [f"{len(failures)} replication(s) failed. {finished} finished{kept}.", *lines]
    )
