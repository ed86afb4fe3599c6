"""A folder holds one whole answer, and no file of the user's is lost."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest

import policies
from netmodel.core import progress
from policies.cli import main
from tests.networks import graph_of, product

QUICK = ["motivating", "--scenarios", "8", "--holdout", "8"]
STORED = Path(__file__).resolve().parents[2] / "stored"


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_the_users_own_files_stay_as_they_are(capfd):
    Path("stock.csv").write_text("Item,Qty\nproduct,5\n")
    Path("plan.xlsx").write_text("mine")
    table = {"file": "stock.csv", "names": "Item", "column": "Qty"}
    Path("state.json").write_text(json.dumps({"format": 1, "period": 0, "stock_table": table}))
    before = contents(".")
    for _ in range(2):
        assert main(["plan", *QUICK, "--state", "state.json", "--out", "."]) == 0
    after = contents(".")
    assert before.items() <= after.items()
    assert {name for name in after if ".new" in name} == {"stock.new1.csv", "plan.new1.xlsx"}
    assert "plan.new1.xlsx" in capfd.readouterr().out


def test_an_input_stays_even_if_an_earlier_plan_wrote_it():
    assert main(["plan", *QUICK, "--out", "out"]) == 0
    old = contents()["policy.json"]
    assert (
        main(["plan", *QUICK, "--seed", "1", "--against", "out/policy.json", "--out", "out"]) == 0
    )
    assert contents()["policy.json"] == old != contents()["policy.new1.json"]


def test_a_rerun_leaves_no_mix_and_keeps_what_was_edited():
    assert main(["plan", *QUICK, "--out", "out"]) == 0
    Path("out/rates.csv").write_text("edited")
    assert main(["plan", *QUICK, "--strategy", "deterministic", "--out", "out"]) == 0
    assert main(["plan", *QUICK, "--strategy", "deterministic", "--out", "fresh"]) == 0
    assert contents().keys() == {*contents("fresh"), "rates.old1.csv"}
    assert contents()["rates.old1.csv"] == b"edited"


def test_a_stored_listing_still_tells_an_answers_files_from_others():
    shutil.copytree(STORED / "answer_1", "out")
    assert main(["plan", *QUICK, "--strategy", "deterministic", "--out", "out"]) == 0
    assert not any(".old" in name or ".new" in name for name in contents())
    assert "decision.json" not in contents()


@pytest.mark.parametrize("after", [2, 13])
def test_ctrl_c_while_saving_leaves_the_last_answer_whole(monkeypatch, after):
    plan = policies.plan("motivating", scenarios=8, holdout=8, out="out")
    before = contents()
    replace = Path.replace
    calls = []

    def interrupted(path, target):
        calls.append(path)
        if len(calls) == after:
            raise KeyboardInterrupt
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        policies.plan(plan.network, scenarios=8, holdout=8, seed=1, out="out")
    assert contents() == before


def test_a_folder_that_cannot_take_the_answer_is_refused_before_the_work(monkeypatch, capfd):
    assert main(["plan", *QUICK, "--out", "out"]) == 0
    Path("out/~$plan.xlsx").touch()
    Path("file").touch()
    monkeypatch.setattr(
        policies.api.planning, "_solve_horizon", lambda *_: pytest.fail("it has planned")
    )
    assert main(["plan", *QUICK, "--out", "out"]) == 2
    assert "plan.xlsx is open in another program" in capfd.readouterr().err
    assert main(["plan", *QUICK, "--out", "file/out"]) == 2
    assert "cannot write in" in capfd.readouterr().err


@pytest.mark.slow
def test_a_reader_that_leaves_early_does_not_cost_the_files():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "policies", "plan", *QUICK, "--log", "--out", "out"]
    code = subprocess.run(command, stdout=writing, stderr=writing, check=False).returncode
    os.close(writing)
    assert code == 0
    assert "report.html" in contents()


def test_progress_in_a_log_is_a_few_plain_lines_with_the_total(monkeypatch):
    seconds = iter(range(1000))
    monkeypatch.setattr(progress.time, "perf_counter", lambda: next(seconds))
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    with progress.progress_bar(True, "search", "%", 100) as bar:
        for _ in range(100):
            bar.update()
    lines = sys.stderr.getvalue().splitlines()
    assert lines == [f"search: {n}/100 % after {n} s" for n in (2, 8, 32)]


def test_decide_shows_every_order_and_no_zeros(capfd):
    lines = ["format = 2", "[materials]"]
    lines += [f"m{i} = {{ holding_cost = 1, backorder_cost = 9, demand = 0 }}" for i in range(60)]
    lines += ["[units]", *(f"buy{i} = {{ outputs = {{ m{i} = 1 }} }}" for i in range(60))]
    Path("case.toml").write_text("\n".join(lines))
    policies.Policy({f"m{i}": 7 * (i % 2) for i in range(60)}).save("policy.json")
    assert main(["decide", "case.toml", "policy.json", "--out", "out"]) == 0
    for text in (capfd.readouterr().out, Path("out/rates.csv").read_text().replace('"', " ")):
        assert [i for i in range(60) if f"buy{i} " in text] == list(range(1, 60, 2))


def test_export_takes_a_state():
    state = {"format": 1, "period": 0, "stock": {"product": 77}}
    Path("state.json").write_text(json.dumps(state))
    for name, flags in (("own.lp", []), ("given.lp", ["--state", "state.json"])):
        assert (
            main(["export", "motivating", "--strategy", "deterministic", "-o", name, *flags]) == 0
        )
    assert "-77" in Path("given.lp").read_text()
    assert "-77" not in Path("own.lp").read_text()


def test_a_name_that_xml_cannot_hold_gives_valid_files():
    policies.plan(graph_of({"a\uffffb": product(5, supply=9)}, {}), holdout=0, out="out")
    cells = [
        cell.value
        for sheet in openpyxl.load_workbook("out/plan.xlsx")
        for row in sheet
        for cell in row
    ]
    assert "a?b" in cells
    assert all(ElementTree.parse(path) for path in Path("out").glob("*.svg"))


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again():
    Path("tiny.py").write_text(
        "from policies.engine.compiling import compiled\nprint(compiled(lambda x: x + 1)(41))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache"}
    for damaged in ("*.none", "*.nbi", "*.nbc"):
        for path in Path().glob(f"cache/*/{damaged}"):
            path.write_bytes(b"")
        output = subprocess.check_output([sys.executable, "tiny.py"], env=environment)
        assert output.strip() == b"42"
    assert all(path.stat().st_size for path in Path().glob("cache/*/*.nb?"))
