"""Refuses lots that could never be run, and supplies that could not be taken."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from netmodel.core.errors import Faults, InputError, suggest
from netmodel.core.schedule import Schedule
from netmodel.uncertainty.finite import Discrete, Markov

Nodes = Mapping[str, Mapping[str, Any]]


def check_must_take(material: Mapping[str, Any]) -> None:
    if not material.get("must_take"):
        return
    if "supply" not in material:
        raise InputError("must_take needs a supply. Give it one, or remove must_take.")
    if _highest(material["supply"], 0) == math.inf:
        raise InputError(
            "a supply without limit cannot all be taken. Limit it, or remove must_take."
        )
    if _room(material) < math.inf and "disposal_cost" not in material:
        raise InputError(
            "its supply must be taken, and may have nowhere to go. Give it a disposal_cost, or a "
            "tank without a max_stock."
        )


def check_lots(
    materials: Nodes, units: Nodes, ratios: Mapping[tuple[str, str], float], faults: Faults
) -> None:
    for unit, values in units.items():
        batch, least = values.get("batch") or 0, values.get("min_rate") or 0
        smallest = batch * max(math.ceil(least / batch - 1e-9), 1) if batch else least
        what = (
            f"unit {unit!r}: its {'batch' if smallest == batch else 'smallest run'} of {smallest:g}"
        )
        remedy = f"Lower its {'batch' if smallest == batch else 'min_rate'}"
        if smallest > (capacity := _highest(values.get("capacity"), math.inf)) * (1 + 1e-9):
            faults.add(
                f"{what} is larger than its capacity of {capacity:g}. {remedy}, or raise the "
                "capacity."
            )
        for name, amount in (values.get("setup_inputs") or {}).items():
            if name not in materials:
                faults.add(
                    f"unit {unit!r}, setup_inputs: there is no material {name!r}. "
                    f"{suggest(name, materials)}"
                )
            elif not any(m == name for _, m in ratios) and not _room(materials[name]):
                supply = _highest(materials[name].get("supply", Schedule(np.zeros(1))), math.inf)
                if amount + smallest * ratios.get((name, unit), 0) > supply * (1 + 1e-9):
                    faults.add(
                        f"unit {unit!r}: a set-up and its smallest run need more {name!r} than "
                        f"its supply of {supply:g}. Lower them, or raise the supply."
                    )
        for name, material in materials.items() if smallest else ():
            made, room = smallest * ratios.get((unit, name), 0), _room(material)
            if room and made > room * (1 + 1e-9):
                faults.add(
                    f"{what} gives {made:g} of {name!r}, which has room for {room:g}. {remedy}, "
                    "or raise the max_stock."
                )


def _room(material: Mapping[str, Any]) -> float:
    if "holding_cost" not in material:
        return 0.0
    tank = material.get("max_stock")
    return math.inf if tank is None else float(tank - (material.get("min_stock") or 0))


def _highest(quantity: Any, otherwise: float) -> float:
    """The most that a supply or capacity can be, where its values are listed."""
    if isinstance(quantity, Discrete | Markov):
        quantity = quantity.values
    return float(quantity.entries.max()) if isinstance(quantity, Schedule) else otherwise
