"""Published instances, built from their parameters, with their long-run cost a period.

Demand is seen here before the period's order, so each lead time is one more than in its source.
"""

import networkx as nx
import numpy as np

import policies
from benchmarks.common import Run, table

# Regular lead time, express price, backorder cost, highest demand, holding cost, optimum.
DUAL_SOURCING = [
    (2, 5, 95, 4, 5, 16.770),
    (2, 20, 95, 8, 5, 41.635),
    (3, 10, 85, 8, 15, 81.387),
    (3, 20, 495, 4, 5, 24.336),
    (4, 5, 495, 4, 5, 16.893),
    (4, 20, 95, 4, 5, 25.022),
]
# Demand, penalty, lead time, optimum; for the last, the best capped basestock.
LOST_SALES = [
    ("Poisson", 4, 1, 4.04),
    ("Poisson", 4, 4, 4.73),
    ("Poisson", 9, 3, 6.53),
    ("Poisson", 39, 4, 10.79),
    ("geometric", 4, 3, 10.47),
    ("Poisson", 4, 10, 5.27),
]
# Stores, backorder cost, their lead time, an approximate lower bound.
CROSS_DOCKS = [(3, 4, 2, 15.3005), (5, 9, 6, 41.4971), (10, 9, 2, 58.1504)]
STORE_MEANS = [3.743, 4.75, 4.555, 3.801, 6.852, 3.425, 2.598, 7.266, 5.902, 4.933]
STORE_DEVIATIONS = [1.765, 2.124, 1.622, 1.405, 1.714, 1.59, 0.879, 2.701, 2.127, 2.391]


def dual_sourcing(lead_time, price, backorder, highest, holding):
    """Boettcher, Asikis and Fragkos, INFORMS Journal on Computing 35(6), 2023."""
    graph = nx.DiGraph([("regular", "item"), ("express", "item")])
    demand = {"kind": "discrete", "values": list(range(highest + 1))}
    graph.add_node(
        "item", kind="material", holding_cost=holding, backorder_cost=backorder, demand=demand
    )
    graph.add_node("regular", kind="unit", lead_time=lead_time + 1)
    graph.add_node("express", kind="unit", lead_time=1, cost=price)
    return (
        f"Dual sourcing: lead time {lead_time}, express {price}, backorder {backorder}, "
        f"demand to {highest}",
        graph,
    )


def lost_sales(distribution, penalty, lead_time):
    """Zipkin, Operations Research 56(5), 2008; Xin, Operations Research 69(1), 2021."""
    demand, chances = {"kind": "poisson", "mean": 5}, (5 / 6) ** np.arange(100)
    if distribution == "geometric":
        demand = {
            "kind": "discrete",
            "values": np.arange(100),
            "probabilities": chances / chances.sum(),
        }
    graph = nx.DiGraph([("buy", "item")])
    graph.add_node("item", kind="material", holding_cost=1, lost_sale_cost=penalty, demand=demand)
    graph.add_node("buy", kind="unit", lead_time=lead_time + 1)
    return f"Lost sales: {distribution}, penalty {penalty}, lead time {lead_time}", graph


def cross_dock(stores, backorder, lead_time):
    """Alvo, Russo and Kanoria, arXiv:2306.11246, with independent demand."""
    graph = nx.DiGraph([("buy", "dock")])
    graph.add_node("buy", kind="unit", lead_time=3)
    graph.add_node("dock", kind="material", disposal_cost=1000)
    for store in range(stores):
        demand = {"kind": "normal", "mean": STORE_MEANS[store], "sd": STORE_DEVIATIONS[store]}
        graph.add_node(
            f"store {store}",
            kind="material",
            holding_cost=1,
            backorder_cost=backorder,
            demand=demand,
        )
        graph.add_node(f"ship {store}", kind="unit", lead_time=lead_time + 1)
        nx.add_path(graph, ["dock", f"ship {store}", f"store {store}"])
    return f"Cross-dock: {stores} stores, backorder {backorder}, lead time {lead_time}", graph


def run(run: Run) -> None:
    def row(build, *parameters):
        (name, graph), known = build(*parameters[:-1]), parameters[-1]
        plan = policies.plan(graph, scenarios=64 if run.quick else None, long_run=True, holdout=0)
        size = {"scenarios": 64 if run.quick else 2000, "periods": 1100, "warmup": 100}
        priced = policies.evaluate(graph, plan.policy, ending="continue", **size)
        above = f"{priced.cost_per_period / known - 1:+.2%} ± {priced.half_width / priced.cost:.2%}"
        return name, f"{plan.seconds:.1f}", known, above

    kinds = ((dual_sourcing, DUAL_SOURCING), (lost_sales, LOST_SALES), (cross_dock, CROSS_DOCKS))
    rows = (row(build, *own) for build, all_ in kinds for own in all_[: 1 if run.quick else None])
    table(["Instance", "Seconds", "Known", "Above it"], rows)
