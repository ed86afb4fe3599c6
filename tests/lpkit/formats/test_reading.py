import csv
import shutil
import subprocess
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpkit
from tests.lpkit.solving import load_file, random_model, require

MPS = """NAME t
ROWS
 N obj
 E c
COLUMNS
 x obj 1 c 1
RHS
 RHS c 5
RANGES
 RNG c -3
ENDATA
"""
LP = "Minimize\n obj: x + 2 y\nSubject To\n c: x + y >= 2\nBounds\n x <= 1\nEnd\n"


def read(text, form):
    Path(f"model.{form}").write_text(text, encoding="utf-8")
    return lpkit.read(f"model.{form}")


@pytest.mark.slow
def test_public_files_read_and_round_trip(shared):
    folder = shared / "formats" / "public"
    for entry in csv.DictReader((folder / "index.csv").read_text().splitlines()):
        model = lpkit.read(folder / entry["file"])
        for form in ("mps", "lp"):
            model.write(f"again.{form}")
        for copy in (model, lpkit.read("again.mps"), lpkit.read("again.lp")):
            program, result = copy.compile(), copy.solve(gap=0)
            assert program.size == {key: int(entry[key]) for key in program.size}, entry["file"]
            assert result.status == entry["status"], entry["file"]
            if entry["objective"]:
                assert result.objective == pytest.approx(float(entry["objective"]), abs=1e-6)


@pytest.mark.parametrize("solver", ["highs", "gurobi", "cplex", "scip", "glpk"])
@pytest.mark.parametrize("form", ["mps", "lp"])
def test_files_as_the_solvers_write_them(solver, form):
    require(solver)
    for seed in range(15):
        m, theirs = random_model(seed), f"theirs.{form}"
        m.write("ours.mps")
        if solver == "glpk":
            flag = "--wlp" if form == "lp" else "--wfreemps"
            command = ["glpsol", "--check", "--freemps", "ours.mps", flag, theirs]
            subprocess.run(command, check=True, capture_output=True)
        else:
            method = {"highs": "writeModel", "scip": "writeProblem"}.get(solver, "write")
            getattr(load_file(solver, "ours.mps"), method)(theirs)
        expected = m.solve(gap=0).objective * (-1 if m.compile().maximize else 1)
        assert lpkit.read(theirs).solve(gap=0).objective == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "form", "optimum"),
    [
        (MPS, "mps", 2),
        (MPS.replace("ROWS", "OBJSENSE\n  MAX\nROWS").replace("-3", "3D0"), "mps", 8),
        (MPS.replace(" RHS c 5", " c 5 obj 10").replace("\n", "\r\n"), "mps", -8),
        (LP, "lp", 3),
        ("max\n 10+2x-y\nst\n -1<=x+y+1<=4\n y>=1\nbin\n x\nend", "lp", 11),
    ],
)
def test_dialects(text, form, optimum):
    assert read(text, form).solve().objective == optimum


@pytest.mark.parametrize(
    ("text", "form", "message"),
    [
        (MPS.replace("c 1\n", "d 1\n"), "mps", "line 6: row 'd' is not declared"),
        (MPS.replace("c 5", "c five"), "mps", "line 8: expected a number"),
        (MPS.replace("c 5", "c nan"), "mps", "line 8: expected a number"),
        (MPS.replace("ENDATA\n", ""), "mps", "cut short"),
        (MPS.replace("ENDATA", "QCMATRIX c\n x x 2\nENDATA"), "mps", "line 11: .*quadratic"),
        (MPS.replace("ENDATA", "QUADOBJ\n x z 2\nENDATA"), "mps", "line 12: .*declared columns"),
        (LP.replace("2 y", "[ x ^ 2 ]"), "lp", "line 2: .*must end in"),
        (LP.replace(">= 2", "+ [ x ^ 2 ] >= 2"), "lp", "line 4: .*quadratic"),
        (LP.replace(">= 2", ">= y"), "lp", "line 4: expected a number"),
        (LP.replace(">= 2", ">= 2 y"), "lp", "line 4: .*one number"),
        (LP.replace("End", "SOS\n s: S1:: x:1 x:2\nEnd"), "lp", "line 8: .*twice"),
        (LP.replace("End\n", ""), "lp", "line 6: .*cut short"),
    ],
)
def test_a_fault_gets_its_line_and_cause(text, form, message):
    with pytest.raises(lpkit.FileFormatError, match=message):
        read(text, form)


PIECES = [
    "\n",
    " ",
    ":",
    "-",
    "+",
    "->",
    "<=",
    "=",
    "1e30",
    "-inf",
    "1e400",
    "0",
    "9e14",
    "'MARKER'",
    "BV",
    "UP",
    "FR",
    "N",
    "[",
    "\\",
    "*",
    "free",
    "End",
    "ENDATA",
    "RHS",
    "é",
    "\x00",
    "\nBounds\n",
    "\nBinaries\n",
    "\nRANGES\n",
    "\nINDICATORS\n IF",
    "lpkit.constant",
    "\nOBJNAME",
]


@pytest.mark.slow
@settings(max_examples=max(settings().max_examples, 300))
@given(st.integers(0, 30), st.sampled_from(["mps", "lp"]), st.data())
def test_damaged_files_give_a_model_or_a_clear_error(seed, form, data):
    random_model(seed).write(f"model.{form}", names="short")
    text = Path(f"model.{form}").read_text()
    for _ in range(data.draw(st.integers(1, 4))):
        start = data.draw(st.integers(0, len(text)))
        piece = data.draw(st.sampled_from(PIECES) | st.text(max_size=3))
        text = text[:start] + piece + text[start + data.draw(st.integers(0, 12)) :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            assert read(text, form).compile().size["columns"] >= 0
        except lpkit.FileFormatError as error:
            assert ", line " in str(error)


def test_sample_solutions_of_all_six_solvers(shared):
    folder = shared / "formats" / "solutions"
    samples = [p for p in folder.iterdir() if p.suffix in (".sol", ".json", ".txt")]
    assert len(samples) > 20
    for path in samples:
        if "infeasible" in path.name:
            result = lpkit.read(folder / "infeasible.lp").read_solution(path)
            assert result.status.startswith("infeasible")
            assert result.objective is None
        else:
            name, optimum = ("relaxed", -18.2) if "_lp" in path.name else ("model", -53 / 3)
            result = lpkit.read(folder / f"{name}.lp").read_solution(path)
            assert result.objective == pytest.approx(optimum, abs=1e-4), path.name


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("# Objective value = 3\nx 1\nz 1\n", "no column z"),
        ("# Objective value = 3\nx 1\n", "lacks y"),
        ("# Objective value = 1\nx 1\ny 0\n", "misses c by 1"),
        ("# Objective value = 2\nx 2\ny 0\n", "x = 2 is outside"),
        ("# Objective value = 4\nx 1\ny 1\n", "states the objective 4"),
        ("# Objective value = 3\nx 1\ny", "cut short"),
        ("hello", "not a solution file"),
    ],
)
def test_a_solution_to_another_model_is_refused(answer, message):
    Path("answer.sol").write_text(answer)
    with pytest.raises(lpkit.FileFormatError, match=message):
        read(LP, "lp").read_solution("answer.sol")


def test_an_unknown_ending_is_refused():
    read(LP, "lp")
    with pytest.raises(lpkit.FileFormatError, match=r"\.mps or \.lp"):
        lpkit.read(shutil.copy("model.lp", "model.txt"))


def test_comments_after_a_dollar_and_a_model_on_one_line():
    rows = (
        "NAME\nROWS\n N  cost\n G  need      $ tonnes to ship\nCOLUMNS\n x cost 3 need 2 $ per t\n"
    )
    Path("m.mps").write_text(rows + "RHS\n rhs need 8 $ ordered\nENDATA\n")
    Path("m.lp").write_text("Minimize 3 x subject to 2 x >= 8")
    assert [lpkit.read(name).solve().objective for name in ("m.mps", "m.lp")] == [12, 12]


def floor_of_two():
    m = lpkit.Model()
    x = m.add_variables("x", upper=87654389, integer=True)
    m.add_constraints("least", x >= 2)
    m.minimize(x)
    return m


@pytest.mark.parametrize(
    "text",
    [
        "c Problem:\nc Status:     INTEGER UNDEFINED\ns mip 1 1 u 0\ni 1 0\nj 1 0\ne o f\n",
        "Problem:\nStatus:     UNDEFINED\n",
        "Stopped on iterations - objective value 0.00000000\n      0 x    0    1\n",
        '{"SolutionInfo": {"Status": 7, "ObjVal": 0}, "Vars": [{"VarName": "x", "X": 0}]}',
        "Columns\n    Index Status Lower Upper Primal Dual Type Name\n  0  0  8.76544e+07  "
        "Integer  x\nRows\n\nModel status: Time limit reached\n\nObjective value: inf\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*its last point")
def test_a_solver_that_was_stopped_has_no_solution(text):
    Path("m.sol").write_text(text)
    result = floor_of_two().read_solution("m.sol")
    assert (result.status in ("limit", "time_limit"), result.objective) == (True, None)


def test_the_row_that_a_stopped_solver_breaks_is_named():
    Path("m.sol").write_text("Stopped on time - objective value 0.00000000\n      0 x    0    1\n")
    with pytest.warns(UserWarning, match="it misses least by 2"):
        floor_of_two().read_solution("m.sol")


def test_what_a_solution_file_does_not_know():
    info = '"Status": 9, "ObjVal": 3, "ObjBound": -1e100'
    Path("m.json").write_text(
        f'{{"SolutionInfo": {{{info}}}, "Vars": [{{"VarName": "x", "X": 3}}]}}'
    )
    assert floor_of_two().read_solution("m.json").bound is None
    Path("m.txt").write_text(
        "Problem:\nStatus: INTEGER NON-OPTIMAL\n No. Column name\n---\n     1 x   *  8.76544e+07 "
        " 0\n"
    )
    with pytest.warns(UserWarning, match="-w"):
        floor_of_two().read_solution("m.txt")
