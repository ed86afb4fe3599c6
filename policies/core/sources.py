"""Opens the network and the state that a caller gave as an object, a graph or a path."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

import netmodel
from lpkit.files import PathLike
from netmodel import Case, Network, Scenarios, State
from netmodel.core.errors import within
from netmodel.io.case import with_stated_fill_rate
from netmodel.network.keys import parse_fill_rate
from netmodel.network.schema import with_fill_rate
from netmodel.network.targets import with_targets
from policies.core.settings import first_given

Source = Network | Case | nx.DiGraph | PathLike  # type: ignore[type-arg]
ScenarioSource = int | Scenarios | PathLike
StateSource = State | PathLike

# A material with demand needs a shortage cost or a target. Work that reads neither opens the case
# with this target, so that a case without them is accepted.
ANY_TARGET = 0.5


def open_case(source: Source, fill_rate: Any = None) -> Case | Network:
    """Return the case at a path, or the network of a graph. See `open_source` for `fill_rate`."""
    if isinstance(source, str | os.PathLike):
        return netmodel.read_case(source, fill_rate=fill_rate)
    if isinstance(source, Case):
        return with_stated_fill_rate(source, fill_rate)
    return source if isinstance(source, Network) else Network(with_fill_rate(source, fill_rate))


def open_source(source: Source, fill_rate: Any = None) -> tuple[Network, Mapping[str, Any]]:
    """Return the network, and the `[defaults]` of its case file if it has one.

    `fill_rate` becomes the target of every material with demand that has none of its own.
    """
    source = open_case(source, fill_rate)
    network = source.network if isinstance(source, Case) else source
    defaults = source.defaults if isinstance(source, Case) else {}
    if fill_rate is not None:
        with within("fill_rate"):
            target = parse_fill_rate(fill_rate)
        without_target = [name for name in products_of(network) if name not in network.targets]
        if without_target:
            network = with_targets(network, dict.fromkeys(without_target, target))
    return network, defaults


def open_state(network: Network, state: StateSource | None, defaults: Mapping[str, Any]) -> State:
    """Return the caller's state, or else that of the case's defaults, or else the network's."""
    state = first_given(state, defaults.get("state"), network.state)
    if isinstance(state, State):
        return state
    return netmodel.read_state(network, state)


def products_of(network: Network) -> list[str]:
    """Return the materials that have demand."""
    return [network.materials[i] for i in np.flatnonzero(network.demanded)]
