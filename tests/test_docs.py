"""Runs the examples in the manual, and checks that its links and lists are whole."""

import re
import shlex
from pathlib import Path

import pytest

import lpkit
import netmodel
import policies
from docs import key_tables
from policies.cli import main
from policies.cli.arguments import _FLAGS

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(python|console)", text(p))], ids=lambda p: p.name
)
def test_examples_run(page):
    namespace = {"__name__": "__main__"}
    for language, title, body in BLOCK.findall(text(page)):
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(body, namespace)
        elif language == "console":
            for line in body.splitlines():
                assert main(shlex.split(line.removeprefix("$ basestock"))) == 0, line


def test_the_readmes_command_writes_a_report_with_a_certificate():
    arguments = re.search(r"bin/basestock (.*)", text(PAGES[0]))[1].split()
    assert main([*arguments, "--scenarios", "128", "--holdout", "500"]) == 0
    page = text(Path("plan/report.html"))
    assert "The lower bound of" in page
    assert "mathdefault" not in text(Path("plan/bound.svg"))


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


def test_the_reference_is_complete():
    api, command = (text(ROOT / "docs" / "reference" / f"{name}.md") for name in ("api", "command"))
    for package in (lpkit, netmodel, policies):
        for name in package.__all__:
            assert f"`{name}`" in api
            assert getattr(package, name).__doc__
    assert all(f"`--{flag}`" in command for flag in _FLAGS)
