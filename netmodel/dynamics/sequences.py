"""Converts between the sequences in which lines run their units, and the flows of a period."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from lpkit.arrays import Bools, Floats
from netmodel.core.errors import Faults
from netmodel.network.network import Network
from netmodel.network.state import State


def sequence_flows(
    network: Network, state: State, stated: Mapping[str, Sequence[str]], is_running: Bools
) -> dict[str, Floats]:
    """Return the set-ups and the other flows that follow from a decision's sequences.

    Raises:
        InputError: A line is unknown, or its sequence cannot be run.
    """
    lines = network.lines
    index = network.index
    flows = {name: np.zeros(len(network.units)) for name in ("sequence", "set_up")}
    flows["setups"] = (network.lots.mask & ~lines.mask & is_running).astype(float)
    flows["changeover_costs"] = np.zeros(len(network.units))
    flows["changeover_inputs"] = np.zeros(len(network.materials))
    faults = Faults()
    faults.check_keys(stated, lines.units, "sequences")
    for line, units in lines.units.items():
        set_up = state.lines.get(line)
        running = [unit for unit in units if is_running[index[unit]]]
        with faults.at(f"infeasible decision: the sequence of {line!r}"):
            sequence = lines.checked_sequence(line, set_up, stated.get(line), running)
            flows["sequence"][[index[unit] for unit in sequence]] = range(1, 1 + len(sequence))
            flows["set_up"][[index[unit] for unit in sequence[-1:]]] = 1
            for previous, unit in pairwise(sequence if set_up else ["", *sequence]):
                changeover = lines.changeovers.get(unit, {}).get(previous)
                if changeover is None:
                    flows["setups"][index[unit]] = 1
                    continue
                flows["changeover_costs"][index[unit]] = changeover.cost
                for material, amount in changeover.inputs.items():
                    flows["changeover_inputs"][index[material]] += amount
    faults.raise_if_any()
    return flows


def sequences_from(network: Network, places: Floats) -> dict[str, list[str]]:
    """Return each line's sequence, given each unit's place in it, or 0 for none."""
    sequences = {}
    for line, units in network.lines.units.items():
        place_of = {unit: round(places[network.index[unit]]) for unit in units}
        sequences[line] = sorted(filter(place_of.get, units), key=place_of.__getitem__)
    return sequences
