"""Compares strategies in closed loop, by Monte Carlo simulation with a receding horizon.

Each replication has one realisation of the uncertain quantities, which every strategy must run the
plant through, planning afresh in each period. Costs can therefore be compared in pairs.
Replications are independent, so they run in parallel and are stored one by one. This is the method
of section 11 of the paper.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

import netmodel
from lpkit.files import PathLike
from netmodel import InputError, Network, Scenarios
from netmodel.core.errors import within
from netmodel.core.progress import progress_bar
from netmodel.lp.closing import closing_values
from netmodel.network.targets import at_implied_costs
from netmodel.scenarios.scenarios import require_memory_for_sample
from policies.analysis import diagnostics
from policies.analysis.implied_costs import implied_cost_notes, long_run_implied_costs
from policies.core.problem import Problem
from policies.core.settings import Options, Settings, check_enforce, first_given, resolve_settings
from policies.core.sources import Source, open_source
from policies.core.storage.study_folder import StudyFolder
from policies.results.study import Study
from policies.rule.binding import bind_levels, bind_rule
from policies.simulation.policy import Policy
from policies.strategies import planner_class
from policies.studies.cluster import ClusterError
from policies.studies.manifest import make_manifest, release_notes, replication_counts
from policies.studies.realisations import make_realisations, replay_history
from policies.studies.replication import Contender, Design, ReplicationError, Strategy, replicate
from policies.studies.workers import Workers, run_tasks

StrategyEntry = str | Policy | Strategy

_DEFAULT_STRATEGIES = ("two-stage:10", "search:1000")
_EQUAL_PROBABILITY_TOLERANCE = 1e-12  # for rounding in the probabilities of a table
_MAX_LISTED_FAILURES = 5  # in one message


class StudyError(RuntimeError):
    """Some replications of a study failed, or its cluster was lost.

    Args:
        message: What failed, and how many replications finished.
        study: The partial study, if there is one.

    Attributes:
        study: The study with the replications that finished, or None if none did.
    """

    def __init__(self, message: str, study: Study | None = None) -> None:
        super().__init__(message)
        self.study = study


def study(
    source: Source,
    strategies: Sequence[StrategyEntry] | Mapping[str, StrategyEntry] | None = None,
    *,
    replications: int | None = None,
    length: int | None = None,
    realisations: Scenarios | PathLike | None = None,
    before: Any = None,
    jobs: Workers = None,
    out: PathLike | None = None,
    fill_rate: float | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> Study:
    """Compare strategies by letting each run the plant, period by period, in the same scenarios.

    Args:
        source: A network, a graph, a case, or the path or name of a case.
        strategies: A list of strategies, or a dict of them by label. Each is a built-in strategy's
            name with an optional sample size (`"search:1000"`), a `Policy`, the path of a policy
            file, or an object that follows `Strategy` (default: two-stage:10 and search:1000).
        replications: The number of scenarios to run through (default: 25, or all `realisations`).
        length: The periods in each replication (default: 12, or all of the `realisations`).
        realisations: The scenarios to replay instead of drawing them: `Scenarios`, a table's path,
            or "history" for the rows of the case's histories from the date `before` on.
        before: A date. Forecasts use only the history before it.
        jobs: A number of local processes (default: one per core), the address of a Dask
            scheduler, or any `concurrent.futures.Executor`.
        out: A folder for the report. Each replication is stored there as it finishes, so the same
            call resumes an interrupted study, and a call with more `replications` extends it.
        fill_rate: The target of every material with demand that has none of its own. Strategies
            plan with the shortage costs that the targets imply.
        scheduler: The address of a Dask scheduler, in place of `jobs`.
        **options: See `Options`. `periods` is how far each plan looks ahead.

    Returns:
        The `Study`, with each strategy's costs and service in each replication.

    Raises:
        netmodel.InputError: The network or a setting is invalid, or `out` holds another study.
        StudyError: A strategy failed in some replication, or the cluster was lost.

    Examples:
        >>> import policies
        >>> strategies = ["two-stage:10", "search:100"]
        >>> result = policies.study("series", strategies, replications=2, jobs=1)
        >>> result.costs("search:100").shape
        (2,)
    """
    whole_network, defaults = open_source(source, fill_rate)
    network = whole_network if before is None else whole_network.before(before)
    settings = resolve_settings(network, defaults, options)
    settings = replace(settings, threads=settings.threads or 1, progress=False)
    contenders = _parse_strategies(strategies, defaults)
    replayed = first_given(realisations, defaults.get("realisations"))
    if isinstance(replayed, str) and replayed == "history":
        history_length = first_given(length, defaults.get("length"))
        replayed = replay_history(whole_network, before, history_length, settings.seed)
    store = None if out is None else StudyFolder(out)
    stored = store.settings() if store and store.exists else {}
    scenarios = make_realisations(
        network, defaults, replayed, replications, length, settings.seed, replication_counts(stored)
    )
    design, notes = _make_design(network, contenders, settings, scenarios, options, defaults)
    _check_design(design, scenarios)

    manifest = make_manifest(design, scenarios, replayed is not None, stored)
    records: dict[int, Any] = {}
    if store:
        notes += release_notes(stored)
        store.claim(manifest)
        records = store.finished()
    workers = first_given(scheduler, jobs, defaults.get("jobs"))
    show_progress = bool(options.get("progress"))
    try:
        failures = _run_replications(design, scenarios, records, store, workers, show_progress)
    except ClusterError as error:
        partial = Study(settings=manifest, records=records, network=network) if records else None
        raise StudyError(f"{error} {_finished_sentence(len(records), out)}", partial) from None

    if np.ptp(scenarios.probability) > _EQUAL_PROBABILITY_TOLERANCE:
        notes.append("The realisations' probabilities are not used: each counts once.")
    warnings = _run_down_notes(design, records)
    if _any_plans_ahead(contenders):
        first = Problem(
            network=network, scenarios=scenarios, state=network.state, settings=settings
        )
        warnings += diagnostics.horizon_notes(first, options, defaults)
    diagnostics.warn(warnings)
    result = Study(settings=manifest, records=records, network=network, notes=(*warnings, *notes))
    if failures:
        message = _failure_message(failures, len(records), out)
        raise StudyError(message, result if records else None) from failures[min(failures)]
    if out is not None:
        result.save(out)
    return result


def _parse_strategies(strategies: Any, defaults: Mapping[str, Any]) -> dict[str, Contender]:
    """Return the caller's strategies, or else the case's or the default ones, by label."""
    strategies = first_given(strategies, defaults.get("strategies"), _DEFAULT_STRATEGIES)
    if not isinstance(strategies, Mapping):
        entries = list(strategies) if isinstance(strategies, list | tuple) else [strategies]
        labels = [entry if isinstance(entry, str) else type(entry).__name__ for entry in entries]
        if len(set(labels)) < len(labels):
            raise InputError(
                f"{max(labels, key=labels.count)!r} is listed twice. Drop one, or use a dict."
            )
        strategies = dict(zip(labels, entries, strict=True))
    if not strategies:
        raise InputError("a study needs at least one strategy.")
    scenarios = defaults.get("scenarios")
    default_size = scenarios if isinstance(scenarios, int) else None
    return {str(label): Contender.parse(entry, default_size) for label, entry in strategies.items()}


def _any_plans_ahead(contenders: Mapping[str, Contender]) -> bool:
    """Return whether any strategy uses forecasts, which a fixed policy does not."""
    return not all(isinstance(contender.strategy, Policy) for contender in contenders.values())


def _make_design(
    network: Network,
    contenders: Mapping[str, Contender],
    settings: Settings,
    realisations: Scenarios,
    options: Options,
    defaults: Mapping[str, Any],
) -> tuple[Design, list[str]]:
    """Return what all replications share, and notes on what was assumed for it."""
    length = len(realisations.periods)
    network.check_horizon(length)
    notes = list(network.notes)
    plans_ahead = _any_plans_ahead(contenders)
    simulated = network
    if network.format >= 2 or settings.ending == "continue":
        simulated = network.continued
        shortest_list = min(network.horizons.values(), default=np.inf)
        if plans_ahead and shortest_list < length + settings.periods - 1:
            notes.append("Plans that look past the end of a list assume its last value.")
    shortage_costs = long_run_implied_costs(simulated, settings) if plans_ahead else {}
    notes += implied_cost_notes(shortage_costs)
    design = Design(
        network=simulated,
        priced_network=at_implied_costs(simulated, shortage_costs),
        contenders=contenders,
        settings=settings,
        closing_values=closing_values(network, realisations, settings.ending),
        ignored_values=diagnostics.ignored_values(network, realisations, options, defaults),
    )
    return design, notes


def _check_design(design: Design, realisations: Scenarios) -> None:
    """Refuse now what would make every replication fail."""
    network = design.priced_network
    check_enforce(design.settings)
    for label, contender in design.contenders.items():
        strategy = contender.strategy
        with within(label):
            if isinstance(strategy, Policy):
                bind_levels(strategy, bind_rule(strategy, network), realisations.periods)
                network.check_horizon(len(realisations.periods))
            else:
                _check_planning(contender, network, design.settings, len(realisations.periods))


def _check_planning(
    contender: Contender, network: Network, settings: Settings, length: int
) -> None:
    """Refuse a strategy whose forecasts cannot be drawn, or whose model cannot be built."""
    horizon = settings.periods
    with within(f"looking {horizon} periods ahead from the last of {length}"):
        network.check_horizon(length + horizon - 1)
    require_memory_for_sample(len(network.uncertain), horizon, contender.scenarios)
    if not isinstance(contender.strategy, str):
        return
    planner = planner_class(contender.strategy)()
    if network.uncertain:
        planner.check_size(network, contender.scenarios, horizon)
    if hasattr(planner, "formulate"):
        sample = netmodel.sample(network, contender.scenarios if network.uncertain else 1, horizon)
        problem = Problem(network=network, scenarios=sample, state=network.state, settings=settings)
        planner.formulate(problem)


def _run_replications(
    design: Design,
    realisations: Scenarios,
    records: dict[int, Any],
    store: StudyFolder | None,
    workers: Workers,
    show_progress: bool,
) -> dict[int, BaseException]:
    """Run the replications that `records` lacks, and return the errors of those that failed.

    Each one that finishes is added to `records` and the store at once, so that it survives the
    loss of the cluster.
    """
    tasks = {}
    for number in range(len(realisations)):
        if number not in records:
            values = realisations.values[:, :, [number]]
            realisation = replace(realisations, values=values, probability=np.ones(1))
            tasks[number] = (design, number, realisation)
    failures = {}
    bar = progress_bar(show_progress, "study", "replications", len(realisations), len(records))
    with bar, closing(run_tasks(replicate, tasks, workers)) as results:
        for number, result in results:
            if isinstance(result, BaseException):
                failures[number] = result
            else:
                records[number] = result
                if store:
                    store.add(number, result)
            bar.update()
    return failures


def _run_down_notes(design: Design, records: Mapping[int, Any]) -> list[str]:
    """Return a note if stock that is run down without charge distorts the costs.

    It can distort one strategy's cost, or the difference between two strategies.
    """
    if not records:
        return []
    hidden_costs = []
    inventory_costs = []
    for label in design.contenders:
        runs = [record[label] for record in records.values()]
        hidden_costs.append(np.mean([run.get("run_down", 0) for run in runs]))
        inventory_costs.append(np.mean([sum(run["holding"] + run["stockout"]) for run in runs]))
    worst = max(np.ptp(hidden_costs), *hidden_costs, key=abs)
    return diagnostics.ending_notes(
        design.ignored_values, float(worst), float(min(inventory_costs))
    )


def _failure_message(
    failures: Mapping[int, BaseException], finished: int, out: PathLike | None
) -> str:
    """Return a message that counts the failed replications, and gives the first few causes."""
    lines = [f"{len(failures)} replication(s) failed. {_finished_sentence(finished, out)}"]
    for number, error in sorted(failures.items())[:_MAX_LISTED_FAILURES]:
        if isinstance(error, ReplicationError):
            lines.append(str(error))
        else:
            lines.append(f"replication {number} was lost: {error!r}")
    return "\n  ".join(lines)


def _finished_sentence(finished: int, out: PathLike | None) -> str:
    if out is None:
        return f"{finished} finished."
    return f"{finished} finished and are kept in {out}; the same command retries the rest."
