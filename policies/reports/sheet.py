"""Assembles the planner's sheet: what to run, what to hold, the service, the cost and the rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from netmodel import Decision, Network, State
from policies.analysis.marginal_values import limit_savings
from policies.reports import certificate_text
from policies.reports.attention import attention_items
from policies.reports.decision_tables import (
    materials_table,
    run_now_table,
    sequences_table,
    stock_table,
)
from policies.reports.evaluation_tables import (
    costs_table,
    investments_table,
    service_table,
    tanks_table,
)
from policies.reports.headlines import plan_headlines
from policies.reports.histories import calendar_sentence, histories_of, histories_table
from policies.reports.policy_tables import policy_tables, settings_table
from policies.reports.tables import Summary, counted, format_cell, rounded
from policies.reports.vocabulary import Vocabulary
from policies.results.plan import Plan

_MAX_ITEMS_IN_SENTENCES = 12
_MIN_REPORTED_GAP = 1e-6  # a smaller relative gap is the solver's tolerance


def is_site(plan: Plan) -> bool:
    """Return whether a plan has too many items to be told in sentences and drawn as a whole."""
    return len(plan.network.topology.stocked) > _MAX_ITEMS_IN_SENTENCES


def plan_sheet(plan: Plan, may_simulate: bool = True) -> Summary:
    """Return the sheet of a plan, or of a policy that was only evaluated.

    Without `may_simulate`, it leaves out what would have to be simulated first.
    """
    network = plan.problem.network
    evaluation = plan.evaluation
    vocabulary = Vocabulary(network)
    has_marginal_values = may_simulate or not callable(plan._marginal_values)
    gains = limit_savings(plan) if has_marginal_values else {}
    # For a site, the list of items stands for the tables that have several rows for each.
    workbook_only = partial(replace, is_shown=not is_site(plan))
    headlines = plan_headlines(plan, gains, vocabulary)
    tables = [
        run_now_table(network, plan.decision, plan._present.period),
        sequences_table(plan.decision),
        service_table(plan, vocabulary),
        tanks_table(plan, vocabulary),
        costs_table(plan, vocabulary),
        investments_table(plan, gains, vocabulary),
        workbook_only(stock_table(plan) if plan.stock else materials_table(network, plan.decision)),
        *([settings_table(plan)] if is_site(plan) else []),
        *map(workbook_only, policy_tables(plan)),
        workbook_only(histories_table(histories_of(network))),
    ]
    details = _method_sentences(plan)
    if plan.certificate:
        details += certificate_text.details(plan.certificate, plan.strategy)
    kind = "plan" if plan.strategy else "evaluation"
    span = counted(evaluation.periods, vocabulary.period)
    if plan.problem.long_run:
        span = "the long run"
    return Summary(
        vocabulary.title(f"{kind} for {span}"),
        headlines.lead,
        tables,
        notes=plan.warnings,
        tiles=headlines.tiles,
        details=details,
        footnotes=[note for note in plan.notes if note not in plan.warnings],
        attention=attention_items(plan) if may_simulate else (),
    )


def decision_sheet(
    network: Network, state: State, decision: Decision, notes: Sequence[str]
) -> Summary:
    """Return the sheet of one period's decision. Its first table has the units to run."""
    runs = replace(run_now_table(network, decision, state.period, with_idle=True), in_full=True)
    opening = f"For {Vocabulary(network).period} {state.period}."
    if network.calendar.start:
        opening = f"{opening[:-1]}, which begins on {network.calendar.date_of(state.period)}."
    elif calendar := calendar_sentence(network):
        opening += f" {calendar}"
    lead = [opening]
    if not runs.rows:  # an empty table is not shown, and nor is its remark
        lead.append(runs.remark)
    tables = [runs, sequences_table(decision), materials_table(network, decision, state)]
    return Summary("Decision", lead, tables, notes)


def _method_sentences(plan: Plan) -> list[str]:
    """Return sentences on the cost out of sample and in sample, and on the scenarios of each."""
    sentences = []
    period = Vocabulary(plan.network).period
    holdout = plan.holdout
    if holdout:
        error = (holdout.half_width or 0) / holdout.periods
        interval = f" +/- {rounded(error)}" if error else ""
        scenarios = counted(holdout.scenarios, "fresh scenario" if plan.strategy else "scenario")
        sentences.append(
            f"In all, the policy costs {format_cell(holdout.cost_per_period)}{interval} a "
            f"{period}, over {counted(holdout.periods, period)} of {scenarios}."
        )
    if plan.strategy:
        gap = plan.gap or 0
        within = f", within {gap:.2%} of the model's optimum" if gap >= _MIN_REPORTED_GAP else ""
        sentences.append(
            f"{plan.strategy} ({plan.status}): expected cost "
            f"{format_cell(plan.cost / len(plan.problem.counted))} a {period} on its own "
            f"{counted(len(plan.problem.scenarios), 'scenario')}{within}."
        )
    return sentences
