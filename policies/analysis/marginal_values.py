"""This module estimates what more capacity, supply or tank space is worth under a policy.

Each of those is a *limit*, named like "capacity.reactor" or "max_stock.resin".

At optimal levels, planning again gains nothing to first order (the envelope theorem). So the
marginal values are the slopes of the cost in the limits, which the reverse pass of a simulation
gives. But optimal levels often lie on a kink, where the slopes jump. The levels are therefore
perturbed at random, and a regression gives the slopes in the limits at the point where those in
the levels are 0. Slopes do not see a set-up that is saved, so a plant with lots uses finite
differences instead.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lpkit.arrays import Floats
from netmodel.core.cycles import whole_cycles
from netmodel.dynamics.operation import as_observed
from netmodel.lp.steady import LIMITED
from netmodel.scenarios.scenarios import select_scenarios
from policies.core.problem import Problem
from policies.engine.lanes import LANES
from policies.engine.simulator import Simulator
from policies.results.plan import Plan
from policies.rule.binding import bind_levels, bind_rule
from policies.rule.keys import ON_POSITIONS
from policies.simulation.policy import Policy
from policies.simulation.simulation import (
    equivalent_scenario_count,
    simulator_of,
    with_fresh_scenarios,
)
from policies.strategies.linear import Deterministic
from policies.strategies.search.start import FormulaStart
from policies.strategies.search.targets import Targets

# By limit: its size, its marginal value, and what 1% more of it saves.
Gains = dict[str, tuple[float, float, float]]

_KIND_PHRASES = {"capacity": "capacity of", "supply": "supply of", "max_stock": "tank of"}

_MIN_SCENARIOS = 1000  # a smaller sample is replaced by a fresh one of this size
_MAX_CELLS = 1.5e6  # nodes times periods times scenarios, to which a long run is cut
_MIN_COUNTED_PERIODS = 150  # that a long run keeps when it is cut
_NEGLIGIBLE_GAIN = 1e-5  # of the cost: a smaller gain is reported as 0
_BOUND_TOLERANCE = 1e-3  # of a level's scale: a level this close to a bound is at it

# Finite differences, which take one simulation for each limit.
_MAX_DIFFERENCED_LIMITS = 60
_STEP = 0.03  # of the limit
_MIN_STANDARD_ERRORS = 2  # that a gain must exceed to count

# The regression, which takes two simulations for each perturbation.
_MAX_PERTURBED_LEVELS = 40
_BASE_PERTURBATIONS = 16  # and two more for each level
_LEVEL_PERTURBATION = 0.08  # a standard deviation, as a share of the level's scale
_LIMIT_PERTURBATION = 1e-6  # as a share of the limit; just enough to break ties
_RIDGE = 0.01  # of each regressor's own sum of squares
_COMMON_RIDGE = 1e-4  # of the regressors' mean sum of squares
_TINY = 1e-300  # keeps the matrix regular if no slope varies

# The limits that are named as the causes of a missed fill rate.
_MAX_BOTTLENECKS = 3
_BOTTLENECK_SCENARIOS = 512  # at most
_MIN_SHARE_OF_BEST = 0.3  # a limit's gain must exceed this share of the greatest gain
_MIN_SHARE_OF_MISSED = 0.05  # and this share of the demand that is missed


def marginal_values(
    problem: Problem, policy: Policy, multipliers: Mapping[str, float] | None = None
) -> dict[str, float] | None:
    """Return, for each limit, the cost that one more unit of it saves in a period.

    Args:
        problem: The problem on which the policy is simulated.
        policy: The policy.
        multipliers: By material with a fill-rate target, the cost at which a unit of missed demand
            is valued. A mapping, even an empty one, says that the policy was optimised and would
            be again. With None, the values are for the policy as it is.
    """
    network = problem.network
    scenarios = problem.scenarios
    is_optimised = multipliers is not None
    if is_optimised and len(scenarios) == 1 and not (network.lots or multipliers or problem.warmup):
        return Deterministic().plan(problem).marginal_values  # the LP's duals are exact
    min_count = max(equivalent_scenario_count(problem, _MIN_SCENARIOS), LANES)
    if scenarios.sampled and network.uncertain and len(scenarios) < min_count:
        problem = with_fresh_scenarios(problem, as_observed(problem.state, scenarios), min_count)
    problem = _shortened(problem)
    if multipliers:
        problem = replace(problem, network=Targets(problem).network)
    by_material = np.array([(multipliers or {}).get(name, 0.0) for name in network.materials])
    sizes = _limit_sizes(problem)
    gains = _Sensitivity(simulator_of(problem), policy, by_material, sizes).gains(is_optimised)
    return {name: gain / sizes[name] for name, gain in gains.items()}


def binding_limits(problem: Problem, policy: Policy, material: str) -> list[str]:
    """Return the few limits whose increase would most raise a material's fill rate, best first."""
    problem = _shortened(problem)
    count = min(len(problem.scenarios), _BOTTLENECK_SCENARIOS)
    scenarios = select_scenarios(problem.scenarios, np.arange(count))
    simulator = simulator_of(replace(problem, scenarios=scenarios))
    # With no prices and a multiplier of 1, the cost is just this material's missed demand.
    simulator.prices[:] = 0
    multipliers = (np.array(problem.network.materials) == material).astype(float)
    sensitivity = _Sensitivity(simulator, policy, multipliers, _limit_sizes(problem))
    gains = sensitivity.gains(is_optimised=False)
    run = simulator.run(sensitivity.rule, sensitivity.levels, multipliers=multipliers)
    missed = run.mean_cost / len(problem.counted)
    best_gain = max(gains.values(), default=0)
    threshold = max(_MIN_SHARE_OF_BEST * best_gain, _MIN_SHARE_OF_MISSED * missed)
    bottlenecks = [name for name, gain in gains.items() if gain > threshold]
    return sorted(bottlenecks, key=lambda name: -gains[name])[:_MAX_BOTTLENECKS]


def limit_savings(plan: Plan) -> Gains:
    """Return each limit's size, marginal value and saving from 1% more, largest saving first."""
    values = plan.marginal_values or {}
    sizes = _limit_sizes(plan.problem)
    gains = {}
    for name, value in values.items():
        size = sizes.get(name, 0.0)
        gains[name] = (size, value, 0.01 * size * value)
    return dict(sorted(gains.items(), key=lambda item: -abs(item[1][2])))


def limit_name(name: str) -> str:
    """Return a limit's name in words, such as "tank of resin" for "max_stock.resin"."""
    kind, _, node = name.partition(".")
    return f"{_KIND_PHRASES[kind]} {node}"


def _limit_sizes(problem: Problem) -> dict[str, float]:
    """Return the mean size of each limit while it is finite, leaving out sizes of 0 or inf."""
    network = problem.network
    scenarios = problem.scenarios
    sizes = {}
    for kind in LIMITED:
        known = network.known(kind, problem.counted)
        for i, node in enumerate(network.names_of(kind)):
            name = f"{kind}.{node}"
            if name in scenarios.quantities:
                values = scenarios.values[scenarios.quantities.index(name), problem.warmup :]
                probability = scenarios.probability
            else:
                values = known[:, [i]]
                probability = np.ones(1)
            is_finite = np.isfinite(values)
            finite_part = float(np.where(is_finite, values, 0).mean(axis=0) @ probability)
            finite_share = float(is_finite.mean(axis=0) @ probability)
            sizes[name] = finite_part / (finite_share or 1)
    for material, tank_size in zip(network.materials, network.room.tolist(), strict=True):
        sizes[f"max_stock.{material}"] = tank_size
    return {name: size for name, size in sizes.items() if 0 < size < np.inf}


def _shortened(problem: Problem) -> Problem:
    """Return the problem with a long run cut short, as each limit may need its own simulation."""
    if not problem.long_run:
        return problem
    scenarios = problem.scenarios
    affordable = _MAX_CELLS / (len(scenarios) * len(problem.network.index))
    counted = whole_cycles(max(int(affordable), _MIN_COUNTED_PERIODS), problem.network.cycle)
    periods = min(problem.warmup + counted, len(scenarios.periods))
    settings = replace(problem.settings, periods=periods)
    return replace(problem, scenarios=scenarios.head(periods=periods), settings=settings)


class _Slopes(NamedTuple):
    """What one simulation with its reverse pass gives.

    Attributes:
        gains: The fall in the total cost by the logarithm of each limit.
        level_slopes: The slope of the cost in each way of perturbing the levels.
        cost: The mean total cost.
    """

    gains: Floats
    level_slopes: Floats
    cost: float


class _Sensitivity:
    """Measures how a policy's simulated cost responds to the `limits`.

    `multipliers` has, by material, the cost that is added for a unit of missed demand.
    """

    def __init__(
        self, simulator: Simulator, policy: Policy, multipliers: Floats, limits: Collection[str]
    ) -> None:
        network = simulator.network
        rule = bind_rule(policy, network)
        levels = bind_levels(policy, rule, simulator.scenarios.periods)
        self.rule = rule
        self.levels = levels
        self._simulator = simulator
        self._multipliers = multipliers
        self._limits = limits
        self._is_limit = np.array([name in limits for name in simulator.data_names], bool)
        self._scale, self._low, self._high = FormulaStart(rule.structure, simulator).ranges(rule)
        at_top = self._high - _BOUND_TOLERANCE * self._scale
        at_bottom = self._low + _BOUND_TOLERANCE * self._scale

        # A level that the tanks hold down would rise with them.
        self._tanks = [f"max_stock.{material}" for material in network.materials]
        is_on_position = np.array([key[0] in ON_POSITIONS for key in rule.keys], bool)
        self._is_held_by_tanks = (levels >= at_top) & is_on_position
        rows = [network.index[key[1]] if key[0] in ON_POSITIONS else 0 for key in rule.keys]
        tank_sizes = np.nan_to_num(network.room, posinf=0)
        # By level and tank, the slope of the level's upper bound in the log of the tank's size.
        self._rise_by_tank = rule.structure.echelons[rows].multiply(tank_sizes).tocsc()

        # Levels inside their bounds are perturbed in two groups: the present's, and all later ones.
        self._is_interior = (levels > at_bottom) & (levels < at_top)
        present_periods = 0 if simulator.warmup else 1
        is_present = np.arange(len(levels))[:, None] < present_periods
        self._groups = np.array([self._is_interior & is_present, self._is_interior & ~is_present])

    def gains(self, is_optimised: bool) -> dict[str, float]:
        """Return the fall in a period's cost by the logarithm of each limit.

        With `is_optimised`, the levels are taken to be optimal, and perhaps on a kink.
        """
        network = self._simulator.network
        limits = self._limits
        if network.lots and len(limits) <= _MAX_DIFFERENCED_LIMITS:
            gains, cost = self._finite_differences()
        else:
            unmoved = np.zeros((len(self._groups), self.rule.width))
            gains, _, cost = self._slopes(unmoved, np.zeros(len(self._is_limit)))
        is_small = self.rule.width <= _MAX_PERTURBED_LEVELS
        if is_optimised and limits and is_small and not network.lots:
            gains = self._gains_at_optimum()

        # Only a supply that must be taken can do harm by growing. Any other loss is noise.
        must_take = {f"supply.{network.materials[i]}" for i in np.flatnonzero(network.must_take)}
        counted = len(self.levels) - self._simulator.warmup
        per_period = {}
        for name, gain in zip(limits, gains.tolist(), strict=True):
            effect = abs(gain) if name in must_take else gain
            per_period[name] = gain / counted if effect > _NEGLIGIBLE_GAIN * abs(cost) else 0.0
        return per_period

    def _slopes(self, level_shifts: Floats, data_shifts: Floats) -> _Slopes:
        """Simulate with the levels and the data moved, and return the slopes there.

        Args:
            level_shifts: By group and level, the move as a share of the level's scale.
            data_shifts: For each of the simulator's data, the move as a share of its size.
        """
        shifts = (self._groups * level_shifts[:, None]).sum(0) * self._scale
        shifted = np.clip(self.levels + shifts, self._low, self._high)
        levels = np.where(self._is_interior, shifted, self.levels)
        simulator = self._simulator.scaled(1 + data_shifts)
        run = simulator.run(
            self.rule, levels, slopes=True, means=False, multipliers=self._multipliers
        )
        direct = simulator.data_slopes(run)
        held_slopes = (run.slopes * self._is_held_by_tanks).sum(axis=0).clip(max=0)
        through_levels = dict(zip(self._tanks, held_slopes @ self._rise_by_tank, strict=True))
        gains = [-direct.get(name, 0) - through_levels.get(name, 0) for name in self._limits]
        level_slopes = (self._groups * run.slopes).sum(axis=1) * self._scale
        return _Slopes(np.array(gains), level_slopes.ravel(), run.mean_cost)

    def _finite_differences(self) -> tuple[Floats, float]:
        """Return the gains from raising each limit in turn, and the mean cost as it is.

        A gain that sampling error could explain is 0.
        """
        simulator = self._simulator
        base = simulator.run(self.rule, self.levels, means=False, multipliers=self._multipliers)
        is_sample = simulator.scenarios.sampled and len(base.costs) > 1
        gains = np.zeros(len(self._limits))
        for i, name in enumerate(self._limits):
            levels = self.levels
            if name in self._tanks:
                rise = self._rise_by_tank[:, [self._tanks.index(name)]].toarray()[:, 0]
                levels = levels + _STEP * (self._is_held_by_tanks * rise)
            factors = np.where(np.array(simulator.data_names) == name, 1 + _STEP, 1.0)
            raised = simulator.scaled(factors).run(
                self.rule, levels, means=False, multipliers=self._multipliers
            )
            gain = base.mean_cost - raised.mean_cost
            standard_error = 0.0
            if is_sample:
                standard_error = (base.costs - raised.costs).std() / np.sqrt(len(base.costs))
            if abs(gain) > _MIN_STANDARD_ERRORS * standard_error:
                gains[i] = gain / _STEP
        return gains, base.mean_cost

    def _gains_at_optimum(self) -> Floats:
        """Return the gains where the slopes in the levels are 0, from antithetic perturbations."""
        generator = np.random.default_rng(0)
        samples = []
        for _ in range(_BASE_PERTURBATIONS + 2 * self.rule.width):
            level_noise = generator.normal(size=(len(self._groups), self.rule.width))
            data_noise = generator.normal(size=len(self._is_limit))
            for sign in (1, -1):
                level_shifts = sign * _LEVEL_PERTURBATION * level_noise
                data_shifts = sign * _LIMIT_PERTURBATION * data_noise * self._is_limit
                samples.append(self._slopes(level_shifts, data_shifts))
        gains = np.array([sample.gains for sample in samples])
        level_slopes = np.array([sample.level_slopes for sample in samples])
        return _intercepts(gains, level_slopes)


def _intercepts(responses: Floats, regressors: Floats) -> Floats:
    """Return each response's value where all regressors are 0, by ridge regression.

    Both arrays have a row for each sample. The result is clipped to the range that was observed.
    """
    mean = regressors.mean(axis=0)
    centred = regressors - mean
    gram = centred.T @ centred
    ridge = _RIDGE * np.diag(gram) + _COMMON_RIDGE * np.trace(gram) / max(len(gram), 1) + _TINY
    coefficients = np.linalg.solve(gram + np.diag(ridge), centred.T @ responses)
    intercepts = responses.mean(axis=0) - mean @ coefficients
    return np.asarray(np.clip(intercepts, responses.min(0), responses.max(0)))
