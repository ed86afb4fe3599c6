"""What a plan with targets reaches, and its time beside a plan with the costs that they imply."""

import networkx as nx

import policies
from benchmarks.common import Run, table


def one_tank(target, lead_time):
    graph = nx.DiGraph([("buy", "item")])
    graph.add_node("buy", kind="unit", lead_time=lead_time)
    graph.add_node("item", kind="material", holding_cost=1, fill_rate=target)
    graph.nodes["item"]["demand"] = {"kind": "normal", "mean": 100, "sd": 20}
    return graph


def one_line(lead_time):
    """Four products that take 90% of its hours."""
    graph = nx.DiGraph()
    graph.add_node("hours", kind="material", supply={"kind": "normal", "mean": 111, "cv": 0.1})
    products = zip(
        "abcd",
        (40, 30, 20, 10),
        (0.3, 0.5, 0.4, 0.8),
        (1, 1.5, 2, 3),
        (0.99, 0.95, 0.9, 0.98),
        strict=True,
    )
    for name, mean, cv, holding, target in products:
        demand = {"kind": "gamma", "mean": mean, "cv": cv}
        graph.add_node(name, kind="material", holding_cost=holding, fill_rate=target, demand=demand)
        graph.add_node(f"make {name}", kind="unit", lead_time=lead_time)
        nx.add_path(graph, ["hours", f"make {name}", name])
    return graph


def run(run: Run) -> None:
    def row(name, graph, least):
        settings = {"long_run": True, "scenarios": 64 if run.quick else None}
        plan, with_costs = policies.plan(graph, **settings), graph.copy()
        for material, cost in plan.implied_costs.items():
            with_costs.nodes[material].update(fill_rate=None, backorder_cost=cost)
        plain = policies.plan(with_costs, **settings)
        return (
            name,
            ", ".join(f"{own['target']:.0%}" for own in plan.targets.values()),
            ", ".join(f"{own['reached']:.2%}" for own in plan.targets.values()),
            f"{plan.holdout.cost_per_period / least - 1:+.1%}" if least else "",
            f"{plan.seconds:.1f}",
            f"{plan.seconds / plain.seconds:.1f}",
        )

    policies.plan("motivating", holdout=0)  # loads the kernel
    plants = [
        ("One tank, lead time 2", one_tank(0.95, 2), 21.1494),  # by the normal loss function
        ("One tank, lead time 4", one_tank(0.99, 4), 63.7564),
        ("Four products on a line, lead time 1", one_line(1), None),
        ("The same, made to order", one_line(0), None),
    ]
    header = [
        "Plant",
        "Targets",
        "Reached",
        "Above the least cost",
        "Seconds",
        "Times a plan with costs",
    ]
    table(header, (row(*plant) for plant in plants[: 1 if run.quick else None]))
