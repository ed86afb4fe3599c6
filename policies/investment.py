"""What more capacity, supply or tank is worth.

At levels that are optimal, planning again gains nothing to first order. So the slopes in the data,
from the reverse pass of one simulation, are the marginal values.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lpkit.arrays import Floats
from netmodel.operation import as_observed
from netmodel.scenarios import some_of
from netmodel.steady import LIMITED
from policies.engine.simulator import Simulator
from policies.policy import Policy
from policies.problem import Problem
from policies.rule.binding import bind_levels, bind_rule
from policies.simulation import with_fresh_scenarios
from policies.strategies.linear import Deterministic
from policies.strategies.search.start import Guess
from policies.strategies.search.targets import Targets

_KINDS = {"capacity": "capacity of", "supply": "supply of", "max_stock": "tank of"}
_BY_TANKS = ("basestocks", "source_levels", "first_levels")  # levels that end where tanks are full
_STEP, _MOST_COMPARED = 0.03, 60
_NOISE = 1e-7  # of the cost


def marginal_values(
    problem: Problem, policy: Policy, fines: Mapping[str, float] | None = None
) -> dict[str, float] | None:
    """What one more unit saves a period. `fines` keep each target's service at its worth."""
    network = problem.network
    if not (network.uncertain or network.lots or network.targets or problem.warmup):
        # Every level lies on a kink, where only the LP can tell one side from the other.
        return Deterministic().plan(replace(problem, fresh=False)).marginal_values
    if problem.scenarios.sampled and not problem.fresh:
        problem = with_fresh_scenarios(problem, as_observed(problem.state, problem.scenarios))
    charged = np.array([(fines or {}).get(name, 0.0) for name in network.materials])
    if fines:
        problem = replace(problem, network=Targets(problem).network)
    simulator = _simulator(problem)
    sizes = limit_sizes(problem)
    return {
        name: gain / sizes[name] for name, gain in _gains(simulator, policy, charged, sizes).items()
    }


def in_the_way(problem: Problem, policy: Policy, material: str) -> list[str]:
    """The limits of which more would do most for this material's fill rate."""
    count = min(len(problem.scenarios), 512)
    simulator = _simulator(replace(problem, scenarios=some_of(problem.scenarios, np.arange(count))))
    simulator.prices[:] = 0
    fines = 1.0 * (np.array(problem.network.materials) == material)
    gains = _gains(simulator, policy, fines, limit_sizes(problem))
    rule = bind_rule(policy, problem.network)
    levels = bind_levels(policy, rule, problem.scenarios.periods)
    missed = simulator.run(rule, levels, fines=fines).mean_cost / len(problem.counted)
    least = max(0.3 * max(gains.values(), default=0), 0.05 * missed)
    return sorted((name for name in gains if gains[name] > least), key=lambda n: -gains[n])[:3]


def limit_name(name: str) -> str:
    kind, _, node = name.partition(".")
    return f"{_KINDS[kind]} {node}"


def limit_sizes(problem: Problem) -> dict[str, float]:
    """The mean of each capacity, supply and tank size that is ever a limit."""
    network, scenarios, found = problem.network, problem.scenarios, {}
    for kind in LIMITED:
        known = network.known(kind, problem.counted)
        for i, node in enumerate(network.names_of(kind)):
            values, chance = known[:, [i]], np.ones(1)
            if (name := f"{kind}.{node}") in scenarios.quantities:
                values = scenarios.values[scenarios.quantities.index(name), problem.warmup :]
                chance = scenarios.probability
            found[name] = float(np.where(np.isfinite(values), values, 0).mean(axis=0) @ chance)
    found |= {
        f"max_stock.{m}": x for m, x in zip(network.materials, network.room.tolist(), strict=True)
    }
    return {name: size for name, size in found.items() if 0 < size < np.inf}


def _simulator(problem: Problem) -> Simulator:
    return Simulator(
        problem.network,
        problem.scenarios,
        problem.state,
        problem.warmup,
        problem.settings.threads,
        problem.values,
    )


def _gains(
    simulator: Simulator, policy: Policy, fines: Floats, names: Mapping[str, float]
) -> dict[str, float]:
    """The fall in a period's cost, by the logarithm of each limit."""
    network, rule = simulator.network, bind_rule(policy, simulator.network)
    levels = bind_levels(policy, rule, simulator.scenarios.periods)
    run = simulator.run(rule, levels, slopes=True, means=False, fines=fines)
    gains = dict(zip(simulator.data_names, (-run.data_slopes.sum(axis=0)).tolist(), strict=True))
    scale, _, highest = Guess(rule.structure, simulator).ranges(rule)
    # A level that the tanks hold down would rise with them.
    pressing = (levels >= highest - 1e-3 * scale) & [key[0] in _BY_TANKS for key in rule.keys]
    rows = [network.index[key[1]] if key[0] in _BY_TANKS else 0 for key in rule.keys]
    rises = (
        rule.structure.echelons[rows]
        .multiply(np.where(np.isfinite(network.room), network.room, 0))
        .tocsc()
    )
    by_levels = -(np.minimum(run.slopes, 0) * pressing).sum(axis=0) @ rises
    found = {}
    for name in names:
        kind, _, node = name.partition(".")
        is_tank = kind == "max_stock"
        gain = gains.get(name, 0.0) + (by_levels[network.index[node]] if is_tank else 0)
        if network.lots and len(names) <= _MOST_COMPARED:  # slopes do not see a set-up saved
            lift = pressing * rises[:, [network.index[node]]].toarray()[:, 0] if is_tank else 0
            less, more = (
                simulator.scaled(name, 1 + step)
                .run(rule, levels + step * lift, means=False, fines=fines)
                .mean_cost
                for step in (-_STEP, _STEP)
            )
            gain = (less - more) / (2 * _STEP)
        is_forced = kind == "supply" and network.must_take[network.index[node]]
        is_real = (abs(gain) if is_forced else gain) > _NOISE * abs(run.mean_cost)
        found[name] = float(gain) / (len(levels) - simulator.warmup) if is_real else 0.0
    return found
