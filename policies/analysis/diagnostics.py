"""Notes on answers that a setting distorts. Each note names the setting that mends it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network, Scenarios, State, Trajectory
from netmodel.core.errors import join_names
from netmodel.dynamics.period import period_of
from netmodel.lp.closing import closing_values
from policies.core.problem import Problem
from policies.core.settings import Options, default_periods, first_given
from policies.rule.structure import VERSIONS, structure_of
from policies.simulation.policy import Policy
from policies.simulation.simulation import PricedRun
from policies.simulation.warmup import Window, measure_drift

_NOTICEABLE = 0.03  # a distortion of a smaller share of holding plus stockout cost gets no note
_ROUNDING = 1e-9
_SHORT_HORIZON = 8  # periods past the lead times


class DistortionWarning(UserWarning):
    """The answer is right for the settings, but those are probably not what was meant."""


def warn(notes: Sequence[str], depth: int = 1) -> None:
    """Issue each note as a warning. It points at the caller of the function `depth` levels up."""
    for note in notes:
        warnings.warn(note, DistortionWarning, stacklevel=2 + depth)


def is_stated(key: str, options: Options, defaults: Mapping[str, Any]) -> bool:
    """Tell whether the caller or the case has set an option."""
    return first_given(options.get(key), defaults.get(key)) is not None


def ignored_values(
    network: Network, scenarios: Scenarios, options: Options, defaults: Mapping[str, Any]
) -> Floats:
    """Return the closing values that the default of case format 1 sets to 0.

    They are all 0 if the user chose the ending, or if nothing of value can be left.
    """
    stops_by_default = network.format == 1 and not is_stated("ending", options, defaults)
    values = closing_values(network, scenarios, "continue" if stops_by_default else "stop")
    can_be_under_way = network.outputs.T @ network.lead_time > 0
    can_be_left = network.storable | network.backordered | can_be_under_way
    return values if values[can_be_left].any() else np.zeros_like(values)


def ending_notes(
    values: Floats, run_down: float = np.inf, controllable_cost: float = 0.0
) -> list[str]:
    """Return a note if ignoring these closing values distorts the cost.

    `run_down` is the fall in the value of stock that went unpaid, if it is known.
    """
    if not values.any() or abs(run_down) <= _NOTICEABLE * controllable_cost + _ROUNDING:
        return []
    note = (
        "Nothing counts after the last period, so stock is run down and a backlog is never paid "
        "for."
    )
    if 0 < run_down < np.inf:
        two_digits = float(f"{run_down:.2g}")
        note += f" Here that hides about {two_digits:,.10g}."
    note += " If the plant goes on, set ending = 'continue' (--ending continue), or format = 2."
    return [note]


def run_down_notes(problem: Problem, values: Floats, mean: Trajectory) -> list[str]:
    """Return the `ending_notes` of a plan or policy whose `mean` trajectory is known."""
    counted = slice(problem.warmup, None)
    costs = mean.costs(problem.network, problem.state.period)
    controllable_cost = (costs["holding"] + costs["stockout"])[counted].sum()
    run_down = float(mean.closing(problem.network, values)[counted].sum())
    return ending_notes(values, run_down, controllable_cost)


def simulation_notes(
    run: PricedRun, policy: Policy | None, options: Options, defaults: Mapping[str, Any]
) -> list[str]:
    """Return the notes on the ending and the warm-up that a simulation calls for."""
    problem = run.problem
    values = ignored_values(problem.network, problem.scenarios, options, defaults)
    notes = run_down_notes(problem, values, run.mean)
    if policy:
        notes += _warmup_notes(problem, policy)
    return notes


def model_notes(problem: Problem, options: Options, defaults: Mapping[str, Any]) -> list[str]:
    """Return the notes on the ending and the horizon that need no solution."""
    values = ignored_values(problem.network, problem.scenarios, options, defaults)
    return ending_notes(values) + horizon_notes(problem, options, defaults)


def horizon_notes(problem: Problem, options: Options, defaults: Mapping[str, Any]) -> list[str]:
    """Return a note if the known data still change after the default horizon of format 1."""
    network = problem.network
    start = problem.state.period
    periods = problem.settings.periods
    usual = default_periods(network, start, problem.warmup, network.format)
    enough = default_periods(network, start, problem.warmup, case_format=2)
    if is_stated("periods", options, defaults) or periods != usual or enough <= periods:
        return []
    span = range(start, start + enough)
    tables = [network.known(kind, span) for kind in ("supply", "demand", "capacity")]
    tables += period_of(network).prices(span).values()
    for distribution in network.uncertain.values():
        if distribution.kind not in ("markov", "sampler"):
            tables.append(distribution.mean(span, network.state.observed)[:, None])
    data = np.nan_to_num(np.hstack(tables), posinf=-1)
    if (data[periods:] == data[periods - 1]).all():
        return []
    return [
        f"The default horizon of {periods} periods does not see that the data change after it. "
        f"Set periods = {enough} (--periods {enough}), or format = 2."
    ]


def list_notes(network: Network, problem: Problem, horizon_is_stated: bool) -> list[str]:
    """Return a note on lists that end before the horizon, or that cut the default one short."""
    periods = problem.scenarios.periods
    too_short = _lists_ending_by(network, periods.stop - 1)
    if too_short:
        return [f"The list for {too_short} ends before the horizon, and keeps its last value."]
    if horizon_is_stated or not problem.scenarios.sampled:
        return []
    if len(periods) >= network.delay + _SHORT_HORIZON:
        return []
    return short_horizon_notes(network, periods)


def short_horizon_notes(network: Network, periods: range) -> list[str]:
    """Return a note on the lists that end a default horizon of these `periods`, if any do."""
    lists = _lists_ending_by(network, periods.stop)
    if not lists:
        return []
    return [
        f"The horizon is only {len(periods)} periods, because the list for {lists} ends there. "
        "Set periods (--periods) to look further; a list then keeps its last value."
    ]


def weight_notes(network: Network, policy: Policy) -> list[str]:
    """Return a note if a policy leaves out weights whose defaults differ between the rules."""
    by_version = [structure_of(network, version).topology.weights for version in VERSIONS]
    unweighted = policy.basestocks.keys() - policy.weights.keys() - set(policy.mrp_order)
    weights = structure_of(network, policy.rule).topology.weights
    differing = [
        material
        for material in sorted(unweighted)
        if any(other.get(material) != weights.get(material) for other in by_version)
    ]
    if not differing:
        return []
    example = differing[0]
    each = ", ".join(f"{name} {weight:.3g}" for name, weight in weights[example].items())
    return [
        f"The policy gives no weights for {join_names(differing)}, and rules 1 and 2 have "
        f"different defaults. Its rule {policy.rule} counts for {example}: {each}. State "
        "'weights' to be sure of what its levels mean."
    ]


def state_notes(network: Network, state: State) -> list[str]:
    """Return what was assumed of a state. The network's own state has its notes in the network."""
    if state is network.state:
        return []
    return [*state.notes, *_age_notes(network, state)]


def _lists_ending_by(network: Network, period: int) -> str:
    """Name the lists that do not reach beyond the start of this period."""
    horizons = network.horizons.items()
    return join_names([f"the {key} of {name}" for (name, key), end in horizons if end <= period])


def _warmup_notes(problem: Problem, policy: Policy) -> list[str]:
    """Return a note if the plant still remembers its start after a warm-up that the user stated."""
    network = problem.network
    warmup = problem.warmup
    if not warmup or problem.long_run or not problem.scenarios.sampled:
        return []
    if policy.periods < np.inf or network.horizons:  # there is no steady state to settle in
        return []
    window = Window(
        state=problem.state, warmup=warmup, counted=len(problem.counted), cycle=network.cycle
    )
    if measure_drift(network, policy, window, problem.settings).bias <= _NOTICEABLE:
        return []
    return [
        f"The warm-up of {warmup} periods is too short: the tanks have not settled by then, so "
        "this is not the long-run cost. Use long_run (--long-run), which chooses one."
    ]


def _age_notes(network: Network, state: State) -> list[str]:
    """Return a note on stock with a shelf life that was given as one number, and so is fresh."""
    fresh = network.as_fresh(state.stock - network.min_stock)
    if fresh is None or state.received is None:
        return []
    is_all_fresh = fresh.any(axis=0) & np.isclose(fresh, state.received).all(axis=0)
    if not is_all_fresh.any():
        return []
    names = join_names([network.materials[i] for i in np.flatnonzero(is_all_fresh)])
    return [f"All the stock of {names} counts as one period old. If some is older, list it by age."]
