"""Networks for the tests: small ones spelled out, and random ones of every shape."""

import networkx as nx
import numpy as np

import netmodel


def graph_of(materials, units):
    graph = nx.DiGraph()
    for name, attributes in materials.items():
        graph.add_node(name, kind="material", **attributes)
    for name, given in units.items():
        attributes = dict(given)
        inputs, outputs = attributes.pop("inputs", {}), attributes.pop("outputs", {})
        graph.add_node(name, kind="unit", **attributes)
        graph.add_edges_from((m, name, {"ratio": ratio}) for m, ratio in inputs.items())
        graph.add_edges_from((name, m, {"ratio": ratio}) for m, ratio in outputs.items())
    return graph


def network_of(materials, units):
    return netmodel.Network(graph_of(materials, units))


def product(demand, holding=1, backorder=9, **more):
    return {"demand": demand, "holding_cost": holding, "backorder_cost": backorder, **more}


def either(*values):
    return {"kind": "discrete", "values": list(values)}


def random_graph(seed, features="all", scale=1.0):
    """`features` is "paper" (the paper's model), "logic" (what logic covers), "all" (of format 1)
    "more" (with the linear features since), "real" (also with lots and uncertain arrivals) or
    "lines" (also with lines and changeovers).
    """
    rng = np.random.default_rng(seed)
    extras, everything = features != "paper", features in ("all", "more", "real", "lines")

    def chance(p):
        return rng.random() < p

    def amount(low, high):
        return scale * rng.uniform(low, high)

    def quantity(low, high):
        return either(amount(0, low), amount(low, high)) if chance(0.3) else amount(low, high)

    names = [f"m{i}" for i in range(rng.integers(2, 7))]
    materials, units = {name: {} for name in names}, {}
    for i, name in enumerate(names):
        own = materials[name]
        if i == 0 or chance(0.15):
            own["supply"] = np.inf if extras and chance(0.2) else quantity(8, 25)
            own |= {"supply_cost": rng.uniform(0, 1)} if extras and chance(0.3) else {}
        if chance(0.7):
            own |= {"holding_cost": rng.uniform(0.1, 2), "initial": amount(0, 4) * chance(0.4)}
            own |= {"max_stock": amount(4, 9)} if extras and chance(0.25) else {}
        if i == len(names) - 1 or (i and chance(0.4)):
            own["demand"] = either(amount(0, 3), amount(3, 8)) if chance(0.7) else amount(1, 5)
            own["lost_sale_cost" if extras and chance(0.25) else "backorder_cost"] = rng.uniform(
                2, 12
            )
            own |= {"initial": -amount(0, 3)} if "backorder_cost" in own and chance(0.15) else {}
        if everything and chance(0.25):
            own["disposal_cost"] = rng.uniform(0, 3)
        for route in range(1 + chance(0.3) if i else 0):
            inputs = rng.permutation(names[:i])[: rng.choice(3, p=[0.1, 0.65, 0.25]) or not extras]
            unit = units[f"u{i}_{route}"] = {
                "inputs": {str(m): rng.uniform(0.5, 1.5) for m in inputs},
                "outputs": {name: rng.uniform(0.6, 1.4)},
            }
            unit |= {"capacity": quantity(3, 12)} if chance(0.8) or not extras else {}
            unit |= {"cost": rng.uniform(0, 1)} if extras and chance(0.3) else {}
            if features != "logic" and chance(0.25):  # a co-product, or a recycle
                other = names[rng.integers(0 if everything else i, len(names))]
                unit["outputs"].setdefault(other, rng.uniform(0.1, 0.4))
            if everything and chance(0.3):
                unit |= {"lead_time": int(rng.integers(1, 3)), "in_progress": amount(0, 4)}
    for unit in units.values():
        for name in unit["outputs"] if "lead_time" in unit else ():
            if "max_stock" in materials[name] or "holding_cost" not in materials[name]:
                materials[name].setdefault("disposal_cost", 1.5)
    if features in ("more", "real", "lines"):
        add_more(materials, units, rng, scale)
    if features in ("real", "lines"):
        add_real(materials, units, rng, scale)
    if features == "lines":
        add_lines(materials, units, rng, scale)
    return graph_of(materials, units)


def add_more(materials, units, rng, scale):
    for own in materials.values():
        if "holding_cost" in own and rng.random() < 0.3:
            own["min_stock"] = scale * rng.uniform(0, 3)
            own["initial"] += own["min_stock"] * (own["initial"] >= 0)
            own |= {"max_stock": own["max_stock"] + own["min_stock"]} if "max_stock" in own else {}
        if "holding_cost" in own and rng.random() < 0.25:
            own |= {"shelf_life": int(rng.integers(1, 5)), "disposal_cost": rng.uniform(0, 3)}
        if own.get("supply", np.inf) != np.inf and rng.random() < 0.25:
            own |= {"must_take": True, "disposal_cost": rng.uniform(0, 3)}


def add_real(materials, units, rng, scale):
    materials["cleaning"], has_batch = {"supply": either(2 * scale, 5 * scale)}, False
    for own in units.values():
        own |= {"setup_cost": scale * rng.uniform(0, 4)} if rng.random() < 0.3 else {}
        own |= {"min_rate": scale * rng.uniform(0, 1)} if rng.random() < 0.2 else {}
        if rng.random() < 0.25:
            own["setup_inputs"] = {
                rng.choice(["cleaning", *own.get("inputs", ())]).item(): 1.5 * scale
            }
        if not has_batch and (has_batch := rng.random() < 0.3):
            own["batch"] = scale * rng.uniform(0.3, 1)
        if own.get("lead_time") and rng.random() < 0.6:
            own |= {"lead_time": either(1, 2, 4), "in_progress": scale * rng.uniform(0, 3)}
        if own.get("lead_time") and rng.random() < 0.5:
            own["yield_factor"] = either(0.4, 1.1)


def add_lines(materials, units, rng, scale):
    for line in ("first", "second"):
        members = [name for name, own in units.items() if "line" not in own and rng.random() < 0.6]
        hours = f"{line}_hours"
        materials[hours] = {"supply": either(4 * scale, 15 * scale)}
        has_hours = rng.random() < 0.7
        has_changeovers = rng.random() < 0.6
        for name in members:
            own = units[name]
            own |= {"line": line, "set_up": name == members[0] and rng.random() < 0.5}
            if has_hours:
                own["inputs"][hours] = rng.uniform(0.5, 1.5)
                own.setdefault("setup_inputs", {})[hours] = scale * rng.uniform(0, 3)
            for previous in members:
                if has_changeovers and previous != name and rng.random() < 0.6:
                    used = str(rng.choice([hours, hours, "cleaning", *own["inputs"]]))
                    own.setdefault("changeovers", {})[previous] = {
                        "cost": scale * rng.uniform(0, 6),
                        "inputs": {used: scale * rng.uniform(0, 3)},
                    }


def random_network(seed, features="all", scale=1.0):
    return netmodel.Network(random_graph(seed, features, scale))
