"""This package holds the planning strategies, and finds each one by its name.

To add a strategy, write a class that meets the `Planner` protocol and list it in `PLANNERS`.
"""

from importlib import import_module
from typing import Any, Protocol

from netmodel import Network
from netmodel.core.errors import one_of
from policies.core.problem import Problem
from policies.results.plan import Plan

# Each strategy's class, as a path within this package. It is imported only when it is used.
PLANNERS = {
    "search": "search.strategy.Search",
    "sddp": "sddp.strategy.Sddp",
    "logic": "logic.strategy.Logic",
    "deterministic": "linear.Deterministic",
    "two-stage": "linear.TwoStage",
    "multistage": "linear.Multistage",
}

__all__: list[str] = []


class Planner(Protocol):
    """A strategy, which plans one problem after another on one network.

    A planner is made without arguments, and may carry work over from one problem to the next.
    It may also have either of two optional methods, which `policies.api` looks for:

    - `formulate(problem) -> Formulation` builds the strategy's model without solving it. With it,
      the model can be exported, and a solution found elsewhere can be read back as a plan.
    - `price(problem) -> PricedRun` runs the plant on the scenarios of `problem` in the way that
      the last plan decided. With it, a plan that has no `Policy` can be evaluated on fresh
      scenarios.

    Attributes:
        default_scenarios: The number of scenarios to plan on if none is asked for.
    """

    default_scenarios: int

    @classmethod
    def check_size(cls, network: Network, count: int, periods: int) -> None:
        """Refuse a sample of `count` scenarios that the strategy cannot handle.

        This is called before the sample is drawn.
        """

    def plan(self, problem: Problem) -> Plan:
        """Return the strategy's plan for the problem."""


def planner_class(strategy: str) -> Any:
    """Import and return the `Planner` class of a strategy, or refuse an unknown name."""
    module, _, name = PLANNERS[one_of(strategy, "strategy", PLANNERS)].rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), name)
