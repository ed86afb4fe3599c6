"""Each period's outcomes: the states of the Markov chains, times what is drawn independently."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import special

from lpkit.arrays import Floats, Ints
from netmodel import Network, Scenarios
from netmodel.uncertainty.finite import Markov
from netmodel.uncertainty.history import History

MOST_CHAIN_STATES = 256
_HUGE = 1e100  # stands in for no limit, which has no mean


@dataclass(frozen=True, eq=False, kw_only=True)
class Factor:
    """Quantities that are drawn together: `values` by atom and quantity, roughly rising."""

    names: tuple[str, ...]
    values: Floats
    probability: Floats

    @property
    def spread(self) -> float:
        mean = self.probability @ self.values
        sd = np.sqrt(self.probability @ (self.values - mean) ** 2)
        return float((sd / np.maximum(mean, 1e-300)).clip(0, 1).sum())

    def merged(self, edges: Floats) -> Factor:
        """The means between these quantiles. By Jensen's inequality they raise no convex cost."""
        tops = np.append(0, np.cumsum(self.probability / self.probability.sum()))
        shares = np.minimum(tops[1:], edges[1:, None]) - np.maximum(tops[:-1], edges[:-1, None])
        shares = np.where(shares > 1e-15, shares, 0)
        values = shares @ self.values / shares.sum(axis=1, keepdims=True)
        return Factor(names=self.names, values=values, probability=np.diff(edges))

    def strata(self, count: int) -> Factor:
        if count >= len(self.probability):
            return self
        # Costs bend most in the tails, so the strata there are thinner.
        return self.merged(special.ndtr(1.6 * special.ndtri(np.linspace(0, 1, count + 1))))

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        """One value from each of `count` equally likely strata, in random order."""
        if len(self.names) == 1:
            return generator.permutation(self.merged(np.linspace(0, 1, count + 1)).values)
        drawn = (generator.permutation(count) + generator.random(count)) / count
        return self.values[np.searchsorted(np.cumsum(self.probability)[:-1], drawn)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Layer:
    """One period. `values` are by quantity, state of the chains and outcome."""

    values: Floats
    probability: Floats
    transitions: Floats  # from the last period's states to this one's


@dataclass(frozen=True, eq=False, kw_only=True)
class Lattice:
    quantities: tuple[str, ...]
    layers: list[Layer]  # the first has just the present
    variance_kept: float  # the share that survives the merging of outcomes
    is_sample: bool


def obstacle(network: Network) -> str | None:
    """Why the network's laws make no lattice, if they do not."""
    if network.deliveries:
        return f"{next(iter(network.deliveries))!r} has an uncertain lead time or yield"
    for name, distribution in network.uncertain.items():
        if isinstance(distribution, History) and distribution.block > 1:
            return f"{name} is drawn in blocks"
        if not isinstance(distribution, History | Markov) and distribution.atoms(0) is None:
            return f"{name} comes from a sampler"
    if (states := _count_states(network)) > MOST_CHAIN_STATES:
        return f"its Markov chains have {states:,} states together"
    return None


def make_lattice(
    network: Network, mean: Scenarios, outcomes: int, generator: np.random.Generator | None = None
) -> Lattice:
    """About `outcomes` in each period, and fewer beside chains: merged into strata, or sampled if
    there is a `generator`.

    `mean` is the mean scenario, which has the present and all that is certain.
    """
    chains, place = _chains(network), {name: i for i, name in enumerate(mean.quantities)}
    layers = [Layer(values=mean.values[:, :1], probability=np.ones(1), transitions=np.ones((1, 1)))]
    each, kept = max(int(outcomes / _count_states(network) ** 0.5), 1), [1.0]
    before = {name: mean.values[place[name], 0] for name in chains}
    for step, period in enumerate(mean.periods[1:], 1):
        factors = _factors(network, period)
        if generator is None:
            merged = _stratified(factors, each)
            picks, probability = _product([factor.probability for factor in merged])
            drawn = [factor.values[pick] for factor, pick in zip(merged, picks, strict=True)]
            total = sum(factor.spread**2 for factor in factors)
            kept.append(sum(factor.spread**2 for factor in merged) / total if total > 1e-18 else 1)
        else:
            drawn = [factor.sample(each, generator) for factor in factors]
            probability = np.full(each, 1 / each)
        moves = {
            name: distribution.outcomes(period, before[name])
            for name, distribution in chains.items()
        }
        transitions: Floats = np.ones((1, 1))
        for _, chance in moves.values():
            transitions = np.kron(transitions, chance).astype(np.float64)
        values = np.tile(mean.values[:, step, :, None], (1, transitions.shape[1], len(probability)))
        for factor, own in zip(factors, drawn, strict=True):
            values[[place[name] for name in factor.names]] = own.T[:, None]
        before = {name: own for name, (own, _) in moves.items()}
        for name, grid in zip(chains, np.meshgrid(*before.values(), indexing="ij"), strict=True):
            values[place[name]] = grid.reshape(-1, 1)
        values[values > _HUGE**0.5] = np.inf
        layers.append(Layer(values=values, probability=probability, transitions=transitions))
    return Lattice(
        quantities=mean.quantities,
        layers=layers,
        variance_kept=float(np.mean(kept[1:] or kept)),
        is_sample=generator is not None,
    )


def chain_states(network: Network, scenarios: Scenarios, step: int) -> Ints:
    """Each scenario's place among a layer's states."""
    states = np.zeros(len(scenarios), np.intp)
    for name, distribution in _chains(network).items() if step else ():
        seen = scenarios.values[scenarios.quantities.index(name), step]
        states = states * distribution.values.entries.shape[1] + distribution.states(
            scenarios.periods[step], seen
        )
    return states


def _chains(network: Network) -> dict[str, Markov]:
    return {
        name: distribution
        for name, distribution in network.uncertain.items()
        if isinstance(distribution, Markov)
    }


def _count_states(network: Network) -> int:
    return math.prod(
        distribution.values.entries.shape[1] for distribution in _chains(network).values()
    )


def _factors(network: Network, period: int) -> list[Factor]:
    factors, together = [], defaultdict(list)
    for name, distribution in network.uncertain.items():
        if isinstance(distribution, History):
            together[distribution.series.source].append(distribution)
        elif atoms := distribution.atoms(period):
            values = np.minimum(atoms[0], _HUGE)[:, None]
            factors.append(Factor(names=(name,), values=values, probability=atoms[1]))
    for group in together.values():
        rows = group[0].places == period % group[0].season
        values, counts = np.unique(
            np.column_stack([distribution.series.values[rows] for distribution in group]),
            axis=0,
            return_counts=True,
        )
        order = np.argsort((values / np.maximum(values.mean(axis=0), 1e-300)).sum(axis=1))
        names, probability = (
            tuple(distribution.name for distribution in group),
            counts[order] / counts.sum(),
        )
        factors.append(Factor(names=names, values=values[order], probability=probability))
    return factors


def _stratified(factors: list[Factor], outcomes: int) -> list[Factor]:
    """More strata, one at a time, for the factor that loses most by having so few."""
    counts, spreads = [1] * len(factors), [factor.spread for factor in factors]
    while True:
        room = [
            i
            for i, factor in enumerate(factors)
            if counts[i] < min(len(factor.probability), 64 * len(factor.names) ** 2)
            and math.prod(counts) // counts[i] * (counts[i] + 1) <= outcomes
        ]
        if not room:
            return [factor.strata(count) for factor, count in zip(factors, counts, strict=True)]
        counts[max(room, key=lambda i: spreads[i] / counts[i] ** 2)] += 1


def _product(probabilities: list[Floats]) -> tuple[list[Ints], Floats]:
    """All combinations, in an order in which each differs little from the last."""
    picks: list[Ints] = []
    chance = np.ones(1)
    for own in probabilities:
        pick = np.tile(np.arange(len(own)), (len(chance), 1))
        pick[1::2] = pick[1::2, ::-1]
        picks = [*(earlier.repeat(len(own)) for earlier in picks), pick.reshape(-1)]
        chance = (chance[:, None] * own[pick]).reshape(-1)
    return picks, chance / chance.sum()
