"""The directions in which the search moves a policy's levels: each material's own quantities.

Echelon levels count the stock downstream. If they were tuned independently, raising a product's
level would starve its raw materials. So a move of one material's level lifts the echelons
upstream with it, and leaves every other material's own stock as it was.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from functools import lru_cache

import numpy as np
from scipy import sparse

from lpkit.arrays import Floats, Ints
from policies.rule.keys import ON_POSITIONS
from policies.rule.rule import Rule
from policies.strategies.search.settings import SETTINGS
from policies.strategies.search.start import Ranges


class Coordinates:
    """The local quantities behind a rule's levels, one for each level, each in its own scale.

    Args:
        rule: The rule.
        ranges: The scale and the limits of each level.
        factors: By row and level, the forecast against its mean. Moves are in proportion to it.
        by_products: The materials whose service depends on what is kept, not on what is made.

    Attributes:
        directions: Row k is how all levels move when quantity k rises by one scale.
        points: By material, the quantity that is its reorder point or basestock; -1 for none.
    """

    def __init__(
        self, rule: Rule, ranges: Ranges, factors: Floats, by_products: Collection[str]
    ) -> None:
        self._keys = rule.keys
        self._echelons = rule.echelons
        self.ranges = ranges
        self.factors = factors
        self.directions = sparse.csr_array(_local_directions(rule) * ranges.scale[:, None])
        structure = rule.structure
        self.points: Ints = np.full(len(structure.materials), -1)
        self.points[[structure.index[m] for m in structure.stocked]] = range(len(structure.stocked))
        for column, (table, material, *_) in enumerate(rule.keys):
            if table == "disposal_levels" and material in by_products:
                self.points[structure.index[material]] = column

    def moved(self, levels: Floats, steps: Floats) -> Floats:
        """The levels after these steps, which are by quantity, or by row and quantity."""
        scale, low, high = self.ranges
        # A quantity that is at its limit must not drag the other levels along.
        room_below = np.minimum(low - levels, 0) / scale
        room_above = np.maximum(high - levels, 0) / scale
        steps = np.clip(steps * self.factors, room_below, room_above)
        return np.asarray(np.clip(levels + steps @ self.directions, low, high))

    def single_moves(self) -> list[Floats]:
        """Steps of one scale in each quantity, and in each reorder point with its level held."""
        unit_steps = np.eye(len(self._keys))
        moves = list(unit_steps)
        scale = self.ranges.scale
        for column, (table, material, *_) in enumerate(self._keys):
            if table == "reorder_gaps":
                point = self._keys.index(("basestocks", material))
                moves.append(unit_steps[point] - unit_steps[column] * scale[point] / scale[column])
        return moves

    def with_stock_added(self, levels: Floats, steps: Floats) -> Floats:
        """The levels after these materials, and all that goes into them, have got more stock."""
        upstream = self._echelons @ steps > 0
        return self.with_points_moved(levels, np.where(upstream, steps.max(), 0))

    def with_points_moved(self, levels: Floats, steps: Floats) -> Floats:
        """The levels after each material's reorder point has moved by its entry in `steps`."""
        by_quantity = np.zeros(levels.shape[1])
        has_point = self.points >= 0
        by_quantity[self.points[has_point]] = steps[has_point]
        return self.moved(levels, by_quantity)


@lru_cache(maxsize=16)
def _local_directions(rule: Rule) -> sparse.csr_array:
    """Row k is how all levels move when the local quantity behind level k rises by one.

    The quantity behind a basestock is the material's reorder point, and that behind a reorder gap
    its lot size. Every other level stands for itself.
    """
    structure = rule.structure
    on_position = defaultdict(list)
    for column, key in enumerate(rule.keys):
        if key[0] in ON_POSITIONS:
            on_position[key[1]].append(column)
    echelons = rule.echelons.tocsc()
    entries: dict[tuple[int, int], float] = {}
    for row, (table, material, *_) in enumerate(rule.keys):
        entries[row, row] = 1.0
        if table not in ("basestocks", "reorder_gaps"):
            continue
        is_lot = table == "reorder_gaps"
        for column in on_position[material]:
            follows = {"basestocks": 1.0, "first_levels": SETTINGS.first_pass_share}
            entries[row, column] = follows.get(rule.keys[column][0], 0.0) if is_lot else 1.0
        span = slice(*echelons.indptr[structure.index[material] :][:2])
        for i, weight in zip(echelons.indices[span], echelons.data[span], strict=True):
            upstream = structure.materials[i]
            if upstream != material and upstream not in rule.layout.mrp_items:
                for column in on_position[upstream]:
                    entries[row, column] = weight / 2 if is_lot else weight  # half a lot is held
    places = np.array(list(entries), np.intp).reshape(-1, 2).T
    return sparse.csr_array((list(entries.values()), tuple(places)), (rule.width, rule.width))
