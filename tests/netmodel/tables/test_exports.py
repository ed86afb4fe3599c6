"""Tables as ERP systems and spreadsheets export them."""

import csv
import datetime as dt
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import netmodel
import policies
from netmodel import InputError
from tests.networks import graph_of, network_of, product

MONDAY = dt.date(2025, 1, 6)
DAYS = [MONDAY + dt.timedelta(i) for i in range(14)]
SOLD = [31, 40, 27, 52, 44, 13, 9, 35, 41, 29, 50, 47, 12, 8]


def read(rows, column="Qty", file="h.csv", **keys):
    if file.endswith(".csv") and rows:
        with Path(file).open("w", newline="", encoding="utf-8") as out:
            csv.writer(out).writerows(rows)
    elif rows:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(file)
    distribution = {"kind": "history", "file": file, "column": column, **keys}
    network = network_of({"p": product(distribution, supply=1)}, {})
    return network.histories["demand.p"].series.values.tolist(), " ".join(network.notes)


def daily(values=SOLD):
    return [["Date", "Qty"], *map(list, zip(DAYS, values, strict=True))]


def test_the_reference_sheets(shared):
    folder = shared / "data" / "sheets"
    for row in csv.DictReader((folder / "answers.csv").read_text().splitlines()):
        keys, word = tomllib.loads(f"k = {{ {row['keys']} }}")["k"], row["or_a_message_about"]
        try:
            values, _ = read(None, file=str(folder / row["file"]), **keys)
        except InputError as error:
            assert word and word in str(error), row
        else:
            assert np.mean(values) == pytest.approx(float(row["mean_per_period"]), rel=1e-5), row


LINES = [
    ["Created", "Plant", "Item", "Qty"],
    *(
        [f"{day:%d.%m.%Y} {hour}:{3 * n + hour:02}", plant, item, qty]
        for n, day in enumerate(DAYS)
        for hour, plant, item, qty in (
            (8, 2000, "0047", SOLD[n]),
            (9, 2000, "0047", 1),
            (9, 3000, "0047", 99),
        )
    ),
    ["08.01.2025 17:00", 2000, "0048", 5],
]


@pytest.mark.parametrize("file", ["h.csv", "h.xlsx"])
def test_order_lines_by_item_and_step(file):
    keys = {"file": file, "repeated": "sum", "missing": "zero"}
    ours = {"Plant": "2000", "Item": "0047"}
    assert read(LINES, where=ours, step="day", **keys) == ([n + 1 for n in SOLD], "")
    assert read(LINES, where=ours, step="week", **keys)[0] == [sum(SOLD[:7]) + 7, sum(SOLD[7:]) + 7]
    assert read(LINES, where={"Item": 48}, step="day", **keys)[0] == [0, 0, 5] + [0] * 11
    values, notes = read(LINES, where=ours, **keys)
    assert (len(values), "step" in notes) == (14, True)
    assert '"Plant" = "2000"' in read(LINES, step="day", **keys)[1]
    with pytest.raises(InputError, match="add where"):
        read(LINES, file=file)
    with pytest.raises(InputError, match="Did you mean '004"):
        read(LINES, where={"Item": "0049"}, **keys)


def test_items_share_a_calendar_and_are_drawn_together(monkeypatch):
    read(LINES, repeated="sum")
    distribution = {
        "kind": "history",
        "file": "h.csv",
        "column": "Qty",
        "repeated": "sum",
        "missing": "zero",
    }
    where = {"a": {"Item": "0048"}, "b": {"Item": "0047", "Plant": 2000}}
    graph = graph_of(
        {name: product(distribution | {"where": where[name]}, supply=1) for name in "ab"}, {}
    )
    graph.graph["period"] = "day"
    passes, reader = [], csv.reader
    monkeypatch.setattr(csv, "reader", lambda *a, **k: passes.append(1) or reader(*a, **k))
    a, b = netmodel.sample(netmodel.Network(graph), 50, 5).values[:, 1:]
    assert set(b[a == 5]) == {SOLD[2] + 1}
    assert len(passes) == 2  # the head under two delimiters; the plain rest is only split
    facts = policies.describe(graph)["histories"]["demand.a"]
    shown = [
        facts[key] for key in ("first", "last", "step", "rows_used", "rows_left_out", "greatest")
    ]
    assert shown == ["2025-01-06", "2025-01-19", "day", 1, 42, 5]


def test_many_time_stamps_are_read_like_few():
    moments = [dt.datetime(2025, 1, 6) + dt.timedelta(seconds=199 * i) for i in range(6000)]
    expected = np.bincount([(m.date() - MONDAY).days for m in moments]).tolist()
    for form in ("%m/%d/%Y %I:%M:%S %p", "%Y-%m-%dT%H:%M:%S", "%d %b %Y %H:%M:%S"):
        rows = [["Date", "Qty"], *([format(m, form), 1] for m in moments), ["Total", 6000]]
        assert read(rows, step="day", repeated="sum")[0] == expected


def test_a_week_that_is_covered_in_part_is_left_out():
    rows = daily()
    values, notes = read([rows[0], *rows[3:]], step="week")
    assert (values, "first week only in part" in notes) == ([sum(SOLD[7:])], True)
    with pytest.raises(InputError, match="dates are missing"):
        read([*rows[:3], *rows[4:]], step="week")
    assert read([*rows[:3], *rows[4:]], step="week", missing="skip")[0] == [sum(SOLD[7:])]
    with pytest.raises(InputError, match="weeks, which cannot be made into days"):
        read([["Week", "Qty"], ["2025-W01", 1], ["2025-W02", 2]], step="day", missing="zero")


@pytest.mark.parametrize(
    "form",
    [
        *("W{w} {y}", "Wk {w}, {y}", "KW {w:02}/{y}", "{y}-W{w:02}", "{y}{w:02}", "{w:02}.{y}"),
        *("{y}/{w}", "CW{w}.{y}", "FY25 W{w}", "25W{w:02}", "Semaine {w} {y}", "{w}. KW {y}"),
        *("{y}年第{w}周", "Week {w}", "{w}"),
    ],
)
def test_any_spelling_of_a_week(form):
    rows = [["Week", "Qty"], *([form.format(w=week, y=2025), week] for week in (9, 10, 13))]
    assert read(rows, missing="zero")[0] == [9, 10, 0, 0, 13]


def test_an_american_week_53():
    rows = [["year", "week", "Qty"], [2021, 51, 1], [2021, 53, 2], [2022, 2, 3]]
    assert read(rows, missing="zero")[0] == [1, 0, 2, 0, 3]
    assert "no gaps to fill" in read([["shift", "Qty"], ["a", 1], ["b", 2]], missing="zero")[1]


@pytest.mark.parametrize("label", ["Total", "Összeg", "الإجمالي", "", "Jan 2025"])
@pytest.mark.parametrize("place", [1, 8, 15])
@pytest.mark.parametrize("dated", [True, False])
def test_a_total_in_any_language_and_place(label, place, dated):
    rows = daily() if dated else [["Run", "Qty"], *([f"R-{n}", q] for n, q in enumerate(SOLD))]
    rows.insert(place, [label, sum(SOLD[:7] if place == 8 else SOLD)])
    values, notes = read([*rows, [], ["Quelle: Vertrieb"]])
    assert (values, "left out as totals" in notes) == (SOLD, True)


def test_bare_sums_and_slips():
    weeks = [*SOLD[:4], sum(SOLD[:4]), *SOLD[4:8], sum(SOLD[4:8]), *SOLD[8:12], sum(SOLD[8:12])]
    for column in ([*SOLD[:12], sum(SOLD[:12])], weeks, [*weeks, sum(SOLD[:12])]):
        assert read([["Qty"], *([q] for q in column)])[0] == SOLD[:12]
    assert read([["Qty"], *([q] for q in weeks)], totals="keep")[0] == weeks
    with pytest.raises(InputError, match="not a date like the others"):
        read([*daily(), ["2025-13-45", 33]])


@pytest.mark.parametrize("file", ["h.csv", "h.xlsx"])
def test_a_header_of_two_rows(file):
    rows = [
        ["Date", "Milk", None, "Cream"],
        [None, "Plan", "Actual", "Plan"],
        *([d, 1, q, 2] for d, q in daily()[1:]),
    ]
    assert read(rows, "Milk Actual", file)[0] == read(rows, "Actual", file)[0] == SOLD
    assert read(rows, "Cream", file, before="2025-01-08")[0] == [2, 2]
    with pytest.raises(InputError, match="'Milk Plan' or 'Milk Actual'"):
        read(rows, "Milk", file)
    assert read([*daily()[:1], ["-", "-"], *daily()[1:]], file=file)[0] == SOLD


@pytest.mark.parametrize("file", ["h.csv", "h.xlsx"])
def test_dates_across(file):
    rows = [
        ["Sales"],
        ["Site", "Item", *DAYS, "Total"],
        *([["N", f"other {i}", *[1] * 15] for i in range(300)]),
    ]
    rows += [["N", "Milk", *SOLD, sum(SOLD)], ["S", "Milk", *[1] * 14, 14]]
    assert read(rows, "Milk", file, where={"Site": "N"})[0] == SOLD
    with pytest.raises(InputError, match="add where"):
        read(rows, "Milk", file)


def test_what_a_workbook_hides():
    for cell, message in (("=2*3", "formula that was never calculated"), ("#DIV/0!", "#DIV/0!")):
        with pytest.raises(InputError, match=f"row 3.*{message}"):
            read(daily([1, cell, *SOLD[2:]]), file="h.xlsx", missing="zero")
    read(daily(), file="h.xlsx")
    book = openpyxl.load_workbook("h.xlsx")
    book.create_sheet("cover")
    book.active, book.worksheets[0].sheet_state = 1, "hidden"
    book.save("h.xlsx")
    assert "is hidden" in read(None, file="h.xlsx")[1]
    with zipfile.ZipFile("h.xlsx") as plain, zipfile.ZipFile("strict.xlsx", "w") as strict:
        for name in plain.namelist():
            text = plain.read(name).decode()
            for kind in ("spreadsheetml/{}main", "officeDocument/{}relationships"):
                old = f"http://schemas.openxmlformats.org/{kind.format('2006/')}"
                text = text.replace(old, f"http://purl.oclc.org/ooxml/{kind.format('')}")
            strict.writestr(name, text)
    assert read(None, file="strict.xlsx")[0] == SOLD


def test_a_cancelled_order():
    rows = daily([10, 510, -490, *[10] * 11])
    values, notes = read(rows, negative="net")
    assert (values[:4], "negative = 'cancel'" in notes) == ([10, 510, 0, 0], True)
    assert read(rows, negative="cancel")[0] == [10, 20, 0, *[10] * 11]


def test_a_season_must_fit_the_working_week():
    rows = [row for row in daily() if row[0] == "Date" or row[0].weekday() < 5]
    with pytest.raises(InputError, match="Set season = 5"):
        read(rows, season=7)
    assert len(read(rows, season=7, step="day", missing="zero")[0]) == 12
