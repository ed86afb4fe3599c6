"""A problem's fill-rate targets, and what the search has learnt that they cost."""

from __future__ import annotations

import networkx as nx
import numpy as np

from lpkit.arrays import Bools, Floats
from netmodel.lp.closing import closing_values
from netmodel.network.keys import SHORTAGE_COSTS
from netmodel.network.sizes import typical_sizes
from netmodel.network.targets import at_implied_costs
from policies.core.problem import Problem
from policies.simulation.statistics import LEAST_MISSED
from policies.strategies.search.penalty import Penalty
from policies.strategies.search.settings import SETTINGS

_NO_MORE = 1.001  # times the least cost: a target that implies this has added nothing


class Targets:
    """One problem's targets. Arrays are by material.

    Attributes:
        has_target: Whether the material has one.
        allowed: The share of its demand that may be missed.
        first_guess: A multiplier of the right size, from its holding cost.
        is_stated: Whether its stated shortage cost is enough to have a backlog worked off.
        network: What the search runs on, beside the penalty. Waiting is cheap there, but not free.
        penalty: Its aim is above what is allowed for a target that is out of reach.
        added_costs: The shortage costs that pull as hard as the multipliers do.
        least_sizes: The size that a multiplier of 0 is taken to have, if that is large.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        network = problem.network
        periods = problem.scenarios.periods
        wanted = np.array([network.targets.get(name, 0) for name in network.materials])
        self.has_target: Bools = wanted > 0
        self.allowed: Floats = np.maximum(1 - wanted, LEAST_MISSED)
        self._values = closing_values(network, problem.scenarios).clip(0)
        self._holding = network.known("holding_cost", periods).mean(axis=0)

        sizes = typical_sizes(network).materials
        holding_costs = [
            self._holding,
            (self._holding * sizes).max() / sizes,
            SETTINGS.value_as_holding * self._values,
            1 / sizes,
        ]
        holding = np.select([costs > 0 for costs in holding_costs], holding_costs)
        self.first_guess: Floats = SETTINGS.first_multiplier * holding / self.allowed

        stated = np.min(sum(network.known(key, periods) for key in SHORTAGE_COSTS), axis=0)
        lowest = SETTINGS.multiplier_range[0] * self.first_guess
        waiting = np.minimum(self.first_guess, SETTINGS.token_holding * self._holding + lowest)
        # A lost sale saves its making, so only a cost above that is a reason to serve it.
        token = self._values * network.lost_sales + SETTINGS.token_cost * waiting
        self.is_stated: Bools = stated >= token
        self._least_costs = np.maximum(stated, token)
        self.network = at_implied_costs(network, self._named(self._least_costs))

        self.least_sizes = self._values  # a dearer source must not look like a saving to switch off
        self.penalty = Penalty(multipliers=0 * wanted, slopes=0 * wanted, aim=self.allowed)
        self.set_multipliers(np.maximum(self.first_guess + token - self._least_costs, 0))

    @property
    def in_reach(self) -> Bools:
        """Whether the material has a target that the search still tries to meet."""
        return np.asarray(self.has_target & (self.penalty.aim == self.allowed))

    @property
    def out_of_reach(self) -> tuple[str, ...]:
        given_up = np.flatnonzero(self.has_target & ~self.in_reach)
        return tuple(self.network.materials[i] for i in given_up)

    @property
    def multipliers(self) -> dict[str, float]:
        """What a unit that is not served on time is worth, beyond the costs of `network`."""
        return self._named(self.penalty.multipliers * self.in_reach)

    @property
    def costs(self) -> dict[str, float]:
        """The implied shortage costs."""
        return self._named(self._least_costs + self.added_costs)

    @property
    def avoidable(self) -> Floats:
        """The share of demand that is missed at the aim, and that more stock could still serve."""
        return np.asarray(self.allowed * np.where(self.in_reach, 1, SETTINGS.nearly_best))

    @property
    def sizes(self) -> Floats:
        """What each multiplier may come to. One of 0 must still ward off a rival's shortage."""
        multipliers = self.penalty.multipliers
        highest = (multipliers / self.first_guess).max()
        usual = np.clip(highest, *SETTINGS.usual_multiplier) * self.first_guess
        active = np.maximum(multipliers, SETTINGS.usual_multiplier[0] * usual)
        return np.asarray(np.where(multipliers > 0, active, np.maximum(usual, self.least_sizes)))

    def set_multipliers(self, multipliers: Floats, aim: Floats | None = None) -> None:
        """Put these into the penalty, with a new aim if one is given."""
        penalty = self.penalty
        if aim is not None:
            penalty.aim = aim
        penalty.multipliers = multipliers * self.has_target
        penalty.slopes = SETTINGS.stiffness * self.sizes / self.avoidable * self.has_target
        self.added_costs: Floats = penalty.multipliers

    def margin(self, wanted: Floats) -> Floats:
        """By how much to aim above each target, so that noise does not take it below."""
        most = np.minimum(SETTINGS.most_margin, SETTINGS.most_margin_share * self.allowed)
        return np.asarray(np.minimum(wanted, most))

    def cautious(self, costs: dict[str, float]) -> dict[str, float]:
        """Costs for other strategies. The rule serves what it can at any cost, and they may not."""
        network = self.problem.network
        periods = self.problem.scenarios.periods
        stops = self.problem.settings.ending == "stop"
        sizes = typical_sizes(network).materials
        setup_costs = network.known("setup_cost", periods).mean(axis=0)
        enough = {}
        for name, cost in costs.items():
            i = network.index[name]
            if cost <= _NO_MORE * self._least_costs[i] and not self.is_stated[i]:
                cost += self.first_guess[i] + self._values[i] * stops
            if network.lost_sales[i] and not self.is_stated[i]:  # a sale must pay for its set-up
                units = nx.ancestors(network.topology.graph, name) & set(network.units)
                setup = sum(setup_costs[network.index[unit]] for unit in units) / sizes[i]
                per_unit = setup / len(periods) + np.sqrt(2 * setup * self._holding[i])
                cost = max(cost, self._least_costs[i] + SETTINGS.setup_cover * per_unit)
            enough[name] = float(cost)
        return enough

    def _named(self, values: Floats) -> dict[str, float]:
        network = self.problem.network
        return {name: float(f"{values[network.index[name]]:.9g}") for name in network.targets}
