"""The textbook's first guess at the levels, and the scale and range of each."""

from __future__ import annotations

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from lpkit.arrays import Floats
from netmodel.network.sizes import typical_sizes
from policies.engine.effects import supply_of
from policies.engine.simulator import Simulator
from policies.rule.choices import Key
from policies.rule.defaults import defaults_of
from policies.rule.keys import ON_POSITIONS, SIGNED
from policies.rule.rule import Rule
from policies.rule.structure import Structure
from policies.strategies.search.settings import SETTINGS

_GOLDEN = 0.6180339887498949
_SCALE_JITTER = 0.1  # so that steps of equal items do not tie either
_OFF_THE_KINK = 1e-9  # so that a level at its floor still shows a slope


class Ranges(NamedTuple):
    scale: Floats
    low: Floats
    high: Floats


class FormulaStart:
    """Levels that cover the lead time and some safety stock.

    Attributes:
        levels: By period and stocked material.
        flow: By material, the mean demand for it and for all that it goes into.
        scale: By material or source, a change of a level that matters.
    """

    def __init__(self, structure: Structure, simulator: Simulator) -> None:
        self.structure, network = structure, simulator.network
        periods, index, defaults = (
            simulator.scenarios.periods,
            network.index,
            defaults_of(structure),
        )
        mean, variance = _flows(structure, simulator)
        holding = network.known("holding_cost", periods).mean(axis=0)
        penalty = sum(
            network.known(key, periods).mean(axis=0) for key in ("backorder_cost", "lost_sale_cost")
        )
        wanted = [
            1 - SETTINGS.target_to_risk * (1 - network.stated.targets.get(m, 0))
            for m in network.materials
        ]
        critical = np.maximum((penalty + 1e-300) / (penalty + holding + 1e-300), wanted)
        critical = critical.clip(SETTINGS.lowest_service, SETTINGS.highest_service)
        sources, spread, flow = (
            defaults.sources(defaults.choices),
            np.sqrt(variance.mean(axis=0)),
            mean.mean(axis=0),
        )
        for_setups = network.lots.inputs.sum(axis=0)
        levels, scale = np.zeros(mean.shape), spread + SETTINGS.scale_cover * flow
        for material in (
            m for m in reversed(structure.topology.order) if m in structure.topology.weights
        ):
            i, lead_time = (
                index[material],
                structure.lead_time.get(next(iter(sources[material]), ""), 0),
            )
            ahead = np.cumsum(np.append(mean[:, i], np.full(lead_time, flow[i])))
            safety = (
                NormalDist().inv_cdf(critical[i])
                if network.demanded[i]
                else SETTINGS.upstream_safety_factor
            )
            levels[:, i] = ahead[lead_time:] - ahead[: len(periods)] + network.min_stock[i]
            levels[:, i] += safety * spread[i] * np.sqrt(lead_time) + SETTINGS.spare_cover * flow[i]
            levels[:, i] += SETTINGS.setups_in_stock * for_setups[i]
            for downstream, weight in structure.topology.weights[material].items():
                levels[:, i] += weight * levels[:, index[downstream]]
            scale[i] = spread[i] * np.sqrt(1 + lead_time) + SETTINGS.scale_cover * flow[i]
        sizes = typical_sizes(network)
        scale = np.where(scale > 0, scale, SETTINGS.idle_scale * sizes.materials)
        # Levels that tie exactly would leave it to rounding which of them gets the slope.
        jitter = np.array([1 + structure.rank[m] for m in network.materials]) * _GOLDEN % 1
        stocked = [index[m] for m in structure.stocked]
        self.levels = (levels + SETTINGS.tie_breaker * scale * jitter)[:, stocked]
        self.flow = dict(zip(network.materials, flow.tolist(), strict=True))
        self.scale: dict[str, float] = dict(
            zip(network.materials, (scale * (1 + _SCALE_JITTER * jitter)).tolist(), strict=True)
        )
        self.scale |= dict(
            zip(network.units, (SETTINGS.source_scale * sizes.units).tolist(), strict=True)
        )
        self.scale |= {
            supply_of(m): SETTINGS.source_scale * x
            for m, x in zip(network.materials, sizes.materials.tolist(), strict=True)
        }
        self._highest = _highest_positions(structure, simulator)
        self._late = network.outputs.T @ network.lead_time > 0
        self._ranges: dict[tuple[Key, ...], Ranges] = {}

    def ranges(self, rule: Rule) -> Ranges:
        if (extras := rule.choices.extras) not in self._ranges:
            self._ranges[extras] = Ranges(
                *np.reshape([self._range(key) for key in rule.keys], (-1, 3)).T
            )
        return self._ranges[extras]

    def _range(self, key: Key) -> tuple[float, float, float]:
        table, network = key[0], self.structure.network
        name = key[-1] if table in ("outlets", "trades", "relief_levels") else key[1]
        scale = self.scale[name]
        if table in ("caps", "shares"):
            return scale, scale * (SETTINGS.least_share if table == "shares" else 0), np.inf
        i = network.index[name]
        if table == "basestocks" and name not in self.structure.needed:
            return scale, 0, network.min_stock[i]  # nothing is run for the sake of a waste
        if table == "usage_rates":  # a fact, which is not tuned
            return scale, self.flow[name], self.flow[name]
        if table in ("reorder_gaps", "least_runs"):
            return scale, 0, np.inf
        if table == "stock_limits":
            return scale, _OFF_THE_KINK * scale, np.inf
        if table in ("shifts", "relief_levels"):
            return scale, -np.inf, np.inf
        if table in (*ON_POSITIONS, "outlets"):
            # Below 0 means "tolerate a backlog", which an end product made at once cannot.
            signed = table != "basestocks" or self.structure.topology.weights[name] or self._late[i]
            return (
                scale,
                -np.inf if signed else _OFF_THE_KINK * scale,
                max(self._highest[i], _OFF_THE_KINK * scale),
            )
        return (
            scale,
            -np.inf if table in SIGNED else _OFF_THE_KINK * scale,
            network.room[i] or np.inf,
        )


def _highest_positions(structure: Structure, simulator: Simulator) -> Floats:
    """With every tank full, and every unit at its capacity throughout its lead time."""
    network, scenarios = structure.network, simulator.scenarios
    if np.isinf(network.room[network.storable]).all():
        return np.full(len(network.materials), np.inf)
    steps = np.arange(len(scenarios.periods))
    capacity = scenarios.highest().data(network, "capacity", steps, 0 * steps).max(axis=0)
    started = np.maximum(capacity, simulator.state.in_progress.max(axis=1, initial=0))
    under_way = network.outputs.T @ (np.minimum(started, 1e150) * network.lead_time)
    highest = structure.echelons @ (np.minimum(network.room, 1e150) + under_way)
    return np.where(highest < 1e100, highest * (1 - _OFF_THE_KINK), np.inf)


def _flows(structure: Structure, simulator: Simulator) -> tuple[Floats, Floats]:
    """Mean and variance of each material's demand by period, with that of all it goes into."""
    network, scenarios = simulator.network, simulator.scenarios
    mean = network.known("demand", scenarios.periods)
    variance = np.zeros(mean.shape)
    for name, values in zip(scenarios.quantities, scenarios.values, strict=True):
        kind, _, node = name.partition(".")
        if kind == "demand":
            i = network.index[node]
            mean[:, i] = values @ scenarios.probability
            variance[:, i] = (values - mean[:, [i]]) ** 2 @ scenarios.probability
    explosion = defaults_of(structure).explosion
    return (explosion @ mean.T).T, (explosion.power(2) @ variance.T).T
