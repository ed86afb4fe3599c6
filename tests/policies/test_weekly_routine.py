"""What a planner does from week to week: new stock, old policies, settings typed back."""

import datetime as dt
import shutil
from pathlib import Path

import pandas as pd
import pytest

import netmodel
import policies
from netmodel import InputError
from netmodel.io.case import EXAMPLES
from policies.cli import main

MONDAY = dt.date(2027, 1, 4)


def soda(start, stock=0):
    items = pd.DataFrame({"item": ["soda"], "price": [300], "lead_days": [7], "fill_rate": [0.9]})
    return netmodel.from_tables(
        items,
        forecast=pd.DataFrame(
            {"item": ["soda"], "2026-12": [0], "2027-01": [310], "2027-02": [840]}
        ),
        stock=pd.DataFrame({"item": ["soda"], "quantity": [stock]}),
        settings={"start": start, "period": "week"},
    )


def days_later(days):
    return MONDAY + dt.timedelta(days=days)


@pytest.fixture
def site():
    return Path(shutil.copytree(EXAMPLES / "coatings", "site"))


def test_levels_keep_their_dates_when_the_case_starts_later():
    plan = policies.plan(soda(MONDAY), scenarios=64, periods=8, holdout=0)
    plan.policy.save("policy.json")
    assert plan.policy.start_date == "2027-01-04"
    levels = plan.policy.basestocks["soda"]
    assert levels[4] > 2 * levels[1]
    # With no stock, the order is the level plus that week's demand, which is a quarter of 840.
    later = policies.decide(soda(days_later(28)), "policy.json")
    assert later.rates["buy soda"] == pytest.approx(levels[4] + 210)
    assert plan.policy.decide(soda(days_later(28))).rates == later.rates
    assert policies.evaluate(soda(days_later(28)), "policy.json", 8).periods == 4
    with pytest.raises(InputError, match="begin on 2027-01-04, and no week of this case does"):
        policies.decide(soda(days_later(3)), "policy.json")
    with pytest.raises(InputError, match="starts in period 1"):
        policies.decide(soda(days_later(-7)), "policy.json")


def test_a_policy_that_has_run_out_gets_one_error():
    policy = policies.Policy({"m1": [3, 3], "m3": [5, 5]})
    with pytest.raises(InputError, match="end in period 1, but they are needed until period 4"):
        policies.evaluate("series", policy, 2)


def test_settings_that_are_typed_back_give_the_same_plan(site):
    (site / "suppliers.csv").unlink()
    plan = policies.plan(site, min_max=True, levels="constant", time_limit=0, holdout=0)
    settings = plan.tables["stock_settings"].set_index("item")
    items = pd.read_csv(site / "items.csv").set_index("item")
    items[["min", "max", "priority"]] = settings[["reorder_point", "order_up_to", "priority"]]
    items[::-1].to_csv(site / "items.csv")
    typed, found = (policies.evaluate(site, policy, 64) for policy in ("current", plan.policy))
    assert typed.cost == pytest.approx(found.cost)
    assert typed.service_levels == pytest.approx(found.service_levels)


def test_settings_that_change_by_period_say_so():
    options = {"min_max": True, "scenarios": 16, "time_limit": 0, "holdout": 0}
    assert "hold for this week only" in str(policies.plan(soda(MONDAY), **options))
    assert "this week only" not in str(policies.plan(soda(MONDAY), levels="constant", **options))


def test_a_second_supplier_and_the_first_set_up(site):
    case = netmodel.read_case(site)
    assert case.graph.nodes["buy White pigment from Local trader"] == {
        "kind": "unit",
        "cost": 3400,
        "lead_time": 1,
        "min_rate": 5,
        "batch": 5,
        "setup_cost": 100,
    }
    assert case.network.state.lines == {"Reactor": "make Binder", "Mixer": "make White paint"}
    assert policies.describe(case)["items"]["White pigment"]["lead_time"] == 4


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("suppliers", "White pigment", "White pigmnt", "Did you mean 'White pigment'"),
        ("suppliers", "3400", "", "column 'price': the cell is empty"),
        ("lines", "White paint", "Binder", "'Binder' has no routing on 'Mixer'"),
        ("items", "Solvent,t", "Monomer,t", "goes in the table 'suppliers'"),
    ],
)
def test_a_fault_names_its_remedy(site, file, old, new, message):
    path = site / f"{file}.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        netmodel.read_case(site)


@pytest.mark.parametrize(
    ("file", "old", "new", "note"),
    [
        ("downtime", "2027", "2026", "has no effect: Reactor until 2026-02-24"),
        ("receipts", "2027-01-14", "2028-01-14", "Red pigment on 2028-01-14. Check the year"),
        ("lines", ",White paint", ",", "no set_up_for in the table 'lines' for Mixer"),
        ("routings", "\nBinder", "\nSolvent,Reactor,1\nBinder", "no bill for Solvent"),
        ("orders", "quantity\n", "quantity\n2027-01-20,Primer,500\n", "left out, for Primer"),
    ],
)
def test_a_likely_slip_gets_a_note(site, file, old, new, note):
    assert note not in " ".join(netmodel.read_case(site).network.notes)
    path = site / f"{file}.csv"
    path.write_text(path.read_text().replace(old, new))
    assert note in " ".join(netmodel.read_case(site).network.notes)


def test_a_base_quantity_on_only_some_rows_and_a_missing_lead_time_are_warned_of():
    def warnings(per, lead_days):
        items = pd.DataFrame({"item": ["sauce", "oil", "egg"], "price": 1, "lead_days": lead_days})
        bom = {"parent": "sauce", "component": ["oil", "egg"], "quantity": [800, 80], "per": per}
        return " ".join(netmodel.from_tables(items, bom=pd.DataFrame(bom)).network.warnings)

    assert "bill of" not in warnings([1000, 1000], 7)
    assert "lead_days" not in warnings([1000, 1000], 7)
    assert "only some rows of the bill of sauce" in warnings([1000, None], 7)
    assert "no lead_days for egg" in warnings([1000, 1000], [7, 7, None])


def test_a_case_file_adds_to_a_whole_workbook():
    main(["template", "site.xlsx"])
    Path("site.toml").write_text(
        'format = 2\ntables = "site.xlsx"\n[materials.Primer]\nfill_rate = 0.9\n'
    )
    plain, added = (netmodel.read_case(name).network for name in ("site.xlsx", "site.toml"))
    assert added.units == plain.units
    assert added.targets == plain.targets | {"Primer": 0.9}
    Path("site.toml").write_text('format = 2\ntables = "other.xlsx"\n')
    with pytest.raises(InputError, match=r"other\.xlsx"):
        netmodel.read_case("site.toml")


def test_an_order_for_a_limited_tank_is_shown():
    case = netmodel.from_tables(
        pd.DataFrame({"item": ["oil"], "price": [1], "lead_days": [14], "max_stock": [140]}),
        forecast=pd.DataFrame({"item": ["oil"], "2027-01": [31]}),
        receipts=pd.DataFrame({"item": ["oil"], "quantity": [24], "due": ["2027-01-12"]}),
        settings={"start": MONDAY},
    )
    assert policies.describe(case)["items"]["oil"]["on_order"] == 24
