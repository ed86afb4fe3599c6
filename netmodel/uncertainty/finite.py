"""Quantities with a few possible values: independent draws, and Markov chains."""

from collections.abc import Mapping
from functools import reduce
from itertools import accumulate

import numpy as np

from lpkit.arrays import Floats, Ints
from netmodel.core.errors import InputError
from netmodel.core.schedule import Schedule
from netmodel.uncertainty.base import Distribution, Draw, Spec


class Discrete(Distribution):
    def __init__(self, spec: Spec) -> None:
        with spec.keys("values", "probabilities"):
            self.values = spec.schedule("values", 1, spec.infinite)
            count = self.values.entries.shape[-1]
            given = Schedule(np.full((1, count), 1 / count))
            if "probabilities" in spec.raw:
                given = spec.schedule("probabilities", 1)
        self.probabilities = _checked(given, "probabilities", (count,))
        super().__init__(spec)

    def draw(self, draw: Draw) -> Floats:
        chosen = _choose(self.probabilities.over(draw.periods)[:, None], draw.uniforms())
        return np.take_along_axis(self.values.over(draw.periods), chosen, axis=1)

    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        return _expected(self.values.over(periods), self.probabilities.over(periods))

    def atoms(self, period: int) -> tuple[Floats, Floats]:
        values, chance = self.outcomes(period, np.zeros(1))
        order = np.argsort(values)
        order = order[chance[0, order] > 0]
        return values[order], chance[0, order]

    def outcomes(self, period: int, previous: Floats) -> tuple[Floats, Floats]:
        when = range(period, period + 1)
        return self.values.over(when)[0], self.probabilities.over(when).repeat(len(previous), 0)


class Markov(Distribution):
    """The transitions of a period lead from it to the next. A value stands for its state."""

    def __init__(self, spec: Spec) -> None:
        with spec.keys("values", "transitions"):
            self.values = spec.schedule("values", 1, spec.infinite)
            given = spec.schedule("transitions", 2)
            if "now" not in spec.raw:
                raise InputError("a Markov chain needs 'now', its value in period 0.")
        first = self.values.entries[0]
        self.transitions = _checked(given, "transitions", (len(first), len(first)))
        ordered = np.sort(self.values.entries, axis=1)
        if (ordered[:, 1:] == ordered[:, :-1]).any():
            raise InputError("values: they must differ, since the value seen selects the state.")
        if spec.now not in first:
            raise InputError(f"now: {spec.now:g} is not one of the values {first.tolist()}.")
        super().__init__(spec)

    def draw(self, draw: Draw) -> Floats:
        transitions, uniforms = self.transitions.over(draw.periods), draw.uniforms()
        states = np.empty(draw.shape, np.intp)
        states[0] = self._present(draw.periods, draw.observed)
        for step in range(1, len(states)):
            states[step] = _choose(transitions[step - 1][states[step - 1]], uniforms[step])
        return np.take_along_axis(self.values.over(draw.periods), states, axis=1)

    def mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        values, transitions = self.values.over(periods), self.transitions.over(periods)
        chance = np.zeros(values.shape)
        chance[0, self._present(periods, observed)] = 1
        for step in range(1, len(chance)):
            chance[step] = chance[step - 1] @ transitions[step - 1]
        return _expected(values, chance)

    def settled_mean(self, periods: range, observed: Mapping[str, float]) -> Floats:
        values, transitions = self.values.over(periods), self.transitions.over(periods)
        # Staying put half of the time keeps the limit, and gives a periodic chain one.
        limit = (reduce(np.matmul, transitions) + np.eye(values.shape[1])) / 2
        for _ in range(24):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        first = limit[self._present(periods, observed)[0]]
        chance = np.array(list(accumulate(transitions[:-1], np.matmul, initial=first)))
        return _expected(values, np.where(chance > 1e-12, chance, 0))

    def outcomes(self, period: int, previous: Floats) -> tuple[Floats, Floats]:
        transitions = self.transitions.over(range(period - 1, period))[0]
        states = self.states(period - 1, previous)
        return self.values.over(range(period, period + 1))[0], transitions[states]

    def _present(self, periods: range, observed: Mapping[str, float]) -> Ints:
        return self.states(periods.start, np.array([observed.get(self.name, self.now)]))

    def states(self, period: int, seen: Floats) -> Ints:
        """The state with the nearest value: a replayed history need not hit one exactly."""
        values = np.minimum(self.values.over(range(period, period + 1)), 1e300)
        return np.asarray(np.abs(values - np.minimum(seen, 1e300)[:, None]).argmin(axis=1))


def _checked(given: Schedule, key: str, shape: tuple[int, ...]) -> Schedule:
    if given.entries.shape[1:] != shape:
        raise InputError(f"{key}: {shape[0]} values need {' by '.join(map(str, shape))} of them.")
    total = given.entries.sum(axis=-1, keepdims=True)
    if (wrong := np.abs(total - 1) > 1e-6).any():
        which = f"row {np.argwhere(wrong)[0, 1] + 1} sums" if len(shape) > 1 else "they sum"
        raise InputError(f"{key}: {which} to {total[wrong][0]:.8g}, but must sum to 1.")
    return Schedule(given.entries / total, given.repeats)


def _choose(probabilities: Floats, uniforms: Floats) -> Ints:
    cumulative = probabilities.cumsum(axis=-1)
    chosen = np.zeros(uniforms.shape, np.intp)
    for outcome in range(cumulative.shape[-1] - 1):
        chosen += uniforms > cumulative[..., outcome]
    return chosen


def _expected(values: Floats, probabilities: Floats) -> Floats:
    return np.asarray((np.where(probabilities > 0, values, 0) * probabilities).sum(axis=1))
