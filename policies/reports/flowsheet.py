"""Draws a network from left to right, with its arrangements and echelons marked."""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from statistics import fmean
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from netmodel import Network
from policies.reports.style import GREY, colour, short

_MOST_LABELLED = 400
_SMALL = 40
_MOST_IN_LEGEND = 6


def flowsheet(network: Network) -> Figure:
    topology = network.topology
    place, paths, columns, tallest = _layout(network)
    labelled, small = len(topology.flow) <= _MOST_LABELLED, len(topology.flow) <= _SMALL
    figure = Figure(
        figsize=(
            min(max(8, 0.95 * columns), 22),
            min(max(2.4, 1.2 + (0.6 if small else 0.36) * tallest), 26),
        )
    )
    axes = figure.add_subplot()
    axes.set_axis_off()
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(tallest / 2 + 0.1, -tallest / 2 - 0.2))
    curves = [_curve(place[a], place[b]) for path in paths for a, b in pairwise(path)]
    axes.add_collection(
        LineCollection(
            curves,
            colors="#aab2bd",
            linewidths=0.9 if labelled else 0.2,
            zorder=1,
            rasterized=not labelled,
        )
    )
    for unit, material in topology.recycles:
        arrow = {
            "arrowstyle": "->",
            "color": GREY,
            "linestyle": "--",
            "connectionstyle": "arc3,rad=-0.35",
            "shrinkB": 9,
        }
        axes.annotate("", place[material], place[unit], arrowprops=arrow)

    echelon: dict[str, int] = {}
    for name in (name for name in reversed(topology.order) if name in topology.next_storable):
        echelon[name] = 1 + max(
            (echelon[after] for after in topology.next_storable[name]), default=0
        )
    group = {
        m: i
        for i, arrangement in reversed(list(enumerate(topology.parallel)))
        for m in arrangement.materials
    }
    size = 260 if small else 150 if labelled else 8
    plain = [name for name in network.materials if name not in echelon]
    fills = [colour(group[name]) if name in group else "#374151" for name in echelon]
    kinds: list[tuple[Any, dict[str, Any]]] = [
        (network.units, {"marker": "s", "s": size / 4, "c": "#9ca3af"}),
        (plain, {"s": size / 2, "c": "white", "edgecolors": GREY}),
        (echelon, {"s": size, "c": fills}),
    ]
    for names, look in kinds:
        axes.scatter(*np.reshape([place[name] for name in names], (-1, 2)).T, zorder=2, **look)
    for name in topology.flow if labelled else ():
        is_unit = name in network.units
        if small or not is_unit:
            offset = (0, -14 if is_unit else 10 if small else 7.5)
            axes.annotate(
                short(name, 22),
                place[name],
                offset,
                textcoords="offset points",
                ha="center",
                fontsize=8 if small else 7,
                color=GREY if is_unit else "black",
            )
        if name in echelon:
            axes.text(
                *place[name],
                str(echelon[name]),
                ha="center",
                va="center_baseline",
                color="white",
                fontsize=8,
            )

    def key(label: str, fill: str, marker: str = "o") -> Line2D:
        return Line2D([], [], ls="", marker=marker, mfc=fill, mec=GREY, mew=0.5, ms=8, label=label)

    legend = [
        key("tank, with its echelon", "#374151"),
        key("cannot be stored", "white"),
        key("unit", "#9ca3af", "s"),
    ]
    for i, arrangement in enumerate(topology.parallel[:_MOST_IN_LEGEND]):
        if i in group.values():
            legend.append(key(f"compete for {short(', '.join(arrangement.resources))}", colour(i)))
    figure.legend(handles=legend, loc="outside lower center", ncols=4)
    return figure


def _layout(network: Network) -> tuple[dict[Any, tuple[float, float]], list[list[Any]], int, int]:
    """Columns by distance from the downstream end, each ordered by where its neighbours are.

    Returns each node's place, each edge as a path of nodes, and the columns' count and height.
    """
    flow = network.topology.flow
    depth: dict[Any, int] = {}
    for node in reversed(network.topology.order):
        depth[node] = max((depth[after] + 1 for after in flow[node]), default=0)
    # In a small network a long edge gets a place in each column, so it runs through no node.
    paths: list[list[Any]] = []
    graph: nx.DiGraph[Any] = nx.DiGraph()
    graph.add_nodes_from(flow)
    for tail, head in flow.edges:
        between = range(depth[tail] - 1, depth[head], -1) if len(flow) <= _SMALL else ()
        depth |= {(tail, level): level for level in between}
        paths.append([tail, *((tail, level) for level in between), head])
        nx.add_path(graph, paths[-1])
    columns, last = defaultdict(list), max(depth.values())
    for node in graph:
        columns[last - depth[node]].append(node)
    tallest = max(map(len, columns.values()))
    height = dict.fromkeys(graph, 0.0)
    for sweep in range(5):
        neighbours = graph.pred if sweep % 2 else graph.succ
        for _, nodes in sorted(columns.items(), reverse=not sweep % 2):
            nodes.sort(
                key=lambda n: fmean([height[other] for other in neighbours[n]] or [height[n]])
            )
            spacing = tallest / len(nodes)
            height |= {node: (i + 0.5) * spacing - tallest / 2 for i, node in enumerate(nodes)}
    place = {node: (float(x), height[node]) for x, nodes in columns.items() for node in nodes}
    return place, paths, len(columns), tallest


def _curve(start: tuple[float, float], end: tuple[float, float]) -> Any:
    t = np.linspace(0, 1, 14)[:, None]
    return start + np.hstack([t, t * t * (3 - 2 * t)]) * np.subtract(end, start)
