"""This module orders the units of a line with changeovers into a product wheel.

The wheel is a short round trip through the units, which is a travelling salesman's problem. It is
built by nearest neighbours from each start, and improved by moving short runs of units (Or-opt).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from lpkit.arrays import Floats
from netmodel import Network
from netmodel.network.lines import Changeover
from policies.engine.effects import effects_of

_LONGEST_MOVE = 3  # units that Or-opt moves together
_MAX_STARTS = 5  # of the nearest-neighbour tours, the shortest so many are improved
_ROUNDING = 1e-9  # of a tour's length


@lru_cache(maxsize=64)
def wheel_order(network: Network, line: str) -> tuple[str, ...]:
    """Return a line's units in the cyclic order with the least set-up cost and time found."""
    units = network.lines.units[line]
    if not network.lines.depends_on_order(line):
        return units
    distances = _distances(network, units)
    tours = [_nearest_neighbours(distances, first) for first in range(len(units))]
    tours.sort(key=lambda tour: _length(distances, tour))
    improved = [_improved(distances, tour) for tour in tours[:_MAX_STARTS]]
    best = min(improved, key=lambda tour: _length(distances, tour))
    # It is told from its dearest changeover on, such as the wash before the lightest colour.
    first = int(np.argmax(distances[np.roll(best, 1), best]))
    return tuple(units[i] for i in np.roll(best, -first))


def typical_setups(network: Network, own_costs: Floats) -> dict[str, Changeover]:
    """Return, by unit, the set-up by which its lot is sized.

    On a wheel the grades tend to run together, so each bears the mean of its changeovers.
    """
    own_inputs = effects_of(network).own_setup
    setups = {
        unit: Changeover(cost, own_inputs.get(unit, {}))
        for unit, cost in zip(network.units, own_costs.tolist(), strict=True)
    }
    for line in filter(network.lines.depends_on_order, network.lines.units):
        order = wheel_order(network, line)
        around = [
            network.lines.changeovers.get(unit, {}).get(order[place - 1], setups[unit])
            for place, unit in enumerate(order)
        ]
        materials = dict.fromkeys(material for setup in around for material in setup.inputs)
        inputs = {
            m: float(np.mean([setup.inputs.get(m, 0) for setup in around])) for m in materials
        }
        mean = Changeover(float(np.mean([setup.cost for setup in around])), inputs)
        setups |= dict.fromkeys(order, mean)
    return setups


def _distances(network: Network, units: Sequence[str]) -> Floats:
    """Return a matrix, from unit by to unit, in which the cost and each input weigh alike."""
    own_costs = network.known("setup_cost", range(1))[0]
    own_inputs = effects_of(network).own_setup
    inputs = dict.fromkeys(m for unit in units for m in effects_of(network).setup.get(unit, ()))
    parts = np.zeros((1 + len(inputs), len(units), len(units)))
    for column, unit in enumerate(units):
        own = Changeover(own_costs[network.index[unit]], own_inputs.get(unit, {}))
        for row, previous in enumerate(units):
            setup = network.lines.changeovers.get(unit, {}).get(previous, own)
            parts[:, row, column] = [setup.cost, *(setup.inputs.get(m, 0) for m in inputs)]
    totals = parts.sum(axis=(1, 2), keepdims=True)
    return np.asarray((parts / np.where(totals > 0, totals, 1)).sum(axis=0))


def _length(distances: Floats, tour: list[int]) -> float:
    return float(distances[tour, [*tour[1:], tour[0]]].sum())


def _nearest_neighbours(distances: Floats, first: int) -> list[int]:
    tour = [first]
    while len(tour) < len(distances):
        onward = distances[tour[-1]].copy()
        onward[tour] = np.inf
        tour.append(int(onward.argmin()))
    return tour


def _improved(distances: Floats, tour: list[int]) -> list[int]:
    while True:
        best = min(
            _moves(distances, tour), key=lambda other: _length(distances, other), default=tour
        )
        if _length(distances, best) >= _length(distances, tour) * (1 - _ROUNDING):
            return tour
        tour = best


def _moves(distances: Floats, tour: list[int]) -> Iterator[list[int]]:
    """Yield the tour with each short run of units moved to where it fits best."""
    for first in range(len(tour)):
        turned = tour[first:] + tour[:first]
        for count in range(1, min(_LONGEST_MOVE + 1, len(tour) - 1)):
            run = turned[:count]
            rest = turned[count:]
            following = [*rest[1:], rest[0]]
            detours = distances[rest, run[0]] + distances[run[-1], following]
            gap = 1 + int((detours - distances[rest, following]).argmin())
            yield [*rest[:gap], *run, *rest[gap:]]
