"""Made-up plants of the kinds that planners have, with prices that make sense."""

import networkx as nx
import numpy as np

PERIODS = 12
TRAITS = (
    "second source",
    "waste",
    "co-product",
    "recycle",
    "shared equipment",
    "sold intermediate",
    "depots",
    "chain",
)


def realistic_plant(seed: int, certain: bool = False) -> nx.DiGraph:
    """Feed, an intermediate and up to three products, with some of the `TRAITS`.

    A `certain` one has a known but uneven demand. The graph's `traits` lists what it has.
    """
    rng = np.random.default_rng(seed)
    traits = [trait for trait in TRAITS if rng.random() < 0.33]
    graph, between = nx.DiGraph(traits=traits), rng.uniform

    def material(name, value, flow, tank=0.25, **more):
        if rng.random() < tank:
            more["max_stock"] = flow * between(2, 5)
        holding = 0.03 * value * between(0.7, 1.3)
        graph.add_node(
            name, kind="material", holding_cost=holding, initial=flow * between(0.3, 1.5), **more
        )

    def unit(name, inputs, outputs, flow, lead_time=0, **more):
        more |= {"lead_time": int(lead_time), "in_progress": flow} if lead_time else {}
        graph.add_node(name, kind="unit", **more)
        graph.add_edges_from((m, name, {"ratio": ratio}) for m, ratio in inputs.items())
        graph.add_edges_from((name, m, {"ratio": ratio}) for m, ratio in outputs.items())

    def sold(mean, value):
        spread = between(0.25, 0.7)
        uneven = (mean * (1 + spread * between(-1, 1, PERIODS))).tolist()
        distribution = {
            "kind": "discrete",
            "values": [mean * (1 - spread), mean, mean * (1 + spread)],
            "now": mean,
        }
        is_lost, dearness = rng.random() < 0.35, between(0.2, 1)
        penalty = (
            {"lost_sale_cost": value * (1.3 + dearness)}
            if is_lost
            else {"backorder_cost": value * dearness}
        )
        return {"demand": uneven if certain else distribution, **penalty}

    means = between(10, 40, rng.integers(1, 4)).tolist()
    ratios = between(0.8, 1.3, len(means)).tolist()
    direct = between(5, 15) * ("sold intermediate" in traits)
    flow = float(np.dot(means, ratios)) + direct
    material("feed", 10, flow)
    unit("ship", {}, {"feed": 1}, flow, rng.integers(1, 4), cost=10.0)
    if "second source" in traits:
        unit("truck", {}, {"feed": 1}, 0.0, rng.integers(0, 2), cost=between(10.5, 14))
    material("base", 14, flow, **(sold(direct, 14) if direct else {}))
    outputs, capacity = {"base": 1}, flow * between(1.1, 1.6)
    if "waste" in traits:
        outputs["waste"] = 0.2
        material(
            "waste", 1, 0.2 * flow, tank=1, **({"disposal_cost": 8.0} if rng.random() < 0.5 else {})
        )
        unit("treat", {"waste": 1}, {}, 0.0, cost=2.0, capacity=0.2 * flow * between(1.1, 1.5))
    if "co-product" in traits:
        outputs["side"] = 0.4
        material(
            "side",
            6,
            0.4 * flow,
            tank=0.7,
            disposal_cost=between(0.5, 3),
            **sold(0.4 * flow * between(0.6, 0.95), 6),
        )
    if "recycle" in traits:
        outputs["spent"] = 0.15
        material("spent", 3, 0.15 * flow, tank=0.5, disposal_cost=1.0)
        unit(
            "recover",
            {"spent": 1},
            {"feed": 0.9},
            0.0,
            rng.integers(0, 2),
            cost=2.0,
            capacity=0.2 * flow,
        )
    if "chain" in traits and not certain:
        steps = [[0.9, 0.1], [0.5, 0.5]]
        capacity = {
            "kind": "markov",
            "values": [1.15 * capacity, 0.4 * capacity],
            "transitions": steps,
            "now": 1.15 * capacity,
        }
    unit("react", {"feed": 1}, outputs, flow, rng.random() < 0.3, cost=3.0, capacity=capacity)
    shared = {"hours": 1} if "shared equipment" in traits else {}
    if shared:
        graph.add_node("hours", kind="material", supply=sum(means) * between(1.08, 1.4))
    for i, (mean, ratio) in enumerate(zip(means, ratios, strict=True)):
        name, value, has_depots = f"product_{i}", 14 * ratio + 3, i == 0 and "depots" in traits
        material(name, value, mean, **({} if has_depots else sold(mean, value)))
        limit = {} if shared else {"capacity": mean * between(1.15, 1.8)}
        unit(
            f"make_{i}",
            {"base": ratio, **shared},
            {name: 1},
            mean,
            rng.random() < 0.4,
            cost=2.0,
            **limit,
        )
        for place, share in enumerate((0.6, 0.4) if has_depots else ()):
            material(
                f"depot_{place}", value + 4, share * mean, tank=0, **sold(share * mean, value + 4)
            )
            unit(
                f"carry_{place}",
                {name: 1},
                {f"depot_{place}": 1},
                share * mean,
                rng.integers(1, 3),
                cost=1.0,
            )
    for name, own in graph.nodes(data=True):
        if "max_stock" in own and any(graph.nodes[u].get("lead_time") for u in graph.pred[name]):
            own.setdefault("disposal_cost", 5.0)  # what is under way can overflow
    return graph
