"""Inventory policies for process networks: plan, evaluate, export and study them.

Start with `describe` to check a network, and `plan` to find a policy for it. `evaluate` prices a
policy by simulation, and `decide` applies one to today's stock. `frontier` shows what service
costs, `study` and `rev` compare strategies, and `plot` draws. `formulate` hands over a model to add
to, and `export` writes one for a solver.

Examples:
    >>> import policies
    >>> plan = policies.plan("parallel", scenarios=1000)
    >>> sorted(plan.policy.priorities[0]["order"])
    ['m1', 'm2', 'm3', 'm4']
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from policies.api.description import describe
    from policies.api.evaluation import decide, evaluate
    from policies.api.exporting import export
    from policies.api.formulating import PlantModel, formulate
    from policies.api.frontiers import frontier
    from policies.api.planning import plan
    from policies.core.settings import Options
    from policies.reports.figures import plot
    from policies.results.frontier import Frontier
    from policies.results.plan import Plan
    from policies.results.rev import Rev
    from policies.results.study import Study
    from policies.simulation.policy import Policy
    from policies.simulation.simulation import Evaluation
    from policies.studies.closed_loop import StudyError, study
    from policies.studies.replication import Strategy
    from policies.studies.residual import residual_value, rev

__all__ = [
    "Evaluation",
    "Frontier",
    "Options",
    "Plan",
    "PlantModel",
    "Policy",
    "Rev",
    "Strategy",
    "Study",
    "StudyError",
    "decide",
    "describe",
    "evaluate",
    "export",
    "formulate",
    "frontier",
    "plan",
    "plot",
    "residual_value",
    "rev",
    "study",
]

# The public names of each module. They are imported on first use, so that the command starts
# without waiting for NumPy, numba or matplotlib.
_NAMES_BY_MODULE = {
    "api.description": ("describe",),
    "api.evaluation": ("decide", "evaluate"),
    "api.exporting": ("export",),
    "api.formulating": ("PlantModel", "formulate"),
    "api.frontiers": ("frontier",),
    "api.planning": ("plan",),
    "core.settings": ("Options",),
    "reports.figures": ("plot",),
    "results.frontier": ("Frontier",),
    "results.plan": ("Plan",),
    "results.rev": ("Rev",),
    "results.study": ("Study",),
    "simulation.policy": ("Policy",),
    "simulation.simulation": ("Evaluation",),
    "studies.closed_loop": ("StudyError", "study"),
    "studies.replication": ("Strategy",),
    "studies.residual": ("residual_value", "rev"),
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
