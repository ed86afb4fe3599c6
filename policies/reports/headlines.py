"""The first lines of a sheet, for someone who will read no further."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from netmodel import Network
from netmodel.core.errors import join_names
from policies.analysis.marginal_values import Gains, limit_name
from policies.reports import proof
from policies.reports.tables import Rough, counted, rounded, show
from policies.results.plan import Plan
from policies.simulation.simulation import Evaluation

Headlines = tuple[list[str], list[tuple[str, str]]]  # sentences, and figures with their captions
_WORTH_NAMING = 0.0005  # of the cost that can be influenced, for 1% more
_FORESEES = {
    "two-stage": (
        "These figures assume that the future is known from the next {} on, so they are too good."
    ),
    "deterministic": "These figures assume that everything takes its mean, so they are too good.",
}


class Vocabulary:
    """The case's own words for money, time and amounts."""

    def __init__(self, network: Network) -> None:
        self._network, currency = network, network.labels.get("currency")
        self.period = network.labels.get("period", "period")
        self.currency, self.in_money = (
            f" {currency}" * bool(currency),
            f" in {currency}" * bool(currency),
        )
        self.cost_title = f"Cost a {self.period}{self.in_money}"

    def money(self, value: float, error: float | None = None) -> str:
        return show(Rough(value, error or None)) + self.currency

    def amount(self, value: float, material: str) -> str:
        measure = self._network.measures.get(material)
        return f"{rounded(value)} {f'{measure} of ' * bool(measure)}{material}"

    def titled(self, text: str) -> str:
        name = self._network.labels.get("name")
        return f"{name}: {text}" if name else text.capitalize()


def of_plan(plan: Plan, limits: Gains, terms: Vocabulary) -> Headlines:
    result, each = plan.evaluation, f"a {terms.period}"
    stake = (result.cost - result.unavoidable) / result.periods
    cost = terms.money(stake, max((result.half_width or 0) / result.periods, 1e-3 * abs(stake)))
    span = (
        "" if plan.problem.long_run else f" over the next {counted(result.periods, terms.period)}"
    )
    lead = [f"The cost that can be influenced is {cost} {each}{span}."]
    if result.unavoidable:
        bill = terms.money(result.unavoidable / result.periods)
        lead[0] += f" Buying and making what is sold takes another {bill} in any case."
    tiles = [(cost, f"{each} can be influenced")]
    if result.service_levels:
        lead.append(_service(result))
        tiles.append((f"{result.service_level:.1%}", "of demand is served on time"))
    if plan.strategy in _FORESEES and plan.problem.network.uncertain:
        lead.append(_FORESEES[plan.strategy].format(terms.period))
    if against := plan.against:
        saving, error = (
            against["saving_per_period"],
            (against["half_width"] or 0) / against["periods"],
        )
        figure = terms.money(abs(saving), max(error, 1e-3 * abs(saving)))
        lead.append(
            _saving(
                result,
                against,
                figure + f" (+/- {rounded(error, error or None)})" * (error > 1e-9) + f" {each}",
            )
        )
        if against["significant"]:
            tiles.append((figure, f"{each} {'less' if saving > 0 else 'more'} than today"))
    if own := plan.certificate:
        if own["inconclusive"]:
            lead.append(proof.INCONCLUSIVE)
        else:
            lead.append(proof.verdict(own, terms.currency, terms.period, result.periods))
        if own["saving"] is not None and own["stake"] and not own["inconclusive"]:
            most = own["saving"] / (1 if own["per_period"] else result.periods)
            tiles.append((terms.money(most, most / 10), f"{each} at most could still be saved"))
    elif plan.strategy == "search":
        lead.append(proof.UNKNOWN)
    if plan.status in ("time_limit", "limit", "interrupted"):
        lead.append("The work was stopped before its end, so a better plan may exist.")
    gains = {name: gain for name, (_, _, gain) in limits.items()}
    best = max(gains, key=gains.__getitem__, default=None)
    if best and gains[best] > _WORTH_NAMING * abs(stake) and not plan._obstacles:
        lead.append(
            f"The best place to invest is the {limit_name(best)}: 1% more saves "
            f"{terms.money(gains[best], gains[best] / 10)} {each}."
        )
    return lead, tiles


def of_frontier(points: Sequence[Mapping[str, Any]], terms: Vocabulary) -> Headlines:
    met = [point for point in points if point["met"]]
    tiles = [
        (
            terms.money(point["cost_per_period"] - point["unavoidable"]),
            f"{point['fill_rate'] * 100:g}%",
        )
        for point in met
    ]
    lead = []
    if tiles:
        each = [f"{cost} at {target}" for cost, target in tiles]
        lead.append(f"The cost a {terms.period} that can be influenced is {join_names(each)}.")
    if missed := [f"{point['fill_rate'] * 100:g}%" for point in points if not point["met"]]:
        lead.append(f"A fill rate of {join_names(missed)} cannot be met for every product.")
    return lead, [(cost, f"a {terms.period} at {target}") for cost, target in tiles[-4:]]


def costliest_first(plan: Plan) -> list[str]:
    network, tanks = plan.problem.network, plan.evaluation.tanks
    prices = network.known("holding_cost", plan.problem.counted).mean(axis=0)
    return sorted(tanks, key=lambda m: -prices[network.index[m]] * (tanks[m]["mean"] or 0))


def _service(result: Evaluation) -> str:
    text, levels = f"It serves {result.service_level:.1%} of demand on time", result.service_levels
    if missed := [name for name, own in result.targets.items() if not own["met"]]:
        return f"{text}, and misses the target for {join_names(missed, 4)}."
    if result.targets:
        return f"{text}, and meets {'every' if len(result.targets) > 1 else 'the'} target."
    worst = min(levels, key=levels.__getitem__)
    return (
        text
        + f", and {levels[worst]:.1%} of {worst}" * (levels[worst] < result.service_level - 0.01)
        + "."
    )


def _saving(result: Evaluation, against: Mapping[str, Any], size: str) -> str:
    text = "Its cost cannot be told from that of today's policy."
    if against["significant"]:
        text = (
            "Against today's policy it "
            f"{'saves' if against['saving'] > 0 else 'costs a further'} {size}."
        )
    if abs(against["unmade"]) > 0.02 * abs(against["saving"]):
        text += " That leaves out the making of what only one of the two sells."
    holding = against["holding"] / against["periods"]
    change = result.holding / result.periods / holding - 1 if holding else 0
    if abs(change) >= 0.005:
        way = "lower" if change < 0 else "higher"
        text += f" Stock, by its holding cost, is {abs(change):.0%} {way}."
    if abs(result.service_level - against["service_level"]) >= 0.0005:
        text += f" Service goes from {against['service_level']:.1%} to {result.service_level:.1%}."
    return text + " Under today's policy the tanks never settle, so this grows with time." * (
        not against["settled"]
    )
