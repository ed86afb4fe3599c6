"""Sensible first levels, and the scale on which each of them matters."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from lpkit.arrays import Floats
from policies.engine.simulator import Simulator
from policies.results.solution import Solution
from policies.rule.defaults import defaults_of
from policies.rule.steps import Rule
from policies.rule.structure import Structure

_GOLDEN = 0.6180339887498949


def first_levels(structure: Structure, simulator: Simulator) -> tuple[Floats, Floats]:
    """Levels by period that cover the lead time and some safety stock, and a scale for each."""
    network, scenarios = simulator.network, simulator.scenarios
    periods, index = scenarios.periods, network.index
    mean, variance = _flows(structure, simulator)
    holding = network.known("holding_cost", periods).mean(axis=0)
    penalty = sum(
        network.known(key, periods).mean(axis=0) for key in ("backorder_cost", "lost_sale_cost")
    )
    critical = np.clip((penalty + 1e-300) / (penalty + holding + 1e-300), 0.5, 0.99)
    sources = defaults_of(structure).sources(defaults_of(structure).choices)
    spread = np.sqrt(variance.mean(axis=0))
    levels, scale = np.zeros((2, len(periods), len(network.materials)))
    for material in reversed(structure.topology.order):
        if material not in structure.topology.weights:
            continue
        i, first = index[material], next(iter(sources[material]), "")
        lead_time = int(network.lead_time[index[first]]) if first in index else 0
        ahead = np.cumsum(np.append(mean[:, i], np.full(lead_time, mean[:, i].mean())))
        safety = NormalDist().inv_cdf(critical[i]) if network.demanded[i] else 0.5
        levels[:, i] = ahead[lead_time:] - ahead[: len(periods)]
        levels[:, i] += safety * spread[i] * np.sqrt(lead_time) + 0.05 * mean[:, i].mean()
        levels[:, i] += network.min_stock[i]
        for downstream, weight in structure.topology.weights[material].items():
            levels[:, i] += weight * levels[:, index[downstream]]
        scale[:, i] = spread[i] * np.sqrt(1 + lead_time) + 0.2 * mean[:, i].mean()
    state = simulator.state
    fallback = max(scale.max(), 0.2 * mean.max(), state.stock.max(), state.backlog.max()) or 1.0
    scale = np.where(scale[0] > 0, scale[0], fallback)
    columns, count = structure.column_materials, len(structure.stocked)
    high = np.minimum(
        np.maximum(levels, 0) + state.stock + 10 * scale,
        np.where(network.room, network.room, np.inf),
    )
    levels, scale = (
        np.hstack([levels[:, columns[:count]], high[:, columns[count:]]]),
        scale[columns],
    )
    # Levels that tie exactly would leave it to rounding which of them gets the slope.
    jitter = np.arange(1, levels.size + 1).reshape(levels.shape) * _GOLDEN % 1
    return levels + 0.02 * scale * jitter, scale * (1 + 0.1 * jitter[0])


def may_build_ahead(structure: Structure, simulator: Simulator, levels: Floats) -> bool:
    """Whether prices change, or the rule leaves demand unmet even on mean values."""
    network, prices = simulator.network, simulator.prices
    on_means = Simulator(network, simulator.scenarios.mean(), simulator.state)
    run = on_means.run(Rule(structure, defaults_of(structure).choices), levels)
    means, mean = run.means, on_means.mean_trajectory(run)
    unmet = mean.backlog + mean.lost
    return bool(
        (prices != prices[0]).any() or unmet[1:].max(initial=0) > 1e-9 * means.max(initial=0)
    )


def stock_built_ahead(structure: Structure, simulator: Simulator, plan: Solution) -> Floats:
    """What a plan on mean values stores in each echelon. Slopes are slow to find a build-up."""
    held = (structure.echelons @ plan._simulate(None).stock[:, 0].T).T
    return np.asarray(
        held[:, structure.column_materials]
        * (np.arange(len(structure.column_materials)) < len(structure.stocked))
    )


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
    return (defaults_of(structure).explosion @ mean.T).T, (
        defaults_of(structure).explosion.power(2) @ variance.T
    ).T
