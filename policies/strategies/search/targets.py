"""Meets fill-rate targets: by the method of multipliers, and then by the levels themselves."""

from __future__ import annotations

from collections.abc import Callable

import networkx as nx
import numpy as np

from lpkit.arrays import Floats
from netmodel.closing import closing_values
from netmodel.network import at_implied_costs
from netmodel.operation import as_observed
from netmodel.schema import SHORTAGE_COSTS
from netmodel.sizes import typical_sizes
from policies.engine.simulator import Simulator
from policies.intervals import LEAST_MISSED, fill_rate_spreads
from policies.problem import Problem
from policies.simulation import with_fresh_scenarios
from policies.strategies.search.candidate import Candidate
from policies.strategies.search.comparison import compared
from policies.strategies.search.descent import Descent
from policies.strategies.search.penalty import Penalty, missed_shares
from policies.strategies.search.tidying import tidied
from policies.strategies.search.trimming import Knobs

_LOWEST, _HIGHEST = 0.01, 2000  # shortage costs, against the first guess
_STIFFNESS = 2.5
_POOLING_EARNS = 0.005  # of the stake
_NEARLY_BEST = 0.1  # of what a target allows: not worth any price, where it is out of reach
_MOST_ROUNDS = 9
_BATCH = 999  # of fresh scenarios; the holdout is another
_FEW = 256  # scenarios


class Targets:
    """One problem's targets. Arrays are by material.

    Attributes:
        network: What the search runs on, beside the `penalty`: waiting is cheap, but never free.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, network = problem, problem.network
        wanted = np.array([network.targets.get(name, 0) for name in network.materials])
        self._has, self._allowed = wanted > 0, np.maximum(1 - wanted, LEAST_MISSED)
        periods, sizes = problem.scenarios.periods, typical_sizes(network).materials
        self._values = closing_values(network, problem.scenarios).clip(0)
        holding = self._holding = network.known("holding_cost", periods).mean(axis=0)
        guesses = [holding, (holding * sizes).max() / sizes, 0.01 * self._values, 1 / sizes]
        self._guess = np.select([x > 0 for x in guesses], guesses) * 0.3 / self._allowed
        stated = np.min(sum(network.known(key, periods) for key in SHORTAGE_COSTS), axis=0)
        # A lost sale saves its making, so only a cost above that is a reason to serve it.
        token = self._values * network.lost_sales + _LOWEST * np.minimum(
            self._guess, 30 * holding + 1e-3 * self._guess
        )
        self._is_stated, self._least = stated >= token, np.maximum(stated, token)
        self.network = at_implied_costs(network, self._named(self._least))
        self._stiffest = self._values  # a dearer source must not look like a saving to switch off
        self.penalty = Penalty(fines=0 * wanted, slopes=0 * wanted, aim=self._allowed)
        self._set_fines(np.maximum(self._guess + token - self._least, 0))

    @property
    def fines(self) -> dict[str, float]:
        """What a unit that is not served on time is worth, beyond the costs of `network`."""
        return self._named(self.penalty.fines * (self.penalty.aim == self._allowed))

    @property
    def out_of_reach(self) -> tuple[str, ...]:
        materials = self.network.materials
        return tuple(materials[i] for i in np.flatnonzero(self.penalty.aim > self._allowed))

    @property
    def costs(self) -> dict[str, float]:
        """The shortage costs that pull as hard as the fines do."""
        return self._named(self._least + self._extra)

    def cautious(self, costs: dict[str, float]) -> dict[str, float]:
        """For other strategies. The rule serves what it can at any cost, and they may not."""
        network, periods = self._problem.network, self._problem.scenarios.periods
        stops, sizes = self._problem.settings.ending == "stop", typical_sizes(network).materials
        setups, enough = network.known("setup_cost", periods).mean(axis=0), {}
        for name, cost in costs.items():
            i = network.index[name]
            if cost <= 1.001 * self._least[i] and not self._is_stated[i]:
                cost += self._guess[i] + self._values[i] * stops
            if network.lost_sales[i] and not self._is_stated[i]:  # a sale must pay for its set-up
                units = nx.ancestors(network.topology.graph, name) & set(network.units)
                setup = sum(setups[network.index[unit]] for unit in units) / sizes[i]
                cost = max(
                    cost,
                    self._least[i]
                    + 1.5 * (setup / len(periods) + (2 * setup * self._holding[i]) ** 0.5),
                )
            enough[name] = float(cost)
        return enough

    def meet(self, best: Candidate, descent: Descent, within: float) -> Candidate:
        """Move the fines and the levels in turn, until each target is met or its fine is nil."""
        penalty = self.penalty
        for _ in range(2):
            damping, last = np.ones(len(self._has)), np.zeros(len(self._has))
            for _ in range(_MOST_ROUNDS):
                highest = np.minimum(8 * self._sizes, _HIGHEST * self._guess)
                change = np.minimum(penalty.at(_missed(descent, best)), highest) - penalty.fines
                damping, last = damping * np.where(change * last < 0, 0.6, 1), change
                error = float((np.abs(damping * change) / self._sizes).max()) / _STIFFNESS
                if error < within or descent.effort.out_of_time:
                    break
                self._set_fines(penalty.fines + damping * change)
                best = _followed(best, descent, error)
            shares = _missed(descent, best)
            beyond = (shares > penalty.aim) & (penalty.fines > 0.5 * _HIGHEST * self._guess)
            if not beyond.any():
                break
            penalty.aim = np.where(beyond, shares + _NEARLY_BEST * self._allowed, penalty.aim)
            self._set_fines(np.where(beyond, self._guess / _NEARLY_BEST, penalty.fines))
            best = _followed(_followed(best, descent, 2), descent, 1)
        return descent.price(best)

    def resumed(self, earlier: Targets, best: Candidate, descent: Descent) -> Candidate:
        """From what was found for the same plant over other periods."""
        self._set_fines(earlier.penalty.fines)
        return _followed(best, descent, 0.5)

    def finished(
        self, best: Candidate, descent: Descent, reshaped: Callable[[], Candidate]
    ) -> Candidate:
        """For a rule whose shape is chosen, which may reach what the plain one could not."""
        self._try_again()
        if self._pooled(best, descent):
            scenarios = descent.simulator.scenarios
            rough = descent.on(scenarios.head(_FEW) if scenarios.sampled else scenarios)
            best = self._or_pooled(self.meet(best, rough, within=0.08), rough)
        best = self.meet(best, descent, within=0.04)
        if self.out_of_reach and not descent.effort.out_of_time:
            best = self._or_reshaped(best, descent, reshaped)
        best = tidied(descent, best)
        knobs, fines = Knobs(best, descent, self._has), self.penalty.fines
        ratios = np.abs(knobs.missed).sum(axis=0) / (np.abs(knobs.shortage).sum(axis=0) + 1e-300)
        self._extra = knobs.prices(knobs.shortage, fines * np.where(ratios > 0, ratios, 1))
        self.penalty.fines = knobs.prices(knobs.missed, fines)
        demand = missed_shares(descent.simulator, descent.run(best))[1]
        # On a kink any cost beyond the threshold keeps the levels, and the fine can fall to nil.
        self._extra += 2 * knobs.thresholds(
            self._has & ~self._is_stated & (fines == 0) & (not fines.any()), self._allowed * demand
        )
        fresh, margin = self._fresh(best, descent)
        in_reach = self._has & (self.penalty.aim == self._allowed)
        # Without a fine, its stock is there for a stated cost, or for the other products' sake.
        binding = in_reach & (fines > 0 if fines.any() else ~self._is_stated)
        aim = np.where(in_reach, self._allowed - margin, 2.0)
        return knobs.trimmed(fresh, aim, 0.3 * margin, binding)

    def _try_again(self) -> None:
        self.penalty.aim = self._allowed
        self._set_fines(self.penalty.fines)

    def _or_reshaped(
        self, best: Candidate, descent: Descent, reshaped: Callable[[], Candidate]
    ) -> Candidate:
        """A shape chosen at a low fine may lack a reserve, or have a source switched off."""
        fines, aim = self.penalty.fines, self.penalty.aim
        self._stiffest = self._stiffest + 100 * self._guess * (aim > self._allowed)
        self._try_again()
        other = self.meet(reshaped(), descent, within=0.04)
        if (self.penalty.aim / aim).sum() < len(aim) - 0.01:
            return other
        self.penalty.aim = aim
        self._set_fines(fines)
        return best

    def _or_pooled(self, best: Candidate, descent: Descent) -> Candidate:
        if not (pooled := self._pooled(best, descent)):
            return best
        fines, aim, worth = self.penalty.fines, self.penalty.aim, self._worth(best, descent)
        self._set_fines(np.maximum(fines, np.minimum(self._guess, 0.3 * fines.max())))
        pooled = self.meet(_followed(pooled, descent, 0.7), descent, within=0.08)
        if self._worth(pooled, descent) < worth - _POOLING_EARNS * descent.stake:
            return pooled
        self.penalty.aim = aim
        self._set_fines(fines)
        return best

    def _pooled(self, best: Candidate, descent: Descent) -> Candidate | None:
        """In a strict order the first gets more than its target asks, at the others' expense."""
        structure, guess, fines = best.rule.structure, descent.guess, self.penalty.fines
        own = [structure.index[m] for m in structure.made_to_order]
        if (
            self._has[own].sum() < 2
            or not fines[own].any()
            or structure.version == 1
            or best.rule.pooled
        ):
            return None
        if (self.penalty.aim > self._allowed).any() or descent.effort.out_of_time:
            return None
        parts = np.array([*guess.flow.values()]) * self._allowed * self._has
        parts = parts * sum(guess.scale[m] for m in structure.sharing) / (parts.sum() or 1)
        shares = {("shares", m): parts[structure.index[m]] for m in structure.sharing}
        return best.changed(shares, rationing="pooled")

    def _worth(self, best: Candidate, descent: Descent) -> float:
        """Its cost if it were to meet the targets exactly, to first order."""
        run = descent.run(best)
        demand = missed_shares(descent.simulator, run)[1]
        return run.mean_cost - float(self.penalty.fines @ (self.penalty.aim * demand))

    @property
    def _sizes(self) -> Floats:
        """What each fine may come to. One that is nil must still ward off a rival's shortage."""
        fines = self.penalty.fines
        usual = np.clip((fines / self._guess).max(), 0.1, 3) * self._guess
        return np.asarray(
            np.where(fines > 0, np.maximum(fines, 0.1 * usual), np.maximum(usual, self._stiffest))
        )

    def _set_fines(self, fines: Floats) -> None:
        penalty = self.penalty
        penalty.fines = self._extra = fines * self._has
        avoidable = self._allowed * np.where(penalty.aim > self._allowed, _NEARLY_BEST, 1)
        penalty.slopes = _STIFFNESS * self._sizes / avoidable * self._has

    def _fresh(self, best: Candidate, descent: Descent) -> tuple[Descent, Floats]:
        """A descent without the penalty, and a margin for the noise in its fill rates."""
        problem, margin = self._problem, np.zeros(len(self._has))
        scenarios = problem.scenarios.head()
        if scenarios.sampled and problem.network.uncertain:
            present = as_observed(problem.state, scenarios)
            scenarios = with_fresh_scenarios(problem, present, batch=_BATCH).scenarios
            few = Simulator(problem.network, scenarios.head(_FEW), problem.state)
            run = few.trajectory(best.rule, best.levels[descent.group])
            errors = fill_rate_spreads(run, problem.warmup) / len(scenarios) ** 0.5
            margin = np.minimum(2 * errors, np.minimum(0.003, 0.25 * self._allowed))
        fresh = descent.on(scenarios)
        fresh.penalty = None
        return fresh, margin

    def _named(self, values: Floats) -> dict[str, float]:
        network = self._problem.network
        return {name: float(f"{values[network.index[name]]:.9g}") for name in network.targets}


def _followed(best: Candidate, descent: Descent, error: float) -> Candidate:
    """The levels after a change of the fines. `error` is how far off the missed shares were."""
    descent.stake, step = descent.stake_of(best), float(np.clip(0.3 * error, 0.02, 0.3))
    best = descent.close_in(best, 7, step, by_period=False)
    best = descent.close_in(descent.drift(best, 8, step / 2), 4, step / 4)
    return compared(descent, best, step, step / 2) if descent.simulator.network.lots else best


def _missed(descent: Descent, best: Candidate) -> Floats:
    return missed_shares(descent.simulator, descent.run(best))[0]
