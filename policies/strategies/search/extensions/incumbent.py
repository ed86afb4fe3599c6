"""This module describes the best candidate so far, from which extensions take their levels."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from lpkit.arrays import Floats
from netmodel import Trajectory
from policies.engine.effects import supply_of
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.objective import Objective
from policies.strategies.search.settings import SETTINGS


class Incumbent:
    """A candidate with statistics of its simulation, which is run only when they are needed.

    Attributes:
        objective: The objective on which the candidate is simulated.
        candidate: The candidate that is to be extended.
        structure: The structure of its network.
        network: Its network.
        sourcing: The sources of each material under its rule.
        scale: By material or source, the scale of its levels.
        flow: By material, the mean demand for it and for all that it goes into.
    """

    def __init__(self, objective: Objective, candidate: Candidate) -> None:
        self.objective = objective
        self.candidate = candidate
        self.structure = candidate.rule.structure
        self.network = self.structure.network
        self.sourcing = candidate.rule.layout.sourcing
        self.scale = objective.formula_start.scale
        self.flow = objective.formula_start.flow

    def adding(self, levels: Mapping[Any, Floats | float]) -> Candidate | None:
        """Return the candidate with those of these levels that it lacks, or None if it has all."""
        new = {key: level for key, level in levels.items() if key not in self.candidate.columns}
        return self.candidate.changed(new) if new else None

    def median_basestock(self, material: str) -> float:
        """Return the median of a material's basestock over the periods."""
        return float(np.median(self.candidate.columns["basestocks", material]))

    @cached_property
    def rationing_matters(self) -> bool:
        """Whether the candidate rations by priority, and proportional rationing changes costs."""
        if len(self.structure.sharing) < 2 or self.candidate.choices.rationing != "priority":
            return False
        objective = self.objective
        proportional = self.candidate.changed(rationing="proportional")
        change = objective.run(proportional).costs - objective.run(self.candidate).costs
        threshold = SETTINGS.min_rationing_effect * objective.controllable_cost
        return bool(np.abs(change).mean() > threshold)

    @cached_property
    def mean_stock(self) -> dict[str, float]:
        """By material, the mean stock after the warm-up."""
        stock = self._mean_trajectory.stock[self.objective.simulator.warmup :, 0].mean(axis=0)
        return dict(zip(self.network.materials, stock.tolist(), strict=True))

    @cached_property
    def mean_rates(self) -> dict[str, float]:
        """By source, the mean rate over the periods in which it runs at all."""
        mean = self._mean_trajectory
        flows = np.hstack([mean.rates[:, 0], mean.supply[:, 0]])
        rates = flows.sum(axis=0) / np.maximum((flows > 0).sum(axis=0), 1)
        sources = [*self.network.units, *map(supply_of, self.network.materials)]
        return dict(zip(sources, rates.tolist(), strict=True))

    @cached_property
    def _mean_trajectory(self) -> Trajectory:
        run = self.objective.run(self.candidate, means=True)
        return self.objective.simulator.mean_trajectory(run)
