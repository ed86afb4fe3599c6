"""Fill-rate targets as part of the cost: an augmented Lagrangian (Rockafellar, 1973).

A fixed fine would put every shortage on the product with the lowest. This one rises with the share
of demand that is missed, so each product takes its part.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpkit.arrays import Floats
from policies.engine.simulator import Run, Simulator
from policies.rule.steps import Rule


@dataclass(kw_only=True)
class Penalty:
    """By material: the fine for a missed unit is `fines` at a share of `aim`, and has `slopes`."""

    fines: Floats
    slopes: Floats
    aim: Floats

    def at(self, shares: Floats) -> Floats:
        return np.asarray(np.maximum(self.fines + self.slopes * (shares - self.aim), 0))

    def run(self, simulator: Simulator, rule: Rule, levels: Floats, slopes: bool) -> Run:
        run = simulator.run(rule, levels, fines=self.fines)
        shares, demand = missed_shares(simulator, run)
        fines = self.at(shares)
        area = (fines**2 - self.fines**2) / np.where(self.slopes > 0, 2 * self.slopes, 1)
        extra = float(demand @ (area - self.fines * (shares - self.aim)))
        run = replace(run, costs=run.costs + extra, mean_cost=run.mean_cost + extra)
        if not slopes:
            return run
        backward = simulator.run(rule, levels, slopes=True, means=False, fines=fines)
        return replace(run, slopes=backward.slopes)


def missed_shares(simulator: Simulator, run: Run) -> tuple[Floats, Floats]:
    """By material, the share of demand that is not served on time, and that demand."""
    demand = simulator.mean_data["demand"][simulator.warmup :].sum(axis=0)
    missed = simulator.missed(run)[simulator.warmup :].sum(axis=0)
    return missed / np.where(demand > 0, demand, 1), demand
