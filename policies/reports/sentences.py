"""Writes a whole policy as the steps of one period, in the plant's own names."""

from __future__ import annotations

from netmodel import Network
from policies.reports.tables import rounded
from policies.rule.binding import bind_rule
from policies.rule.steps.wording import Sentence, Wording
from policies.simulation.policy import Policy

_SIGNIFICANT_DIGITS = 4


def sentences(policy: Policy, network: Network) -> list[Sentence]:
    """Return the sentences in the rule's order, each with its keys in the policy file."""
    rule = bind_rule(policy, network)
    words = Wording(policy, rule.layout, _figure)
    steps = dict.fromkeys(rule.steps)  # a second sweep is not told again
    return [Sentence(f"{text}.", keys) for step in steps for text, keys in step.describe(words)]


def _figure(level: float) -> str:
    return rounded(float(f"{level:.{_SIGNIFICANT_DIGITS}g}"), 0)
