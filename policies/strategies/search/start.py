"""This module computes textbook basestocks to start from, and the scale and bounds of each level.

An echelon basestock covers the demand over its lead time, plus safety stock at the newsvendor's
critical ratio, plus the basestocks downstream.
"""

from __future__ import annotations

from collections.abc import Iterable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from lpkit.arrays import Floats
from netmodel.network.sizes import typical_sizes
from policies.engine.effects import supply_of
from policies.engine.simulator import Simulator
from policies.rule.campaigns import FACTORS
from policies.rule.choices import Key
from policies.rule.defaults import defaults_of
from policies.rule.keys import LEVEL_RANGES
from policies.rule.rule import Rule
from policies.rule.structure import Structure
from policies.strategies.search.settings import SETTINGS

_GOLDEN = 0.6180339887498949  # its multiples modulo 1 are spread evenly, and never coincide
_TINY = 1e-300  # avoids a division by 0
_HUGE = 1e150  # stands in for infinity in products, where 0 times infinity would be NaN
_UNLIMITED = 1e100  # a sum beyond this contains _HUGE
_SCALE_JITTER = 0.1  # so that steps of equal items do not tie either
_OFF_THE_KINK = 1e-9  # so that a level at its floor still shows a slope


class Ranges(NamedTuple):
    """The scale, lower bound and upper bound of each of a rule's levels."""

    scale: Floats
    low: Floats
    high: Floats


class FormulaStart:
    """Basestocks that cover the lead-time demand and some safety stock.

    Attributes:
        structure: The structure of the network.
        levels: The basestocks, by period and stocked material.
        flow: By material, the mean demand for it and for all that it goes into.
        scale: By material or source, the size of a change in its levels that matters.
    """

    def __init__(self, structure: Structure, simulator: Simulator) -> None:
        self.structure = structure
        network = simulator.network
        mean, variance = _flows(structure, simulator)
        levels, scale = _basestocks_and_scales(structure, simulator, mean, variance)
        sizes = typical_sizes(network)
        scale = np.where(scale > 0, scale, SETTINGS.idle_scale * sizes.materials)
        # Levels that tie exactly would leave it to rounding which of them gets the slope.
        jitter = np.array([1 + structure.rank[m] for m in network.materials]) * _GOLDEN % 1
        stocked = [network.index[m] for m in structure.stocked]
        self.levels = (levels + SETTINGS.tie_breaker * scale * jitter)[:, stocked]
        self.flow = _by_name(network.materials, mean.mean(axis=0))
        self.scale = {
            **_by_name(network.materials, scale * (1 + _SCALE_JITTER * jitter)),
            **_by_name(network.units, SETTINGS.source_scale * sizes.units),
            **_by_name(map(supply_of, network.materials), SETTINGS.source_scale * sizes.materials),
        }
        self._highest_positions = _highest_positions(structure, simulator)
        self._has_lead_time = network.outputs.T @ network.lead_time > 0
        self._ranges: dict[tuple[Key, ...], Ranges] = {}

    def ranges(self, rule: Rule) -> Ranges:
        """Return the scale and the bounds of each of a rule's levels."""
        extras = rule.choices.extras
        if extras not in self._ranges:
            by_key = np.reshape([self._range(key) for key in rule.keys], (-1, 3))
            self._ranges[extras] = Ranges(*by_key.T)
        return self._ranges[extras]

    def _range(self, key: Key) -> tuple[float, float, float]:
        """Return the scale, the lower bound and the upper bound of one level."""
        table, *names = key
        allowed = LEVEL_RANGES[table]
        if allowed.is_factor:
            return SETTINGS.campaign_factor_scales[FACTORS.index(names[-1])], 0, np.inf
        network = self.structure.network
        name = names[allowed.measured_in]
        scale = self.scale[name]
        just_above_zero = _OFF_THE_KINK * scale
        if allowed.is_mean_flow:
            return scale, self.flow[name], self.flow[name]
        low = {
            "none": -np.inf,
            "zero": 0.0,
            "positive": just_above_zero,
            "share": scale * SETTINGS.min_rationing_share,
        }[allowed.lowest]
        if allowed.highest == "none":
            return scale, low, np.inf
        i = network.index[name]
        if allowed.highest == "tank":
            return scale, low, network.room[i] or np.inf
        if table == "basestocks":
            if name not in self.structure.needed:  # nothing is run for the sake of a waste
                return scale, 0, network.min_stock[i]
            # A negative level tolerates a backlog, which an end product made at once cannot.
            if not (self.structure.topology.weights[name] or self._has_lead_time[i]):
                low = just_above_zero
        return scale, low, max(self._highest_positions[i], just_above_zero)


def _by_name(names: Iterable[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def _critical_ratios(simulator: Simulator) -> Floats:
    """Return, by material, the probability of no stock-out that its costs or target ask for."""
    network = simulator.network
    periods = simulator.scenarios.periods
    holding = network.known("holding_cost", periods).mean(axis=0)
    shortage = sum(
        network.known(key, periods).mean(axis=0) for key in ("backorder_cost", "lost_sale_cost")
    )
    for_targets = [
        1 - SETTINGS.target_to_risk * (1 - network.stated.targets.get(m, 0))
        for m in network.materials
    ]
    ratios = np.maximum((shortage + _TINY) / (shortage + holding + _TINY), for_targets)
    return np.asarray(ratios.clip(SETTINGS.min_service, SETTINGS.max_service))


def _basestocks_and_scales(
    structure: Structure, simulator: Simulator, mean: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """Return the echelon basestocks by period and material, and the scales by material."""
    network = simulator.network
    topology = structure.topology
    periods = len(simulator.scenarios.periods)
    defaults = defaults_of(structure)
    sources = defaults.sources(defaults.choices)
    critical_ratios = _critical_ratios(simulator)
    spread = np.sqrt(variance.mean(axis=0))
    flow = mean.mean(axis=0)
    setup_inputs = network.lots.inputs.sum(axis=0)
    levels = np.zeros(mean.shape)
    scale = spread + SETTINGS.scale_cover * flow
    for material in reversed(topology.order):
        if material not in topology.weights:
            continue
        i = network.index[material]
        lead_time = structure.lead_time.get(next(iter(sources[material]), ""), 0)
        cumulative = np.cumsum(np.append(mean[:, i], np.full(lead_time, flow[i])))
        safety_factor = SETTINGS.upstream_safety_factor
        if network.demanded[i]:
            safety_factor = NormalDist().inv_cdf(critical_ratios[i])
        safety_stock = safety_factor * spread[i] * np.sqrt(lead_time)
        levels[:, i] = cumulative[lead_time:] - cumulative[:periods] + network.min_stock[i]
        levels[:, i] += safety_stock + SETTINGS.spare_cover * flow[i]
        levels[:, i] += SETTINGS.setups_in_stock * setup_inputs[i]
        for downstream, weight in topology.weights[material].items():
            levels[:, i] += weight * levels[:, network.index[downstream]]
        scale[i] = spread[i] * np.sqrt(1 + lead_time) + SETTINGS.scale_cover * flow[i]
    return levels, scale


def _highest_positions(structure: Structure, simulator: Simulator) -> Floats:
    """Return each echelon position with all tanks full and all units running at capacity."""
    network = structure.network
    scenarios = simulator.scenarios
    if np.isinf(network.room[network.storable]).all():
        return np.full(len(network.materials), np.inf)
    steps = np.arange(len(scenarios.periods))
    capacity = scenarios.highest().data(network, "capacity", steps, 0 * steps).max(axis=0)
    started = np.maximum(capacity, simulator.state.in_progress.max(axis=1, initial=0))
    under_way = network.outputs.T @ (np.minimum(started, _HUGE) * network.lead_time)
    highest = structure.echelons @ (np.minimum(network.room, _HUGE) + under_way)
    return np.where(highest < _UNLIMITED, highest * (1 - _OFF_THE_KINK), np.inf)


def _flows(structure: Structure, simulator: Simulator) -> tuple[Floats, Floats]:
    """Return the mean and variance of the gross requirements, by period and material."""
    network = simulator.network
    scenarios = simulator.scenarios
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
