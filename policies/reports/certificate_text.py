"""Puts a certificate, which compares a policy's cost with a lower bound, into words.

A certificate's key "stake" is the policy's holding plus stockout cost, and its key "saving" is the
distance from the policy's cost down to the bound.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from policies.reports.tables import counted, rounded
from policies.reports.vocabulary import Vocabulary

UNKNOWN = "How far this policy is from the best possible is not known; --certify finds out."
INCONCLUSIVE = "The certificate is inconclusive: its bound is too far below the cost to say much."

_LARGE_GAP = 0.05  # share of the holding plus stockout cost, above which advice is given
_MIN_OTHER_COST = 0.02  # share of the same; with less, both percentages would say one thing


def verdict(certificate: Mapping[str, Any], vocabulary: Vocabulary, periods: int) -> str:
    """Return a sentence on the policy's cost, and on the most that any other could save."""
    if certificate["per_period"]:
        span = f" a {vocabulary.period}"
    else:
        span = f" over {counted(periods, vocabulary.period)}"
    text = _claim(certificate, vocabulary.currency, span)
    if certificate["implied_costs"]:
        return f"With shortage at the cost that each target implies, {text}"
    return text[0].upper() + text[1:]


def details(certificate: Mapping[str, Any], strategy: str = "") -> list[str]:
    """Return sentences on how the bound was found, why it may be weak, and what to try next."""
    lines = [_bound_sentences(certificate)]
    if certificate["inconclusive"] and certificate["implied_costs"]:
        lines.append("Both it and the policy are charged the cost that each target implies.")
    if certificate["weak_because"]:
        lines.append(
            f"It may lie well below the best possible, since {certificate['weak_because']}."
        )
    if _has_large_gap(certificate) and certificate["method"] == "sddp" and strategy != "sddp":
        lines.append(
            "More time for --certify may narrow the gap. If it does not, --strategy sddp decides "
            "better than this policy, though without a rule to read."
        )
    return lines


def _claim(certificate: Mapping[str, Any], currency: str, span: str) -> str:
    """Return the verdict's main clause, starting in lower case."""
    cost = certificate["cost"]
    bound = certificate["lower_bound"]
    if cost is None:
        return f"no way of running the plant costs less than {rounded(bound)}{currency}{span}."
    saving = certificate["saving"]
    inventory_cost = certificate["stake"]
    shares = []
    if cost > 0:
        shares.append(f"{saving / cost:.1%} of that")
    if inventory_cost > 0 and abs(cost - inventory_cost) > _MIN_OTHER_COST * inventory_cost:
        shares.append(f"{saving / inventory_cost:.1%} of holding plus stockout cost")
    as_shares = ": " + ", or ".join(shares) if shares else ""
    caveat = "by our estimate " if certificate["confidence"] is None else ""
    error = abs((certificate["half_width"] or 0) * bound)  # the half-width is relative
    return (
        f"the policy costs {rounded(cost, error)}{currency}{span}, and {caveat}no way of running "
        f"the plant could save more than {rounded(saving, error)}{currency}{as_shares}."
    )


def _bound_sentences(certificate: Mapping[str, Any]) -> str:
    """Return the bound, its method, its confidence and the gap to it, as one paragraph."""
    confidence = certificate["confidence"]
    if confidence is None:
        certainty = "an estimate"
    elif confidence == 1:
        certainty = "exact"
    else:
        certainty = f"{confidence:.0%} sure"
    bound = rounded(certificate["lower_bound"], 0)
    text = f"The lower bound of {bound} is by {certificate['method']}, and is {certainty}."
    if certificate["gap"] is not None:
        text += f" The gap to it is {certificate['gap']:.1%} +/- {certificate['half_width']:.1%}."
    if certificate["interrupted"]:
        text += " It was stopped by Ctrl-C."
    return text


def _has_large_gap(certificate: Mapping[str, Any]) -> bool:
    if not certificate["saving"]:
        return False
    reference_cost = min(certificate["stake"] or certificate["cost"], abs(certificate["cost"]))
    return bool(certificate["saving"] > _LARGE_GAP * reference_cost)
