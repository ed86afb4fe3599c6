"""This module chooses a source and an economic lot size for each material of a site.

Lots follow the square-root (EOQ) formula. Where set-ups would take too much of a line's spare time,
the line's hours get a price, which is raised until the set-ups fit.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse

from lpkit.arrays import Floats, Ints
from policies.core.problem import Problem
from policies.engine.effects import supply_of
from policies.rule.defaults import defaults_of
from policies.rule.recipes import Recipe
from policies.rule.structure import Structure
from policies.strategies.search.forecast import Forecast, expected_data
from policies.strategies.search.settings import SETTINGS
from policies.strategies.search.wheels import typical_setups

_TINY = 1e-300  # avoids a division by 0
_UNLIMITED = 1e30  # stands in for an infinite capacity, so that means stay finite
_MAX_FREQUENCY = 1 - 1e-9  # keeps the logarithm of 1 - frequency finite


class LotSizing:
    """A source and a lot size for each material. Arrays are by material.

    Here a *line* is any limited source: a unit with a capacity, or a supply such as its hours.

    Attributes:
        holding: The mean holding cost.
        shortage: The mean backorder cost plus the mean cost of a lost sale.
        routes: Each material's sources, the chosen one first.
        lead_times: The lead time of that source.
        recipes: The chosen recipe of each material that is made for its own sake.
        by_products: The materials of which enough comes out when others are made.
        forecast: The gross requirements under those recipes.
        lots: The lot sizes.
        lot_for_lot: Whether the material is made only when, and as much as, its users need.
        frequencies: The mean number of set-ups in a period.
        draws: The mean amount that the users of a material take when they run.
        cover_ahead: By period and material, the periods of demand to make early because its line is
            closed or overloaded later on.
        own_line_shares: The share of a period on its own lines that one unit of it takes.
        line_shares: The share of all lines that one unit of it takes, with all that goes into it.
    """

    def __init__(self, problem: Problem, structure: Structure) -> None:
        network = problem.network
        self._problem = problem
        self._structure = structure
        self._data = expected_data(problem)
        self._horizon = len(problem.scenarios.periods)
        self._lines = self._find_lines()
        self._capacity = np.array([x[: self._horizon].mean() for x in self._lines.values()])
        self._line_index = {name: place for place, name in enumerate(self._lines)}
        self.holding = self._mean_cost("holding_cost")
        self.shortage = self._mean_cost("backorder_cost") + self._mean_cost("lost_sale_cost")
        self._setups = typical_setups(network, self._mean_cost("setup_cost"))

        defaults = defaults_of(structure)
        self.routes = defaults.sources(defaults.choices)
        self.by_products: set[str] = set()
        # Each choice needs the requirements, and changes them in turn.
        self._explode()
        self._choose_sources()
        self._explode()
        self.by_products = self._covered_by_products()
        self._explode()
        chosen = [next(iter(self.routes[material]), "") for material in structure.materials]
        self.lead_times: Ints = np.array([structure.lead_time.get(source, 0) for source in chosen])

        per_unit = self._by_line(self._hours_per_unit)
        per_setup = self._by_line(self._hours_per_setup)
        self._size_lots(per_unit, per_setup)
        self.cover_ahead = self._cover_ahead(per_unit, per_setup)
        self.own_line_shares: Floats = per_unit.T @ (1 / self._capacity)
        self.line_shares: Floats = self.forecast.explosion.T @ self.own_line_shares

    def _find_lines(self) -> dict[str, Floats]:
        """Return the mean limit of each line by period. It is huge in periods without a limit."""
        network = self._structure.network
        limits = dict(zip(network.units, self._data["capacity"].T, strict=True))
        for i in np.flatnonzero(network.supplied & ~network.storable):
            limits[supply_of(network.materials[i])] = self._data["supply"][:, i]
        return {
            name: np.minimum(limit, _UNLIMITED)
            for name, limit in limits.items()
            if np.isfinite(limit).any() and limit[: self._horizon].any()
        }

    def _mean_cost(self, key: str) -> Floats:
        problem = self._problem
        return np.asarray(problem.network.known(key, problem.scenarios.periods).mean(axis=0))

    def _explode(self) -> None:
        """Set `recipes` and `forecast` from the current routes and by-products."""
        structure = self._structure
        self.recipes: dict[str, Recipe] = {}
        for material, sources in self.routes.items():
            usual = [source for source in sources if source not in structure.topology.transfers]
            recipes = structure.recipes_by(material, usual)
            if recipes and material not in self.by_products:
                self.recipes[material] = recipes[0]
        self.forecast = Forecast(self._problem, structure, self.recipes, self._data["demand"])

    def _choose_sources(self) -> None:
        """Put first in each route the cheapest source that has room, counting the cost of lots.

        Materials with few sources choose first, and among them those with the largest load.
        """
        structure = self._structure
        costs = defaults_of(structure).costs
        load = np.zeros(len(self._lines))

        def utilisation(material: str, recipe: Recipe) -> Floats:
            used = np.zeros(len(self._lines))
            for line, hours in self._hours_per_unit(recipe).items():
                used[self._line_index[line]] = hours
            return np.asarray(used * self.forecast.mean[structure.index[material]] / self._capacity)

        stocked = [material for material in structure.stocked if material in self.recipes]
        stocked.sort(key=lambda m: (len(self.routes[m]), -utilisation(m, self.recipes[m]).sum()))
        for material in stocked:
            i = structure.index[material]
            ranks = {}
            for source in self.routes[material]:
                for recipe in structure.recipes.of[material, source][:1]:
                    added_load = utilisation(material, recipe)
                    busiest = float((load + added_load)[added_load > 0].max(initial=0))
                    cost = costs[material, source] * self.forecast.mean[i]
                    cost += self._lot_cost(i, recipe)
                    overload = max(busiest - SETTINGS.max_line_load, 0)
                    is_transfer = source in structure.topology.transfers
                    # A small source that is cheap still goes first, and the others take the rest.
                    is_shared = bool(load[added_load > 0].any())
                    ranks[source] = (is_transfer, overload * is_shared, cost, busiest)
            ranked = sorted(ranks, key=ranks.__getitem__)
            self.routes[material] = tuple(dict.fromkeys([*ranked, *self.routes[material]]))
            load += utilisation(material, structure.recipes.of[material, ranked[0]][0])

    def _lot_cost(self, i: int, recipe: Recipe) -> float:
        """Return material i's set-up and holding cost a period, at the economic lot size."""
        flow = self.forecast.mean[i]
        setup = sum(self._setups[unit].cost for unit in recipe.lots)
        if not (flow and recipe.lots):
            return 0.0
        economic = np.sqrt(2 * setup * flow / self.holding[i]) if self.holding[i] else np.inf
        lot = max(min(economic, SETTINGS.max_lot_cover * flow), self.smallest_lot(recipe), flow)
        return float(setup * flow / lot + self.holding[i] * (lot - flow) / 2)

    def smallest_lot(self, recipe: Recipe) -> float:
        """Return the smallest amount that a recipe can make, given minimum rates and batches."""
        network = self._structure.network
        min_runs = np.maximum(network.lots.min_rate, network.lots.batch)
        return max((min_runs[network.index[u]] / recipe.rates[u] for u in recipe.lots), default=0.0)

    def _covered_by_products(self) -> set[str]:
        """Return the materials whose requirement is met by what comes out when another is made."""
        index = self._structure.index
        requirements = {m: self.forecast.mean[index[m]] for m in self.recipes}
        covered: set[str] = set()
        for material, recipe in self.recipes.items():
            for name, ratio in (*recipe.gives.items(), *recipe.sends.items()):
                is_other = name != material and name in requirements and material not in covered
                if is_other and ratio * requirements[material] >= requirements[name]:
                    covered.add(name)
        return covered

    def _hours_per_unit(self, recipe: Recipe) -> dict[str, float]:
        """Return, by line, the capacity that one unit of a recipe's product takes."""
        hours = recipe.rates | {supply_of(name): ratio for name, ratio in recipe.uses.items()}
        return {line: amount for line, amount in hours.items() if line in self._lines}

    def _hours_per_setup(self, recipe: Recipe) -> dict[str, float]:
        """Return, by line, the capacity that one set-up of a recipe takes."""
        return {
            supply_of(name): amount
            for unit in recipe.lots
            for name, amount in self._setups[unit].inputs.items()
            if supply_of(name) in self._lines
        }

    def _by_line(self, hours_of: Callable[[Recipe], Mapping[str, float]]) -> sparse.csr_array:
        """Return the hours of the chosen recipes as a matrix, line by material."""
        index = self._structure.index
        hours = sparse.dok_array((len(self._lines), len(self._structure.materials)))
        for material, recipe in self.recipes.items():
            if supply_of(material) not in self._lines:  # its users have counted those hours
                for line, amount in hours_of(recipe).items():
                    hours[self._line_index[line], index[material]] = amount
        return sparse.csr_array(hours)

    def _size_lots(self, per_unit: sparse.csr_array, per_setup: sparse.csr_array) -> None:
        """Raise the price of a line's hours until its set-ups fit into part of its spare time."""
        structure = self._structure
        flow = np.maximum(self.forecast.mean, _TINY)
        setup_cost = np.zeros(len(flow))
        smallest = np.zeros(len(flow))
        for material, recipe in self.recipes.items():
            setup_cost[structure.index[material]] = sum(self._setups[u].cost for u in recipe.lots)
            smallest[structure.index[material]] = self.smallest_lot(recipe)
        spare = np.maximum(
            self._capacity - per_unit @ flow, SETTINGS.min_spare_time * self._capacity
        )
        first_prices = SETTINGS.first_hour_price * (per_setup.sign() @ (self.holding * flow))
        first_prices = first_prices / np.maximum(per_setup.sum(axis=1), _TINY)
        prices = np.zeros(len(self._lines))
        for _ in range(SETTINGS.hour_price_rounds):
            self._nested_lots(setup_cost + per_setup.T @ prices, smallest, flow)
            is_tight = per_setup @ self.frequencies > SETTINGS.setup_share_of_spare_time * spare
            if not is_tight.any():
                break
            prices = np.where(is_tight, SETTINGS.hour_price_growth * prices + first_prices, prices)

    def _nested_lots(self, setup_cost: Floats, smallest: Floats, flow: Floats) -> None:
        """Set `lots`, `lot_for_lot`, `frequencies` and `draws` by the square-root formula.

        An intermediate whose lot would hardly outlast one run of its users is made lot for lot, and
        they bear its set-up cost.
        """
        structure = self._structure
        network = structure.network
        users = sparse.csr_array(self.forecast.direct > 0).astype(float)
        is_pulled = np.array([m in structure.made_at_once for m in structure.materials])
        is_pulled &= (users.sum(axis=1) > 0) & ~network.demanded
        may_wait = network.backordered & (self.shortage > 0)
        may_wait &= np.array([m not in network.stated.targets for m in structure.materials])
        # Planned backorders lower the effective holding cost by the critical ratio.
        critical_ratio = self.shortage / np.maximum(self.shortage + self.holding, _TINY)
        holding = self.holding * np.where(may_wait, critical_ratio, 1)
        max_cover = np.where(network.shelf_life > 0, network.shelf_life - 1, SETTINGS.max_lot_cover)
        room = np.where(network.storable, network.room - network.min_stock, 0)
        largest = np.minimum(max_cover * flow, room + flow)
        charged_setup_cost = setup_cost
        for _ in range(SETTINGS.nesting_rounds):
            economic = np.sqrt(2 * charged_setup_cost * flow / np.maximum(holding, _TINY))
            self.lots = np.maximum(np.minimum(economic, largest), smallest)
            unnested_frequency = np.minimum(flow / np.maximum(self.lots, _TINY), 1)
            frequency = unnested_frequency
            for _ in range(1 + max(structure.low_level_codes.values())):
                # This is the probability that at least one user runs in a period.
                draw_frequency = -np.expm1(users @ np.log1p(-frequency.clip(max=_MAX_FREQUENCY)))
                draw_frequency = np.where(is_pulled, draw_frequency, 1)
                self.lot_for_lot = is_pulled & (
                    SETTINGS.draws_per_lot * unnested_frequency > draw_frequency
                )
                frequency = np.where(self.lot_for_lot, draw_frequency, unnested_frequency)
            # Users that run in the same period share one set-up.
            passed_on = self.lot_for_lot * draw_frequency / np.maximum(users @ frequency, _TINY)
            charged_setup_cost = setup_cost
            for _ in range(max(structure.low_level_codes.values())):
                charged_setup_cost = setup_cost + users.T @ (passed_on * charged_setup_cost)
            charged_setup_cost = np.where(self.lot_for_lot, setup_cost, charged_setup_cost)
        self.frequencies: Floats = frequency
        self.draws: Floats = flow / np.maximum(draw_frequency, _TINY)

    def _cover_ahead(self, per_unit: sparse.csr_array, per_setup: sparse.csr_array) -> Floats:
        """Return, by period and material, the periods of demand to make early.

        What a line cannot make in time is made earlier, by all its materials in proportion.
        """
        by_period = self.forecast.by_period
        if not self._lines:
            return np.zeros(by_period.shape)
        flow = np.maximum(self.forecast.mean, _TINY)
        hours = per_unit + per_setup * (self.frequencies / flow)
        load = (hours @ by_period.T).T
        mean_load = np.maximum(hours @ flow, _TINY)
        # A line that is overloaded on average would otherwise build ahead without end.
        stretch = np.maximum(mean_load / self._capacity / SETTINGS.max_line_load, 1)
        excess = load - np.column_stack(list(self._lines.values())) * stretch
        backlog = np.zeros(load.shape)
        for period in reversed(range(len(load) - 1)):
            backlog[period] = np.maximum(backlog[period + 1] + excess[period + 1], 0)
        cover = np.zeros(by_period.shape)
        lines, materials = per_unit.nonzero()
        np.maximum.at(cover.T, materials, (backlog / mean_load).T[lines])
        return cover
