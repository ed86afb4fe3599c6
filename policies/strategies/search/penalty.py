"""This module adds fill-rate targets to the cost as an augmented Lagrangian (Rockafellar, 1973).

A fixed charge for each missed unit would put every shortage on the product with the lowest charge.
Here the charge rises with the share of demand that is missed, so each product takes its part.

With a multiplier m, a weight w, and a missed share that exceeds its aim by g, the penalty for each
unit of demand is (max(0, m + w g)^2 - m^2) / 2w.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lpkit.arrays import Floats
from policies.engine.simulator import Run, Simulator
from policies.rule.rule import Rule


@dataclass(kw_only=True)
class Penalty:
    """The charge for a unit that is not served on time. All arrays are by material.

    Attributes:
        multipliers: The charge while the missed share is at its aim.
        weights: How fast the charge rises with that share.
        aim: The share of demand that may be missed.
    """

    multipliers: Floats
    weights: Floats
    aim: Floats

    def charges_at(self, shares: Floats) -> Floats:
        """Return the marginal charge for a missed unit when these shares of demand are missed."""
        return np.asarray(np.maximum(self.multipliers + self.weights * (shares - self.aim), 0))

    def run(self, simulator: Simulator, rule: Rule, levels: Floats, slopes: bool) -> Run:
        """Return a simulation whose costs, and slopes if asked for, include the penalty."""
        run = simulator.run(rule, levels, multipliers=self.multipliers)
        shares, demand = missed_shares(simulator, run)
        charges = self.charges_at(shares)
        divisors = np.where(self.weights > 0, 2 * self.weights, 1)
        penalties = (charges**2 - self.multipliers**2) / divisors
        # The simulation has already charged the multipliers, which are the linear term.
        correction = float(demand @ (penalties - self.multipliers * (shares - self.aim)))
        run = replace(run, costs=run.costs + correction, mean_cost=run.mean_cost + correction)
        if not slopes:
            return run
        backward = simulator.run(rule, levels, slopes=True, means=False, multipliers=charges)
        return replace(run, slopes=backward.slopes)


def missed_shares(simulator: Simulator, run: Run) -> tuple[Floats, Floats]:
    """Return, by material, the share of demand not served on time, and the total demand."""
    demand = simulator.mean_data["demand"][simulator.warmup :].sum(axis=0)
    missed = simulator.missed(run)[simulator.warmup :].sum(axis=0)
    return missed / np.where(demand > 0, demand, 1), demand
