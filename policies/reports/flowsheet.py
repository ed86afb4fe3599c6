"""Draws a network from left to right, with its echelons and parallel arrangements marked.

The layout is layered, after Sugiyama. A node's column is its longest distance from the downstream
end. A few sweeps then sort each column by the mean height of each node's neighbours, which reduces
the crossings of edges.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from netmodel import Network
from policies.reports.style import GREY, colour, short_label

Position = tuple[float, float]

_MAX_SMALL_NODES = 40  # a small network gets large markers, names of units, and routed edges
_MAX_LABELLED_NODES = 400  # a larger network is drawn without any text
_MAX_LEGEND_ARRANGEMENTS = 6
_MAX_NAME_LENGTH = 22  # characters
_SWEEPS = 5  # of the layout, in alternating directions
_CURVE_POINTS = 14  # on an edge

_TANK_COLOUR = "#374151"
_UNIT_COLOUR = "#9ca3af"
_EDGE_COLOUR = "#aab2bd"


@dataclass(frozen=True)
class _Placement:
    """Where the nodes and edges of a network are drawn.

    Attributes:
        positions: The column and height of each node, and of each waypoint of a long edge.
        paths: Each edge, as its tail, its waypoints and its head.
        columns: The number of columns.
        rows: The number of nodes in the fullest column.
        is_small: Whether there is room for full detail.
        is_labelled: Whether there is room for any text.
    """

    positions: dict[Any, Position]
    paths: list[list[Any]]
    columns: int
    rows: int
    is_small: bool
    is_labelled: bool


def draw_flowsheet(network: Network) -> Figure:
    """Draw a network, with a colour for each group of tanks that compete for a resource."""
    layout = _lay_out(network)
    row_height = 0.6 if layout.is_small else 0.36  # inches, like the sizes below
    width = min(max(8, 0.95 * layout.columns), 22)
    height = min(max(2.4, 1.2 + row_height * layout.rows), 26)
    figure = Figure(figsize=(width, height))
    axes = figure.add_subplot()
    axes.set_axis_off()
    axes.set(
        xlim=(-0.5, layout.columns - 0.5), ylim=(layout.rows / 2 + 0.1, -layout.rows / 2 - 0.2)
    )

    echelons = _echelon_numbers(network)
    arrangement_of: dict[str, int] = {}  # the first that each material is in
    for number, arrangement in enumerate(network.topology.parallel):
        for material in arrangement.materials:
            arrangement_of.setdefault(material, number)
    _draw_edges(axes, network, layout)
    _draw_nodes(axes, network, layout, echelons, arrangement_of)
    if layout.is_labelled:
        _draw_labels(axes, network, layout, echelons)
    handles = _legend_handles(network, arrangement_of)
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


def _echelon_numbers(network: Network) -> dict[str, int]:
    """Return the echelon of each tank, counted from 1 at the downstream end."""
    next_tanks = network.topology.next_storable
    echelons: dict[str, int] = {}
    for name in reversed(network.topology.order):
        if name in next_tanks:
            echelons[name] = 1 + max((echelons[tank] for tank in next_tanks[name]), default=0)
    return echelons


def _draw_edges(axes: Axes, network: Network, layout: _Placement) -> None:
    """Draw the forward flows as curves, and the recycles as dashed arrows."""
    positions = layout.positions
    curves = [
        _curve(positions[start], positions[end])
        for path in layout.paths
        for start, end in pairwise(path)
    ]
    flows = LineCollection(
        curves,
        colors=_EDGE_COLOUR,
        linewidths=0.9 if layout.is_labelled else 0.2,
        zorder=1,
        rasterized=not layout.is_labelled,
    )
    axes.add_collection(flows)
    for unit, material in network.topology.recycles:
        arrow = {
            "arrowstyle": "->",
            "color": GREY,
            "linestyle": "--",
            "connectionstyle": "arc3,rad=-0.35",
            "shrinkB": 9,
        }
        axes.annotate("", positions[material], positions[unit], arrowprops=arrow)


def _curve(start: Position, end: Position) -> Any:
    """Return the points of an S-shaped curve that is level at both ends."""
    t = np.linspace(0, 1, _CURVE_POINTS)[:, None]
    return start + np.hstack([t, t * t * (3 - 2 * t)]) * np.subtract(end, start)


def _draw_nodes(
    axes: Axes,
    network: Network,
    layout: _Placement,
    echelons: dict[str, int],
    arrangement_of: dict[str, int],
) -> None:
    """Draw units as squares, tanks as filled circles, and other materials as open circles."""
    if layout.is_small:
        area = 260  # of a tank's marker, in square points
    elif layout.is_labelled:
        area = 150
    else:
        area = 8

    def scatter(names: Any, **style: Any) -> None:
        x, y = np.reshape([layout.positions[name] for name in names], (-1, 2)).T
        axes.scatter(x, y, zorder=2, **style)

    not_stored = [name for name in network.materials if name not in echelons]
    tank_colours = [
        colour(arrangement_of[name]) if name in arrangement_of else _TANK_COLOUR
        for name in echelons
    ]
    scatter(network.units, marker="s", s=area / 4, c=_UNIT_COLOUR)
    scatter(not_stored, s=area / 2, c="white", edgecolors=GREY)
    scatter(echelons, s=area, c=tank_colours)


def _draw_labels(
    axes: Axes, network: Network, layout: _Placement, echelons: dict[str, int]
) -> None:
    """Write each material's name above it, each unit's below it, and the echelon in each tank."""
    material_offset = 10 if layout.is_small else 7.5  # points
    for name in network.topology.flow:
        is_unit = name in network.units
        if layout.is_small or not is_unit:
            axes.annotate(
                short_label(name, _MAX_NAME_LENGTH),
                layout.positions[name],
                (0, -14 if is_unit else material_offset),
                textcoords="offset points",
                ha="center",
                fontsize=8 if layout.is_small else 7,
                color=GREY if is_unit else "black",
            )
        if name in echelons:
            x, y = layout.positions[name]
            number = str(echelons[name])
            axes.text(x, y, number, ha="center", va="center_baseline", color="white", fontsize=8)


def _legend_handles(network: Network, arrangement_of: dict[str, int]) -> list[Line2D]:
    """Return the legend's entries: the kinds of node, and the first arrangements' colours."""

    def handle(label: str, fill: str, marker: str = "o") -> Line2D:
        return Line2D([], [], ls="", marker=marker, mfc=fill, mec=GREY, mew=0.5, ms=8, label=label)

    handles = [
        handle("tank, with its echelon", _TANK_COLOUR),
        handle("cannot be stored", "white"),
        handle("unit", _UNIT_COLOUR, "s"),
    ]
    for number, arrangement in enumerate(network.topology.parallel[:_MAX_LEGEND_ARRANGEMENTS]):
        if number in arrangement_of.values():
            resources = short_label(", ".join(arrangement.resources))
            handles.append(handle(f"compete for {resources}", colour(number)))
    return handles


def _lay_out(network: Network) -> _Placement:
    """Assign each node a column and a height."""
    flow = network.topology.flow
    is_small = len(flow) <= _MAX_SMALL_NODES
    depths: dict[Any, int] = {}
    for node in reversed(network.topology.order):
        depths[node] = max((depths[successor] + 1 for successor in flow[node]), default=0)

    paths: list[list[Any]] = []
    graph: nx.DiGraph[Any] = nx.DiGraph()
    graph.add_nodes_from(flow)
    for tail, head in flow.edges:
        waypoints = {}
        if is_small:  # a long edge gets a place in each column, so that it runs through no node
            waypoints = {
                (tail, depth): depth for depth in range(depths[tail] - 1, depths[head], -1)
            }
        depths.update(waypoints)
        paths.append([tail, *waypoints, head])
        nx.add_path(graph, paths[-1])

    columns = defaultdict(list)
    max_depth = max(depths.values())
    for node in graph:
        columns[max_depth - depths[node]].append(node)
    rows = max(map(len, columns.values()))
    heights = _heights(graph, columns, rows)
    positions = {node: (float(x), heights[node]) for x, nodes in columns.items() for node in nodes}
    is_labelled = len(flow) <= _MAX_LABELLED_NODES
    return _Placement(positions, paths, len(columns), rows, is_small, is_labelled)


def _heights(graph: nx.DiGraph[Any], columns: dict[int, list[Any]], rows: int) -> dict[Any, float]:
    """Return each node's height by the barycentre method, which sorts the columns in place."""
    heights = dict.fromkeys(graph, 0.0)
    for sweep in range(_SWEEPS):
        goes_upstream = sweep % 2 == 0
        neighbours = graph.succ if goes_upstream else graph.pred
        for _, nodes in sorted(columns.items(), reverse=goes_upstream):
            barycentres = {
                node: fmean([heights[other] for other in neighbours[node]] or [heights[node]])
                for node in nodes
            }
            nodes.sort(key=barycentres.__getitem__)
            spacing = rows / len(nodes)
            for i, node in enumerate(nodes):
                heights[node] = (i + 0.5) * spacing - rows / 2
    return heights
