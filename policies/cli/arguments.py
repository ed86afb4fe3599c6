"""Defines the subcommands and flags of `basestock`.

A flag that is not given is parsed as None, so that the case's own default can apply. This module
imports only the standard library, so that `--help` answers at once.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

EXIT_BAD_INPUT = 2


class _Flag(NamedTuple):
    """An option that subcommands can share. One whose `parse` is `bool` takes no value."""

    metavar: str | None
    parse: Callable[[str], Any]
    help: str


class _Command(NamedTuple):
    """A subcommand's line of help, and its keys in `_FLAGS`, separated by spaces."""

    help: str
    flags: str


def _count_or_text(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text


_FLAGS = {
    "strategy": _Flag("S", str, "search, sddp, logic, deterministic, two-stage or multistage"),
    "scenarios": _Flag(
        "N|all|TABLE", _count_or_text, "a number to sample, all of them, or a table"
    ),
    "periods": _Flag("T", int, "how far to look ahead, the present included"),
    "ending": _Flag("stop|continue", str, "whether what is left at the horizon has a value"),
    "long-run": _Flag(None, bool, "levels to keep, and their cost once the tanks have settled"),
    "certify": _Flag("SECONDS", float, "say how far the policy is from the best possible"),
    "fill-rate": _Flag(
        "X", float, "the target, such as 0.98, of each product that has none of its own"
    ),
    "against": _Flag(
        "POLICY|current", str, "price today's policy file or min/max settings on the same scenarios"
    ),
    "seed": _Flag("K", int, "for all random numbers (default: 0)"),
    "sampling": _Flag("METHOD", str, "latin-hypercube (default) or monte-carlo"),
    "solver": _Flag("NAME", str, "highs (default), gurobi, cplex or scip"),
    "time-limit": _Flag("S", float, "seconds for each solve or search"),
    "gap": _Flag("G", float, "relative gap at which a MILP counts as solved"),
    "levels": _Flag(
        "per-period|constant", str, "one level for each period (default), or one for all"
    ),
    "min-max": _Flag(None, bool, "search only min/max settings, which an ERP system can run"),
    "enforce": _Flag(
        "FIRST:LAST",
        str,
        "periods in which logic imposes the policy (default: 1 to the last)",
    ),
    "explicit": _Flag(None, bool, "a copy per scenario, with non-anticipativity rows"),
    "log": _Flag(None, bool, "show the solver's log, or the search's stages"),
    "warmup": _Flag("W", int, "periods left out of the cost"),
    "holdout": _Flag("N", int, "fresh scenarios that price the policy; 0 for none"),
    "solution": _Flag("FILE", str, "read a solver's answer to export, instead of solving"),
    "indicators": _Flag(None, bool, "indicator constraints instead of big-M"),
    "target": _Flag(
        "SOLVER", str, "use the native forms of gurobi, cplex, highs, scip, cbc or glpk"
    ),
    "names": _Flag("readable|short", str, "names in the file (default: readable)"),
    "replications": _Flag("R", int, "how many scenarios to run through"),
    "length": _Flag("L", int, "periods in each replication"),
    "realisations": _Flag(
        "TABLE|history", str, "replay these scenarios, or the history from --before on"
    ),
    "before": _Flag("DATE", str, "forecast only from the history before this date"),
    "jobs": _Flag("J", int, "local processes (default: one per core)"),
    "scheduler": _Flag("ADDRESS", str, "run on this Dask scheduler"),
    "samples": _Flag("N", int, "samples of each size (default: 200)"),
    "state": _Flag("FILE", str, "today's stock, orders and data, as JSON or TOML"),
    "plot": _Flag("FILE", str, "draw the network into a .png, .svg or .pdf file"),
    "out": _Flag("DIR", str, "write report.html, a workbook, JSON and CSV here"),
    "decimal": _Flag(".|,", str, "a table's decimal mark, where it is ambiguous"),
    "encoding": _Flag("NAME", str, "a table's encoding, such as cp1252"),
    "sheet": _Flag("NAME", str, "a workbook's sheet"),
    "full": _Flag(None, bool, "print all tables and notes, and not only the first screen"),
    "json": _Flag(None, bool, "print one JSON object"),
}
_SOLVE_FLAGS = (
    "fill-rate periods ending seed sampling solver time-limit gap levels enforce explicit log"
)
_TABLE_FLAGS = "decimal encoding sheet"
_COMMANDS = {
    "describe": _Command("show a network's structure, loads and bottleneck", "plot fill-rate"),
    "plan": _Command(
        "decide what to run now, and find a policy",
        f"strategy scenarios {_SOLVE_FLAGS} long-run min-max certify warmup holdout solution "
        f"indicators state against out full {_TABLE_FLAGS}",
    ),
    "export": _Command(
        "write a model as an MPS or LP file",
        f"strategy scenarios {_SOLVE_FLAGS} target names indicators state {_TABLE_FLAGS}",
    ),
    "evaluate": _Command(
        "price a policy by simulation",
        f"scenarios periods ending long-run certify warmup seed fill-rate against state "
        f"out full {_TABLE_FLAGS}",
    ),
    "decide": _Command("apply a saved policy to today's stock", "state out"),
    "frontier": _Command(
        "show cost and stock against the fill rate",
        "long-run min-max scenarios periods ending seed levels time-limit state jobs scheduler "
        f"out {_TABLE_FLAGS}",
    ),
    "study": _Command(
        "compare strategies in closed loop",
        f"replications length realisations before jobs scheduler {_SOLVE_FLAGS} out {_TABLE_FLAGS}",
    ),
    "rev": _Command(
        "price first decisions against sample size",
        f"samples scenarios jobs scheduler {_SOLVE_FLAGS} out {_TABLE_FLAGS}",
    ),
}


class _Parser(argparse.ArgumentParser):
    """A parser that reports a mistake in one line, without the whole usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(EXIT_BAD_INPUT, f"basestock: {message}. See {self.prog} --help.\n")


class _ShowVersion(argparse.Action):
    """Prints the version. It is looked up only on request, since that is slow."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"basestock {version('basestock')}")
        parser.exit()


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    parser = _Parser(
        prog="basestock",
        description="Inventory policies for process networks under uncertainty.",
        epilog="Try: basestock plan coatings --against current",
    )
    parser.add_argument("--version", nargs=0, action=_ShowVersion, help="show the version and exit")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in _COMMANDS.items():
        # No abbreviations: a flag added later must not break a script that relied on one.
        subparser = subparsers.add_parser(
            name, help=command.help, description=command.help, allow_abbrev=False
        )
        subparser.add_argument(
            "case",
            metavar="CASE",
            help="a workbook or folder of tables, a TOML case file, or an example such as coatings",
        )
        _add_special_arguments(subparser, name)
        for flag_name in (*command.flags.split(), "json"):
            _add_flag(subparser, flag_name)
    purpose = "write a workbook with a small site, to fill in with your own"
    template = subparsers.add_parser("template", help=purpose, description=purpose)
    template.add_argument("file", metavar="FILE.xlsx", help="the workbook to write")
    return parser


def _add_special_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    """Add a subcommand's arguments that are positional, required or lists, unlike `_FLAGS`."""
    add = parser.add_argument
    if command == "export":
        add("-o", "--output", metavar="FILE", required=True, help=".mps or .lp, or either plus .gz")
    elif command in ("evaluate", "decide"):
        add("policy", metavar="POLICY", help="a policy file")
    elif command == "frontier":
        add("--fill-rates", nargs="+", type=float, metavar="X", help="such as 0.9 0.95 0.99")
    elif command == "study":
        example = "such as two-stage:10 search:1000 policy.json"
        add("--strategies", nargs="+", metavar="S:N", help=example)
    elif command == "rev":
        add("--strategies", nargs="+", metavar="S", help="such as two-stage multistage logic")
        add("--sizes", nargs="+", type=int, metavar="N", help="sample sizes")


def _add_flag(parser: argparse.ArgumentParser, name: str) -> None:
    """Add the option that `_FLAGS` has under this name."""
    flag = _FLAGS[name]
    if flag.parse is bool:
        parser.add_argument(f"--{name}", action="store_true", default=None, help=flag.help)
    elif name == "certify":  # its seconds are optional
        parser.add_argument(
            "--certify",
            metavar=flag.metavar,
            type=flag.parse,
            nargs="?",
            const=True,
            help=flag.help,
        )
    else:
        parser.add_argument(f"--{name}", metavar=flag.metavar, type=flag.parse, help=flag.help)
