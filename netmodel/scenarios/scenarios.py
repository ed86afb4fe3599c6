"""Possible futures of a network's uncertain quantities."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.errors import InputError, one_of, whole_number, within
from netmodel.core.limits import MOST_ENUMERATED, MOST_PERIODS, require_memory
from netmodel.core.schedule import parse_numbers
from netmodel.network.network import QUANTITY_KINDS, Network
from netmodel.network.state import State
from netmodel.uncertainty.base import Draw

SAMPLING = ("latin-hypercube", "monte-carlo")
Seed = int | np.random.SeedSequence


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """Weighted paths of named quantities. All other quantities come from the network.

    Attributes:
        quantities: Names such as `demand.m3`.
        values: An array by quantity, period and scenario.
        probability: Each scenario's probability.
        first_period: The calendar period with which the paths start.
        exact: Whether these are all the futures there are, rather than a sample.
        assumed: The quantities whose first value is their mean, because it was not observed.
        sampled: Whether they were drawn from the network's own laws.
    """

    quantities: tuple[str, ...]
    values: Floats
    probability: Floats
    first_period: int = 0
    exact: bool = False
    assumed: tuple[str, ...] = ()
    sampled: bool = False

    def __len__(self) -> int:
        return len(self.probability)

    def __repr__(self) -> str:
        return f"Scenarios({len(self)} of {len(self.periods)} periods)"

    @property
    def periods(self) -> range:
        """The calendar periods that the paths cover."""
        return range(self.first_period, self.first_period + self.values.shape[1])

    def at(self, step: int, scenario: int = 0) -> dict[str, float]:
        """The data of one scenario, `step` periods after the first."""
        return dict(zip(self.quantities, self.values[:, step, scenario].tolist(), strict=True))

    def head(self, count: int | None = None, periods: int | None = None) -> Scenarios:
        """The first `count` scenarios over the first `periods` periods."""
        weights = self.probability[:count]
        values = np.ascontiguousarray(self.values[:, :periods, :count])
        exact = self.exact and len(weights) == len(self)
        return replace(self, values=values, probability=weights / weights.sum(), exact=exact)

    def tail(self, skipped: int = 1) -> Scenarios:
        """The same scenarios without their first period, or the first `skipped`."""
        return replace(
            self, values=self.values[:, skipped:], first_period=self.first_period + skipped
        )

    def mean(self) -> Scenarios:
        """One scenario of mean values."""
        possible = self.probability > 0
        paths = self.values if possible.all() else self.values[:, :, possible]  # a copy is slow
        values = paths @ self.probability[possible]
        values[:, 0] = np.where(self.varies_now(), values[:, 0], self.values[:, 0, 0])
        return replace(self, values=values[:, :, None], probability=np.ones(1))

    def highest(self) -> Scenarios:
        """One scenario with each quantity's highest value in each period."""
        return replace(self, values=self.values.max(axis=2, keepdims=True), probability=np.ones(1))

    def possible(self) -> Scenarios:
        """Without the scenarios whose probability is 0."""
        kept = self.probability > 0
        if kept.all():
            return self
        return replace(self, values=self.values[:, :, kept], probability=self.probability[kept])

    def require_one_present(self) -> None:
        """Refuse scenarios that disagree on their first period."""
        if (varies := self.varies_now()).any():
            raise InputError(
                f"{self.quantities[int(np.argmax(varies))]} differs between scenarios in period "
                f"{self.first_period}, the present. Make it agree, or leave that period out."
            )

    def data(self, network: Network, kind: str, step: Ints, scenario: Ints) -> Floats:
        """Supply, demand or capacity at the given steps and scenarios, by node on a last axis."""
        step, scenario = np.broadcast_arrays(step, scenario)
        table = network.known(kind, self.periods)[step]
        rows = [i for i, name in enumerate(self.quantities) if name.startswith(f"{kind}.")]
        columns = [network.index[self.quantities[i].partition(".")[2]] for i in rows]
        table[..., columns] = self.values[
            np.array(rows, np.intp), step[..., None], scenario[..., None]
        ]
        return table

    def validate(self) -> None:
        """Refuse arrays that were put together wrongly."""
        values, probability = self.values, self.probability
        arrays = all(isinstance(a, np.ndarray) and a.dtype == float for a in (values, probability))
        if not arrays or values.ndim != 3 or values.shape[::2] != (len(self.quantities), len(self)):
            raise InputError("values must be a float array by quantity, period and scenario.")
        if not (probability >= 0).all() or abs(probability.sum() - 1) > 1e-6 or not self.periods:
            raise InputError("there must be a period, and probabilities that sum to 1.")
        for name, paths in zip(self.quantities, values, strict=True):
            with within(name):
                parse_numbers(paths, "expected numbers", infinite=not name.startswith("demand."))

    def check(self, network: Network) -> None:
        """Refuse scenarios that were made for another network."""
        if unknown := sorted(set(self.quantities) - set(network.quantity_names)):
            raise InputError(f"the scenarios give {unknown[0]}, which the network does not have.")
        if missing := [name for name in network.uncertain if name not in self.quantities]:
            raise InputError(f"the scenarios lack {missing[0]}, which is uncertain in the network.")

    def varies_now(self) -> Any:
        """For each quantity, whether the scenarios disagree on its first value."""
        return (self.values[:, 0] != self.values[:, 0, :1]).any(axis=1)


def some_of(scenarios: Scenarios, picked: Ints) -> Scenarios:
    weights = scenarios.probability[picked]
    values, chance = scenarios.values[:, :, picked], weights / weights.sum()
    return replace(scenarios, values=values, probability=chance, exact=False)


def sample(
    network: Network,
    count: int,
    periods: int,
    *,
    seed: Seed = 0,
    method: str = "latin-hypercube",
    state: State | None = None,
    draw_present: bool = False,
) -> Scenarios:
    """Draw equally likely scenarios that continue from a state (default: the network's).

    `method` is "latin-hypercube" or "monte-carlo". A quantity that has not been observed in the
    present period takes its mean there, unless `draw_present` is set.

    Example:
        >>> import netmodel
        >>> netmodel.sample(netmodel.read_case("series").network, 1000, 5, seed=1)
        Scenarios(1000 of 5 periods)
    """
    state = state or network.state
    count, stratified = (
        whole_number(count, "scenarios", 1),
        one_of(method, "method", SAMPLING) == SAMPLING[0],
    )
    span = _span(network, state, periods)
    names = _names(network, state)
    require_memory_for_sample(len(names), len(span), count)
    generator = np.random.default_rng(
        seed if isinstance(seed, np.random.SeedSequence) else whole_number(seed, "seed")
    )
    draw = Draw(generator, count, span, state.observed, stratified)
    values, distributions = np.empty((len(names), *draw.shape)), network.uncertain
    for row, name in zip(values, names, strict=True):
        with within(name):
            row[:] = (
                distributions[name].draw(draw)
                if name in distributions
                else _mean(network, state, name, span)[:, None]
            )
            if name in state.observed or not draw_present:
                row[0] = _mean(network, state, name, span[:1])
    assumed = () if draw_present else _unseen(network, state)
    return Scenarios(
        names, values, np.full(count, 1 / count), state.period, not distributions, assumed, True
    )


def mean_scenario(network: Network, periods: int, *, state: State | None = None) -> Scenarios:
    """The one scenario in which each quantity takes its expected value."""
    state = state or network.state
    span, names = _span(network, state, periods), _names(network, state)
    values = np.array([_mean(network, state, name, span) for name in names])
    values = values.reshape(len(names), len(span), 1)
    return Scenarios(names, values, np.ones(1), state.period, assumed=_unseen(network, state))


def expected_scenario(network: Network, periods: int, state: State) -> Scenarios | None:
    """The same with the exact means of the draws after the present, unless one is unknown."""
    means = mean_scenario(network, periods, state=state)
    for name, distribution in network.uncertain.items():
        if (exact := distribution.expectation(means.periods, state.observed)) is None:
            return None
        means.values[means.quantities.index(name), 1:, 0] = exact[1:]
    return means


def enumerate_scenarios(network: Network, periods: int, *, state: State | None = None) -> Scenarios:
    """Every possible scenario, for a network whose uncertainty is discrete or Markov.

    Raises:
        InputError: A quantity is continuous, or there are over a million scenarios.

    Example:
        >>> import netmodel
        >>> netmodel.enumerate_scenarios(netmodel.read_case("motivating").network, 11)
        Scenarios(1024 of 11 periods)
    """
    state = state or network.state
    means, distributions = mean_scenario(network, periods, state=state), network.uncertain
    present = means.at(0)
    digits = sum(
        _count_digits(distribution, present[name], means.periods)
        for name, distribution in distributions.items()
    )
    if digits > math.log10(MOST_ENUMERATED) + 1e-9:
        size = f"{10**digits:,.0f}" if digits < 12 else f"about 10^{digits:.0f}"
        raise InputError(
            f"there are {size} scenarios, and at most {MOST_ENUMERATED:,} can be listed. "
            "Ask for a number of scenarios, such as 1000, or for fewer periods."
        )
    require_memory_for_sample(3 * len(means.quantities), periods, round(10**digits))
    values, probability = means.values, np.ones(1)
    for row, name in enumerate(means.quantities):
        if name in distributions:
            paths, chance = _paths(distributions[name], present[name], means.periods)
            values = np.repeat(values, len(chance), axis=2)
            values[row] = np.tile(paths, len(probability))
            probability = np.outer(probability, chance).reshape(-1)
    return replace(means, values=values, probability=probability, exact=True)


def _paths(distribution: Any, now: float, periods: range) -> tuple[Floats, Floats]:
    """All paths of one quantity, period by path, and their probabilities."""
    paths, chance = np.array([[now]]), np.ones(1)
    for period in periods[1:]:
        outcomes, probabilities = distribution.outcomes(period, paths[-1])
        path, outcome = np.nonzero(probabilities)
        paths = np.vstack([paths[:, path], outcomes[outcome]])
        chance = chance[path] * probabilities[path, outcome]
    return paths, chance


def _count_digits(distribution: Any, now: float, periods: range) -> float:
    """The base-10 logarithm of the number of paths, which may be beyond any float."""
    last, share, digits = np.array([now]), np.ones(1), 0.0
    for period in periods[1:]:
        last, probabilities = distribution.outcomes(period, last)
        counts = share @ (probabilities > 0)
        share, digits = counts / counts.sum(), digits + math.log10(counts.sum())
    return digits


def _span(network: Network, state: State, periods: int) -> range:
    span = range(state.period, state.period + whole_number(periods, "periods", 1, MOST_PERIODS))
    network.check_horizon(span.stop)
    return span


def _names(network: Network, state: State) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*network.uncertain, *state.observed]))


def _unseen(network: Network, state: State) -> tuple[str, ...]:
    return tuple(name for name in network.uncertain if name not in state.observed)


def _mean(network: Network, state: State, name: str, periods: range) -> Floats:
    distribution: Any = network.quantities.get(name)
    if name in state.observed and len(periods) == 1:
        return np.array([state.observed[name]])
    if distribution is None:
        values = np.full(len(periods), QUANTITY_KINDS["capacity"])
    else:
        values = (
            distribution.mean(periods, state.observed)
            if hasattr(distribution, "mean")
            else distribution.over(periods)
        )
    values[0] = state.observed.get(name, values[0])
    return values


def require_memory_for_sample(quantities: int, periods: int, count: int) -> None:
    require_memory(
        8.0 * (quantities + 6) * periods * count,
        f"{count:,} scenarios of {periods:,} periods",
        "Ask for fewer scenarios or periods.",
    )
