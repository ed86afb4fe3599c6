"""Tabulates the present period's decision: the units to run, and the materials that it moves."""

from __future__ import annotations

from netmodel import Decision, Network, State
from netmodel.core.errors import join_names
from netmodel.dynamics.operation import net_stock
from policies.reports.tables import ZERO_TOLERANCE, Amount, ReportTable, counted
from policies.reports.vocabulary import Vocabulary
from policies.results.period_tables import lead_times
from policies.results.plan import Plan

_MAX_UNITS_WITH_IDLE = 12  # in a larger network only the units that run are listed
_MAX_NAMED_OUTPUTS = 3  # of one unit


def rates_table(plan: Plan) -> ReportTable:
    """Return the rate of every unit, idle or not, as `rates.csv` has it."""
    return ReportTable("Run now", ("Unit", "Rate"), list(plan.decision.rates.items()))


def run_now_table(
    network: Network, decision: Decision, period: int, with_idle: bool = False
) -> ReportTable:
    """Return the rates of the units that run, each with what it yields and when.

    Units on a line are listed in its order. `with_idle` adds the others, if the units are few.
    """
    in_lines = [unit for sequence in decision.sequences.values() for unit in sequence]
    order = [*(unit for unit in decision.rates if unit not in in_lines), *in_lines]
    rates = {unit: decision.rates.get(unit, 0.0) for unit in order}
    remark = ""
    if not with_idle or len(rates) > _MAX_UNITS_WITH_IDLE:
        rates = {unit: rate for unit, rate in rates.items() if rate > ZERO_TOLERANCE}
        if len(rates) < len(decision.rates):
            remark = "All other units stand still." if rates else "All units stand still."
    waits = lead_times(network).tolist()
    rows = []
    for unit, rate in rates.items():
        output = _output_text(network, unit, rate, period, waits[network.index[unit]])
        rows.append((unit, Amount(rate), output, network.lines.line_of.get(unit)))
    header = ("Unit", "Rate", "Gives", "Line")
    title = f"Run now, {Vocabulary(network).when(period)}" if network.calendar.start else "Run now"
    table = ReportTable(title, header, rows, remark=remark, tab="Run now")
    return table.without_blank_columns() if rows else table


def sequences_table(decision: Decision) -> ReportTable:
    """Return the order in which each line runs its units, and what it then stays set up for."""
    rows = [
        (line, ", then ".join(units), units[-1])
        for line, units in decision.sequences.items()
        if units
    ]
    return ReportTable("Lines now", ("Line", "Sequence", "Stays set up for"), rows, tab="Lines now")


def stock_table(plan: Plan) -> ReportTable:
    """Return what a plan takes and throws away now, and the net stock that this leaves."""
    flows = {"Supply taken": plan.decision.supply, "Thrown away": plan.decision.disposal}
    columns = {title: amounts for title, amounts in flows.items() if any(amounts.values())}
    columns["Net stock after"] = plan.stock
    rows = []
    for name in plan.problem.network.materials:
        cells = [column.get(name) for column in columns.values()]
        if any(cell is not None for cell in cells):
            rows.append((name, *(cell and Amount(cell) for cell in cells)))
    return ReportTable("Materials now", ("Material", *columns), rows, tab="Materials now")


def materials_table(
    network: Network, decision: Decision, state: State | None = None
) -> ReportTable:
    """Return what a decision takes, throws away and leaves unmet, after any `state`'s net stock."""
    stock_before = {}
    if state is not None:
        net = net_stock(network, state).tolist()
        has_net_stock = network.storable | network.backordered
        stock_before = {m: net[i] for i, m in enumerate(network.materials) if has_net_stock[i]}
    flows = (decision.supply, decision.disposal, decision.unmet)
    rows = []
    for name in network.materials:
        cells = [stock_before.get(name), *(amounts.get(name) or None for amounts in flows)]
        if any(cell is not None for cell in cells):
            rows.append((name, *(cell and Amount(cell) for cell in cells)))
    header = ("Material", "Net stock before", "Supply taken", "Thrown away", "Demand unmet")
    return ReportTable("Materials now", header, rows, tab="Materials now").without_blank_columns()


def _output_text(network: Network, unit: str, rate: float, period: int, lead_time: int) -> str:
    """Return what a run yields, such as "40.0 t of resin, in 2 weeks", or "" if nothing."""
    vocabulary = Vocabulary(network)
    products = network.topology.graph[unit]
    if rate <= ZERO_TOLERANCE or not products:
        return ""
    amounts = [vocabulary.amount(rate * network.ratios[unit, name], name) for name in products]
    text = join_names(amounts, _MAX_NAMED_OUTPUTS)
    delivery = network.deliveries.get(unit)
    if not lead_time:
        return text
    about = "about " if delivery and len(delivery.ages) > 1 else ""
    if network.calendar.start:
        return f"{text}, due {about}{network.calendar.date_of(period + lead_time)}"
    return f"{text}, in {about}{counted(lead_time, vocabulary.period)}"
