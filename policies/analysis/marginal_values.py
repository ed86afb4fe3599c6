"""What more capacity, supply or tank is worth.

At levels that are optimal, planning again gains nothing to first order. So the slopes in the data,
from the reverse pass of a simulation, are the marginal values. Optimal levels often lie on a kink,
where the slopes jump. So the levels are shaken, and the slopes in the data are read off, by
regression, where those in the levels are nil.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.cycles import whole_cycles
from netmodel.dynamics.operation import as_observed
from netmodel.lp.steady import LIMITED
from netmodel.scenarios.scenarios import some_of
from policies.core.problem import Problem
from policies.engine.lanes import LANES
from policies.engine.simulator import Simulator
from policies.results.plan import Plan
from policies.rule.binding import bind_levels, bind_rule
from policies.rule.keys import ON_POSITIONS
from policies.simulation.policy import Policy
from policies.simulation.simulation import paths_worth, simulator_of, with_fresh_scenarios
from policies.strategies.linear import Deterministic
from policies.strategies.search.start import FormulaStart
from policies.strategies.search.targets import Targets

Gains = dict[str, tuple[float, float, float]]
_KINDS = {"capacity": "capacity of", "supply": "supply of", "max_stock": "tank of"}
_STEP, _MOST_COMPARED = 0.03, 60
_SHAKE, _MOST_SHAKEN = 0.08, 40  # of a level's scale; levels
_FEWEST = 1000  # scenarios
_FEWEST_SHAKES = 16
_MOST_CELLS = 1.5e6  # nodes times periods times scenarios, in the long run
_FEWEST_COUNTED = 150  # periods
_STANDARD_ERRORS = 2  # that a measured gain must exceed
_NOISE = 1e-5  # of the cost


def marginal_values(
    problem: Problem, policy: Policy, multipliers: Mapping[str, float] | None = None
) -> dict[str, float] | None:
    """What one more unit saves a period.

    `multipliers`, even none, say that the policy was optimised. They value a change in
    service. Without them the values are for the policy as it is.
    """
    network, scenarios = problem.network, problem.scenarios
    if (
        multipliers is not None
        and len(scenarios) == 1
        and not (network.lots or multipliers or problem.warmup)
    ):
        return Deterministic().plan(problem).marginal_values
    fewest = max(paths_worth(problem, _FEWEST), LANES)
    if scenarios.sampled and network.uncertain and len(scenarios) < fewest:
        problem = with_fresh_scenarios(problem, as_observed(problem.state, scenarios), fewest)
    problem = _affordable(problem)
    if multipliers:
        problem = replace(problem, network=Targets(problem).network)
    charged = np.array([(multipliers or {}).get(name, 0.0) for name in network.materials])
    sizes = limit_sizes(problem)
    gains = _gains(simulator_of(problem), policy, charged, sizes, shaken=multipliers is not None)
    return {name: gain / sizes[name] for name, gain in gains.items()}


def in_the_way(problem: Problem, policy: Policy, material: str) -> list[str]:
    """The limits of which more would do most for this material's fill rate."""
    problem = _affordable(problem)
    count = min(len(problem.scenarios), 512)
    simulator = simulator_of(
        replace(problem, scenarios=some_of(problem.scenarios, np.arange(count)))
    )
    simulator.prices[:] = 0
    multipliers = 1.0 * (np.array(problem.network.materials) == material)
    gains = _gains(simulator, policy, multipliers, limit_sizes(problem))
    rule = bind_rule(policy, problem.network)
    levels = bind_levels(policy, rule, problem.scenarios.periods)
    missed = simulator.run(rule, levels, multipliers=multipliers).mean_cost / len(problem.counted)
    least = max(0.3 * max(gains.values(), default=0), 0.05 * missed)
    return sorted((name for name in gains if gains[name] > least), key=lambda n: -gains[n])[:3]


def gains_of(plan: Plan) -> Gains:
    """Each limit's size, its marginal value, and what 1% more saves; the greatest gain first."""
    values, sizes = plan.marginal_values or {}, limit_sizes(plan.problem)
    rows = {name: (size := sizes.get(name, 0.0), x, 0.01 * size * x) for name, x in values.items()}
    return dict(sorted(rows.items(), key=lambda item: -abs(item[1][2])))


def limit_name(name: str) -> str:
    kind, _, node = name.partition(".")
    return f"{_KINDS[kind]} {node}"


def limit_sizes(problem: Problem) -> dict[str, float]:
    """The mean of each capacity, supply and tank size when it is a limit."""
    network, scenarios, found = problem.network, problem.scenarios, {}
    for kind in LIMITED:
        known = network.known(kind, problem.counted)
        for i, node in enumerate(network.names_of(kind)):
            values, chance = known[:, [i]], np.ones(1)
            if (name := f"{kind}.{node}") in scenarios.quantities:
                values = scenarios.values[scenarios.quantities.index(name), problem.warmup :]
                chance = scenarios.probability
            binds = np.isfinite(values)
            total, often = (
                float(x.mean(axis=0) @ chance) for x in (np.where(binds, values, 0), binds)
            )
            found[name] = total / (often or 1)
    found |= {
        f"max_stock.{m}": x for m, x in zip(network.materials, network.room.tolist(), strict=True)
    }
    return {name: size for name, size in found.items() if 0 < size < np.inf}


def _affordable(problem: Problem) -> Problem:
    """A large site's long paths, cut short, since each limit may need a simulation of its own."""
    scenarios = problem.scenarios
    if not problem.long_run:
        return problem
    counted = _MOST_CELLS / (len(scenarios) * len(problem.network.index))
    counted = whole_cycles(max(int(counted), _FEWEST_COUNTED), problem.network.cycle)
    periods = min(problem.warmup + counted, len(scenarios.periods))
    settings = replace(problem.settings, periods=periods)
    return replace(problem, scenarios=scenarios.head(periods=periods), settings=settings)


def _gains(
    simulator: Simulator,
    policy: Policy,
    multipliers: Floats,
    limits: Collection[str],
    shaken: bool = False,
) -> dict[str, float]:
    """The fall in a period's cost, by the logarithm of each limit."""
    network, rule = simulator.network, bind_rule(policy, simulator.network)
    levels = bind_levels(policy, rule, simulator.scenarios.periods)
    scale, low, high = FormulaStart(rule.structure, simulator).ranges(rule)
    by_tanks = np.array([key[0] in ON_POSITIONS for key in rule.keys], bool)
    # A level that the tanks hold down would rise with them.
    pressing = (levels >= high - 1e-3 * scale) & by_tanks
    rows = [network.index[key[1]] if key[0] in ON_POSITIONS else 0 for key in rule.keys]
    rises = rule.structure.echelons[rows].multiply(np.nan_to_num(network.room, posinf=0)).tocsc()
    tanks = [f"max_stock.{material}" for material in network.materials]
    free = (levels > low + 1e-3 * scale) & (levels < high - 1e-3 * scale)
    first = np.arange(len(levels))[:, None] < (0 if simulator.warmup else 1)
    parts = np.array([free & first, free & ~first])  # the present has levels of its own

    def slopes(shake: Floats, jitter: Floats) -> tuple[Floats, Floats, float]:
        moved = np.where(
            free, np.clip(levels + (parts * shake[:, None]).sum(0) * scale, low, high), levels
        )
        jittered = simulator.scaled(1 + jitter)
        run = jittered.run(rule, moved, slopes=True, means=False, multipliers=multipliers)
        found = jittered.data_slopes(run)
        lifted = dict(
            zip(tanks, (run.slopes * pressing).sum(axis=0).clip(max=0) @ rises, strict=True)
        )
        gains = [-found.get(name, 0) - lifted.get(name, 0) for name in limits]
        return np.array(gains), ((parts * run.slopes).sum(axis=1) * scale).ravel(), run.mean_cost

    is_limit = np.array([name in limits for name in simulator.data_names], bool)
    if network.lots and len(limits) <= _MOST_COMPARED:  # slopes do not see a set-up saved
        as_it_is = simulator.run(rule, levels, means=False, multipliers=multipliers)
        costs = as_it_is.costs
        cost = as_it_is.mean_cost
        gains = np.zeros(len(limits))
        is_sample = simulator.scenarios.sampled and len(costs) > 1
        for place, name in enumerate(limits):
            own = np.array(simulator.data_names) == name
            lift = pressing * rises[:, [tanks.index(name)]].toarray()[:, 0] if name in tanks else 0
            more = simulator.scaled(1 + _STEP * own).run(
                rule, levels + _STEP * lift, means=False, multipliers=multipliers
            )
            gain = cost - more.mean_cost
            error = (costs - more.costs).std() / np.sqrt(len(costs)) * is_sample
            gains[place] = gain / _STEP if abs(gain) > _STANDARD_ERRORS * error else 0
    else:
        gains, _, cost = slopes(np.zeros((2, rule.width)), 0.0 * is_limit)
    if shaken and limits and rule.width <= _MOST_SHAKEN and not network.lots:
        random, runs = np.random.default_rng(0), []
        for _ in range(_FEWEST_SHAKES + 2 * rule.width):
            # The data move just enough to break ties.
            shake, jitter = random.normal(size=(2, rule.width)), random.normal(size=len(is_limit))
            runs += [slopes(s * _SHAKE * shake, s * 1e-6 * jitter * is_limit) for s in (1, -1)]
        gains = _where_nil(*(np.array([run[i] for run in runs]) for i in (0, 1)))
    forced = {f"supply.{network.materials[i]}" for i in np.flatnonzero(network.must_take)}
    return {
        name: gain / (len(levels) - simulator.warmup)
        if (abs(gain) if name in forced else gain) > _NOISE * abs(cost)
        else 0.0
        for name, gain in zip(limits, gains.tolist(), strict=True)
    }


def _where_nil(values: Floats, slopes: Floats) -> Floats:
    """By regression, and never beyond what was seen."""
    spread = slopes - (centre := slopes.mean(axis=0))
    square = spread.T @ spread
    ridge = 0.01 * np.diag(square) + 1e-4 * np.trace(square) / max(len(square), 1) + 1e-300
    fit = np.linalg.solve(square + np.diag(ridge), spread.T @ values)
    return np.asarray(np.clip(values.mean(axis=0) - centre @ fit, values.min(0), values.max(0)))
