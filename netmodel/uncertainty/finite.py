"""A quantity with finitely many values is drawn independently or follows a Markov chain."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import accumulate

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.errors import InputError
from netmodel.core.limits import PROBABILITY_TOLERANCE
from netmodel.core.schedule import Schedule
from netmodel.uncertainty.base import Distribution, Draw, Spec

_SQUARINGS = 24  # of a transition matrix; its 2**24-th power stands for its limit
_MAX_TRANSIENT_PROBABILITY = 1e-12  # A state this unlikely in the limit counts as never visited.
_FINITE_INFINITY = 1e300  # replaces inf in differences, since inf - inf is NaN


class Discrete(Distribution):
    """Independent draws from a list of values.

    Attributes:
        values: The possible values in each period.
        probabilities: Their probabilities in each period. By default, they are equal.
    """

    def __init__(self, spec: Spec) -> None:
        with spec.reading("values", "probabilities"):
            self.values = spec.read_schedule("values", depth=1, infinite=spec.infinite)
            count = self.values.entries.shape[-1]
            if "probabilities" in spec.raw:
                probabilities = spec.read_schedule("probabilities", depth=1)
            else:
                probabilities = Schedule(np.full((1, count), 1 / count))
        self.probabilities = _normalised(probabilities, "probabilities", (count,))
        super().__init__(spec)

    def draw(self, draw: Draw) -> Floats:
        chosen = _inverse_cdf(self.probabilities.over(draw.periods)[:, None], draw.uniforms())
        return np.take_along_axis(self.values.over(draw.periods), chosen, axis=1)

    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        return _expected_values(self.values.over(periods), self.probabilities.over(periods))

    def atoms(self, period: int) -> tuple[Floats, Floats]:
        values, probabilities = self.outcomes(period, np.zeros(1))
        order = np.argsort(values)
        order = order[probabilities[0, order] > 0]
        return values[order], probabilities[0, order]

    def outcomes(self, period: int, previous: Floats) -> tuple[Floats, Floats]:
        periods = range(period, period + 1)
        values = self.values.over(periods)[0]
        return values, self.probabilities.over(periods).repeat(len(previous), axis=0)


class Markov(Distribution):
    """A Markov chain with a distinct value in each state, so that the value reveals the state.

    Attributes:
        values: The value of each state in each period.
        transitions: For each period, the matrix of transition probabilities from its states (rows)
            to those of the next period (columns).
    """

    def __init__(self, spec: Spec) -> None:
        with spec.reading("values", "transitions"):
            self.values = spec.read_schedule("values", depth=1, infinite=spec.infinite)
            transitions = spec.read_schedule("transitions", depth=2)
            if "now" not in spec.raw:
                raise InputError("a Markov chain needs 'now', its value in period 0.")
        first_values = self.values.entries[0]
        state_count = len(first_values)
        self.transitions = _normalised(transitions, "transitions", (state_count, state_count))
        ordered = np.sort(self.values.entries, axis=1)
        if (ordered[:, 1:] == ordered[:, :-1]).any():
            raise InputError("values: they must differ, since the value seen selects the state.")
        if spec.now not in first_values:
            raise InputError(f"now: {spec.now:g} is not one of the values {first_values.tolist()}.")
        super().__init__(spec)

    def draw(self, draw: Draw) -> Floats:
        transitions = self.transitions.over(draw.periods)
        uniforms = draw.uniforms()
        states = np.empty(draw.shape, np.intp)
        states[0] = self._present_state(draw.periods, draw.observed)
        for step in range(1, len(states)):
            states[step] = _inverse_cdf(transitions[step - 1][states[step - 1]], uniforms[step])
        return np.take_along_axis(self.values.over(draw.periods), states, axis=1)

    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        values = self.values.over(periods)
        transitions = self.transitions.over(periods)
        probabilities = np.zeros(values.shape)
        probabilities[0, self._present_state(periods, observed)] = 1
        for step in range(1, len(probabilities)):
            probabilities[step] = probabilities[step - 1] @ transitions[step - 1]
        return _expected_values(values, probabilities)

    def long_run_mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        """Return the mean in each period in the steady state, if `periods` repeat for ever."""
        values = self.values.over(periods)
        transitions = self.transitions.over(periods)
        # The lazy chain (P + I) / 2 has the same stationary distributions as P, and its powers
        # converge even if P is periodic.
        limit = (reduce(np.matmul, transitions) + np.eye(values.shape[1])) / 2
        for _ in range(_SQUARINGS):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        stationary = limit[self._present_state(periods, observed)]
        probabilities = np.array(list(accumulate(transitions[:-1], np.matmul, initial=stationary)))
        probabilities = np.where(probabilities > _MAX_TRANSIENT_PROBABILITY, probabilities, 0)
        return _expected_values(values, probabilities)

    def outcomes(self, period: int, previous: Floats) -> tuple[Floats, Floats]:
        transitions = self.transitions.over(range(period - 1, period))[0]
        states = self.states(period - 1, previous)
        return self.values.over(range(period, period + 1))[0], transitions[states]

    def _present_state(self, periods: range, observed: Mapping[str, float]) -> int:
        """Return the state in the first period, from the observed value or else from `now`."""
        value = observed.get(self.name, self.now)
        return int(self.states(periods.start, np.array([value]))[0])

    def states(self, period: int, values: Floats) -> Ints:
        """Return, for each of `values`, the state whose value in `period` is nearest to it.

        The nearest is taken because a replayed history need not match any state exactly.
        """
        state_values = np.minimum(self.values.over(range(period, period + 1)), _FINITE_INFINITY)
        distances = np.abs(state_values - np.minimum(values, _FINITE_INFINITY)[:, None])
        return np.asarray(distances.argmin(axis=1))


def _normalised(probabilities: Schedule, key: str, shape: tuple[int, ...]) -> Schedule:
    """Rescale probabilities to sum to 1, and refuse a wrong shape or a sum that is far from 1."""
    if probabilities.entries.shape[1:] != shape:
        raise InputError(f"{key}: {shape[0]} values need {' by '.join(map(str, shape))} of them.")
    total = probabilities.entries.sum(axis=-1, keepdims=True)
    is_wrong = np.abs(total - 1) > PROBABILITY_TOLERANCE
    if is_wrong.any():
        subject = f"row {np.argwhere(is_wrong)[0, 1] + 1} sums" if len(shape) > 1 else "they sum"
        raise InputError(f"{key}: {subject} to {total[is_wrong][0]:.8g}, but must sum to 1.")
    return replace(probabilities, entries=probabilities.entries / total)


def _inverse_cdf(probabilities: Floats, uniforms: Floats) -> Ints:
    """Return the outcome that each uniform number selects, given probabilities on the last axis."""
    cumulative = probabilities.cumsum(axis=-1)
    chosen = np.zeros(uniforms.shape, np.intp)
    for outcome in range(cumulative.shape[-1] - 1):
        chosen += uniforms > cumulative[..., outcome]
    return chosen


def _expected_values(values: Floats, probabilities: Floats) -> Floats:
    """Return the mean of each row. An infinite value with probability 0 contributes nothing."""
    return np.asarray((np.where(probabilities > 0, values, 0) * probabilities).sum(axis=1))
