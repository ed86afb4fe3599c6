import json
from pathlib import Path

import openpyxl
import pytest

import netmodel
import policies
from netmodel import InputError
from policies.cli import main

CASE = """format = 2
[materials]
feed = { holding_cost = 1, initial = 50 }
"0047" = { holding_cost = 2, backorder_cost = 20, demand = { kind = "poisson", mean = 10 } }
[units]
ship = { outputs = { feed = 1 }, lead_time = 2 }
[units.make]
inputs = { feed = 1 }
outputs = { "0047" = 1 }
capacity = { kind = "markov", values = [30, 0], transitions = [[0.9, 0.1], [0.5, 0.5]], now = 30 }
"""
STATE = {
    "format": 1,
    "period": 40,
    "stock": {"feed": 12, "0047": -3},
    "in_progress": {"ship": [5, 7]},
    "now": {"demand.0047": 8, "capacity.make": 30},
}
TABLE = {"file": "mb52.csv", "names": "Material", "column": "Frei verwendbar"}


@pytest.fixture
def network():
    Path("case.toml").write_text(CASE)
    policies.Policy({"feed": 40, "0047": 4}).save("policy.json")
    return netmodel.read_case("case.toml").network


def saved(**changes):
    Path("today.json").write_text(
        json.dumps({k: v for k, v in (STATE | changes).items() if v is not None})
    )
    return "today.json"


def test_decide_and_plan_start_from_the_file(network, capfd):
    assert main(["decide", "case.toml", "policy.json", "--state", saved(), "--json"]) == 0
    answer = json.loads(capfd.readouterr().out)
    # 3 owed, 8 demanded and 4 to stock; the feed's position is 12 + 5 + 7 - 11.
    assert (answer["rates"], answer["notes"]) == ({"ship": 27, "make": 15}, [])
    assert main(["plan", "case.toml", "--state", saved(), "--scenarios", "20", "--json"]) == 0
    answer = json.loads(capfd.readouterr().out)
    assert answer["policy"]["start"] == 40
    assert answer["stock"]["feed"] == pytest.approx(17 - answer["rates"]["make"])


def test_decide_says_what_it_assumed(network, capfd):
    assert main(["decide", "case.toml", "policy.json"]) == 0
    text = capfd.readouterr().out
    assert "mean of demand.0047" in text
    assert "--state" in text


def test_toml_with_unquoted_quantities_and_a_byte_order_mark(network):
    text = (
        "format = 1\r\nperiod = 2\r\n[stock]\r\nfeed = 1\r\n0047 = 2\r\n[in_progress]\r\nship = "
        "3\r\n[now]\r\ncapacity.make = 0\r\n"
    )
    Path("today.txt").write_bytes(text.encode("utf-8-sig"))
    state = netmodel.read_state(network, "today.txt")
    assert (state.stock.tolist(), state.observed) == ([1, 2], {"capacity.make": 0})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stock": {"feed": 12}}, "stock: it lacks '0047'"),
        ({"stock": {"feed": 1, "0047": 1, "fed": 2}}, "'fed'"),
        ({"in_progress": None}, "in_progress: it lacks 'ship'"),
        ({"now": {"demand.0047": 8}}, "now: it lacks 'capacity.make'"),
        ({"period": None}, "'period'"),
        ({"format": 2}, "later release"),
        ({"stock": [1, 2]}, "expected a table"),
        ({"stock": {"feed": None, "0047": 1}}, "'feed'"),
    ],
)
def test_nothing_is_taken_for_zero(network, changes, message):
    with pytest.raises(InputError, match=f"(?s)today.json: .*{message}"):
        netmodel.read_state(network, saved(**changes))


def test_stock_from_an_export(network):
    rows = (
        "Bestand;;\nMaterial;Lagerort;Frei verwendbar\nFEED;T1;1.200,5\nfeed "
        ";T2;10\n0047;T3;4\n0099;T4;n/a\n;Summe;1.214,5\n"
    )
    Path("mb52.csv").write_bytes(rows.encode("cp1252"))
    with pytest.raises(InputError, match="row 6, column 'Material': '0099' is no material"):
        netmodel.read_state(network, saved(stock=None, stock_table=TABLE))
    others = TABLE | {"others": "ignore"}
    assert netmodel.read_state(network, saved(stock=None, stock_table=others)).stock.tolist() == [
        1210.5,
        4,
    ]
    with pytest.raises(InputError, match="both under stock and in the table"):
        netmodel.read_state(network, saved(stock_table=others))


def test_a_tank_that_a_workbook_lacks_is_empty_with_a_note(network):
    book = openpyxl.Workbook()
    for row in (["Material", "Frei verwendbar"], ["feed", 9]):
        book.active.append(row)
    book.save("mb52.xlsx")
    table = TABLE | {"file": "mb52.xlsx"}
    state = netmodel.read_state(network, saved(stock=None, stock_table=table))
    assert state.stock.tolist() == [9, 0]
    assert "no row for 0047" in state.notes[0]
    state = netmodel.read_state(network, saved(stock={"0047": 1}, stock_table=table))
    assert state.stock.tolist() == [9, 1]


def stock_of(network, rows, **settings):
    Path("mb52.csv").write_text("Werk;Material;Lagerort;Frei verwendbar\n" + rows)
    table = TABLE | settings
    return netmodel.read_state(network, saved(stock=None, stock_table=table)).stock.tolist()


@pytest.mark.parametrize(
    "rows",
    [
        "1;feed;A;10\n1;feed;B;5\n1;feed;Total;15\n1;0047;A;4\n1;0047;Total;4\n",
        "1;feed;A;10\n1;feed;B;5\n;feed;;15\n1;0047;A;4\n;0047;;4\n",
        "1;feed;Total tank;10\n1;feed;Total shed;5\n1;47;A;4\n;Grand total;;19\n",
        "1;feed;A;5\n;feed;B;5\n;feed;C;5\n1;0047;A;4\n",
        "1;feed;A;4\n1;feed;B;6\n1;feed;;10\n2;feed;C;5\n2;feed;;5\n;feed;;15\n1;0047;A;4\n;0047;;4\n",
        "1;feed;A;-5\n1;feed;B;15\n1;feed;;5\n1;0047;A;4\n",
        "1;feed;A;10\n1;feed;;5\n1;000047;A;2\n1;0047;B;2\n",
    ],
)
def test_subtotals_are_told_from_stock(network, rows):
    assert stock_of(network, rows) == [15, 4]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1;feed;A;10\n1;feed;Total depot;5\n1;0047;A;4\n", "row 3.*do not add up"),
        ("1;feed;A;10\n1;feed;;10\n1;0047;A;4\n", "row 3.*may be a subtotal"),
        ("1;feed;A;10\n1;fed;Total depot;5\n1;0047;A;4\n", "'fed' is no material"),
    ],
)
def test_a_doubtful_row_is_neither_dropped_nor_counted(network, rows, message):
    with pytest.raises(InputError, match=message):
        stock_of(network, rows)


def test_one_plant_of_several_with_item_codes(network):
    rows = "1;R-17;A;10\n2;R-17;A;99\n1;0047;A;4\n"
    assert stock_of(network, rows, where={"Werk": 1}, items={"feed": "R-17"}) == [10, 4]


def test_nothing_is_made_from_a_ship_that_has_not_come_and_an_assumed_age_is_said(capfd):
    late = 'lead_time = { kind = "discrete", values = [1, 2] }'
    keeps = "holding_cost = 2, shelf_life = 5, disposal_cost = 1"
    Path("case.toml").write_text(
        CASE.replace("lead_time = 2", late).replace("holding_cost = 2", keeps)
    )
    policies.Policy({"feed": 40, "0047": 20}).save("policy.json")
    state = saved(stock={"feed": 0, "0047": 3}, in_progress={"ship": [0, 50]})
    assert main(["decide", "case.toml", "policy.json", "--state", state, "--json"]) == 0
    answer = json.loads(capfd.readouterr().out)
    assert answer["rates"]["make"] == 0
    assert "0047 counts as one period old" in answer["notes"][0]
