"""This module builds the first policy for a site: economic lots, and reorder points by formula.

A reorder point covers the forecast over the lead time, what must be built ahead, and safety stock.
The basestock lies one reorder gap above it, as in an (s, S) policy.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from lpkit.arrays import Floats, Ints
from netmodel.network.sizes import typical_sizes
from policies.core.problem import Problem
from policies.rule.campaigns import FACTORS, Wheel, grades_of, wheel_of
from policies.rule.choices import Choices, Key
from policies.rule.defaults import defaults_of
from policies.rule.keys import ON_POSITIONS
from policies.rule.rule import Rule
from policies.rule.structure import Structure
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.coordinates import Coordinates
from policies.strategies.search.lot_sizing import LotSizing
from policies.strategies.search.overstock import with_surplus_limits
from policies.strategies.search.settings import SETTINGS
from policies.strategies.search.start import Ranges
from policies.strategies.search.wheels import wheel_order

_BISECTIONS = 40  # of the interval that holds a safety factor
_MAX_SAFETY_FACTOR = 6.0  # standard deviations; the normal tail beyond is negligible
_MAX_SHORTAGE_RISK = 0.5
_MIN_LOT_WIDTH = 1e-3  # standard deviations, so that a difference quotient over a lot is stable
_ROUNDING = 1e-9  # a relative difference this small is rounding error
_TINY = 1e-300  # avoids a division by 0
_MIN_DIVISOR = 1e-30  # avoids it too, and leaves room for a second division without overflow
_LOT_TABLES = ("reorder_gaps", "least_runs")


class LotStart:
    """The reorder point and lot size of each material, and the policy that follows from them.

    Args:
        problem: The problem to plan.
        structure: The structure of its network.
        row_of_period: For each period, the row of levels that it uses.
        min_max: Whether every material goes by its local position, as in an ERP system.
        campaigns: Whether lines may run in campaigns. An ERP system knows none.

    Attributes:
        sizing: The sources and lot sizes.
        point_scales: By material, the scale of its reorder point.
        lot_scales: By material, the scale of its lot size.
        point_factors: By row and material, the forecast over the lead time, relative to the mean.
        lot_factors: By row and material, the forecast while a lot lasts, relative to the mean.
    """

    def __init__(
        self,
        problem: Problem,
        structure: Structure,
        row_of_period: Ints,
        min_max: bool,
        campaigns: bool = True,
    ) -> None:
        self._state = problem.state
        self._structure = structure
        self._row_of_period = row_of_period
        self._min_max = min_max
        sizing = LotSizing(problem, structure)
        self.sizing = sizing
        self._mrp_items = self._choose_mrp_items()
        self._lead_time = sizing.lead_times
        self._flow = sizing.forecast.mean
        self._gaps = self._reorder_gaps()
        self._campaigns = self._choose_campaigns() if campaigns and not min_max else []
        self._in_campaigns = {grade.material for w in self._campaigns for grade in w.grades}
        self._waits = self._campaign_waits()
        self._points, self.point_factors, self.lot_factors = self._by_row()

        lots = np.maximum(sizing.lots, sizing.draws)
        spread = sizing.forecast.deviation * np.sqrt(np.maximum(self._lead_time, 1))
        idle_scales = SETTINGS.idle_scale * typical_sizes(problem.network).materials
        point_scales = np.array(SETTINGS.point_scale) @ np.array([spread, lots, self._flow])
        lot_scales = SETTINGS.lot_scale * (lots + sizing.forecast.deviation)
        self.point_scales: Floats = np.where(point_scales > 0, point_scales, idle_scales)
        self.lot_scales: Floats = np.where(lot_scales > 0, lot_scales, idle_scales)

    def candidate(self, multipliers: Floats) -> Candidate:
        """Return the policy. `multipliers` are what a missed unit costs beyond its stated cost."""
        structure = self._structure
        choices = self.choices(multipliers)
        gaps = self._gaps * self.lot_factors
        order_up_to = self._points + gaps
        # An echelon level is the material's own, plus the mean positions further downstream.
        echelons = Rule(structure, choices).echelons
        positions = (order_up_to - gaps / 2).clip(0)
        downstream = (echelons @ positions.T).T - positions
        levels = self._campaign_levels(gaps)
        for material in structure.stocked:
            i = structure.index[material]
            is_mrp_item = material in self._mrp_items
            levels["basestocks", material] = order_up_to[:, i] + (
                0 if is_mrp_item else downstream[:, i]
            )
            if material in structure.made_in_lots and material not in self.sizing.by_products:
                levels["reorder_gaps", material] = gaps[:, i]
            if material in self.sizing.by_products and material in structure.disposable:
                levels["disposal_levels", material] = self._disposal_level(i)
            if self._min_max:
                continue
            if material in self.rivals and self._gaps[i] > 0:
                first = self._points[:, i] + SETTINGS.first_pass_share * gaps[:, i]
                levels["first_levels", material] = first
                min_run = SETTINGS.min_run_share * self.sizing.lots[i]
                levels["least_runs", material] = min_run * self.lot_factors[:, i]
        rule = Rule(structure, choices)
        start = Candidate(rule, np.zeros((len(order_up_to), rule.width))).changed(levels)
        return with_surplus_limits(start, self.sizing, self._state, self._row_of_period)

    def coordinates(self, rule: Rule, usual: Ranges) -> Coordinates:
        """Return the coordinates for a rule that extends this start.

        Levels that are neither reorder points nor lots keep their scales and bounds from `usual`.
        """
        structure = self._structure
        network = structure.network
        scale, low, high = (array.copy() for array in usual)
        factors = np.ones((len(self._points), rule.width))
        for column, (table, material, *_) in enumerate(rule.keys):
            if table not in (*ON_POSITIONS, *_LOT_TABLES):
                continue
            i = structure.index[material]
            scale[column] = (self.lot_scales if table in _LOT_TABLES else self.point_scales)[i]
            factors[:, column] = (self.lot_factors if self._gaps[i] else self.point_factors)[:, i]
            if (
                table == "basestocks"
                and material in rule.layout.mrp_items
                and not self._lead_time[i]
            ):
                # Beyond these limits the level has no effect, and could not find its way back.
                low[column] = network.min_stock[i] - SETTINGS.dead_zone * scale[column]
                high[column] = min(high[column], network.room[i])
        return Coordinates(rule, Ranges(scale, low, high), factors, self.sizing.by_products)

    @property
    def covers(self) -> Floats:
        """By material, the periods for which one scale of its reorder point lasts."""
        return np.asarray(self.point_scales / np.where(self._flow > 0, self._flow, np.inf))

    @property
    def longest_cycle(self) -> float:
        """The periods for which the longest lot lasts, leaving out the few slowest movers."""
        moving = (self._flow > 0) & (self.sizing.lots > 0)
        cycles = self.sizing.lots[moving] / self._flow[moving]
        return float(np.quantile(cycles, SETTINGS.cycle_quantile)) if len(cycles) else 1.0

    @property
    def rivals(self) -> set[str]:
        """The products with lots that compete with others for an input, outside any campaign."""
        structure = self._structure
        sold = {m for m in structure.made_in_lots if structure.network.demanded[structure.index[m]]}
        sold -= self.sizing.by_products | self._in_campaigns
        return sold & self._mrp_items & set(structure.sharing)

    @property
    def has_short_campaigns(self) -> bool:
        """Whether some line in campaigns is so often set up that it may do better without them."""
        return any(
            self._frequency(wheel) > SETTINGS.min_short_campaigns for wheel in self._campaigns
        )

    @property
    def has_only_campaigns(self) -> bool:
        """Whether all stock is made in campaigns, which leaves the search no other choices."""
        return bool(self._campaigns) and self._in_campaigns >= set(self._structure.stocked)

    def _choose_mrp_items(self) -> set[str]:
        """Return the materials that go by their local position, not their echelon's.

        Without min/max these are the materials with lots, except intermediates with a lead time.
        """
        structure = self._structure
        if self._min_max:
            return {m for m in structure.stocked if structure.recipes.sources[m]}
        return {
            material
            for material in structure.made_in_lots
            if material in structure.made_at_once or not structure.topology.weights[material]
        }

    def _choose_campaigns(self) -> list[Wheel]:
        """Return the grades of each line that run in campaigns: those with lots of their own.

        A line that runs many lots in every period does better with reorder points alone, unless it
        has changeovers.
        """
        structure = self._structure
        sizing = self.sizing
        wheels = []
        for line in structure.network.lines.units:
            grades = grades_of(structure, line)
            units = []
            for unit in filter(grades.get, wheel_order(structure.network.stated, line)):
                material = grades[unit].material
                is_chosen = sizing.routes[material][0] == unit and material in sizing.recipes
                has_own_lots = not sizing.lot_for_lot[structure.index[material]]
                if is_chosen and has_own_lots and material in self._mrp_items:
                    units.append(unit)
            if 0 < len(units) <= SETTINGS.max_grades:
                wheel = wheel_of(structure, line, units)
                if wheel.is_cyclic or self._frequency(wheel) <= SETTINGS.max_campaigns:
                    wheels.append(wheel)
        return wheels

    def _frequency(self, wheel: Wheel) -> float:
        """Return the mean number of campaigns that a line starts in a period."""
        columns = [self._structure.index[grade.material] for grade in wheel.grades]
        return float(self.sizing.frequencies[columns].sum())

    def _campaign_waits(self) -> Floats:
        """Return, by material, the periods for which it may wait until its line is free."""
        waits = np.zeros(len(self._flow))
        for wheel in self._campaigns:
            columns = [self._structure.index[grade.material] for grade in wheel.grades]
            campaigns_a_period = max(self._frequency(wheel), _MIN_DIVISOR)
            load = min(float(self.sizing.own_line_shares[columns] @ self._flow[columns]), 1)
            waits[columns] = min(
                SETTINGS.campaign_wait * load / campaigns_a_period, SETTINGS.max_campaign_wait
            )
        return waits

    def _campaign_levels(self, gaps: Floats) -> dict[Key, Floats]:
        """Return the levels that only the lines in campaigns have, by row."""
        levels: dict[Key, Floats] = {}
        rows = np.ones(len(gaps))
        for wheel in self._campaigns:
            for name, factor in zip(FACTORS, SETTINGS.campaign_factors, strict=True):
                levels["campaign_factors", wheel.line, name] = factor * rows
            for grade in wheel.grades:
                material = grade.material
                i = self._structure.index[material]
                points = self._points[:, i]
                levels["demand_rates", material] = self._flow[i] * rows
                levels["hold_levels", material] = points
                if wheel.is_cyclic:
                    levels["join_levels", material] = points + SETTINGS.join_share * gaps[:, i]
        return levels

    def _reorder_gaps(self) -> Floats:
        """Return each S - s: the lot, less the mean undershoot of the reorder point."""
        sizing = self.sizing
        gaps = np.zeros(len(self._flow))
        for material, recipe in sizing.recipes.items():
            i = self._structure.index[material]
            if recipe.lots and not sizing.lot_for_lot[i]:
                undershoot = sizing.draws[i] * (1 if sizing.draws[i] > self._flow[i] else 0.5)
                if sizing.lots[i] > sizing.smallest_lot(recipe):
                    gaps[i] = max(sizing.lots[i] - undershoot, 0)
        return gaps

    def _by_row(self) -> tuple[Floats, Floats, Floats]:
        """Return the reorder points, `point_factors` and `lot_factors`, by row and material."""
        structure = self._structure
        network = structure.network
        forecast = self.sizing.forecast
        now = np.arange(len(self._row_of_period), dtype=float)
        flow = np.maximum(self._flow, _TINY)
        points, point_factors, lot_factors = np.zeros((3, len(now), len(flow)))
        for material in structure.stocked:
            i = structure.index[material]
            covered = now + self._lead_time[i] + self.sizing.cover_ahead[: len(now), i]
            covered += self._waits[i]
            points[:, i] = forecast.between(i, now, covered)
            lot_periods = max(self.sizing.lots[i] / flow[i], 1) if self._flow[i] else 1
            lot_factors[:, i] = forecast.between(i, covered, covered + lot_periods) / (
                lot_periods * flow[i]
            )
            until = np.maximum(covered, now + 1)
            point_factors[:, i] = forecast.between(i, now, until) / ((until - now) * flow[i])
        point_factors[:, self._flow == 0] = 1
        lot_factors[:, self._flow == 0] = 1
        points += self._safety_stocks() * point_factors**SETTINGS.spread_exponent
        points += network.min_stock + SETTINGS.setups_in_stock * network.lots.inputs.sum(axis=0)
        periods_per_row = np.bincount(self._row_of_period)[:, None]
        members = np.arange(len(periods_per_row))[:, None] == self._row_of_period
        # Sums of the same forecast differ by rounding, which would make levels look uneven.
        return (
            _steady(members @ points / periods_per_row),
            _steady(members @ point_factors / periods_per_row),
            _steady(members @ lot_factors / periods_per_row),
        )

    def _safety_stocks(self) -> Floats:
        """Return the safety stocks for normal demand, with the position uniform over one lot."""
        network = self._structure.network
        sizing = self.sizing
        forecast = sizing.forecast
        exposed = self._lead_time + sizing.cover_ahead[: len(self._row_of_period)].max(axis=0)
        variance = forecast.deviation**2 * (exposed + SETTINGS.queueing_periods)
        # The lots of its users move a material's own stock, whatever its echelon does.
        squared_user_lots = forecast.explosion.power(2) @ sizing.lots**2 - sizing.lots**2
        variance += squared_user_lots.clip(0) / 12 * (self._lead_time > 0)
        deviation = np.sqrt(variance) + _ROUNDING * (self._flow + sizing.lots) + _TINY

        stated = sizing.holding / np.maximum(sizing.holding + sizing.shortage, _TINY)
        targets = np.array([network.stated.targets.get(m, 0) for m in network.materials])
        risk = np.minimum(np.where(sizing.shortage > 0, stated, 1), 1 - targets)
        risk = np.where(network.demanded, risk, SETTINGS.upstream_shortage_risk)
        risk = risk.clip(SETTINGS.min_shortage_risk, _MAX_SHORTAGE_RISK)
        width = np.maximum(sizing.lots - self._flow / 2, _MIN_LOT_WIDTH * deviation) / deviation
        low = -width - _MAX_SAFETY_FACTOR
        high = np.full(len(width), _MAX_SAFETY_FACTOR)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_risky = (_normal_loss(middle) - _normal_loss(middle + width)) / width > risk
            low = np.where(is_risky, middle, low)
            high = np.where(is_risky, high, middle)
        safety = high * deviation
        is_pulled = (self._lead_time == 0) & ~network.demanded
        safety = np.where(is_pulled, 0, safety)
        return np.where(
            network.backordered, safety, np.maximum(safety, -self._lead_time * self._flow)
        )

    def _disposal_level(self, i: int) -> Floats:
        """Return, by row, the stock of by-product i above which it is thrown away."""
        network = self._structure.network
        deviation = self.sizing.forecast.deviation[i]
        level = network.min_stock[i] + self._flow[i] + SETTINGS.by_product_deviations * deviation
        return np.full(len(self._points), min(level, network.room[i]))

    def choices(self, multipliers: Floats) -> Choices:
        """Return the rule's choices, with the MRP items in order of urgency.

        The most urgent is the product whose shortage costs most for each hour of a line that it
        takes.
        """
        structure = self._structure
        sizing = self.sizing
        default = defaults_of(structure).choices
        urgency = (sizing.shortage + multipliers) / np.maximum(sizing.line_shares, _MIN_DIVISOR)
        if self._min_max:
            # Each lot is made in one go, so a short run should not wait for a long one.
            urgency = urgency * self._flow / np.maximum(sizing.lots, _MIN_DIVISOR)
        order = sorted(
            self._mrp_items,
            key=lambda m: (
                m in sizing.by_products,
                structure.low_level_codes[m],
                -urgency[structure.index[m]],
                m,
            ),
        )
        return replace(
            default,
            mrp_order=tuple(order),
            campaigns=tuple((w.line, tuple(g.unit for g in w.grades)) for w in self._campaigns),
            routes=tuple((material, sizing.routes[material]) for material, _ in default.routes),
            surplus_first=False,
            weights=tuple(
                (material, name, self._weight(material, name, weight))
                for material, name, weight in default.weights
            ),
        )

    def _weight(self, material: str, name: str, usual: float) -> float:
        """Return the weight of product `name` in the echelon of its input `material`.

        A by-product takes no share of its inputs, and its main product takes them all.
        """
        recipe = self.sizing.recipes.get(name)
        if name in self.sizing.by_products:
            return 0.0
        if recipe and not self.sizing.by_products.isdisjoint([*recipe.gives, *recipe.sends]):
            return recipe.uses.get(material, usual)
        return usual


def _normal_loss(z: Floats) -> Floats:
    """Return the standard normal loss function, E[max(Z - z, 0)]."""
    return np.asarray(np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * special.ndtr(-z))


def _steady(table: Floats) -> Floats:
    """Return the table with entries that differ from the first row by rounding set to it."""
    return np.where(np.isclose(table, table[:1], rtol=_ROUNDING, atol=0), table[:1], table)
