"""Writes the opening sentences and key figures of a plan's sheet, for a reader in a hurry.

The sheet calls the controllable cost "the cost that can be influenced". It is the total cost less
the unavoidable cost of buying and making what is sold.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from netmodel.core.errors import join_names
from policies.analysis.marginal_values import Gains, limit_name
from policies.reports import certificate_text
from policies.reports.tables import ZERO_TOLERANCE, counted, rounded
from policies.reports.vocabulary import Vocabulary
from policies.results.plan import Plan
from policies.simulation.simulation import Evaluation

_MIN_RELATIVE_ERROR = 1e-3  # even an exact cost is rounded as if it had this error
_MAX_NAMED_MISSES = 4  # products that miss their target

# The smallest effects that are worth a mention.
_MIN_INVESTMENT_GAIN = 0.0005  # share of the controllable cost that 1% more of a limit saves
_MIN_WORST_PRODUCT_GAP = 0.01  # by which its fill rate is below the overall one
_MIN_UNMADE_SHARE = 0.02  # of the saving against today's policy
_MIN_HOLDING_CHANGE = 0.005  # relative to today's policy; less would be shown as 0%
_MIN_FILL_RATE_CHANGE = 0.0005  # against today's policy; fill rates are shown to 0.1%

_CHANGING_SETTINGS = (
    "The min/max settings hold for this {0} only. --levels constant gives settings to keep."
)
_FORESIGHT_CAVEATS = {  # by strategy
    "two-stage": (
        "These figures assume that the future is known from the next {} on, so they are too good."
    ),
    "deterministic": "These figures assume that everything takes its mean, so they are too good.",
}


@dataclass
class Headlines:
    """The opening of a sheet.

    Attributes:
        lead: The sentences.
        tiles: The key figures, each with its caption.
    """

    lead: list[str] = field(default_factory=list)
    tiles: list[tuple[str, str]] = field(default_factory=list)


def plan_headlines(plan: Plan, gains: Gains, vocabulary: Vocabulary) -> Headlines:
    """Return a plan's cost, service, saving, distance from the optimum and best investment."""
    evaluation = plan.evaluation
    headlines = Headlines()
    _add_cost(headlines, plan, vocabulary)
    if evaluation.service_levels:
        headlines.lead.append(_service_sentence(evaluation))
        headlines.tiles.append((f"{evaluation.service_level:.1%}", "of demand is served on time"))
    _add_stock_value(headlines, plan, vocabulary)
    if plan.strategy in _FORESIGHT_CAVEATS and plan.problem.network.uncertain:
        headlines.lead.append(_FORESIGHT_CAVEATS[plan.strategy].format(vocabulary.period))
    if plan.problem.settings.min_max and plan.policy and plan.policy.periods < math.inf:
        headlines.lead.append(_CHANGING_SETTINGS.format(vocabulary.period))
    if plan.against:
        _add_comparison(headlines, evaluation, plan.against, vocabulary)
    if plan.certificate:
        _add_certificate(headlines, plan.certificate, evaluation.periods, vocabulary)
    elif plan.strategy == "search" and not plan.network.lots:  # with lots the bound is too weak
        headlines.lead.append(certificate_text.UNKNOWN)
    if plan.status in ("time_limit", "limit", "interrupted"):
        headlines.lead.append("The work was stopped before its end, so a better plan may exist.")
    if not plan._obstacles:
        _add_investment(headlines, evaluation, gains, vocabulary)
    return headlines


def _add_cost(headlines: Headlines, plan: Plan, vocabulary: Vocabulary) -> None:
    """Add the controllable and the unavoidable cost per period."""
    evaluation = plan.evaluation
    periods = evaluation.periods
    controllable = _controllable_cost_per_period(evaluation)
    error = max((evaluation.half_width or 0) / periods, _MIN_RELATIVE_ERROR * abs(controllable))
    figure = vocabulary.money(controllable, error)
    span = "" if plan.problem.long_run else f" over the next {counted(periods, vocabulary.period)}"
    text = f"The cost that can be influenced is {figure} a {vocabulary.period}{span}."
    if evaluation.unavoidable:
        unavoidable = vocabulary.money(evaluation.unavoidable / periods)
        text += f" Buying and making what is sold takes another {unavoidable} in any case."
    headlines.lead.append(text)
    headlines.tiles.append((figure, f"a {vocabulary.period} can be influenced"))


def _add_stock_value(headlines: Headlines, plan: Plan, vocabulary: Vocabulary) -> None:
    """Add what the stock on hand is worth now and typically, if anything has a value."""
    index = plan.network.index
    prices = plan._prices
    now = float(plan._present.stock @ prices)
    typical = sum(
        (tank["mean"] or 0) * prices[index[m]] for m, tank in plan.evaluation.tanks.items()
    )
    if max(now, typical) > ZERO_TOLERANCE:
        figure = vocabulary.money(typical)
        today = vocabulary.money(now)
        headlines.lead.append(f"The stock is worth {today} now, and typically {figure}.")
        headlines.tiles.append((figure, f"typically in stock; {today} now"))


def _service_sentence(evaluation: Evaluation) -> str:
    """Return the overall fill rate, and the verdict on the targets or else the worst product."""
    text = f"It serves {evaluation.service_level:.1%} of demand on time"
    missed = [name for name, target in evaluation.targets.items() if not target["met"]]
    if missed:
        return f"{text}, and misses the target for {join_names(missed, _MAX_NAMED_MISSES)}."
    if evaluation.targets:
        return f"{text}, and meets {'every' if len(evaluation.targets) > 1 else 'the'} target."
    fill_rates = evaluation.service_levels
    worst = min(fill_rates, key=fill_rates.__getitem__)
    if fill_rates[worst] < evaluation.service_level - _MIN_WORST_PRODUCT_GAP:
        return f"{text}, and {fill_rates[worst]:.1%} of {worst}."
    return f"{text}."


def _add_comparison(
    headlines: Headlines, evaluation: Evaluation, today: Mapping[str, Any], vocabulary: Vocabulary
) -> None:
    """Add what the plan saves against today's policy, and what else differs between them."""
    text = "Its cost cannot be told from that of today's policy."
    if today["significant"]:
        saving = today["saving_per_period"]
        error = (today["half_width"] or 0) / today["periods"]
        figure = vocabulary.money(abs(saving), max(error, _MIN_RELATIVE_ERROR * abs(saving)))
        interval = f" (+/- {rounded(error, error)})" if error > ZERO_TOLERANCE else ""
        verb = "saves" if today["saving"] > 0 else "costs a further"
        text = f"Against today's policy it {verb} {figure}{interval} a {vocabulary.period}."
        direction = "less" if saving > 0 else "more"
        headlines.tiles.append((figure, f"a {vocabulary.period} {direction} than today"))
    headlines.lead.append(" ".join([text, *_comparison_remarks(evaluation, today)]))


def _comparison_remarks(evaluation: Evaluation, today: Mapping[str, Any]) -> list[str]:
    """Return sentences on how stock and service differ from today, and caveats on the saving."""
    remarks = []
    if abs(today["unmade"]) > _MIN_UNMADE_SHARE * abs(today["saving"]):
        remarks.append("That leaves out the making of what only one of the two sells.")
    todays_holding = today["holding"] / today["periods"]
    change = evaluation.holding / evaluation.periods / todays_holding - 1 if todays_holding else 0
    if abs(change) >= _MIN_HOLDING_CHANGE:
        direction = "lower" if change < 0 else "higher"
        remarks.append(f"Stock, by its holding cost, is {abs(change):.0%} {direction}.")
    if abs(evaluation.service_level - today["service_level"]) >= _MIN_FILL_RATE_CHANGE:
        remarks.append(
            f"Service goes from {today['service_level']:.1%} to {evaluation.service_level:.1%}."
        )
    if not today["settled"]:
        remarks.append("Under today's policy the tanks never settle, so this grows with time.")
    return remarks


def _add_certificate(
    headlines: Headlines, certificate: Mapping[str, Any], periods: int, vocabulary: Vocabulary
) -> None:
    """Add the most that any way of running the plant could still save."""
    if certificate["inconclusive"]:
        headlines.lead.append(certificate_text.INCONCLUSIVE)
        return
    headlines.lead.append(certificate_text.verdict(certificate, vocabulary, periods))
    if certificate["saving"] is not None and certificate["stake"]:
        saving = certificate["saving"] / (1 if certificate["per_period"] else periods)
        caption = f"a {vocabulary.period} at most could still be saved"
        headlines.tiles.append((_two_digit_sum(saving, vocabulary), caption))


def _add_investment(
    headlines: Headlines, evaluation: Evaluation, gains: Gains, vocabulary: Vocabulary
) -> None:
    """Add the limit of which 1% more saves most, if that saving is worth a mention."""
    savings = {name: saving for name, (_, _, saving) in gains.items()}
    best = max(savings, key=savings.__getitem__, default=None)
    threshold = _MIN_INVESTMENT_GAIN * abs(_controllable_cost_per_period(evaluation))
    if best and savings[best] > threshold:
        headlines.lead.append(
            f"The best place to invest is the {limit_name(best)}: 1% more saves "
            f"{_two_digit_sum(savings[best], vocabulary)} a {vocabulary.period}."
        )


def _controllable_cost_per_period(evaluation: Evaluation) -> float:
    return (evaluation.cost - evaluation.unavoidable) / evaluation.periods


def _two_digit_sum(value: float, vocabulary: Vocabulary) -> str:
    return vocabulary.money(value, error=value / 10)
