import datetime as dt
from pathlib import Path

import openpyxl
import pytest

import netmodel
from netmodel import InputError
from tests.networks import either, network_of, product

VALUES = [1200.5, 980, 0, 15000.25]
CLEAN = "date,glycol\n2024-01-30,1200.5\n2024-01-31,980\n2024-02-01,0\n2024-02-02,15000.25\n"


def history(content, column="glycol", **keys):
    if content is not None:
        Path("h.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    distribution = {"kind": "history", "file": "h.csv", "column": column, **keys}
    network = network_of({"p": product(distribution, supply=1)}, {})
    return network.histories["demand.p"].series.values.tolist()


def dated(*dates):
    return "date,glycol\n" + "".join(
        f'"{date}",{value}\n' for date, value in zip(dates, VALUES, strict=True)
    )


def days(form):
    return dated(*(format(dt.date(2024, 1, 30) + dt.timedelta(i), form) for i in range(4)))


EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
AS_SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": ("Commandes détaillées\n" + CLEAN).encode("cp1252"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "points for thousands": EUROPEAN.replace("15000", "15.000").replace("1200", "1.200"),
    "spaces for thousands": EUROPEAN.replace("15000", "15\u202f000"),
    "commas for thousands": CLEAN.replace("15000.25", '"15,000.25"'),
    "title and blank rows": "Glycol,\n,\n" + CLEAN.replace("\n", "\n\n") + ",\n",
    "spaces and case": CLEAN.upper().replace(",", " , "),
    "total row": CLEAN + "Total,17180.75\n",
    "units row": CLEAN.replace("glycol\n", "glycol\n,tons\n"),
    "full-width digits": CLEAN.replace(".", "\uff0e").replace("980", "\uff19\uff18\uff10"),
    "newest first": "date,glycol\n" + "\n".join(CLEAN.split()[:0:-1]),
    "one column": "glycol\n1200,5\n980\n0\n15000,25\n",
    "running number": "period,glycol\n4,15000.25\n3,0\n2,980\n1,1200.5\n",
    "workdays": dated("2024-01-04", "2024-01-05", "2024-01-08", "2024-01-09"),
    "months": dated("Nov 2023", "Dec 2023", "Jan 2024", "Feb 2024"),
    "month ends": dated("2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30"),
    "weeks": dated("2023-W51", "2023-W52", "2024-W01", "2024-W02"),
    **{
        form: days(form)
        for form in (
            "%d.%m.%Y",
            "%m/%d/%y",
            "%d-%b-%y",
            "%B %d, %Y",
            "%Y%m%d",
            "%Y-%m-%dT08:00:00Z",
        )
    },
}


@pytest.mark.parametrize("way", AS_SAVED)
def test_files_as_people_save_them(way):
    assert history(AS_SAVED[way]) == VALUES


def test_the_wanted_name_settles_the_code_page():
    assert history(CLEAN.replace("glycol", "гликоль").encode("cp1251"), "гликоль") == VALUES


def test_a_stray_byte_spoils_no_name():
    content = CLEAN.replace("glycol", "éthylène").encode()
    assert history(b"note \xff\n" + content, "éthylène") == VALUES


def test_dates_as_spreadsheet_serials():
    assert history(dated(45321, 45322, 45323, 45324), before="2024-02-01") == VALUES[:2]


def test_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for title in ("north", "south"):
        sheet = book.create_sheet(title)
        for row in [
            ["Orders"],
            [],
            ["Day", "Glycol"],
            *zip([dt.date(2024, 3, 4 - i) for i in range(4)], VALUES[::-1], strict=True),
        ]:
            sheet.append(row)
    book.save("h.xlsx")
    assert history(None, file="h.xlsx", sheet="north") == VALUES
    with pytest.raises(InputError, match="Choose one with 'sheet'"):
        history(None, file="h.xlsx")


@pytest.mark.parametrize(
    ("content", "message", "settings", "expected"),
    [
        ("week;glycol\n1;1.200\n2;980\n", "row 2.*'decimal'", {"decimal": ","}, [1200, 980]),
        (
            CLEAN.replace("980", ""),
            "row 3, column 'glycol': the cell is empty",
            {"missing": "zero"},
            [1200.5, 0, 0, 15000.25],
        ),
        (CLEAN.replace("980", "n/a"), "row 3.*empty", {"missing": "skip"}, [1200.5, 0, 15000.25]),
        (
            CLEAN.replace("02-02", "02-03"),
            "row 5.*dates are missing",
            {"missing": "zero"},
            [1200.5, 980, 0, 0, 15000.25],
        ),
        (
            CLEAN + "2024-02-01,7\n",
            "row 6.*come before",
            {"repeated": "sum"},
            [1200.5, 980, 7, 15000.25],
        ),
        (
            "date,glycol\n01/02/2024,1\n02/01/2024,2\n",
            "'date_order'",
            {"date_order": "day-first"},
            [2, 1],
        ),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_settles_it(content, message, settings, expected):
    with pytest.raises(InputError, match=message):
        history(content)
    assert history(content, **settings) == expected


def test_returns_count_as_zero_or_are_netted():
    content = "glycol\n5\n(3)\n2\n4\n"
    assert history(content) == [5, 0, 2, 4]
    assert history(content, negative="net") == [5, 0, 0, 3]
    with pytest.raises(InputError, match=r"row 3.*negative"):
        history(content, negative="error")


def test_a_misspelt_column_and_bad_cells():
    with pytest.raises(InputError, match="Did you mean 'glycol'"):
        history(CLEAN, "glicol")
    with pytest.raises(InputError) as caught:
        history(CLEAN.replace("980", "9 t").replace("02-01", "02-31"))
    assert [problem.split(": ")[2][:5] for problem in caught.value.problems] == ["row 4", "row 3"]


TABLE = (
    "scenario,period,probability,demand.p\nwet,1,0.25,3\nwet,2,0.25,4\ndry,1,0.75,5\ndry,2,0.75,6\n"
)


def table(content):
    Path("t.csv").write_text(content)
    return netmodel.read_scenarios(network_of({"p": product(either(1, 3), supply=9)}, {}), "t.csv")


def test_a_scenario_table_takes_a_missing_present_from_the_case():
    for content in (
        TABLE,
        TABLE.upper().replace(",", ";").replace("0.25", "25%").replace("0.75", "0,75"),
    ):
        scenarios = table(content)
        assert scenarios.values[0].T.tolist() == [[2, 5, 6], [2, 3, 4]]
        assert scenarios.probability.tolist() == [0.75, 0.25]


def test_remarks_and_a_total_are_passed_over():
    content = TABLE.replace("\n", ",checked\n") + "Total,6,2,18\n"
    assert table(content).values.tolist() == table(TABLE).values.tolist()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",4\n", ",\n", "row 3, column 'demand.p': the cell is empty"),
        (",4\n", ",-4\n", "row 3.*negative"),
        ("demand.p", "demand.q", "Did you mean 'demand.p'"),
        ("probability", "weight", "unknown column 'weight'"),
        ("dry,2", "dry,1", "row 5 repeats"),
        ("dry,2,0.75,6\n", "", "dry has no row for period 2"),
        ("0.75", "0.7", "sum to 0.95"),
        (",2,", ",3,", "no row has period 2"),
    ],
)
def test_faults_in_a_scenario_table(old, new, message):
    with pytest.raises(InputError, match=message):
        table(TABLE.replace(old, new))


def test_a_sparse_log_keeps_its_days():
    content = "date,glycol\n" + "".join(f"2024-01-{day:02},1\n" for day in (1, 4, 7, 10, 14, 27))
    assert len(history(content, missing="zero")) == 27
    assert len(history(content, missing="zero", before="2024-01-27")) == 26


def test_weeks_and_months_that_wrap():
    assert history("year,month,glycol\n2024,1,3\n2023,11,1\n2023,12,2\n") == [1, 2, 3]
    assert history("week,glycol\n202351,1\n202352,2\n202401,3\n") == [1, 2, 3]
    assert history("week,glycol\n51,1\n52,2\n1,3\n", date=False, season=2) == [1, 2, 3]
    with pytest.raises(InputError, match="date = false"):
        history("week,glycol\n51,1\n52,2\n1,3\n", season=2)


@pytest.mark.parametrize("content", ["shift,glycol\nearly,\nlate,5\n", "glycol\n5\n6\n\n7\n"])
def test_an_empty_cell_is_not_taken_for_layout(content):
    with pytest.raises(InputError, match="empty"):
        history(content)
