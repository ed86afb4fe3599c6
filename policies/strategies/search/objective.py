"""This module defines what the search minimises: a candidate's mean cost on fixed scenarios."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel import Scenarios
from policies.engine.simulator import Run, Simulator
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.effort import Effort
from policies.strategies.search.penalty import Penalty, missed_shares
from policies.strategies.search.settings import SETTINGS, Pace
from policies.strategies.search.start import FormulaStart

BACKWARD_WORK = 3  # the work of a simulation with slopes, as a multiple of one without


class Objective:
    """The mean cost of candidates, which are all simulated on the same scenarios.

    Args:
        formula_start: The textbook levels, with the scale and bounds of each level.
        simulator: The simulator, which holds the scenarios.
        row_of_period: For each period, the row of a candidate's levels that it uses.
        effort: The counter to which each simulation adds its work.

    Attributes:
        controllable_cost: The part of the cost that a policy can change, as last measured. Gains
            are judged against it.
        profile: The expected course of the basestocks over time, or None. If it is set, Rprop
            penalises jumps between periods that depart from it.
        penalty: The penalty for missing fill-rate targets that is added to every cost, or None.
    """

    def __init__(
        self, formula_start: FormulaStart, simulator: Simulator, row_of_period: Ints, effort: Effort
    ) -> None:
        self.formula_start = formula_start
        self.simulator = simulator
        self.row_of_period = row_of_period
        self.effort = effort
        self.controllable_cost = 0.0
        self.profile: Floats | None = None
        self.penalty: Penalty | None = None

    def on(self, scenarios: Scenarios) -> Objective:
        """Return the same objective on other scenarios, which may be shorter in the long run."""
        if scenarios is self.simulator.scenarios:
            return self
        row_of_period = np.resize(
            self.row_of_period[: self.row_of_period.max() + 1], len(scenarios.periods)
        )
        if len(row_of_period) == len(self.row_of_period):
            row_of_period = self.row_of_period
        other = Objective(
            self.formula_start, self.simulator.on(scenarios), row_of_period, self.effort
        )
        other.controllable_cost = self.controllable_cost
        other.profile = self.profile
        other.penalty = self.penalty
        return other

    def run(self, candidate: Candidate, slopes: bool = False, means: bool = False) -> Run:
        """Simulate a candidate, with slopes and mean flows if they are asked for.

        With a penalty, the mean flows are always computed.
        """
        rule = candidate.rule
        levels = candidate.levels[self.row_of_period]
        if self.penalty:
            run = self.penalty.run(self.simulator, rule, levels, slopes)
        else:
            run = self.simulator.run(rule, levels, slopes, means=means)
        self.effort.count_simulation(self.simulator.work(rule) * (BACKWARD_WORK if slopes else 1))
        return run

    def evaluate(self, candidate: Candidate) -> Candidate:
        """Simulate a candidate, and return it with its mean cost."""
        return candidate.with_levels(candidate.levels, self.run(candidate).mean_cost)

    def work(self, candidate: Candidate) -> float:
        """Return the work of evaluating a candidate once."""
        return self.simulator.work(candidate.rule) + SETTINGS.run_overhead

    def missed(self, candidate: Candidate) -> Floats:
        """Return, by material, the share of its demand that is not served on time."""
        return missed_shares(self.simulator, self.run(candidate, means=True))[0]

    def missed_by_path(self, candidate: Candidate) -> Floats:
        """Return, by material and scenario, the amount that is not served on time."""
        simulator = self.simulator
        run = simulator.run(
            candidate.rule, candidate.levels[self.row_of_period], means=False, totals=True
        )
        self.effort.count_simulation(simulator.work(candidate.rule))
        return simulator.missed_by_path(run.totals)

    def measure_controllable_cost(self, candidate: Candidate) -> None:
        """Set `controllable_cost` from a simulation of this candidate.

        It is the cost of holding, shortages, set-ups and missed demand, plus a small share of the
        total cost.
        """
        run = self.run(candidate, means=True)
        columns = self.simulator.form.columns
        paid = np.abs(run.means * self.simulator.prices).sum(axis=0)
        controllable = ("stock", "backlog", "lost", "setups", "changeover_costs")
        names = [name for name in controllable if name in columns]
        cost = sum(paid[columns[name]].sum() for name in names)
        if self.penalty:
            shares, demand = missed_shares(self.simulator, run)
            cost += self.penalty.multipliers @ (shares * demand)
        self.controllable_cost = float(cost + SETTINGS.unavoidable_cost_share * abs(run.mean_cost))


class Tuner(Protocol):
    """An optimiser that improves a candidate's levels, and leaves its rule as it is."""

    objective: Objective

    def tune(self, start: Candidate, pace: Pace, by_period: bool = True) -> Candidate:
        """Return the best candidate found from `start`, with its cost.

        Unless `by_period` is set, each level shifts by the same amount in all periods.
        """
