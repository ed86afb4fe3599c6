"""This module defines the coordinates in which a site's levels move: reorder points and lots.

Echelon levels count the stock downstream. If they were tuned independently, raising a product's
level would starve its raw materials. So a move of one material's level lifts the echelon levels
upstream with it, and leaves the local stock of every other material as it was.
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
    """The local quantities behind a rule's levels, one for each level, measured in scales.

    The quantity behind a basestock is the material's reorder point, and the one behind a reorder
    gap is its lot size. Every other level stands for itself.

    Args:
        rule: The rule whose levels are to move.
        ranges: The scale and the bounds of each level.
        factors: By row and level, the forecast over its mean. Moves are in proportion to it.
        by_products: The materials whose service depends on what is kept, not on what is made.

    Attributes:
        directions: A matrix whose row k is the move of all levels when quantity k rises one scale.
        point_columns: By material, the column that controls its service, or -1 if there is none. It
            is that of its reorder point, or of a by-product's disposal level.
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
        self.point_columns: Ints = np.full(len(structure.materials), -1)
        self.point_columns[[structure.index[m] for m in structure.stocked]] = range(
            len(structure.stocked)
        )
        for column, (table, material, *_) in enumerate(rule.keys):
            if table == "disposal_levels" and material in by_products:
                self.point_columns[structure.index[material]] = column

    def moved(self, levels: Floats, steps: Floats) -> Floats:
        """Return the levels after these steps, given by quantity or by row and quantity."""
        scale, low, high = self.ranges
        # A quantity that is at its limit must not drag the other levels along.
        room_below = np.minimum(low - levels, 0) / scale
        room_above = np.maximum(high - levels, 0) / scale
        steps = np.clip(steps * self.factors, room_below, room_above)
        return np.asarray(np.clip(levels + steps @ self.directions, low, high))

    def single_moves(self) -> list[Floats]:
        """Return unit steps in each quantity, and in each reorder point at a fixed basestock."""
        unit_steps = np.eye(len(self._keys))
        moves = list(unit_steps)
        scale = self.ranges.scale
        for column, (table, material, *_) in enumerate(self._keys):
            if table == "reorder_gaps":
                point = self._keys.index(("basestocks", material))
                moves.append(unit_steps[point] - unit_steps[column] * scale[point] / scale[column])
        return moves

    def with_stock_added(self, levels: Floats, steps: Floats) -> Floats:
        """Return the levels with more stock of each material that has a step, and of its inputs.

        All of their reorder points rise by the largest of the steps.
        """
        upstream = self._echelons @ steps > 0
        return self.with_points_moved(levels, np.where(upstream, steps.max(), 0))

    def with_points_moved(self, levels: Floats, steps: Floats) -> Floats:
        """Return the levels after each material's reorder point has moved by its step."""
        by_quantity = np.zeros(levels.shape[1])
        has_point = self.point_columns >= 0
        by_quantity[self.point_columns[has_point]] = steps[has_point]
        return self.moved(levels, by_quantity)


@lru_cache(maxsize=16)
def _local_directions(rule: Rule) -> sparse.csr_array:
    """Return the matrix whose row k is the move of all levels when quantity k rises by 1."""
    structure = rule.structure
    on_position = defaultdict(list)
    for column, key in enumerate(rule.keys):
        if key[0] in ON_POSITIONS:
            on_position[key[1]].append(column)
    echelons = rule.echelons.tocsc()
    share_of_lot = {
        "basestocks": 1.0,
        "first_levels": SETTINGS.first_pass_share,
        "join_levels": SETTINGS.join_share,
    }
    entries: dict[tuple[int, int], float] = {}
    for row, (table, material, *_) in enumerate(rule.keys):
        entries[row, row] = 1.0
        if table not in ("basestocks", "reorder_gaps"):
            continue
        is_lot = table == "reorder_gaps"
        for column in on_position[material]:
            entries[row, column] = share_of_lot.get(rule.keys[column][0], 0.0) if is_lot else 1.0
        j = structure.index[material]
        span = slice(echelons.indptr[j], echelons.indptr[j + 1])
        for i, weight in zip(echelons.indices[span], echelons.data[span], strict=True):
            upstream = structure.materials[i]
            if upstream != material and upstream not in rule.layout.mrp_items:
                for column in on_position[upstream]:
                    entries[row, column] = weight / 2 if is_lot else weight  # half a lot is held
    places = np.array(list(entries), np.intp).reshape(-1, 2).T
    return sparse.csr_array((list(entries.values()), tuple(places)), (rule.width, rule.width))
