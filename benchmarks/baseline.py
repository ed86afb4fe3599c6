"""Min/max settings as a planner would work them out: economic lots, and safety stock by a factor.

The factor and a multiple of the lots are the same for all items, and are chosen by simulation.
"""

import itertools

import numpy as np
from scipy import sparse

import netmodel
import policies

SAFETY_FACTORS = (0.0, 1.0, 2.0, 3.0, 4.5, 7.0)
LOT_MULTIPLES = (0.7, 1.0, 1.5)
TARGET_TOLERANCE = 0.003
TUNING = {"scenarios": 64, "periods": 400, "warmup": 100, "ending": "continue", "seed": 1}


def textbook_policy(network, safety_factor: float, lot_multiple: float) -> policies.Policy:
    """Each item covers its lead time and its users' lots. A multiple of 0 is lot for lot."""
    first_units = [
        next(iter(network.topology.graph.pred[name]), None) for name in network.materials
    ]
    count = len(network.materials)
    direct = sparse.lil_array((count, count))
    for i, unit in enumerate(first_units):
        outputs = list(network.topology.graph[unit]) if unit else []
        if outputs[:1] == [network.materials[i]]:
            row = network.index[unit]
            direct[:, i] = network.inputs[[row]].toarray().T / network.outputs[row, i]
    explosion = np.linalg.inv(np.eye(count) - direct.toarray())
    paths = netmodel.sample(network, 64, 101, method="monte-carlo")
    demand = paths.data(network, "demand", np.arange(1, 101)[:, None], np.arange(len(paths)))
    needs = demand.reshape(-1, count) @ explosion.T
    holding = network.known("holding_cost", range(1))[0]
    setup = network.known("setup_cost", range(1))[0]

    settings = {}
    lots = np.zeros(count)
    for name in reversed([m for m in network.topology.order if m in network.topology.stocked]):
        i = network.index[name]
        unit = network.index[first_units[i]]
        mean = needs[:, i].mean()
        lead_time = network.lead_time[unit]
        lots[i] = lot_multiple * np.sqrt(2 * setup[unit] * mean / holding[i])
        if not (lead_time or network.demanded[i]):
            settings[name] = [0.0, 0.0]  # an intermediate is made when it is needed
            continue
        variance = needs[:, i].var() * max(lead_time, 1) + (explosion[i] ** 2 @ lots**2) / 12
        variance -= lots[i] ** 2 / 12
        low = mean * lead_time + safety_factor * np.sqrt(max(variance, 0))
        settings[name] = [low, low + max(lots[i] - mean / 2, 0)]
    return policies.Policy(min_max=settings)


def tuned_policy(network, lot_multiples=LOT_MULTIPLES) -> policies.Policy:
    """The cheapest on the grid among those that come closest to the targets."""

    def merit(policy):
        result = policies.evaluate(network, policy, **TUNING)
        return max(worst_shortfall(result), TARGET_TOLERANCE), result.cost

    grid = itertools.product(SAFETY_FACTORS, lot_multiples)
    return min((textbook_policy(network, *point) for point in grid), key=merit)


def worst_shortfall(result) -> float:
    """By how much the fill rate that is furthest below its target misses it."""
    return max((own["target"] - own["reached"] for own in result.targets.values()), default=0.0)
