"""The strategy `sddp`: each period's LP, with cuts for the expected cost of the later ones."""

from __future__ import annotations

import time

import numpy as np

from netmodel import InputError, Network
from netmodel.scenarios.scenarios import require_memory_for_sample
from policies.core.problem import Problem
from policies.core.progress import progress_bar, show_bound
from policies.results.plan import Plan, make_plan
from policies.simulation.simulation import RecordedRun
from policies.strategies.sddp.fitting import FAITHFUL, merged_lattice, train_on, train_on_a_sample
from policies.strategies.sddp.lattice import obstacle
from policies.strategies.sddp.training import WORK_A_SECOND, Budget

_USUAL_SECONDS = 20
_PASSES_A_SCENARIO, _FEWEST_PASSES = 3, 30


class Sddp:
    """The number of scenarios limits its passes, and those scenarios give its `cost`."""

    default_scenarios = 1000

    @classmethod
    def check_size(cls, network: Network, count: int, periods: int) -> None:
        lots = (f"{network.units[i]!r} has lots" for i in np.flatnonzero(network.lots.mask))
        if why := obstacle(network) or next(lots, None):
            raise InputError(f"the strategy 'sddp' cannot be used, since {why}. Use 'search'.")
        require_memory_for_sample(len(network.materials) * 8, periods, count)

    def plan(self, problem: Problem) -> Plan:
        network, scenarios, settings = problem.network, problem.scenarios, problem.settings
        self.check_size(network, len(scenarios), len(scenarios.periods))
        if not (scenarios.sampled or scenarios.exact):
            raise InputError(
                "the strategy 'sddp' needs the case's own laws. For a table, use 'multistage'."
            )
        with progress_bar(settings.progress, "sddp", "passes") as bar:
            budget = Budget(report=lambda bound: show_bound(bar, bound))
            if settings.time_limit is not None:
                budget.deadline = time.perf_counter() + settings.time_limit
            else:
                budget.work = _USUAL_SECONDS * WORK_A_SECOND
                passes = max(_PASSES_A_SCENARIO * len(scenarios), _FEWEST_PASSES)
                budget.passes = np.inf if scenarios.exact else passes
            lattice = merged_lattice(problem)
            is_faithful = lattice.variance_kept >= FAITHFUL
            training = bounding = train_on(
                problem, lattice, budget.share(1 if is_faithful else 0.2)
            )
            if not is_faithful and not budget.interrupted:
                training = train_on_a_sample(problem, 0, budget)
        run = training.trajectory(scenarios)
        tally = RecordedRun(problem, run)
        late = time.perf_counter() > budget.deadline
        self._training = training
        return make_plan(
            problem,
            "interrupted" if budget.interrupted else "time_limit" if late else "feasible",
            run.first_decision(network),
            tally.accounts,
            closing=tally.closing,
            bound=bounding.bound,
            _recorded=run,
        )

    def price(self, problem: Problem) -> RecordedRun:
        """Run the plant by the last plan's cuts on other scenarios. They stand in for a policy."""
        return RecordedRun(problem, self._training.trajectory(problem.scenarios))
