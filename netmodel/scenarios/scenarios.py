"""Scenarios are paths of a network's uncertain quantities over time, each with a probability."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.errors import InputError, one_of, whole_number, within
from netmodel.core.limits import (
    MAX_ENUMERATED,
    MAX_PERIODS,
    PROBABILITY_TOLERANCE,
    require_memory,
)
from netmodel.core.schedule import Schedule, parse_numbers
from netmodel.network.network import QUANTITY_KINDS, Network
from netmodel.network.state import State
from netmodel.uncertainty.base import Distribution, Draw, may_be_infinite

SAMPLING = ("latin-hypercube", "monte-carlo")
Seed = int | np.random.SeedSequence

_BYTES_PER_FLOAT = 8.0
_WORK_ARRAYS = 6  # temporaries while sampling, each the size of one quantity's paths
_ENUMERATION_COPIES = 3  # of the values, allowed for while all scenarios are being listed
_LOG_TOLERANCE = 1e-9  # for rounding in the logarithm of a number of scenarios
_MAX_PRINTED_DIGITS = 12  # A larger number of scenarios is shown as a power of 10.


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """Paths of named quantities, with probabilities. All other data come from the network.

    The first period is the present. `len(scenarios)` is the number of scenarios.

    Attributes:
        quantities: The names of the quantities, such as `demand.m3`.
        values: A float array by quantity, period and scenario.
        probability: The probability of each scenario.
        first_period: The calendar period in which the paths start.
        exact: Whether these are all the possible scenarios, rather than a sample.
        assumed: The quantities whose first value is their mean, because it was not observed.
        sampled: Whether the scenarios were drawn from the network's distributions.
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
        """Return the data of one scenario in one period.

        Args:
            step: The period, counted from `first_period`.
            scenario: The index of the scenario.

        Returns:
            The value of each quantity, by name.
        """
        return dict(zip(self.quantities, self.values[:, step, scenario].tolist(), strict=True))

    def head(self, count: int | None = None, periods: int | None = None) -> Scenarios:
        """Return the first scenarios over the first periods.

        Args:
            count: The number of scenarios to keep. The default is all.
            periods: The number of periods to keep. The default is all.

        Returns:
            The scenarios kept, with their probabilities rescaled to sum to 1.
        """
        weights = self.probability[:count]
        values = np.ascontiguousarray(self.values[:, :periods, :count])
        exact = self.exact and len(weights) == len(self)
        return replace(self, values=values, probability=weights / weights.sum(), exact=exact)

    def tail(self, skipped: int = 1) -> Scenarios:
        """Return the scenarios without their first periods.

        Args:
            skipped: The number of periods to drop.

        Returns:
            Scenarios that start `skipped` periods later. Their values are a view, not a copy.
        """
        return replace(
            self, values=self.values[:, skipped:], first_period=self.first_period + skipped
        )

    def mean(self) -> Scenarios:
        """Average the scenarios, weighted by their probabilities.

        Returns:
            A single scenario with each quantity's mean in each period.
        """
        is_possible = self.probability > 0
        # Masking copies the values, which is slow, so it is done only when needed.
        paths = self.values if is_possible.all() else self.values[:, :, is_possible]
        values = paths @ self.probability[is_possible]
        # A present value on which all scenarios agree is kept free of rounding.
        values[:, 0] = np.where(self.varies_now(), values[:, 0], self.values[:, 0, 0])
        return replace(self, values=values[:, :, None], probability=np.ones(1))

    def highest(self) -> Scenarios:
        """Take the maximum over the scenarios, including any whose probability is 0.

        Returns:
            A single scenario with each quantity's highest value in each period.
        """
        return replace(self, values=self.values.max(axis=2, keepdims=True), probability=np.ones(1))

    def possible(self) -> Scenarios:
        """Drop the scenarios whose probability is 0.

        Returns:
            The remaining scenarios, or this same object if none is dropped.
        """
        kept = self.probability > 0
        if kept.all():
            return self
        return replace(self, values=self.values[:, :, kept], probability=self.probability[kept])

    def require_one_present(self) -> None:
        """Check that all scenarios agree on their first period.

        Raises:
            InputError: A quantity differs between scenarios in the first period.
        """
        varies = self.varies_now()
        if varies.any():
            raise InputError(
                f"{self.quantities[int(np.argmax(varies))]} differs between scenarios in period "
                f"{self.first_period}, the present. Make it agree, or leave that period out."
            )

    def data(self, network: Network, kind: str, step: Ints, scenario: Ints) -> Floats:
        """Return one kind of data for every node, from the scenarios or else from the network.

        Args:
            network: The network, which supplies the quantities that the scenarios lack.
            kind: The kind of quantity, such as "supply", "demand" or "capacity".
            step: An array of periods, counted from `first_period`.
            scenario: An array of scenario indices, which is broadcast against `step`.

        Returns:
            An array of the broadcast shape, with a further last axis over the materials or units.

        Raises:
            InputError: One of the network's lists ends before the scenarios do.
        """
        step, scenario = np.broadcast_arrays(step, scenario)
        table = network.known(kind, self.periods)[step]
        rows = [i for i, name in enumerate(self.quantities) if name.startswith(f"{kind}.")]
        columns = [network.index[self.quantities[i].partition(".")[2]] for i in rows]
        table[..., columns] = self.values[
            np.array(rows, np.intp), step[..., None], scenario[..., None]
        ]
        return table

    def validate(self) -> None:
        """Check that the arrays are well formed, as is needed for scenarios built by hand.

        Raises:
            InputError: An array has the wrong type or shape, the probabilities are negative or do
                not sum to 1, or a value is negative, NaN or too large.
        """
        values = self.values
        probability = self.probability
        are_float_arrays = all(
            isinstance(array, np.ndarray) and array.dtype == float
            for array in (values, probability)
        )
        if (
            not are_float_arrays
            or values.ndim != 3
            or values.shape[0] != len(self.quantities)
            or values.shape[2] != len(self)
        ):
            raise InputError("values must be a float array by quantity, period and scenario.")
        if (
            not (probability >= 0).all()
            or abs(probability.sum() - 1) > PROBABILITY_TOLERANCE
            or not self.periods
        ):
            raise InputError("there must be a period, and probabilities that sum to 1.")
        for name, paths in zip(self.quantities, values, strict=True):
            with within(name):
                parse_numbers(paths, "expected numbers", infinite=may_be_infinite(name))

    def check(self, network: Network) -> None:
        """Check that the scenarios fit a network.

        Args:
            network: The network that they are to be used with.

        Raises:
            InputError: They give a quantity that the network lacks, or lack an uncertain one.
        """
        unknown = sorted(set(self.quantities) - set(network.quantity_names))
        if unknown:
            raise InputError(f"the scenarios give {unknown[0]}, which the network does not have.")
        missing = [name for name in network.uncertain if name not in self.quantities]
        if missing:
            raise InputError(f"the scenarios lack {missing[0]}, which is uncertain in the network.")

    def varies_now(self) -> Any:
        """Find the quantities whose first value differs between scenarios.

        Returns:
            A boolean array with one entry for each of `quantities`.
        """
        return (self.values[:, 0] != self.values[:, 0, :1]).any(axis=1)


def select_scenarios(scenarios: Scenarios, indices: Ints) -> Scenarios:
    """Return the scenarios at these indices, with their probabilities rescaled to sum to 1."""
    weights = scenarios.probability[indices]
    values = scenarios.values[:, :, indices]
    return replace(scenarios, values=values, probability=weights / weights.sum(), exact=False)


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
    """Draw equally likely scenarios from a network's distributions.

    Args:
        network: The network whose uncertain quantities are drawn.
        count: The number of scenarios.
        periods: The number of periods, including the present.
        seed: The random seed, as a whole number or a `numpy.random.SeedSequence`.
        method: Either "latin-hypercube" or "monte-carlo".
        state: The state that the scenarios continue from. The default is the network's.
        draw_present: Whether to draw the present value of a quantity that has not been observed.
            By default it takes its mean. An observed value is always kept.

    Returns:
        Scenarios of the uncertain quantities, and of any others that the state has observed.

    Raises:
        InputError: An argument is invalid, one of the network's lists ends too early, a sampler
            returns invalid paths, or the sample would not fit in memory.

    Examples:
        >>> import netmodel
        >>> netmodel.sample(netmodel.read_case("series").network, 1000, 5, seed=1)
        Scenarios(1000 of 5 periods)
    """
    state = state or network.state
    count = whole_number(count, "scenarios", 1)
    stratified = one_of(method, "method", SAMPLING) == "latin-hypercube"
    horizon = _checked_horizon(network, state, periods)
    names = _scenario_quantities(network, state)
    require_memory_for_sample(len(names), len(horizon), count)
    if not isinstance(seed, np.random.SeedSequence):
        seed = whole_number(seed, "seed")
    draw = Draw(np.random.default_rng(seed), count, horizon, state.observed, stratified)
    distributions = network.uncertain
    values = np.empty((len(names), *draw.shape))
    for paths, name in zip(values, names, strict=True):
        with within(name):
            if name in distributions:
                paths[:] = distributions[name].draw(draw)
            else:
                paths[:] = _mean_path(network, state, name, horizon)[:, None]
            if name in state.observed or not draw_present:
                paths[0] = _mean_path(network, state, name, horizon[:1])
    return Scenarios(
        quantities=names,
        values=values,
        probability=np.full(count, 1 / count),
        first_period=state.period,
        exact=not distributions,
        assumed=() if draw_present else _unobserved(network, state),
        sampled=True,
    )


def mean_scenario(network: Network, periods: int, *, state: State | None = None) -> Scenarios:
    """Return the single scenario in which each quantity takes its stated mean."""
    state = state or network.state
    horizon = _checked_horizon(network, state, periods)
    names = _scenario_quantities(network, state)
    values = np.array([_mean_path(network, state, name, horizon) for name in names])
    values = values.reshape(len(names), len(horizon), 1)
    return Scenarios(names, values, np.ones(1), state.period, assumed=_unobserved(network, state))


def expected_scenario(network: Network, periods: int, state: State) -> Scenarios | None:
    """Return the single scenario of exact expected values, or None if one of them is unknown.

    After the present it can differ from `mean_scenario`, for example because negative draws are
    clipped to 0. See `Distribution.expectation`.
    """
    means = mean_scenario(network, periods, state=state)
    for name, distribution in network.uncertain.items():
        expectation = distribution.expectation(means.periods, state.observed)
        if expectation is None:
            return None
        means.values[means.quantities.index(name), 1:, 0] = expectation[1:]
    return means


def enumerate_scenarios(network: Network, periods: int, *, state: State | None = None) -> Scenarios:
    """Return every possible scenario of a network whose uncertainty is discrete or Markov.

    Args:
        network: The network. Its uncertain quantities are independent of each other.
        periods: The number of periods, including the present. In the present, each quantity takes
            its observed value, or else its mean.
        state: The state that the scenarios continue from. The default is the network's.

    Returns:
        The scenarios, with their exact probabilities.

    Raises:
        InputError: A quantity is neither discrete nor Markov, `periods` is invalid or goes beyond
            one of the network's lists, or the scenarios are over a million or do not fit in memory.

    Examples:
        >>> import netmodel
        >>> netmodel.enumerate_scenarios(netmodel.read_case("motivating").network, 11)
        Scenarios(1024 of 11 periods)
    """
    state = state or network.state
    means = mean_scenario(network, periods, state=state)
    distributions = network.uncertain
    present = means.at(0)
    log_count = sum(
        _log10_path_count(distribution, present[name], means.periods)
        for name, distribution in distributions.items()
    )
    if log_count > math.log10(MAX_ENUMERATED) + _LOG_TOLERANCE:
        if log_count < _MAX_PRINTED_DIGITS:
            size = f"{10**log_count:,.0f}"
        else:
            size = f"about 10^{log_count:.0f}"
        raise InputError(
            f"there are {size} scenarios, and at most {MAX_ENUMERATED:,} can be listed. "
            "Ask for a number of scenarios, such as 1000, or for fewer periods."
        )
    count = round(10**log_count)
    require_memory_for_sample(_ENUMERATION_COPIES * len(means.quantities), periods, count)
    values = means.values
    probability = np.ones(1)
    for row, name in enumerate(means.quantities):
        if name in distributions:
            # Combine each scenario so far with each path of this quantity.
            paths, path_probability = _all_paths(distributions[name], present[name], means.periods)
            values = np.repeat(values, len(path_probability), axis=2)
            values[row] = np.tile(paths, len(probability))
            probability = np.outer(probability, path_probability).reshape(-1)
    return replace(means, values=values, probability=probability, exact=True)


def _all_paths(distribution: Distribution, now: float, periods: range) -> tuple[Floats, Floats]:
    """Return a quantity's possible paths from `now`, one a column, and their probabilities."""
    paths = np.array([[now]])
    probability = np.ones(1)
    for period in periods[1:]:
        outcomes, transitions = distribution.outcomes(period, paths[-1])
        path, outcome = np.nonzero(transitions)
        paths = np.vstack([paths[:, path], outcomes[outcome]])
        probability = probability[path] * transitions[path, outcome]
    return paths, probability


def _log10_path_count(distribution: Distribution, now: float, periods: range) -> float:
    """Return the base-10 logarithm of a quantity's number of paths, which could overflow itself."""
    last_values = np.array([now])
    shares = np.ones(1)  # of all paths so far, by their last value
    log_count = 0.0
    for period in periods[1:]:
        last_values, transitions = distribution.outcomes(period, last_values)
        growth = shares @ (transitions > 0)
        shares = growth / growth.sum()
        log_count += math.log10(growth.sum())
    return log_count


def _checked_horizon(network: Network, state: State, periods: int) -> range:
    """Return the `periods` calendar periods from the state on, if the network's data cover them."""
    horizon = range(state.period, state.period + whole_number(periods, "periods", 1, MAX_PERIODS))
    network.check_horizon(horizon.stop)
    return horizon


def _scenario_quantities(network: Network, state: State) -> tuple[str, ...]:
    """Return the quantities that scenarios must carry: the uncertain and the observed ones."""
    return tuple(dict.fromkeys([*network.uncertain, *state.observed]))


def _unobserved(network: Network, state: State) -> tuple[str, ...]:
    return tuple(name for name in network.uncertain if name not in state.observed)


def _mean_path(network: Network, state: State, name: str, periods: range) -> Floats:
    """Return a quantity's mean in each period, starting with its observed value if it has one."""
    if name in state.observed and len(periods) == 1:
        return np.array([state.observed[name]])
    quantity = network.quantities.get(name)
    if quantity is None:  # A capacity can be observed for a unit that normally has no limit.
        values = np.full(len(periods), QUANTITY_KINDS["capacity"])
    elif isinstance(quantity, Schedule):
        values = quantity.over(periods)
    else:
        values = quantity.mean(periods, state.observed)
    values[0] = state.observed.get(name, values[0])
    return values


def require_memory_for_sample(quantities: int, periods: int, count: int) -> None:
    """Refuse `count` scenarios of so many quantities and periods if they do not fit in memory."""
    require_memory(
        _BYTES_PER_FLOAT * (quantities + _WORK_ARRAYS) * periods * count,
        f"{count:,} scenarios of {periods:,} periods",
        "Ask for fewer scenarios or periods.",
    )
