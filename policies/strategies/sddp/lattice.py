"""This module discretises a network's uncertainty into the lattice on which SDDP trains.

Each period is a layer. Its nodes are the joint states of the Markov chains, and all its nodes share
the same outcomes of the quantities that are independent from period to period. There are usually
too many such outcomes, so they are either merged into strata or sampled. By Jensen's inequality,
merging cannot raise a convex cost, so a lower bound on the merged lattice holds for the network.
"""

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

_MAX_CHAIN_STATES = 256  # of all the chains together; each needs its own cuts in each period
_MAX_STRATA = 64  # of one factor, times the square of its number of quantities
_TAIL_STRETCH = 1.6  # costs bend most in the tails, so this makes the strata there thinner
_HUGE = 1e100  # stands in for an infinite limit, which has no mean
_TINY = 1e-300  # keeps a divisor from being 0
_NEGLIGIBLE_PROBABILITY = 1e-15  # a smaller overlap of an atom and a stratum is rounding error
_NEGLIGIBLE_VARIANCE = 1e-18  # relative to the squared mean


@dataclass(frozen=True, eq=False, kw_only=True)
class Factor:
    """A discrete distribution of quantities that are drawn together, independently of all others.

    Attributes:
        names: The quantities.
        values: Their values by atom and quantity, with the atoms in roughly rising order.
        probability: Each atom's probability.
    """

    names: tuple[str, ...]
    values: Floats
    probability: Floats

    @property
    def spread(self) -> float:
        """The sum of the quantities' coefficients of variation, each capped at 1."""
        mean = self.probability @ self.values
        deviation = np.sqrt(self.probability @ (self.values - mean) ** 2)
        return float((deviation / np.maximum(mean, _TINY)).clip(0, 1).sum())

    def merged(self, edges: Floats) -> Factor:
        """Return the factor of the conditional means between these cumulative probabilities."""
        cumulative = np.append(0, np.cumsum(self.probability / self.probability.sum()))
        # By stratum and atom, the probability that the two have in common.
        tops = np.minimum(cumulative[1:], edges[1:, None])
        overlap = tops - np.maximum(cumulative[:-1], edges[:-1, None])
        overlap = np.where(overlap > _NEGLIGIBLE_PROBABILITY, overlap, 0)
        values = overlap @ self.values / overlap.sum(axis=1, keepdims=True)
        return Factor(names=self.names, values=values, probability=np.diff(edges))

    def stratified(self, count: int) -> Factor:
        """Return the factor merged into at most `count` atoms."""
        if count >= len(self.probability):
            return self
        normal_scores = special.ndtri(np.linspace(0, 1, count + 1))
        return self.merged(special.ndtr(_TAIL_STRETCH * normal_scores))

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        """Return one row of values for each of `count` equally likely strata, in random order.

        A single quantity takes each stratum's mean. Several take an atom drawn from the stratum.
        """
        if len(self.names) == 1:
            return generator.permutation(self.merged(np.linspace(0, 1, count + 1)).values)
        uniforms = (generator.permutation(count) + generator.random(count)) / count
        return self.values[np.searchsorted(np.cumsum(self.probability)[:-1], uniforms)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Layer:
    """One period of a lattice.

    Attributes:
        values: The data, by quantity, chain state and outcome.
        probability: Each outcome's probability, which is the same in every chain state.
        transitions: The probabilities of moving from the last period's chain states to this one's.
    """

    values: Floats
    probability: Floats
    transitions: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Lattice:
    """The outcomes of all periods.

    Attributes:
        quantities: The names of the uncertain quantities, in the order of each layer's `values`.
        layers: One for each period. The first has a single outcome, the present.
        variance_kept: The share of the variance that survives merging, as a mean over the periods.
            It is 1 for a sampled lattice.
    """

    quantities: tuple[str, ...]
    layers: list[Layer]
    variance_kept: float


def lattice_obstacle(network: Network) -> str | None:
    """Return why the network's uncertainty cannot be put on a lattice, or None if it can."""
    if network.deliveries:
        return f"{next(iter(network.deliveries))!r} has an uncertain lead time or yield"
    for name, distribution in network.uncertain.items():
        if isinstance(distribution, History) and distribution.block > 1:
            return f"{name} is drawn in blocks"
        if not isinstance(distribution, History | Markov) and distribution.atoms(0) is None:
            return f"{name} comes from a sampler"
    state_count = _count_chain_states(network)
    if state_count > _MAX_CHAIN_STATES:
        return f"its Markov chains have {state_count:,} states together"
    return None


def make_lattice(
    network: Network, mean: Scenarios, outcomes: int, generator: np.random.Generator | None = None
) -> Lattice:
    """Return a lattice for the network's uncertainty.

    Args:
        network: The plant.
        mean: The mean scenario, which gives the periods, the present and all that is certain.
        outcomes: The most outcomes in a period. With Markov chains, each chain state gets this
            number divided by the square root of the number of chain states.
        generator: If given, the outcomes are sampled with it. Otherwise they are merged.
    """
    chains = _chains(network)
    row_of = {name: row for row, name in enumerate(mean.quantities)}
    count = max(int(outcomes / _count_chain_states(network) ** 0.5), 1)
    layers = [Layer(values=mean.values[:, :1], probability=np.ones(1), transitions=np.ones((1, 1)))]
    variances_kept = []
    chain_values = {name: mean.values[row_of[name], 0] for name in chains}
    for step, period in enumerate(mean.periods[1:], 1):
        factors = _factors(network, period)
        if generator is None:
            draws, probability, variance_kept = _merged_outcomes(factors, count)
            variances_kept.append(variance_kept)
        else:
            draws = [factor.sample(count, generator) for factor in factors]
            probability = np.full(count, 1 / count)
        chain_values, transitions = _advance_chains(chains, period, chain_values)

        values = np.tile(mean.values[:, step, :, None], (1, transitions.shape[1], len(probability)))
        for factor, drawn in zip(factors, draws, strict=True):
            values[[row_of[name] for name in factor.names]] = drawn.T[:, None]
        grids = np.meshgrid(*chain_values.values(), indexing="ij")
        for name, grid in zip(chains, grids, strict=True):
            values[row_of[name]] = grid.reshape(-1, 1)
        values[values > _HUGE**0.5] = np.inf  # a stratum that includes "no limit" has no limit
        layers.append(Layer(values=values, probability=probability, transitions=transitions))
    return Lattice(
        quantities=mean.quantities,
        layers=layers,
        variance_kept=float(np.mean(variances_kept)) if variances_kept else 1.0,
    )


def chain_states(network: Network, scenarios: Scenarios, step: int) -> Ints:
    """Return the index of each scenario's chain state in the layer of this step."""
    states = np.zeros(len(scenarios), np.intp)
    if step == 0:  # the present is the only node of its layer
        return states
    for name, chain in _chains(network).items():
        observed = scenarios.values[scenarios.quantities.index(name), step]
        states = states * _state_count(chain) + chain.states(scenarios.periods[step], observed)
    return states


def _chains(network: Network) -> dict[str, Markov]:
    """Return the network's Markov chains, by the name of their quantity."""
    return {
        name: distribution
        for name, distribution in network.uncertain.items()
        if isinstance(distribution, Markov)
    }


def _state_count(chain: Markov) -> int:
    return int(chain.values.entries.shape[1])


def _count_chain_states(network: Network) -> int:
    """Return the number of joint states of the network's Markov chains."""
    return math.prod(_state_count(chain) for chain in _chains(network).values())


def _advance_chains(
    chains: dict[str, Markov], period: int, previous: dict[str, Floats]
) -> tuple[dict[str, Floats], Floats]:
    """Return each chain's possible values in a period, and the joint transition matrix into it.

    `previous` has each chain's possible values in the period before.
    """
    values = {}
    transitions: Floats = np.ones((1, 1))
    for name, chain in chains.items():
        values[name], probabilities = chain.outcomes(period, previous[name])
        transitions = np.kron(transitions, probabilities).astype(np.float64)
    return values, transitions


def _factors(network: Network, period: int) -> list[Factor]:
    """Return the independent factors of a period, which cover all but the Markov chains."""
    factors = []
    histories_by_source = defaultdict(list)
    for name, distribution in network.uncertain.items():
        if isinstance(distribution, History):
            histories_by_source[distribution.source].append(distribution)
        elif atoms := distribution.atoms(period):
            values, probability = atoms
            finite = np.minimum(values, _HUGE)[:, None]
            factors.append(Factor(names=(name,), values=finite, probability=probability))
    factors += [_history_factor(group, period) for group in histories_by_source.values()]
    return factors


def _history_factor(histories: list[History], period: int) -> Factor:
    """Return the empirical distribution, in a period's season, of histories from one table."""
    rows = np.column_stack([history.values_in(period) for history in histories])
    values, counts = np.unique(rows, axis=0, return_counts=True)
    order = np.argsort((values / np.maximum(values.mean(axis=0), _TINY)).sum(axis=1))
    return Factor(
        names=tuple(history.name for history in histories),
        values=values[order],
        probability=counts[order] / counts.sum(),
    )


def _merged_outcomes(
    factors: list[Factor], max_outcomes: int
) -> tuple[list[Floats], Floats, float]:
    """Merge the factors into strata, and combine those into at most `max_outcomes` outcomes.

    Returns:
        Each factor's values by outcome and quantity, the outcomes' probabilities, and the share of
        the variance that is kept.
    """
    merged = _stratify(factors, max_outcomes)
    atoms, probability = _cartesian_product([factor.probability for factor in merged])
    values = [factor.values[atom] for factor, atom in zip(merged, atoms, strict=True)]
    variance = sum(factor.spread**2 for factor in factors)
    if variance > _NEGLIGIBLE_VARIANCE:
        return values, probability, sum(factor.spread**2 for factor in merged) / variance
    return values, probability, 1


def _stratify(factors: list[Factor], max_outcomes: int) -> list[Factor]:
    """Return the factors merged into strata that have at most `max_outcomes` combinations.

    The strata are handed out greedily, each to the factor that loses most by having so few.
    """
    counts = [1] * len(factors)
    spreads = [factor.spread for factor in factors]
    while True:
        can_grow = [
            i
            for i, factor in enumerate(factors)
            if counts[i] < min(len(factor.probability), _MAX_STRATA * len(factor.names) ** 2)
            and math.prod(counts) // counts[i] * (counts[i] + 1) <= max_outcomes
        ]
        if not can_grow:
            return [factor.stratified(count) for factor, count in zip(factors, counts, strict=True)]
        neediest = max(can_grow, key=lambda i: spreads[i] / counts[i] ** 2)
        counts[neediest] += 1


def _cartesian_product(probabilities: list[Floats]) -> tuple[list[Ints], Floats]:
    """Return each factor's atom in every combination of atoms, and the combinations' probabilities.

    The order is that of a reflected Gray code. Each combination thus differs little from the last,
    and the simplex needs few pivots to go from one to the next.
    """
    atoms: list[Ints] = []
    joint = np.ones(1)
    for marginal in probabilities:
        atom = np.tile(np.arange(len(marginal)), (len(joint), 1))
        atom[1::2] = atom[1::2, ::-1]
        atoms = [*(earlier.repeat(len(marginal)) for earlier in atoms), atom.reshape(-1)]
        joint = (joint[:, None] * marginal[atom]).reshape(-1)
    return atoms, joint / joint.sum()
