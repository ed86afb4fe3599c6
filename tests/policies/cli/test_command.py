import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from policies.cli import main

AWKWARD = """format = 1
[materials]
"原料 $a$" = { supply = 9 }
"<b>x</b>" = { holding_cost = 1, backorder_cost = 9, demand = { kind = "poisson", mean = 4 } }
"=1+1" = { holding_cost = 1, backorder_cost = 5, demand = 3 }
[units]
"unité 1" = { inputs = { "原料 $a$" = 1 }, outputs = { "<b>x</b>" = 1 } }
"@u" = { inputs = { "原料 $a$" = 1 }, outputs = { "=1+1" = 1 } }
[defaults]
periods = 3
scenarios = 5
"""
SIMULATED = {
    "cost",
    "cost_per_period",
    "half_width",
    "holding",
    "stockout",
    "operating",
    "service_level",
    "scenarios",
}


@pytest.fixture
def ask(capfd):
    def run(command):
        assert main([*command.split(), "--json"]) == 0
        return json.loads(capfd.readouterr().out)

    return run


def test_describe(ask):
    facts = ask("describe series --plot series.png")
    assert (facts["path_count"], facts["series"], facts["parallel"]) == (3, [["m3", "m1"]], [])
    assert Path("series.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_long_list_of_chains_is_cut_and_says_so(ask, shared):
    facts = ask(f"describe {shared}/cases/willems_38.toml")
    assert facts["series_truncated"]
    assert (len(facts["materials"]), len(facts["series"])) == (2025, 100)


@pytest.mark.slow
def test_plan_then_evaluate(ask):
    plan = ask("plan parallel --scenarios 50 --out out")
    assert {"status", "cost", "bound", "rates", "stock", "policy", "holdout"} <= plan.keys()
    assert plan["holdout"].keys() >= SIMULATED
    assert plan["policy"] == json.loads(Path("out/policy.json").read_text())
    assert ask("evaluate parallel out/policy.json") == plan["holdout"]


def test_a_log_stays_off_stdout(ask):
    assert ask("plan series --strategy two-stage --log")["policy"] is None


@pytest.mark.slow
def test_study_and_rev(ask):
    study = ask(
        "study series --strategies two-stage:3 logic:2 --replications 2 --length 2 "
        "--periods 3 --jobs 1 --out s"
    )
    entry = study["strategies"]["logic:2"]
    assert entry["mean"] == pytest.approx(sum(entry["costs"]) / 2)
    assert entry["mean"] == pytest.approx(entry["holding"] + entry["stockout"] + entry["operating"])
    rev = ask(
        "rev motivating --strategies logic --sizes 3 --samples 2 --periods 4 --jobs 1 --out r"
    )
    assert rev["strategies"]["logic"]["3"]["mean"] >= rev["optimum"] - 1e-9
    assert all(Path(folder, "report.html").is_file() for folder in "sr")


def test_a_table_with_a_stated_decimal_mark(ask):
    Path("t.csv").write_text("scenario;period;demand.product\n1;0;1.000\n")
    assert ask("plan motivating --scenarios t.csv --decimal ,")["stock"] == {"product": -900}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("plan serie", "Did you mean 'series'"),
        ("plan series --strategy twostage", "Did you mean 'two-stage'"),
        ("plan series --scenarios all", "cannot all be listed"),
        ("plan series --scenarios 0", "scenarios must be"),
        ("plan series --scenarios nowhere.csv", "cannot read nowhere.csv"),
        ("plan series --periods -1", "periods"),
        ("plan series --strategy logic --enforce 1:9", "enforce"),
        ("plan series --strategy two-stage --solver grobi", "Unknown solver"),
        ("plan series --solution nowhere.sol", "nowhere.sol"),
        ("export series -o model.txt", ".mps or .lp"),
        ("export series -o nowhere/model.lp", "nowhere/model.lp"),
        ("export series -o model.lp --strategy search", "has no model"),
        ("evaluate series nowhere.json", "cannot read"),
        ("study series --strategies search:many", "search:many"),
        ("study kondili --strategies logic:2", "does not cover"),
        ("study series --before 2024-01-01", "no history"),
    ],
)
def test_bad_input_exits_with_one_message(command, message, capfd):
    assert main(command.split()) == 2
    out, err = capfd.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
@pytest.mark.parametrize(
    "flags",
    [
        "parallel --scenarios all",
        "series --scenarios 100000000",
        "kondili --strategy two-stage --scenarios 100000",
        "series --strategy two-stage --scenarios 2000000",
    ],
)
def test_oversized_requests_are_refused_under_a_memory_cap(flags):
    script = "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2 << 30,) * 2)\n"
    script += "from policies.cli import main; sys.exit(main())"
    run = subprocess.run(
        [sys.executable, "-c", script, "plan", *flags.split()], capture_output=True, text=True
    )
    assert run.returncode == 2
    assert re.search(r"(GB of memory|scenarios, and at most).* Ask for", run.stderr)


def test_help_imports_nothing_heavy():
    script = "import sys, policies.cli; policies.cli.make_parser(); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


@pytest.fixture
def awkward(ask):
    Path("case.toml").write_text(AWKWARD, encoding="utf-8")
    return ask("plan case.toml --out out")


def test_names_stay_text(awkward, ask):
    assert set(awkward["stock"]) == {"<b>x</b>", "=1+1"}
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    assert "<b>" not in page + Path("out/network.svg").read_text(encoding="utf-8")
    cells = {
        c
        for p in Path("out").glob("*.csv")
        for row in csv.reader(p.read_text("utf-8-sig").splitlines())
        for c in row
    }
    assert {"'=1+1", "'@u", "unité 1"} <= cells
    assert not any(cell.startswith(("=", "@")) for cell in cells)
    ask("export case.toml -o model.mps")
    assert "rates(0,unite_1)" in Path("model.mps").read_text(encoding="ascii")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -f")
def test_a_full_disk_leaves_the_kernel_uncached():
    script = "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
    script += "resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))\n"
    script += "import policies; print(policies.plan('motivating', scenarios='all').cost)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").resolve())}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
    assert float(printed) == pytest.approx(1054.98046875)
