"""The rule that the engine runs: one period, from the state and the data to every rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from scipy import sparse

from policies.engine.ledger import Ledger
from policies.engine.tape import Value
from policies.rule.choices import Choices, Key
from policies.rule.layout import Layout
from policies.rule.steps.base import Step
from policies.rule.steps.sequence import compile_steps
from policies.rule.steps.workspace import Workspace
from policies.rule.structure import Structure


@dataclass(frozen=True)
class Rule:
    """A network's structure and a policy's choices. The levels are its parameters.

    Rule 1 is the special case that has no levels but basestocks, disposal levels and ceilings.
    """

    structure: Structure
    choices: Choices

    @cached_property
    def keys(self) -> tuple[Key, ...]:
        """The key and names of each parameter: first the basestocks, then the other levels."""
        basestocks = [("basestocks", material) for material in self.structure.stocked]
        return (*basestocks, *self.choices.extras)

    @property
    def width(self) -> int:
        """The number of parameters in a period."""
        return len(self.keys)

    @cached_property
    def layout(self) -> Layout:
        """The orders, sources and weights that follow from the choices."""
        return Layout(self.structure, self.choices)

    @cached_property
    def steps(self) -> list[Step]:
        """What is done in each period, in order. A second sweep repeats the same objects."""
        return compile_steps(self.layout)

    @cached_property
    def echelons(self) -> sparse.csr_array:
        """A matrix whose entry (m, k) is what a unit of k adds to the echelon position of m."""
        if self.layout.has_default_weights:
            return self.structure.echelons
        weights = {material: self.layout.weights[material] for material in self.structure.stocked}
        return self.structure.topology.accumulate(weights)

    def decide(self, ledger: Ledger, parameters: Sequence[Value]) -> None:
        """Record one period's decisions in the ledger, given a value for each of the `keys`."""
        workspace = Workspace(self.layout, ledger, dict(zip(self.keys, parameters, strict=True)))
        for step in self.steps:
            step.run(workspace)
