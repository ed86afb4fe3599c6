"""Reads one cell as a day, week, month or quarter, in any usual spelling."""

from __future__ import annotations

import datetime as dt
import re
from contextlib import suppress
from typing import Any, NamedTuple

from netmodel.tables.cells import fold, text_of

ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
WORDS = {  # titles of columns, in the languages in which ERP systems are commonly set up
    "week": "week|weeks|wk|cw|kw|ww|w|woche|kalenderwoche|semaine|sem|s|semana|settimana|vecka|v"
    "|uge|uke|viikko|vko|tydzień|týden|hét|hafta|неделя|нед|周|週|주",
    "month": "month|mth|monat|mois|mes|mês|mese|maand|månad|måned|miesiąc|месяц|月",
    "year": "year|yr|fy|jahr|année|annee|año|ano|anno|jaar|år|rok|год|年",
    "day": "day|tag|jour|día|dia|giorno|dag|день|日",
    "date": "date|datum|fecha|data|dato|дата|日付|日期|period|periode|période|periodo|time",
}
_MONTHS = (
    "jan ene gen | feb fév fev | mar mrz mär mrt | apr abr avr | may mai mag mei maj | jun juin giu"
    "| jul juil lug | aug ago aoû aou | sep set | oct okt ott out | nov | dec dez dic déc"
)
_MONTH_NUMBERS = {
    name: number for number, names in enumerate(_MONTHS.split("|"), 1) for name in names.split()
}
_TIME = re.compile(r"(?:t|,? )(\d{1,2}):(\d\d)(?::[\d.]+)? ?([ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? ")
_WEEK_OF = re.compile(r"^(w/?[ceb]|week (of|ending|ended|commencing|beginning|starting))[ .:]+")
_GAP, _YEAR = r"[-/.,' _]*", r"(?:fy ?|cy ?)?((?:19|20)?\d\d)"
_WEEK = rf"(?:{WORDS['week']})[ .#-]*(\d\d?)"
_WEEK_FIRST = re.compile(
    rf"(?:{_WEEK}|(\d\d?)\.? ?(?:{WORDS['week']}))(?:[-/.,' _]+(?:of )?{_YEAR})?"
)
_YEAR_FIRST = re.compile(rf"{_YEAR}(?:{_GAP}{_WEEK}|[年년] ?第?(\d\d?) ?[周週주])")
_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)


class Stamp(NamedTuple):
    """What a cell names. A week keeps its year and number, since not all are ISO weeks."""

    moment: dt.datetime | None  # None for a week without a year
    unit: str = "day"
    week: tuple[int, int] = (0, 0)


def title_means(title: str) -> str | None:
    """Which of the `WORDS` a column's title has."""
    words = re.findall(r"[^\W\d_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))
    long = [word for word in words if len(word) > 1 or not word.isascii()]
    return next(
        (unit for unit, known in WORDS.items() if any(re.fullmatch(known, w) for w in long)), None
    )


def names_a_period(cell: Any) -> bool:
    if isinstance(cell, int | float):
        return False
    return fold(str(cell))[:3] in _MONTH_NUMBERS or any(
        read_stamp(cell, o) for o in ORDERS.values()
    )


def parse_date(cell: Any, order: str) -> dt.datetime | None:
    stamp = read_stamp(cell, order)
    return stamp.moment if stamp else None


def read_stamp(cell: Any, order: str) -> Stamp | None:
    """`order` settles an open spelling: "dmy", "mdy", "ymd", "week" or "serial"."""
    if isinstance(cell, dt.date):
        return Stamp(dt.datetime(*cell.timetuple()[:5]))
    if order == "serial":
        with suppress(ValueError, OverflowError):
            if 20_000 < (days := float(str(cell).replace(",", "."))) < 80_000:
                return Stamp(_SPREADSHEET_EPOCH + dt.timedelta(minutes=round(days * 1440)))
        return None
    if isinstance(cell, float) and order == "week" and not cell.is_integer():
        cell = f"{cell:.2f}" if cell > 1900 else f"{cell:.4f}"  # a number has lost its last zero
    text, minutes = split_time(_WEEKDAY.sub("", fold(text_of(cell))))
    with suppress(ValueError, KeyError, OverflowError):
        if week := _week(text, order == "week"):
            return week
        day, unit = _day(_WEEK_OF.sub("", text), order)
        return Stamp(dt.datetime.combine(day, dt.time(*divmod(minutes, 60))), unit)
    return None


def split_time(text: str) -> tuple[str, int]:
    """Lower-case text without the time of day at its end, and that time in minutes."""
    if not (time := _TIME.search(text)):
        return text, 0
    hour = int(time[1]) % 12 + 12 * (time[3] == "pm") if time[3] else int(time[1])
    return text[: time.start()], 60 * hour + int(time[2])


def week_stamp(year: int, number: int) -> Stamp:
    if not 0 <= number <= 54:
        raise ValueError
    if not year:
        return Stamp(None, "week", (0, number))
    monday = dt.datetime.fromisocalendar(year, 1, 1) + dt.timedelta(weeks=number - 1)
    return Stamp(monday, "week", (year, number))


def _week(text: str, expected: bool) -> Stamp | None:
    if match := _YEAR_FIRST.fullmatch(text):
        return week_stamp(_year(match[1]), int(match[2] or match[3]))
    if match := _WEEK_FIRST.fullmatch(text):
        return week_stamp(_year(match[3]) if match[3] else 0, int(match[1] or match[2]))
    if expected and (match := re.fullmatch(rf"((?:19|20)\d\d){_GAP}(\d\d?)", text)):
        return week_stamp(int(match[1]), int(match[2]))
    if expected and (match := re.fullmatch(rf"(\d\d?){_GAP}((?:19|20)\d\d)", text)):
        return week_stamp(int(match[2]), int(match[1]))
    return None


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) != 2 else 2000 if int(digits) < 50 else 1900)


def _day(text: str, order: str) -> tuple[dt.date, str]:
    if iso := re.fullmatch(r"(\d{4})-?w(\d\d)-?([1-7])", text):
        return dt.date.fromisocalendar(*map(int, iso.groups())), "day"
    if quarter := re.fullmatch(r"(?:(\d{4})[- ]?)?q([1-4])(?:[- /](\d{4}))?", text):
        return dt.date(int(quarter[1] or quarter[3] or 0), 3 * int(quarter[2]) - 2, 1), "quarter"
    if packed := re.fullmatch(r"((?:19|20)\d\d)m?(\d\d)(\d\d)?", text):
        day = dt.date(int(packed[1]), int(packed[2]), int(packed[3] or 1))
        return day, "day" if packed[3] else "month"
    if re.fullmatch(r"\d+(\.0+|,0+)?", text):
        raise ValueError
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\bde\b|[年月日]", " ", text)
    parts = re.findall(r"\d+|[^\W\d_]+", text)
    digits = [part for part in parts if part.isdigit()]
    if len(parts) not in (2, 3) or len(parts) - len(digits) > 1 or re.search(r"[+:%]", text):
        raise ValueError
    fields = {"d": "1"}
    if len(parts) > len(digits):
        name = next(part for part in parts if not part.isdigit())
        fields["m"] = str(_MONTH_NUMBERS.get(name[:4]) or _MONTH_NUMBERS[name[:3]])
        layout = "y" if len(digits) == 1 else "yd" if len(digits[0]) == 4 else "dy"
    elif len(digits) == 2:
        layout = "ym" if len(digits[0]) == 4 else "my" if len(digits[1]) == 4 else ""
    else:
        layout = "ymd" if len(digits[0]) == 4 else order
    fields |= dict(zip(layout, digits, strict=True))
    year = _year(fields["y"])
    if not 1800 < year < 2200 or max(len(fields["m"]), len(fields["d"])) > 2:
        raise ValueError
    return dt.date(year, int(fields["m"]), int(fields["d"])), "day" if "d" in layout else "month"
