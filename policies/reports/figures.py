"""The function `plot`, and the list of figures that each kind of result has."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from netmodel.core.errors import one_of
from policies.core.sources import Source, open_source
from policies.reports import comparison_figures, plan_figures
from policies.reports.flowsheet import draw_flowsheet
from policies.reports.style import styled
from policies.results.frontier import Frontier
from policies.results.plan import Plan
from policies.results.rev import Rev
from policies.results.study import Study


class Picture(NamedTuple):
    """A figure that has not been drawn yet: its caption, and the function that draws it."""

    caption: str
    draw: Callable[[], Figure]


def plot(item: Source | Plan | Study | Rev | Frontier, kind: str | None = None) -> Figure:
    """Draw a network or a result.

    Args:
        item: A plan, study, REV result or frontier; or a network, a graph, a case, or the path or
            name of a case.
        kind: The figure to draw. The default is the first that the item has. A plan has "levels"
            and "stock" if it has tanks, "bound" if its certificate has a bound that was improved
            pass by pass, and "network". A study has "replications", "trajectories" and, unless it
            was loaded from a folder, "network". The other items have one each: "rev", "frontier"
            or "network".

    Returns:
        A matplotlib figure. It is not registered with pyplot; save it with its `savefig`.

    Raises:
        netmodel.InputError: The item has no figure of this kind, or the network is invalid.

    Examples:
        >>> import policies
        >>> policies.plot("kondili").savefig("kondili.png")
    """
    pictures = pictures_of(item)
    default_kind = next(iter(pictures))
    picture = pictures[one_of(kind or default_kind, "kind", pictures)]
    with styled():
        return picture.draw()


def pictures_of(item: Source | Plan | Study | Rev | Frontier) -> dict[str, Picture]:
    """Return the pictures that an item has, by kind, with the default first."""
    if isinstance(item, Rev):
        caption = "Mean residual expected value, with one standard deviation"
        return {"rev": Picture(caption, partial(comparison_figures.draw_rev, item))}
    if isinstance(item, Frontier):
        caption = "Cost and stock against the fill rate"
        return {"frontier": Picture(caption, partial(comparison_figures.draw_frontier, item))}
    if isinstance(item, Plan | Study):
        pictures = _plan_pictures(item) if isinstance(item, Plan) else _study_pictures(item)
        network = item.network
    else:
        pictures = {}
        network, _ = open_source(item)
    if network:
        pictures["network"] = Picture("The network", partial(draw_flowsheet, network))
    return pictures


def _plan_pictures(plan: Plan) -> dict[str, Picture]:
    pictures = {}
    stocked = plan.network.topology.stocked
    if stocked:
        selection = ""
        if len(stocked) > plan_figures.MAX_PANELS:
            selection = f", for the {plan_figures.MAX_PANELS} costliest tanks"
        caption = f"Echelon stock, which counts what is under way and further down{selection}"
        pictures["levels"] = Picture(caption, partial(plan_figures.draw_levels, plan))
        if plan.network.storable.any():
            caption = f"Stock on hand{selection}"
            pictures["stock"] = Picture(caption, partial(plan_figures.draw_stock, plan))
    if plan.certificate and plan.certificate["convergence"]:
        caption = "The lower bound, pass by pass"
        pictures["bound"] = Picture(caption, partial(plan_figures.draw_bound, plan.certificate))
    return pictures


def _study_pictures(study: Study) -> dict[str, Picture]:
    return {
        "replications": Picture(
            "Cost of each replication", partial(comparison_figures.draw_replications, study)
        ),
        "trajectories": Picture(
            "Cost in each period: single replications and their mean",
            partial(comparison_figures.draw_trajectories, study),
        ),
    }
