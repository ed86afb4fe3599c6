"""Made-up sites with lots: bought materials, up to two levels of intermediates, and products."""

import networkx as nx
import numpy as np

TRAITS = ("three levels", "alternative lines", "breakdowns", "lost sales", "slow movers", "targets")
HOURS = 168.0  # of a line, in a period
HOLDING_RATE = 0.004  # of an item's value, in a period


def generated_site(seed: int, products: int | None = None) -> nx.DiGraph:
    """A site with some of the `TRAITS`, which its attribute `traits` lists."""
    return _Builder(seed, products).graph


class _Builder:
    """Adds the products first, and then each level of what they are made from."""

    def __init__(self, seed: int, products: int | None) -> None:
        self.random = np.random.default_rng([seed, 20])
        self.traits = [trait for trait in TRAITS if self.random.random() < 0.45]
        self.graph = nx.DiGraph(traits=self.traits, format=2)
        self.flow: dict[str, float] = {}
        count = products or int(self.random.integers(8, 25))
        sizes = [count, max(count // 4, 2)]
        if "three levels" in self.traits:
            sizes.append(max(count // 6, 2))
        sizes.append(max(count // 3, 3))
        levels = [[f"item {depth}.{i}" for i in range(size)] for depth, size in enumerate(sizes)]
        for rank, name in enumerate(levels[0]):
            self.add_product(name, rank)
        for depth, names in enumerate(levels[:-1]):
            self.add_made_level(depth, names, levels[depth + 1], levels[-1])
        for name in levels[-1]:
            self.add_bought(name)

    def add_material(self, name: str, value: float, flow: float, **keys) -> None:
        self.flow[name] = flow
        holding = HOLDING_RATE * value
        self.graph.add_node(name, kind="material", holding_cost=holding, initial=2 * flow, **keys)

    def add_product(self, name: str, rank: int) -> None:
        between = self.random.uniform
        mean = 200 / (rank + 1) ** 0.8
        value = between(1500, 3000)
        demand = {"kind": "gamma", "mean": mean, "cv": between(0.25, 0.8)}
        if "slow movers" in self.traits and rank % 3 == 2:
            mean = 0.15 * mean
            demand = {"kind": "discrete", "values": [0, mean / 0.15], "probabilities": [0.85, 0.15]}
        service = {"backorder_cost": HOLDING_RATE * value * between(5, 30)}
        if "lost sales" in self.traits and rank % 2:
            service = {"lost_sale_cost": 0.15 * value}
        if "targets" in self.traits:
            service = dict.fromkeys(service.keys() - {"backorder_cost"}, 0.0)
            service["fill_rate"] = 0.98 if rank < 4 else 0.95
        self.add_material(name, value, mean, demand=demand, **service)

    def add_made_level(
        self, depth: int, names: list[str], inputs: list[str], bought: list[str]
    ) -> None:
        between = self.random.uniform
        names = [name for name in names if name in self.flow]
        lines = [f"line {depth}.{i}" for i in range(max(len(names) // 8, 1))]
        for place, line in enumerate(lines):
            self.add_line(line)
            members = names[place :: len(lines)]
            hours = between(0.55, 0.75) * HOURS / sum(self.flow[name] for name in members)
            for name in members:
                main = inputs[names.index(name) % len(inputs)]
                uses = {str(self.random.choice(bought)): between(0.1, 0.3), main: between(0.7, 1)}
                for used, ratio in uses.items():
                    flow = self.flow.get(used, 0) + ratio * self.flow[name]
                    self.add_material(used, 600 if used in bought else 1000, flow)
                keys = {"setup_cost": between(200, 1200), "lead_time": int(depth == 0)}
                if self.random.random() < 0.3:
                    keys["batch"] = float(np.ceil(self.flow[name] * between(0.2, 0.6)))
                self.add_unit(f"make {name}", name, uses, line, hours, keys)
                if "alternative lines" in self.traits and self.random.random() < 0.3:
                    spare = f"spare line {depth}"
                    self.graph.add_node(spare, kind="material", supply=HOURS / 3)
                    dearer = keys | {"cost": between(2, 10)}
                    self.add_unit(f"make {name} elsewhere", name, uses, spare, 1.3 * hours, dearer)

    def add_line(self, name: str) -> None:
        supply = HOURS
        if "breakdowns" in self.traits:
            transitions = [[0.94, 0.06], [0.6, 0.4]]
            supply = {"kind": "markov", "values": [1.05 * HOURS, 40], "transitions": transitions}
            supply["now"] = 1.05 * HOURS
        self.graph.add_node(name, kind="material", supply=supply)

    def add_unit(self, unit: str, item: str, uses: dict, line: str, hours: float, keys) -> None:
        setup_hours = {line: self.random.uniform(1, 5)}
        self.graph.add_node(unit, kind="unit", setup_inputs=setup_hours, **keys)
        self.graph.add_edge(unit, item)
        for name, ratio in (uses | {line: hours}).items():
            self.graph.add_edge(name, unit, ratio=ratio)

    def add_bought(self, name: str) -> None:
        if name not in self.flow:
            return
        flow = self.flow[name]
        lots = [{}, {"setup_cost": 150.0}, {"batch": float(np.ceil(flow / 3))}]
        keys = lots[self.random.integers(len(lots))] | {"in_progress": flow}
        self.graph.add_node(
            f"buy {name}", kind="unit", lead_time=int(self.random.integers(1, 5)), **keys
        )
        self.graph.add_edge(f"buy {name}", name)
