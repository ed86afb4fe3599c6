"""What the search minimises: a candidate's mean cost on one set of scenarios."""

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

BACKWARD_WORK = 3  # that of a simulation with slopes, against one without


class Objective:
    """Prices candidates on common random numbers.

    Args:
        guess: The first guess, which also knows each level's scale and range.
        simulator: Holds the scenarios.
        group: For each period, its row of levels.
        effort: Counts the work.

    Attributes:
        controllable_cost: The part of the cost that a policy can change. Gains are measured
            against it.
        profile: If set, the basestocks' usual course. Jumps from it that noise could explain
            are charged for.
        penalty: If set, it is part of every cost.
    """

    def __init__(
        self, guess: FormulaStart, simulator: Simulator, group: Ints, effort: Effort
    ) -> None:
        self.guess = guess
        self.simulator = simulator
        self.group = group
        self.effort = effort
        self.controllable_cost = 0.0
        self.profile: Floats | None = None
        self.penalty: Penalty | None = None

    def on(self, scenarios: Scenarios) -> Objective:
        """The same objective on other scenarios, which may be shorter in the long run."""
        if scenarios is self.simulator.scenarios:
            return self
        group = np.resize(self.group[: self.group.max() + 1], len(scenarios.periods))
        if len(group) == len(self.group):
            group = self.group
        other = Objective(self.guess, self.simulator.on(scenarios), group, self.effort)
        other.controllable_cost = self.controllable_cost
        other.profile = self.profile
        other.penalty = self.penalty
        return other

    def run(self, candidate: Candidate, slopes: bool = False, means: bool = False) -> Run:
        """Simulate a candidate. With a penalty the means are always there."""
        rule = candidate.rule
        levels = candidate.levels[self.group]
        if self.penalty:
            run = self.penalty.run(self.simulator, rule, levels, slopes)
        else:
            run = self.simulator.run(rule, levels, slopes, means=means)
        self.effort.count_simulation(self.simulator.work(rule) * (BACKWARD_WORK if slopes else 1))
        return run

    def price(self, candidate: Candidate) -> Candidate:
        """The candidate with its cost."""
        return candidate.at(candidate.levels, self.run(candidate).mean_cost)

    def work(self, candidate: Candidate) -> float:
        """That of pricing it once."""
        return self.simulator.work(candidate.rule) + SETTINGS.run_overhead

    def missed(self, candidate: Candidate) -> Floats:
        """By material, the share of its demand that is not served on time."""
        return missed_shares(self.simulator, self.run(candidate, means=True))[0]

    def missed_by_path(self, candidate: Candidate) -> Floats:
        """By material and scenario, the amount that is not served on time."""
        simulator = self.simulator
        run = simulator.run(candidate.rule, candidate.levels[self.group], means=False, totals=True)
        self.effort.count_simulation(simulator.work(candidate.rule))
        return simulator.missed_by_path(run.totals)

    def measure_controllable_cost(self, candidate: Candidate) -> None:
        """Take holding, shortage and set-ups, and a little of the bill that comes in any case."""
        run = self.run(candidate, means=True)
        columns = self.simulator.form.columns
        paid = np.abs(run.means * self.simulator.prices).sum(axis=0)
        names = [name for name in ("stock", "backlog", "lost", "setups") if name in columns]
        cost = sum(paid[columns[name]].sum() for name in names)
        if self.penalty:
            shares, demand = missed_shares(self.simulator, run)
            cost += self.penalty.multipliers @ (shares * demand)
        self.controllable_cost = float(cost + SETTINGS.bill_share * abs(run.mean_cost))


class Tuner(Protocol):
    """Improves a candidate's levels, and leaves its rule as it is."""

    objective: Objective

    def tune(self, start: Candidate, pace: Pace, by_period: bool = True) -> Candidate:
        """The better candidate, priced. Unless `by_period`, a level shifts alike in all periods."""
