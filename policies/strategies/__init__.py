"""The planning strategies. A new one is a `Planner` in its own file, and a line in `PLANNERS`."""

from importlib import import_module
from typing import Any, Protocol

from netmodel import Network
from netmodel.core.errors import one_of
from policies.core.problem import Problem
from policies.results.plan import Plan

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
    """Plans one problem after another on one network, and may carry work over between them."""

    default_scenarios: int

    @classmethod
    def check_size(cls, network: Network, count: int, periods: int) -> None:
        """Refuse, before it is drawn, a sample that it could not work on."""

    def plan(self, problem: Problem) -> Plan: ...


def planner_class(strategy: str) -> Any:
    module, _, name = PLANNERS[one_of(strategy, "strategy", PLANNERS)].rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), name)
