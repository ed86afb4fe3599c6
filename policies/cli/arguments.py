"""The command's arguments. A flag that is not given is None, and the case's default applies."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn


def _count_or_text(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text


_FLAGS: dict[str, tuple[str | None, Any, str]] = {
    "strategy": ("S", str, "search, sddp, logic, deterministic, two-stage or multistage"),
    "scenarios": ("N|all|TABLE", _count_or_text, "a number to sample, all of them, or a table"),
    "periods": ("T", int, "how far to look ahead, the present included"),
    "ending": ("stop|continue", str, "whether what is left at the horizon has a value"),
    "long-run": (None, bool, "levels to keep, and their cost once the tanks have settled"),
    "certify": ("SECONDS", float, "say how far the policy is from the best possible"),
    "fill-rate": ("X", float, "the target, such as 0.98, of each product that has none of its own"),
    "against": ("POLICY", str, "today's policy file, to price on the same scenarios"),
    "seed": ("K", int, "for all random numbers (default: 0)"),
    "sampling": ("METHOD", str, "latin-hypercube (default) or monte-carlo"),
    "solver": ("NAME", str, "highs (default), gurobi, cplex or scip"),
    "time-limit": ("S", float, "seconds for each solve or search"),
    "gap": ("G", float, "relative gap at which a MILP counts as solved"),
    "levels": ("per-period|constant", str, "one level for each period (default), or one for all"),
    "min-max": (None, bool, "search only min/max settings, which an ERP system can run"),
    "enforce": (
        "FIRST:LAST",
        str,
        "periods in which logic imposes the policy (default: 1 to the last)",
    ),
    "explicit": (None, bool, "a copy per scenario, with non-anticipativity rows"),
    "log": (None, bool, "show the solver's log, or the search's stages"),
    "warmup": ("W", int, "periods left out of the cost"),
    "holdout": ("N", int, "fresh scenarios that price the policy; 0 for none"),
    "solution": ("FILE", str, "read a solver's answer to export, instead of solving"),
    "indicators": (None, bool, "indicator constraints instead of big-M"),
    "target": ("SOLVER", str, "use the native forms of gurobi, cplex, highs, scip, cbc or glpk"),
    "names": ("readable|short", str, "names in the file (default: readable)"),
    "replications": ("R", int, "how many futures"),
    "length": ("L", int, "periods in each replication"),
    "realisations": ("TABLE|history", str, "replay these futures, or the history from --before on"),
    "before": ("DATE", str, "forecast only from the history before this date"),
    "jobs": ("J", int, "local processes (default: one per core)"),
    "scheduler": ("ADDRESS", str, "run on this Dask scheduler"),
    "samples": ("N", int, "samples of each size (default: 200)"),
    "state": ("FILE", str, "today's stock, orders and data, as JSON or TOML"),
    "plot": ("FILE", str, "draw the network into a .png, .svg or .pdf file"),
    "out": ("DIR", str, "write report.html, a workbook, JSON and CSV here"),
    "decimal": (".|,", str, "a table's decimal mark, where it is ambiguous"),
    "encoding": ("NAME", str, "a table's encoding, such as cp1252"),
    "sheet": ("NAME", str, "a workbook's sheet"),
    "json": (None, bool, "print one JSON object"),
}
_SOLVING = (
    "fill-rate periods ending seed sampling solver time-limit gap levels enforce explicit log"
)
_TABLE = "decimal encoding sheet"
_COMMANDS = {
    "describe": ("show a network's structure, loads and bottleneck", "plot fill-rate"),
    "plan": (
        "decide what to run now, and find a policy",
        f"strategy scenarios {_SOLVING} long-run min-max certify warmup holdout solution "
        f"indicators state against out {_TABLE}",
    ),
    "export": (
        "write a model as an MPS or LP file",
        f"strategy scenarios {_SOLVING} target names indicators state {_TABLE}",
    ),
    "evaluate": (
        "price a policy by simulation",
        f"scenarios periods ending long-run certify warmup seed fill-rate against state "
        f"out {_TABLE}",
    ),
    "decide": ("apply a saved policy to today's stock", "state out"),
    "frontier": (
        "show cost and stock against the fill rate",
        "long-run min-max scenarios periods ending seed levels time-limit state jobs scheduler "
        f"out {_TABLE}",
    ),
    "study": (
        "compare strategies in closed loop",
        f"replications length realisations before jobs scheduler {_SOLVING} out {_TABLE}",
    ),
    "rev": (
        "price first decisions against sample size",
        f"samples scenarios jobs scheduler {_SOLVING} out {_TABLE}",
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"basestock: {message}. See {self.prog} --help.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"basestock {version('basestock')}")
        parser.exit()


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="basestock",
        description="Inventory policies for process networks under uncertainty.",
        epilog="Try: basestock plan solvents --long-run --fill-rate 0.98",
    )
    parser.add_argument("--version", nargs=0, action=_Version, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, flags) in _COMMANDS.items():
        # No abbreviations: a flag added later must not break a script that relied on one.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.add_argument(
            "case",
            metavar="CASE",
            help="a case file, or an example such as solvents or series",
        )
        if name == "export":
            command.add_argument(
                "-o",
                "--output",
                metavar="FILE",
                required=True,
                help=".mps or .lp, or either plus .gz",
            )
        elif name in ("evaluate", "decide"):
            command.add_argument("policy", metavar="POLICY", help="a policy file")
        elif name == "frontier":
            command.add_argument(
                "--fill-rates", nargs="+", type=float, metavar="X", help="such as 0.9 0.95 0.99"
            )
        elif name == "study":
            command.add_argument(
                "--strategies",
                nargs="+",
                metavar="S:N",
                help="such as two-stage:10 search:1000 policy.json",
            )
        elif name == "rev":
            command.add_argument(
                "--strategies", nargs="+", metavar="S", help="such as two-stage multistage logic"
            )
            command.add_argument("--sizes", nargs="+", type=int, metavar="N", help="sample sizes")
        for flag in (*flags.split(), "json"):
            metavar, kind, meaning = _FLAGS[flag]
            if kind is bool:
                command.add_argument(f"--{flag}", action="store_true", default=None, help=meaning)
            elif flag == "certify":
                command.add_argument(
                    "--certify", metavar=metavar, type=kind, nargs="?", const=True, help=meaning
                )
            else:
                command.add_argument(f"--{flag}", metavar=metavar, type=kind, help=meaning)
    return parser
