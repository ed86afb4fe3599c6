"""This module holds a problem's fill-rate targets, and the shortage costs that they imply."""

from __future__ import annotations

import networkx as nx
import numpy as np

from lpkit.arrays import Bools, Floats
from netmodel.lp.closing import closing_values
from netmodel.network.keys import SHORTAGE_COSTS
from netmodel.network.sizes import typical_sizes
from netmodel.network.targets import at_implied_costs
from policies.core.problem import Problem
from policies.rule.defaults import Defaults, defaults_of
from policies.rule.structure import Structure
from policies.simulation.statistics import MIN_MISSED_SHARE
from policies.strategies.search.penalty import Penalty
from policies.strategies.search.settings import SETTINGS

_NEGLIGIBLE_RISE = 1.001  # a target that raises a shortage cost by this factor has added nothing


class Targets:
    """The fill-rate targets of one problem, with their multipliers. Arrays are by material.

    Attributes:
        problem: The problem that states the targets.
        has_target: Whether the material has a target.
        allowed: The share of its demand that may be missed.
        reference_multipliers: A multiplier of the right order of magnitude, from its holding cost.
        is_stated: Whether its stated shortage cost is high enough to have a backlog cleared.
        network: The network that the search simulates. Where a stated shortage cost is too low, it
            has a token one, so that waiting is cheap but not free.
        penalty: The penalty on missed demand. Its aim exceeds `allowed` for a target that is out of
            reach.
        added_costs: The extra shortage costs that have the same effect as the multipliers.
        min_multiplier_sizes: A lower limit on `multiplier_sizes` where the multiplier is 0.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        network = problem.network
        periods = problem.scenarios.periods
        fill_rates = np.array([network.targets.get(name, 0) for name in network.materials])
        self.has_target: Bools = fill_rates > 0
        self.allowed: Floats = np.maximum(1 - fill_rates, MIN_MISSED_SHARE)
        self._closing_values = closing_values(network, problem.scenarios).clip(0)
        self._holding = network.known("holding_cost", periods).mean(axis=0)

        sizes = typical_sizes(network).materials
        holding_costs = [  # the first that is positive is taken
            self._holding,
            (self._holding * sizes).max() / sizes,
            SETTINGS.value_as_holding * self._closing_values,
            1 / sizes,
        ]
        holding = np.select([costs > 0 for costs in holding_costs], holding_costs)
        self.reference_multipliers: Floats = SETTINGS.first_multiplier * holding / self.allowed

        stated = np.min(sum(network.known(key, periods) for key in SHORTAGE_COSTS), axis=0)
        lowest = SETTINGS.multiplier_range[0] * self.reference_multipliers
        waiting = np.minimum(
            self.reference_multipliers, SETTINGS.token_holding * self._holding + lowest
        )
        # A lost sale saves its making, so only a cost above that is a reason to serve it.
        token = self._closing_values * network.lost_sales + SETTINGS.token_cost * waiting
        self.is_stated: Bools = stated >= token
        self._base_costs = np.maximum(stated, token)
        self.network = at_implied_costs(network, self._by_name(self._base_costs))

        # Switching off a costlier source must not look like a saving.
        self.min_multiplier_sizes = self._closing_values
        self.penalty = Penalty(multipliers=0 * fill_rates, weights=0 * fill_rates, aim=self.allowed)
        self.set_multipliers(np.maximum(self.reference_multipliers + token - self._base_costs, 0))

    @property
    def in_reach(self) -> Bools:
        """Whether the material has a target that the search still tries to meet."""
        return np.asarray(self.has_target & (self.penalty.aim == self.allowed))

    @property
    def out_of_reach(self) -> tuple[str, ...]:
        """The materials whose targets the search has given up."""
        given_up = np.flatnonzero(self.has_target & ~self.in_reach)
        return tuple(self.network.materials[i] for i in given_up)

    @property
    def multipliers(self) -> dict[str, float]:
        """By name, the cost of a unit not served on time, beyond the costs of `network`."""
        return self._by_name(self.penalty.multipliers * self.in_reach)

    @property
    def costs(self) -> dict[str, float]:
        """By name, the shortage cost that each target implies."""
        return self._by_name(self._base_costs + self.added_costs)

    @property
    def avoidable(self) -> Floats:
        """The share of demand that is missed at the aim, and that more stock could still serve."""
        return np.asarray(self.allowed * np.where(self.in_reach, 1, SETTINGS.unreachable_slack))

    @property
    def multiplier_sizes(self) -> Floats:
        """The magnitude of each multiplier, which scales its updates and the penalty's weight.

        It is positive even for a multiplier of 0, whose product must still be protected from taking
        over a rival's shortage.
        """
        multipliers = self.penalty.multipliers
        highest = (multipliers / self.reference_multipliers).max()
        usual = np.clip(highest, *SETTINGS.usual_multiplier) * self.reference_multipliers
        active = np.maximum(multipliers, SETTINGS.usual_multiplier[0] * usual)
        return np.asarray(
            np.where(multipliers > 0, active, np.maximum(usual, self.min_multiplier_sizes))
        )

    def set_multipliers(self, multipliers: Floats, aim: Floats | None = None) -> None:
        """Put these multipliers into the penalty, with a new aim if one is given."""
        penalty = self.penalty
        if aim is not None:
            penalty.aim = aim
        penalty.multipliers = multipliers * self.has_target
        penalty.weights = (
            SETTINGS.stiffness * self.multiplier_sizes / self.avoidable * self.has_target
        )
        self.added_costs: Floats = penalty.multipliers

    def default_priorities(self, structure: Structure) -> tuple[tuple[str, ...], ...]:
        """Return the rule's default priorities at the implied shortage costs.

        The usual defaults go by the stated costs alone, and so ignore the targets.
        """
        network = self.problem.priced(self.costs).network
        orders = Defaults(structure, network).choices.priorities
        return defaults_of(structure).reconcile(orders)

    def margin(self, requested: Floats) -> Floats:
        """Return the safety margin on each fill rate: the requested one, up to a limit."""
        limit = np.minimum(SETTINGS.max_margin, SETTINGS.max_margin_share * self.allowed)
        return np.asarray(np.minimum(requested, limit))

    def cautious(self, costs: dict[str, float]) -> dict[str, float]:
        """Return these shortage costs, raised until serving demand pays for itself.

        The rule serves what it can at any cost, but an LP or MILP serves only what pays.
        """
        network = self.problem.network
        periods = self.problem.scenarios.periods
        stops = self.problem.settings.ending == "stop"
        sizes = typical_sizes(network).materials
        setup_costs = network.known("setup_cost", periods).mean(axis=0)
        raised = {}
        for name, cost in costs.items():
            i = network.index[name]
            if cost <= _NEGLIGIBLE_RISE * self._base_costs[i] and not self.is_stated[i]:
                unrecovered_value = self._closing_values[i] if stops else 0.0
                cost += self.reference_multipliers[i] + unrecovered_value
            if network.lost_sales[i] and not self.is_stated[i]:  # a sale must pay for its set-up
                units = nx.ancestors(network.topology.graph, name) & set(network.units)
                setup = sum(setup_costs[network.index[unit]] for unit in units) / sizes[i]
                per_unit = setup / len(periods) + np.sqrt(2 * setup * self._holding[i])
                cost = max(cost, self._base_costs[i] + SETTINGS.setup_cover * per_unit)
            raised[name] = float(cost)
        return raised

    def _by_name(self, values: Floats) -> dict[str, float]:
        """Return the values of the materials with a target, by name, to nine digits."""
        network = self.problem.network
        return {name: float(f"{values[network.index[name]]:.9g}") for name in network.targets}
