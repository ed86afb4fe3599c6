"""The words that a case uses for money, time and amounts, so that reports can use them too."""

from __future__ import annotations

from netmodel import Network
from policies.reports.tables import Amount, Estimate, format_cell


class Vocabulary:
    """Phrases figures with a network's labels and units of measure.

    Attributes:
        period: The word for a period, such as "week".
        currency: The text that follows a sum, such as " EUR". It is empty without a currency.
        in_currency: The text that follows a word, such as " in EUR". It can be empty too.
        cost_title: A title such as "Cost a week in EUR".
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        currency = network.labels.get("currency")
        self.period = network.labels.get("period", "period")
        self.currency = f" {currency}" if currency else ""
        self.in_currency = f" in {currency}" if currency else ""
        self.cost_title = f"Cost a {self.period}{self.in_currency}"

    def money(self, value: float, error: float | None = None) -> str:
        """Return a sum with its currency, rounded to its `error` or else to three digits."""
        return format_cell(Estimate(value, error or None)) + self.currency

    def amount(self, value: float, material: str) -> str:
        """Return an amount of a material, such as "12.5 t of resin"."""
        measure = self._network.measures.get(material)
        figure = format_cell(Amount(value))
        if measure:
            return f"{figure} {measure} of {material}"
        is_a_code = material[:1].isdigit()  # it would run into the figure
        return f"{figure} of {material}" if is_a_code else f"{figure} {material}"

    def when(self, period: int) -> str:
        """Return a phrase such as "in week 3", or "in the week of 2027-01-25" with dates."""
        calendar = self._network.calendar
        if calendar.start is None:
            return f"in {self.period} {period}"
        date = calendar.date_of(period)
        return f"on {date}" if self.period == "day" else f"in the {self.period} of {date}"

    def title(self, text: str) -> str:
        """Return `text` as a report's title, after the case's name if it has one."""
        name = self._network.labels.get("name")
        return f"{name}: {text}" if name else text.capitalize()
