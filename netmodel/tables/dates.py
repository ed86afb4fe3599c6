"""Parses one cell as a day, week, month or quarter, in any usual spelling.

Some spellings are ambiguous, so the parser takes a `style` that settles them:

- "dmy", "mdy" or "ymd" is the order of the fields in a date such as 03/04/05.
- "week" takes a year and a number, such as 2024-05, for a week and not for a month.
- "serial" takes a number for a spreadsheet's count of days.
"""

from __future__ import annotations

import datetime as dt
import re
from contextlib import suppress
from typing import Any, NamedTuple

from netmodel.tables.cells import fold, text_of

MINUTES_PER_DAY = 1440
MAX_WEEK_NUMBER = 54  # calendars that count part weeks at both ends of a year can reach this
DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}

_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
_MIN_SERIAL = 20_000  # days since that epoch, in 1954; a smaller number is no date
_MAX_SERIAL = 80_000  # in 2119
_MIN_YEAR = 1800  # exclusive, as is the maximum; a number beyond them is no year
_MAX_YEAR = 2200
_CENTURY_PIVOT = 50  # a two-digit year below this is 20xx, and any other 19xx

# Words in the titles of time columns, in the languages in which ERP systems are commonly set up.
_TITLE_WORDS = {
    "week": "week|weeks|wk|cw|kw|ww|w|woche|kalenderwoche|semaine|sem|s|semana|settimana|vecka|v"
    "|uge|uke|viikko|vko|tydzień|týden|hét|hafta|неделя|нед|周|週|주",
    "month": "month|mth|monat|mois|mes|mês|mese|maand|månad|måned|miesiąc|месяц|月",
    "year": "year|yr|fy|jahr|année|annee|año|ano|anno|jaar|år|rok|год|年",
    "day": "day|tag|jour|día|dia|giorno|dag|день|日",
    "date": "date|datum|fecha|data|dato|дата|日付|日期|period|periode|période|periodo|time",
}
_MONTH_PREFIXES = (
    "jan ene gen | feb fév fev | mar mrz mär mrt | apr abr avr | may mai mag mei maj | jun juin giu"
    "| jul juil lug | aug ago aoû aou | sep set | oct okt ott out | nov | dec dez dic déc"
)
_MONTH_NUMBERS = {
    prefix: number
    for number, prefixes in enumerate(_MONTH_PREFIXES.split("|"), 1)
    for prefix in prefixes.split()
}

_TIME = re.compile(r"(?:t|,? )(\d{1,2}):(\d\d)(?::[\d.]+)? ?([ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? ")
_WEEK_OF = re.compile(r"^(w/?[ceb]|week (of|ending|ended|commencing|beginning|starting))[ .:]+")
_SEPARATOR = r"[-/.,' _]*"
_YEAR = r"(?:fy ?|cy ?)?((?:19|20)?\d\d)"
_WEEK = rf"(?:{_TITLE_WORDS['week']})[ .#-]*(\d\d?)"
# Matches "wk 5", "kw05/2024" and "5. woche 2024".
_WEEK_FIRST = re.compile(
    rf"(?:{_WEEK}|(\d\d?)\.? ?(?:{_TITLE_WORDS['week']}))(?:[-/.,' _]+(?:of )?{_YEAR})?"
)
# Matches "2024-w05", "fy24 wk 5" and "2024年第5周".
_YEAR_FIRST = re.compile(rf"{_YEAR}(?:{_SEPARATOR}{_WEEK}|[年년] ?第?(\d\d?) ?[周週주])")


class Stamp(NamedTuple):
    """The point or stretch of time that a cell names.

    Attributes:
        moment: Its start, or None for a week without a year.
        unit: "day", "week", "month" or "quarter".
        week: A week's year (0 if unknown) and number as written, since not all are ISO weeks.
    """

    moment: dt.datetime | None
    unit: str = "day"
    week: tuple[int, int] = (0, 0)


def time_unit_in_title(title: str) -> str | None:
    """Return "week", "month", "year", "day" or "date" if a title has a word for it, else None."""
    camel_case_split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)
    words = re.findall(r"[^\W\d_]+", fold(camel_case_split))
    # A single Latin letter means a week only beside a number, as in the cell "W5".
    words = [word for word in words if len(word) > 1 or not word.isascii()]
    for unit, pattern in _TITLE_WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return unit
    return None


def names_a_period(cell: Any) -> bool:
    """Return whether a cell is a date or starts like a month's name. A numeric cell is neither."""
    if isinstance(cell, int | float):
        return False
    if fold(str(cell))[:3] in _MONTH_NUMBERS:
        return True
    return any(parse_stamp(cell, order) for order in DATE_ORDERS.values())


def parse_date(cell: Any, style: str) -> dt.datetime | None:
    """Return the start of the time that a cell names, or None if it names no date."""
    stamp = parse_stamp(cell, style)
    return stamp.moment if stamp else None


def parse_stamp(cell: Any, style: str) -> Stamp | None:
    """Return the time that a cell names when read in this `style`, or None if it names none."""
    if isinstance(cell, dt.date):
        return Stamp(dt.datetime(*cell.timetuple()[:5]))
    if style == "serial":
        return _parse_serial(cell)
    if isinstance(cell, float) and style == "week" and not cell.is_integer():
        # As numbers, the weeks 2024.10 and 10.2020 have lost their last zero.
        starts_with_year = cell > 1900
        cell = f"{cell:.2f}" if starts_with_year else f"{cell:.4f}"
    text, minutes = split_time(_WEEKDAY.sub("", fold(text_of(cell))))
    with suppress(ValueError, KeyError, OverflowError):
        if week := _parse_week(text, expects_week=style == "week"):
            return week
        day, unit = _parse_day(_WEEK_OF.sub("", text), style)
        return Stamp(dt.datetime.combine(day, dt.time(*divmod(minutes, 60))), unit)
    return None


def split_time(text: str) -> tuple[str, int]:
    """Split lower-case text into what precedes a final time of day, and that time in minutes."""
    time = _TIME.search(text)
    if not time:
        return text, 0
    hour = int(time[1])
    if time[3] == "am":
        hour %= 12
    elif time[3] == "pm":
        hour = hour % 12 + 12
    return text[: time.start()], 60 * hour + int(time[2])


def _parse_serial(cell: Any) -> Stamp | None:
    with suppress(ValueError, OverflowError):
        days = float(str(cell).replace(",", "."))
        if _MIN_SERIAL < days < _MAX_SERIAL:
            return Stamp(_SPREADSHEET_EPOCH + dt.timedelta(minutes=round(days * MINUTES_PER_DAY)))
    return None


def _parse_week(text: str, expects_week: bool) -> Stamp | None:
    """Return the week that `text` names. It needs a word for "week" unless one is expected."""
    if match := _YEAR_FIRST.fullmatch(text):
        return _week_stamp(_full_year(match[1]), int(match[2] or match[3]))
    if match := _WEEK_FIRST.fullmatch(text):
        year = _full_year(match[3]) if match[3] else 0
        return _week_stamp(year, int(match[1] or match[2]))
    if not expects_week:
        return None
    if match := re.fullmatch(rf"((?:19|20)\d\d){_SEPARATOR}(\d\d?)", text):
        return _week_stamp(int(match[1]), int(match[2]))
    if match := re.fullmatch(rf"(\d\d?){_SEPARATOR}((?:19|20)\d\d)", text):
        return _week_stamp(int(match[2]), int(match[1]))
    return None


def _week_stamp(year: int, number: int) -> Stamp:
    """Return the stamp of a week, whose `year` is 0 if unknown. Raise ValueError if invalid."""
    if not 0 <= number <= MAX_WEEK_NUMBER:
        raise ValueError
    if not year:
        return Stamp(None, "week", (0, number))
    monday = dt.datetime.fromisocalendar(year, 1, 1) + dt.timedelta(weeks=number - 1)
    return Stamp(monday, "week", (year, number))


def _full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) != 2:
        return year
    return year + (2000 if year < _CENTURY_PIVOT else 1900)


def _parse_day(text: str, style: str) -> tuple[dt.date, str]:
    """Return the first day of the day, month or quarter that `text` names, and which it is.

    Raises ValueError or KeyError if it names none.
    """
    if iso := re.fullmatch(r"(\d{4})-?w(\d\d)-?([1-7])", text):  # 2024-w05-3
        return dt.date.fromisocalendar(*map(int, iso.groups())), "day"
    if quarter := re.fullmatch(r"(?:(\d{4})[- ]?)?q([1-4])(?:[- /](\d{4}))?", text):  # 2024-q1
        year = int(quarter[1] or quarter[3] or 0)
        return dt.date(year, 3 * int(quarter[2]) - 2, 1), "quarter"
    if packed := re.fullmatch(r"((?:19|20)\d\d)m?(\d\d)(\d\d)?", text):  # 20240131 or 2024m01
        day = dt.date(int(packed[1]), int(packed[2]), int(packed[3] or 1))
        return day, "day" if packed[3] else "month"
    if re.fullmatch(r"\d+(\.0+|,0+)?", text):  # a whole number
        raise ValueError
    return _parse_fields(text, style)


def _parse_fields(text: str, style: str) -> tuple[dt.date, str]:
    """Parse a day or month with separate fields, such as "31.1.24" or "jan 2024"."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\bde\b|[年月日]", " ", text)
    parts = re.findall(r"\d+|[^\W\d_]+", text)
    numbers = [part for part in parts if part.isdigit()]
    word_count = len(parts) - len(numbers)
    if len(parts) not in (2, 3) or word_count > 1 or re.search(r"[+:%]", text):
        raise ValueError
    fields = {"d": "1"}
    if word_count:
        month = next(part for part in parts if not part.isdigit())
        # Four letters come first, to tell the French "juin" from "juillet".
        fields["m"] = str(_MONTH_NUMBERS.get(month[:4]) or _MONTH_NUMBERS[month[:3]])
    order = _field_order(numbers, bool(word_count), style)
    fields |= dict(zip(order, numbers, strict=True))
    year = _full_year(fields["y"])
    if not _MIN_YEAR < year < _MAX_YEAR or max(len(fields["m"]), len(fields["d"])) > 2:
        raise ValueError
    return dt.date(year, int(fields["m"]), int(fields["d"])), "day" if "d" in order else "month"


def _field_order(numbers: list[str], has_month_name: bool, style: str) -> str:
    """Return a letter (d, m or y) for each number of a date. A four-digit number is the year."""
    starts_with_year = len(numbers[0]) == 4
    if has_month_name:
        if len(numbers) == 1:
            return "y"
        return "yd" if starts_with_year else "dy"
    if len(numbers) == 3:
        return "ymd" if starts_with_year else style
    if starts_with_year:
        return "ym"
    if len(numbers[1]) == 4:
        return "my"
    raise ValueError
