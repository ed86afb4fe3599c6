"""Runs the examples in the manual, and checks that its links and lists are whole."""

import inspect
import re
import tomllib
from pathlib import Path

import pytest

import lpkit
import netmodel
import policies
from docs import key_tables
from docs.pictures import example_names
from docs.transcripts import BLOCK, agrees, run_page
from policies.cli import main
from policies.cli.arguments import _FLAGS

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
QUICK_PAGES = ("README.md", "lpkit.md", "own-constraints.md", "external-solvers.md")


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=() if page.name in QUICK_PAGES else pytest.mark.slow)
        for page in PAGES
        if re.search("```(python|console)", text(page))
    ],
)
def test_examples_print_what_the_page_shows(page, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    for shown, printed in run_page(text(page)):
        assert agrees(shown, printed), f"The page shows\n{shown}\nbut this was printed:\n{printed}"


@pytest.mark.parametrize(
    ("shown", "is_true"),
    [
        ("It costs 1,000\nEUR on 2027-01-04.\nDone", True),
        ("...\nDone", True),
        ("It costs\n...\nDone\n...", True),
        ("It costs 1,100 EUR on 2027-01-04. Done", False),
        ("It costs 1,000 EUR on 2028-01-04. Done", False),
        ("It saves\n...", False),
        ("It costs 1,000 EUR", False),
        ("...\nDone\n...\nIt costs", False),
    ],
)
def test_only_spacing_rounding_and_marked_gaps_are_overlooked(shown, is_true):
    assert agrees(shown, "It costs 1,004 EUR on 2027-01-04.\nDone\n") == is_true


@pytest.mark.slow
def test_a_report_shows_its_certificate():
    flags = ["--certify", "--scenarios", "128", "--holdout", "500", "--periods", "4"]
    assert main(["plan", "series", *flags, "--out", "plan"]) == 0
    assert "The lower bound of" in text(Path("plan/report.html"))
    assert "mathdefault" not in text(Path("plan/bound.svg"))


def test_the_gallery_has_every_example():
    shown = re.findall(r"basestock plan (\w+)", text(ROOT / "docs" / "gallery.md"))
    assert sorted(shown) == example_names()


def test_the_release_has_its_notes_and_its_citation():
    version = tomllib.loads(text(ROOT / "pyproject.toml"))["project"]["version"]
    assert f"\n## {version}\n" in text(ROOT / "docs" / "releases.md")
    assert f"\nversion: {version}\n" in text(ROOT / "CITATION.cff")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", text(page))):
        target = page.parent / path if path else page
        assert target.is_file(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_reference_page_shows_the_tables_of_keys():
    for page in map(text, key_tables.PAGES):
        assert page == key_tables.with_current_tables(page), "run `python -m docs.key_tables`"
    assert "| `relief_levels` |" in text(key_tables.PAGES[0])
    assert "relief_levels: What a rival lacks" in policies.Policy.__doc__


def public_functions():
    for package in (lpkit, netmodel, policies):
        for item in (getattr(package, name) for name in package.__all__):
            members = vars(item).values() if inspect.isclass(item) else [item]
            functions = (getattr(member, "__func__", member) for member in members)
            yield from (f for f in functions if inspect.isfunction(f) and f.__name__[0] != "_")


def test_every_public_function_documents_its_arguments():
    functions = list(public_functions())
    assert policies.plan in functions
    for function in functions:
        for name in inspect.signature(function).parameters.keys() - {"self", "cls"}:
            assert f"{name}:" in function.__doc__, f"{function.__qualname__} lacks {name}"


def test_the_reference_is_complete():
    api, command = (text(ROOT / "docs" / "reference" / f"{name}.md") for name in ("api", "command"))
    for package in (lpkit, netmodel, policies):
        for name in package.__all__:
            assert f"`{name}`" in api
            assert getattr(package, name).__doc__
    assert all(f"`--{flag}`" in command for flag in _FLAGS)
