"""Histories and stock tables that could be misread get the right figure, a note or a refusal."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import netmodel
from netmodel import InputError
from netmodel.core.limits import cgroup_limit
from tests.networks import network_of, product

FIRST_DAY = dt.date(2025, 1, 6)
STEADY = [18, 20, 22] * 40


def day(number):
    return FIRST_DAY + dt.timedelta(days=number)


def selling(**columns):
    """A network with a history for each column, given as its values and its settings."""
    rows = zip(*(values for values, _ in columns.values()), strict=True)
    lines = [f"{day(number)},{','.join(map(str, row))}" for number, row in enumerate(rows)]
    Path("sales.csv").write_text("\n".join([f"Date,{','.join(columns)}", *lines]))
    history = {"kind": "history", "file": "sales.csv"}
    materials = {
        name: product(history | {"column": name, **keys}, supply=99)
        for name, (_, keys) in columns.items()
    }
    return network_of(materials, {})


def mean_yield_factor(network, name="item"):
    return network.histories[f"demand.{name}"].series.values.mean()


@pytest.mark.parametrize(
    ("values", "seen", "remedy"),
    [
        ([0] * 99 + STEADY[:21], f"before {day(99)}", {"after": day(99)}),
        (STEADY[:30] + [0] * 45 + STEADY[:45], f"to {day(74)}", {"ignore": [[day(30), day(74)]]}),
        ([*STEADY[:49], 1500, *STEADY[50:]], f"1,500 on {day(49)}", {"ignore": [str(day(49))]}),
        ([8, 10, 12] * 20 + STEADY[:60], "grown from 10 to 20", {"after": day(60)}),
    ],
)
def test_an_unsteady_history_gets_a_note_whose_remedy_mends_it(values, seen, remedy):
    (note,) = selling(item=(values, {})).warnings
    assert seen in note
    assert f"{next(iter(remedy))} = " in note
    mended = selling(item=(values, remedy), other=(STEADY, {}))
    assert not mended.warnings
    assert mean_yield_factor(mended) == pytest.approx(20)
    assert len(mended.histories["demand.other"].series.values) == 120


def test_many_unsteady_histories_share_one_note():
    columns = {f"item{i}": (STEADY[:60] + [0] * 60, {}) for i in range(12)}
    (note,) = selling(**columns).warnings
    assert all(f"{name} (" in note for name in columns)


@pytest.mark.parametrize("periods", [24, 104, 400])
def test_steady_histories_seldom_get_a_note(periods):
    random = np.random.default_rng(periods)
    draws = [random.gamma(shape, 10, (50, periods)) for shape in (0.5, 2, 20)]
    draws += [random.poisson(mean, (50, periods)) for mean in (0.1, 0.7, 3)]
    histories = ({"kind": "history", "data": row.astype(float)} for row in np.vstack(draws))
    noted = sum(bool(network_of({"a": product(one, supply=1)}, {}).warnings) for one in histories)
    assert noted < 300 / 50


def test_a_ledger_of_negative_issues_needs_its_sign():
    issues = [-x for x in STEADY]
    with pytest.raises(InputError, match="sign = -1"):
        selling(item=(issues, {}))
    assert mean_yield_factor(selling(item=(issues, {"sign": -1}))) == 20


@pytest.mark.parametrize("ignore", [["2031-01-01"], [[day(9), day(3)]], ["soon"]])
def test_what_cannot_be_ignored_is_refused(ignore):
    with pytest.raises(InputError, match="ignore"):
        selling(item=(STEADY, {"ignore": ignore}))


def from_workbook(book, **keys):
    book.save("sales.xlsx")
    history = {"kind": "history", "file": "sales.xlsx", "column": "Tons", **keys}
    return network_of({"item": product(history, supply=99)}, {})


def test_a_merged_date_holds_for_all_its_rows():
    book = openpyxl.Workbook()
    book.active.append(["Date", "Tons"])
    for number in range(8):
        for tons in (5, 11, 14):
            book.active.append([day(number), tons])
        book.active.merge_cells(f"A{2 + 3 * number}:A{4 + 3 * number}")
    assert mean_yield_factor(from_workbook(book, repeated="sum")) == 30


@pytest.mark.parametrize("on_the_same_sheet", [False, True])
@pytest.mark.parametrize("stray", ["far cell", "long duration"])
def test_a_stray_cell_does_not_stop_the_reading(stray, on_the_same_sheet):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Tons", "Remark"])
    for number, tons in enumerate(STEADY[:30]):
        book.active.append([day(number), tons])
    sheet = book.active if on_the_same_sheet else book.create_sheet("notes")
    if stray == "far cell":
        sheet["XFD90000"] = "x"
    else:
        sheet["C3"] = 1e12
        sheet["C3"].number_format = "[h]:mm:ss"
    assert mean_yield_factor(from_workbook(book)) == 20


def test_an_error_cell_in_an_xls_file_is_refused(shared):
    with pytest.raises(InputError, match="#REF!"):
        netmodel.read_case(shared / "cases" / "traps" / "error_cell.toml")


def test_mixed_units_in_a_history_are_named():
    lines = [f"{day(n)},{'24,Units' if n % 2 else '2,Dozens'}" for n in range(20)]
    Path("sales.csv").write_text("\n".join(["Date,Qty,UoM", *lines]))
    history = {"kind": "history", "file": "sales.csv", "column": "Qty"}
    assert "'UoM'" in network_of({"item": product(history, supply=99)}, {}).notes[0]


def counted(text, **keys):
    Path("stock.csv").write_text(text)
    table = {"file": "stock.csv", "names": "Item", "column": "Qty", **keys}
    Path("state.json").write_text(json.dumps({"format": 1, "period": 0, "stock_table": table}))
    sold = {"demand": 1, "supply": 5, "holding_cost": 1, "lost_sale_cost": 9}
    state = netmodel.read_state(network_of({"bolt": sold, "nut": sold}, {}), "state.json")
    return state.stock.tolist(), " ".join(state.notes)


SNAPSHOTS = "Date,Item,Qty\n2025-03-02,bolt,40\n2025-03-01,bolt,60\n2025-03-01,nut,10"


@pytest.mark.parametrize(
    ("text", "keys", "stock", "note"),
    [
        (SNAPSHOTS, {"rows": "latest"}, [40, 10], ""),
        (SNAPSHOTS, {"rows": "sum"}, [100, 10], ""),
        (
            "Item,Expiry,Qty\nbolt,2026-01-01,5\nbolt,2026-02-01,6\nnut,2026-01-01,1",
            {},
            [11, 1],
            "",
        ),
        ("Item,Status,Qty\nbolt,OK,40\nbolt,Scrap,25\nnut,OK,10", {}, [65, 10], "'Status'"),
        ("Item,Qty\nbolt,40", {}, [40, 0], "no row for nut"),
        ("Item,Qty\nbolt,40\nnut,Not stocked", {}, [40, 0], "nut is given in words"),
        ("Item,Qty\nbolt,40\nnut,-3", {}, [40, 0], "nut (-3)"),
    ],
)
def test_a_stock_table_gives_the_stock_and_says_what_it_assumed(text, keys, stock, note):
    found, notes = counted(text, **keys)
    assert found == stock
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (SNAPSHOTS, {}, "differ in 'Date'.*rows = 'latest'"),
        ("Item;Qty;UOM\nbolt;40;pcs\nbolt;5;dozen\nnut;1;pcs", {}, "differ in 'UOM'"),
        ("Plant,Item,Qty\nA,bolt,20\n,bolt,25\nA,nut,1", {"where": {"Plant": "A"}}, "row 3.*Plant"),
    ],
)
def test_rows_that_must_not_be_added_up_are_refused(text, keys, message):
    with pytest.raises(InputError, match=message):
        counted(text, **keys)


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/outer/inner", "outer/memory.max"),
        ("5:cpu:/\n4:memory:/outer/inner", "memory/outer/inner/memory.limit_in_bytes"),
    ],
)
def test_a_memory_limit_is_seen_in_either_version_of_cgroups(tmp_path, groups, file):
    files = {"proc/self/cgroup": groups, f"sys/fs/cgroup/{file}": "5000\n"}
    for name, text in (files | {"sys/fs/cgroup/outer/inner/memory.max": "max\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cgroup_limit(tmp_path) == 5000
