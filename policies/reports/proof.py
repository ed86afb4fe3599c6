"""A certificate, in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from policies.reports.tables import counted, rounded

_LARGE_GAP = 0.05
UNKNOWN = "How far this policy is from the best possible is not known; --certify finds out."
INCONCLUSIVE = "The certificate is inconclusive: its bound is too far below the cost to say much."


def verdict(proof: Mapping[str, Any], money: str, period: str, periods: int) -> str:
    """What the policy costs, and the most that any way of running the plant could save."""
    each = f" a {period}" if proof["per_period"] else f" over {counted(periods, period)}"
    text = "With shortage at the cost that each target implies, " * bool(proof["implied_costs"])
    text += _claim(proof, money, each)
    return text[0].upper() + text[1:]


def _claim(proof: Mapping[str, Any], money: str, each: str) -> str:
    if proof["cost"] is None:
        return (
            "no way of running the plant costs less than "
            f"{rounded(proof['lower_bound'])}{money}{each}."
        )
    cost, saving, stake = proof["cost"], proof["saving"], proof["stake"]
    error = abs((proof["half_width"] or 0) * proof["lower_bound"])
    estimated = proof["confidence"] is None
    shares = [f"{saving / cost:.1%} of that"] if cost > 0 else []
    if stake > 0 and abs(cost - stake) > 0.02 * stake:
        shares.append(f"{saving / stake:.1%} of holding plus stockout cost")
    return (
        f"the policy costs {rounded(cost, error)}{money}{each}, and "
        f"{'by our estimate ' * estimated}no way of running the plant could save more than "
        f"{rounded(saving, error)}{money}"
        f"{': ' * bool(shares)}{', or '.join(shares)}."
    )


def details(proof: Mapping[str, Any], strategy: str = "") -> list[str]:
    confidence = proof["confidence"]
    kind = (
        "an estimate"
        if confidence is None
        else "exact"
        if confidence == 1
        else f"{confidence:.0%} sure"
    )
    line = (
        f"The lower bound of {rounded(proof['lower_bound'], 0)} is by {proof['method']}, and is "
        f"{kind}."
    )
    if proof["gap"] is not None:
        line += f" The gap to it is {proof['gap']:.1%} +/- {proof['half_width']:.1%}."
    lines = [line + " It was stopped by Ctrl-C." * proof["interrupted"]]
    if proof["inconclusive"] and proof["implied_costs"]:
        lines.append("Both it and the policy are charged the cost that each target implies.")
    if proof["weak_because"]:
        lines.append(f"It may lie well below the best possible, since {proof['weak_because']}.")
    large = proof["saving"] and proof["saving"] > _LARGE_GAP * min(
        proof["stake"] or proof["cost"], abs(proof["cost"])
    )
    if large and proof["method"] == "sddp" and strategy != "sddp":
        lines.append(
            "More time for --certify may narrow the gap. If it does not, --strategy sddp decides "
            "better than this policy, though without a rule to read."
        )
    return lines
