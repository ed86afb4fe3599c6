"""Turns a decision rule into code for the kernel, by running it once on symbolic values."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

from netmodel import Network
from netmodel.dynamics.matrices import matrices_of
from policies.engine.ledger import Ledger
from policies.engine.tape import DATA, SCALAR, STATE, Code, Tape, Value


class Traceable(Protocol):
    """What the engine needs of a decision rule. Rules that compare equal share their code."""

    @property
    def width(self) -> int:
        """The number of parameters in each period."""

    def decide(self, ledger: Ledger, parameters: Sequence[Value]) -> None:
        """Enter the decisions of one period in the ledger."""

    def __hash__(self) -> int: ...


@lru_cache(maxsize=256)
def trace(
    network: Network, rule: Traceable, uncertain: tuple[str, ...], known: tuple[str, ...]
) -> Code:
    """Return the code for one period under a rule, given the names of the input data."""
    tape = Tape()
    state = [tape.step(STATE, i) for i in range(len(matrices_of(network).state_lag))]
    data = {name: tape.step(SCALAR, rule.width + i) for i, name in enumerate(known)}
    data |= {name: tape.step(DATA, i) for i, name in enumerate(uncertain)}
    ledger = Ledger(network, tape, state, data)
    parameters = [tape.step(SCALAR, i) for i in range(rule.width)]
    rule.decide(ledger, parameters)
    next_state, outputs = ledger.close()
    return tape.finish(next_state, outputs)
