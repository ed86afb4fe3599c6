"""A site as a planner's tables."""

import datetime as dt
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netmodel
import policies
from netmodel import InputError
from netmodel.io.case import EXAMPLES
from netmodel.tables import table as table_module
from policies.cli import main

COATINGS = EXAMPLES / "coatings"


@pytest.fixture
def site():
    return Path(shutil.copytree(COATINGS, "site"))


def edit(file, old, new):
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new, 1))


def frames_of(folder):
    return {file.stem: pd.read_csv(file) for file in folder.glob("*.csv")}


def plain(source):
    return netmodel.read_case(source).network.plain()


def test_what_the_tables_become():
    case = netmodel.read_case("coatings")
    network = case.network
    nodes = case.graph.nodes
    assert nodes["buy Monomer"] == {
        "kind": "unit",
        "cost": 1650,
        "lead_time": 3,
        "batch": 24,
        "setup_cost": 150,
    }
    assert nodes["Monomer"]["holding_cost"] == pytest.approx(1650 * 0.2 * 7 / 365.25)
    assert network.ratios["Binder", "make White paint"] == pytest.approx(0.56)
    assert network.ratios["Mixer", "make White paint"] == pytest.approx(1 / 2.4)
    assert network.lines.changeovers["make Cream paint"]["make White paint"] == (80, {"Mixer": 1})
    # The reactor works from Monday to Friday, and is down until the Wednesday of the second week.
    reactor = network.known("supply", range(5, 9))[:, network.index["Reactor"]]
    assert reactor == pytest.approx([120, 0, 48, 120])
    assert network.state.receipts["Monomer"] == ((0, 72), (1, 48), (2, 48))
    white = network.quantities["demand.White paint"]
    assert white.mean(range(1), {}) == pytest.approx(265 * 7 / 31)
    orders = pd.read_csv(COATINGS / "orders.csv")
    assert white.series.values.sum() == pytest.approx(
        orders.groupby("item").quantity.sum().iloc[-1]
    )
    assert "Clear varnish, so the spread is assumed" in " ".join(network.notes)
    assert len(set(network.notes)) == len(network.notes)


def test_alternatives_co_products_and_codes_as_text():
    case = netmodel.from_tables(
        items=pd.DataFrame({"Item": ["0047", "47", "wax"], "price": [None, 10, 1]}),
        bom=pd.DataFrame(
            {"parent": ["0047", None], "component": ["47", "wax"], "quantity": [2, -1]}
        ),
        routings=pd.DataFrame({"item": ["0047"] * 2, "line": ["A", "B"], "rate": [1, 2]}),
        lines=pd.DataFrame({"line": ["A", "B"], "hours": [8, 8]}),
        orders=pd.DataFrame(
            {
                "date": pd.date_range("2026-01-05", periods=30, freq="W-MON"),
                "item": ["047"] * 10 + ["0047"] * 20,
                "quantity": 5,
            }
        ),
    )
    network = case.network
    assert network.units == ("make 0047 on A", "make 0047 on B", "buy 47")
    assert network.lead_time.tolist() == [1, 1, 0]
    assert network.ratios["make 0047 on B", "wax"] == 1
    assert network.calendar.start == dt.date(2026, 8, 3)
    assert network.histories["demand.0047"].series.values.tolist() == [5] * 20
    assert case.graph.nodes["0047"]["holding_cost"] == pytest.approx(20 * 0.2 * 7 / 365.25)
    assert "10 order line(s) are for items that are not listed" in " ".join(network.warnings)
    assert network.targets == {"0047": 0.95}
    assert policies.describe(case, fill_rate=0.9)["targets"] == {"0047": 0.9}


def test_all_faults_come_at_once_with_their_places(site):
    edit(site / "items.csv", "0.98", "98")
    edit(site / "items.csv", "Solvent,t,920", "Solvent,t,920\nSolvent,t,cheap")
    edit(site / "bom.csv", "Binder,Monomer", "Binder,Primer,1,1\nBinder,Monomr")
    edit(site / "lines.csv", "Mixer,16", "Mixer,")
    edit(site / "routings.csv", "Binder,Reactor", "Binder,Kettle")
    edit(site / "receipts.csv", "2027-01-13", "soon")
    (site / "stock.csv").write_text("item,quantity,unit\nMonomer,120,t\nSolvent,95000,kg\n")
    with pytest.raises(InputError) as error:
        netmodel.read_case(site)
    expected = [
        "items.csv: row 4, column 'price': 'cheap' is not a number",
        "items.csv: row 4, column 'item': 'Solvent' is also in row 3",
        "items.csv: row 8, column 'fill_rate': a fill rate is a share above 0 and up to 1. "
        "Write 0.98",
        "lines.csv: row 3, column 'hours': the cell is empty",
        "bom.csv: row 3, column 'component': 'Monomr' is not in the table 'items'. Did you mean",
        "'Binder' uses 'Primer' uses 'Binder' (rows 2, 15)",
        "routings.csv: row 2, column 'line': the line 'Kettle' has no hours",
        "stock.csv: row 3, column 'unit': 'Solvent' is in 'kg' here, and in 't' elsewhere",
        "receipts.csv: row 3, column 'due': 'soon' is not a date",
    ]
    assert len(error.value.problems) == len(expected)
    for problem, text in zip(error.value.problems, expected, strict=True):
        assert text in problem


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("settings", "holding_rate,0.2", "holding_rate,20", "such as 0.2 for 20%"),
        ("settings", "2027-01-04", "04/01/2027", "not a clear date"),
        ("settings", "currency", "curency", "Did you mean 'currency'"),
        ("settings", "format,1", "format,2", "later release"),
        ("items", "lead_days", "lead_day", "Call it 'lead_days'"),
        ("items", "260,380", "380,260", "above its max"),
        ("bom", "Binder,Solvent", "Binder,Monomer", "in row 2 too"),
        ("bom", "Binder,Monomer", ",Monomer", "row 2, column 'parent': the cell is empty"),
        ("changeovers", "Mixer,Clear varnish", "Mixer,Binder", "no routing on 'Mixer'"),
        ("forecast", "2027-03", "2027-09", "lacks the month from 2027-03-01"),
        ("forecast", "265", "-265", "cannot be -265"),
        ("downtime", "2027-02-24", "2027-02-01", "Swap the two"),
        ("downtime", "2027-02-15,2027-02-24", "02/03/2027,04/03/2027", "date_order"),
        ("stock", "Binder,90", "Binder,1400", "above its max_stock"),
        ("orders", "2025-07-07", "2025-17-47", "row 2, column 'date'"),
    ],
)
def test_a_fault_is_named(site, file, old, new, message):
    edit(site / f"{file}.csv", old, new)
    with pytest.raises(InputError, match=message) as error:
        netmodel.read_case(site)
    assert f"{file}.csv" in str(error.value)


def test_a_misspelt_table_is_not_passed_over(site):
    (site / "routings.csv").rename(site / "routing.csv")
    with pytest.raises(InputError, match="Call it 'routings'"):
        netmodel.read_case(site)


def test_a_workbook_dataframes_and_mappings_give_the_same_network(site):
    expected = plain(site)
    frames = frames_of(site)
    assert netmodel.from_tables(**frames).network.plain() == expected
    with pd.ExcelWriter("site.xlsx") as book:
        for name, frame in frames.items():
            titled = frame.rename(columns=lambda title: title.replace("_", " ").title())
            titled.to_excel(book, sheet_name=name.upper(), index=False, startrow=2)
    assert plain("site.xlsx") == expected
    frames["bom"].rename(columns={"parent": "Assembly"}).assign(Plant=1).to_csv("export.csv")
    with Path("export.csv").open("a") as file:
        file.write("99,Binder,Primer,1,1,2\n")
    mappings = [f'{name}.file = "site/{name}.csv"' for name in frames if name != "bom"]
    mappings.append(
        'bom = { file = "export.csv", where = { Plant = 1 }, columns = { parent = "Assembly" } }'
    )
    text = "\n".join(["format = 2", "[tables]", *mappings, ""])
    Path("case.toml").write_text(text)
    assert plain("case.toml") == expected
    Path("case.toml").write_text(
        text + "[materials]\nPrimer = { fill_rate = 0.9, demand = { after = 2026-07-06 } }\n"
        '[units.spot]\noutputs = { Monomer = 1 }\ncost = 2000\n[units."buy Solvent"]\nlead_time = 4'
    )
    network = netmodel.read_case("case.toml").network
    assert network.targets["Primer"] == 0.9
    assert len(network.histories["demand.Primer"].series.values) == 26
    assert network.lead_time[network.index["buy Solvent"]] == 4
    assert "spot" in network.units


def test_other_spellings_give_the_same_network(site):
    expected = plain(site)
    frames = frames_of(site)
    frames["receipts"]["due"] = pd.to_datetime(frames["receipts"].due).dt.strftime("%d.%m.%Y")
    frames["forecast"] = frames["forecast"].melt("item", var_name="date", value_name="quantity")
    frames["forecast"]["date"] = pd.to_datetime(frames["forecast"].date).dt.strftime("01/%m/%Y")
    for name in ("items", "bom", "forecast", "receipts"):
        lines = frames[name].to_csv(sep=";", decimal=",", index=False).splitlines()
        text = "\n".join(["An export", "", *lines[:2], "", ";;", *lines[2:]])
        (site / f"{name}.csv").write_text(text, encoding="utf-16")
    assert plain(site) == expected


@pytest.mark.parametrize(("period", "lead_time"), [("day", 21), ("month", 1)])
def test_other_periods(site, period, lead_time):
    edit(site / "settings.csv", "week", period)
    network = netmodel.read_case(site).network
    assert network.lead_time[network.index["buy Monomer"]] == lead_time
    hours = network.known("supply", range(7))[:, network.index["Mixer"]]
    edges = network.calendar.first_days(range(8)).astype("datetime64[D]")
    assert hours.tolist() == (16 * np.busday_count(edges[:-1], edges[1:])).tolist()


def test_each_table_is_read_once(site, monkeypatch):
    bodies = []
    read_body = table_module._read_body
    monkeypatch.setattr(table_module, "_read_body", lambda h: bodies.append(h) or read_body(h))
    netmodel.read_case(site)
    assert len(bodies) == len(list(site.iterdir()))


@pytest.mark.slow
def test_the_template_plans_and_beats_its_settings(capsys):
    assert main(["template", "site.xlsx"]) == 0
    assert plain("site.xlsx") == plain("coatings")
    plan = policies.plan("site.xlsx", against="current", scenarios=200, holdout=1000)
    assert plan.against["saving"] > 0
    assert all(target["reached"] > target["target"] - 0.01 for target in plan.targets.values())
    before = Path("site.xlsx").read_bytes()
    assert main(["template", "site.xlsx"]) == 2
    assert Path("site.xlsx").read_bytes() == before
    assert main(["describe", "site.xlsx"]) == 0
    assert "make Red paint" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
@pytest.mark.parametrize("ending", ["xlsx", "ods"])
def test_the_template_after_libreoffice_has_saved_it(tmp_path, ending):
    main(["template", "site.xlsx"])
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", ending, "--outdir", "again"]
    subprocess.run([*command, "site.xlsx"], check=True, capture_output=True)
    assert plain(f"again/site.{ending}") == plain("coatings")


def test_current_is_the_policy_of_the_min_and_max_columns():
    items = pd.read_csv(COATINGS / "items.csv").set_index("item")
    by_hand = policies.Policy(
        min_max=dict(items[["min", "max"]].astype(float).T.to_dict("list")),
        mrp_order=list(items.priority.dropna().sort_values().index),
    )
    case = netmodel.read_case("coatings")
    costs = [policies.evaluate(case, policy, 50).cost for policy in ("current", by_hand)]
    assert costs[0] == costs[1]
    with pytest.raises(InputError, match="the case has none"):
        policies.plan("motivating", against="current")


@pytest.mark.slow
def test_a_small_plan_imports_neither_pandas_nor_statsmodels():
    code = (
        "import policies, sys; print(policies.plan('motivating', scenarios=5));"
        "assert not {'pandas', 'statsmodels'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.slow
def test_the_reference_site_meets_its_targets_and_beats_its_settings(shared):
    folder = shared / "cases/site_tables"
    assert netmodel.from_tables(**frames_of(folder)).network.plain() == plain(folder)
    plan = policies.plan(folder, against="current")
    assert all(target["met"] for target in plan.targets.values())
    assert plan.against["saving"] > 0.2 * (plan.against["cost"] - plan.holdout.unavoidable)


def test_an_erp_export_is_read_through_mappings(shared):
    folder = (shared / "data/adventureworks").as_posix()
    Path("case.toml").write_text(f"""
        format = 2
        [tables.items]
        file = "{folder}/Product.csv"
        columns = {{ item = "ProductID", price = "StandardCost", lead_days = "DaysToManufacture" }}
        [tables.bom]
        file = "{folder}/BillOfMaterials.csv"
        where = {{ EndDate = "", BOMLevel = [1, 2, 3, 4] }}
        [tables.bom.columns]
        parent = "ProductAssemblyID"
        component = "ComponentID"
        quantity = "PerAssemblyQty"
        [tables.stock]
        file = "{folder}/ProductInventory.csv"
        columns = {{ item = "ProductID" }}
    """)
    network = netmodel.read_case("case.toml").network
    bills = pd.read_csv(f"{folder}/BillOfMaterials.csv").dropna(subset="ProductAssemblyID")
    assert network.inputs.sum() == pytest.approx(bills[bills.EndDate.isna()].PerAssemblyQty.sum())
    assert network.state.stock.sum() == pd.read_csv(f"{folder}/ProductInventory.csv").Quantity.sum()
