"""Notes on answers that a setting distorts. Each names the setting that mends it."""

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
from policies.core.problem import Options, Problem, default_periods, first_given
from policies.rule.structure import structure_of
from policies.simulation.policy import Policy
from policies.simulation.simulation import PricedRun
from policies.simulation.warmup import Window, drift_of

_NOTICEABLE = 0.03  # of holding plus stockout cost
_SHORT_HORIZON = 8  # periods past the lead times
UNSETTLED = (
    "The tanks had not settled after thousands of periods, so this is no long-run cost: under "
    "this policy some stock or backlog keeps moving."
)


class DistortionWarning(UserWarning):
    """The answer is right for the settings, but those are probably not what was meant."""


def warn(notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(note, DistortionWarning, stacklevel=3)


def assumption(assumed: Sequence[str]) -> list[str]:
    """A note on the quantities whose present value was not observed, if there are any."""
    text = f"The present period assumes the mean of {join_names(assumed)}. "
    text += "Set 'now' to what is observed."
    if late := next((name for name in assumed if name.startswith("arrival_")), None):
        kind, _, unit = late.partition(".")
        age = kind.partition("_")[2]
        text += f" ({late} is 1 if what {unit} began {age} periods ago arrives now, and 0 if not.)"
    return [text] if assumed else []


def is_stated(key: str, options: Options, defaults: Mapping[str, Any]) -> bool:
    return first_given(options.get(key), defaults.get(key)) is not None


def ignored_values(
    network: Network, scenarios: Scenarios, options: Options, defaults: Mapping[str, Any]
) -> Floats:
    """The closing values that an old default, and no choice of the user's, sets to 0."""
    by_default = network.format == 1 and not is_stated("ending", options, defaults)
    values = closing_values(network, scenarios, "continue" if by_default else "stop")
    late = network.outputs.T @ network.lead_time > 0
    return values if values[network.storable | network.backordered | late].any() else 0 * values


def ending_notes(values: Floats, run_down: float = np.inf, stake: float = 0.0) -> list[str]:
    """`run_down` is the fall in value that went unpaid, if it is known."""
    if not values.any() or abs(run_down) <= _NOTICEABLE * stake + 1e-9:
        return []
    hidden = f" Here that hides about {float(f'{run_down:.2g}'):,.10g}." * (0 < run_down < np.inf)
    return [
        "Nothing counts after the last period, so stock is run down and a backlog is never paid "
        f"for.{hidden} If the plant goes on, set ending = 'continue' (--ending continue), or "
        "format = 2."
    ]


def run_down_notes(problem: Problem, values: Floats, mean: Trajectory) -> list[str]:
    """The same for a plan or policy whose `mean` trajectory is known."""
    network, counted = problem.network, slice(problem.warmup, None)
    costs = mean.costs(network, problem.state.period)
    stake = (costs["holding"] + costs["stockout"])[counted].sum()
    return ending_notes(values, float(mean.closing(network, values)[counted].sum()), stake)


def simulation_notes(
    run: PricedRun, policy: Policy | None, options: Options, defaults: Mapping[str, Any]
) -> list[str]:
    problem = run.problem
    values = ignored_values(problem.network, problem.scenarios, options, defaults)
    return run_down_notes(problem, values, run.mean) + (
        _warmup_notes(problem, policy) if policy else []
    )


def model_notes(problem: Problem, options: Options, defaults: Mapping[str, Any]) -> list[str]:
    """Those that can be told from the problem alone."""
    values = ignored_values(problem.network, problem.scenarios, options, defaults)
    return ending_notes(values) + horizon_notes(problem, options, defaults)


def horizon_notes(problem: Problem, options: Options, defaults: Mapping[str, Any]) -> list[str]:
    """A default horizon that ends before the known data have shown all that they do."""
    network, start, warmup = problem.network, problem.state.period, problem.warmup
    periods = problem.settings.periods
    enough = default_periods(network, start, warmup, 2)
    usual = default_periods(network, start, warmup, network.format)
    if is_stated("periods", options, defaults) or periods != usual or enough <= periods:
        return []
    span = range(start, start + enough)
    tables = [network.known(kind, span) for kind in ("supply", "demand", "capacity")]
    tables += period_of(network).prices(span).values()
    tables += [
        distribution.mean(span, network.state.observed)[:, None]
        for distribution in network.uncertain.values()
        if distribution.kind not in ("markov", "sampler")
    ]
    table = np.nan_to_num(np.hstack(tables), posinf=-1)
    if (table[periods:] == table[periods - 1]).all():
        return []
    return [
        f"The default horizon of {periods} periods does not see that the data change after it. "
        f"Set periods = {enough} (--periods {enough}), or format = 2."
    ]


def _warmup_notes(problem: Problem, policy: Policy) -> list[str]:
    """A stated warm-up after which the plant still remembers its start."""
    network, warmup = problem.network, problem.warmup
    if not warmup or problem.long_run or policy.periods < np.inf or network.horizons:
        return []
    if not problem.scenarios.sampled:
        return []
    counted = len(problem.scenarios.periods) - warmup
    window = Window(state=problem.state, warmup=warmup, counted=counted, cycle=network.cycle)
    if drift_of(network, policy, window, problem.settings).bias <= _NOTICEABLE:
        return []
    return [
        f"The warm-up of {warmup} periods is too short: the tanks have not settled by then, so "
        "this is not the long-run cost. Use long_run (--long-run), which chooses one."
    ]


def list_notes(network: Network, problem: Problem, is_stated: bool) -> list[str]:
    """Lists that end before the horizon does, or that have cut the default horizon short."""
    periods = problem.scenarios.periods
    ended = [
        f"the {key} of {name}"
        for (name, key), end in network.horizons.items()
        if end <= periods.stop
    ]
    if not ended:
        return []
    if min(network.horizons.values()) < periods.stop:
        short = [
            f"the {key} of {name}"
            for (name, key), end in network.horizons.items()
            if end < periods.stop
        ]
        return [
            f"The list for {join_names(short)} ends before the horizon, and keeps its last value."
        ]
    if is_stated or not problem.scenarios.sampled or len(periods) >= network.delay + _SHORT_HORIZON:
        return []
    return [
        f"The horizon is only {len(periods)} periods, because the list for {join_names(ended)} "
        "ends there. Set periods (--periods) to look further; a list then keeps its last value."
    ]


def weight_notes(network: Network, policy: Policy) -> list[str]:
    """A policy without weights, where the two rules' defaults would read its levels differently."""
    own, other = (structure_of(network, v).topology.weights for v in (policy.rule, 3 - policy.rule))
    differing = [
        material
        for material in policy.basestocks.keys() - policy.weights.keys() - set(policy.mrp_order)
        if own.get(material) != other.get(material)
    ]
    if not differing:
        return []
    material = min(differing)
    each = ", ".join(f"{name} {weight:.3g}" for name, weight in own[material].items())
    return [
        f"The policy gives no weights for {join_names(sorted(differing))}, and rules 1 and 2 have "
        f"different defaults. Its rule {policy.rule} counts for {material}: {each}. State "
        "'weights' to be sure of what its levels mean."
    ]


def state_notes(network: Network, state: State) -> list[str]:
    """What was assumed of a state that is not the network's own."""
    return [] if state is network.state else [*state.notes, *_age_notes(network, state)]


def _age_notes(network: Network, state: State) -> list[str]:
    """Stock with a shelf life that was given as one number is taken to be fresh."""
    fresh = network.as_fresh(state.stock - network.min_stock)
    if fresh is None or state.received is None:
        return []
    is_new = fresh.any(axis=0) & np.isclose(fresh, state.received).all(axis=0)
    names = join_names([network.materials[i] for i in np.flatnonzero(is_new)])
    text = f"All the stock of {names} counts as one period old. If some is older, list it by age."
    return [text] if names else []
