"""Runs a parsed subcommand, prints its answer, and turns any error into one message."""

from __future__ import annotations

import argparse
import ctypes
import io
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import lpkit
import netmodel
import policies
from lpkit.files import write_atomically
from netmodel import Case, InputError
from netmodel.core.errors import one_of
from netmodel.core.inputs import recording_inputs
from netmodel.core.progress import showing_progress
from netmodel.io.site.template import write_template
from netmodel.scenarios.scenarios import mean_scenario
from policies.analysis.diagnostics import DistortionWarning, state_notes, weight_notes
from policies.api.evaluation import evaluated_plan
from policies.api.request import open_policy
from policies.cli.arguments import EXIT_BAD_INPUT
from policies.core.problem import unobserved_notes
from policies.core.sources import ANY_TARGET, open_state
from policies.core.storage.reservation import reserve_folder
from policies.reports.network_summary import network_summary
from policies.reports.sheet import decision_sheet, plan_sheet
from policies.studies.cluster import ClusterError

Keywords = dict[str, Any]  # the flags that were given, as keyword arguments of the library

_EXIT_SOLVE_FAILED = 1
_STDOUT = 1  # file descriptors
_STDERR = 2


class _Answer(NamedTuple):
    """A subcommand's answer as JSON data, and a function that words it only if text is wanted."""

    data: dict[str, Any]
    text: Callable[[], str]


@recording_inputs()
def run(arguments: argparse.Namespace) -> int:
    """Run a subcommand, print its answer or its error, and return the exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal lacks
    try:
        _print_output(_output_of(arguments))
    except (InputError, lpkit.FileFormatError, lpkit.ModelError, lpkit.SolverError) as error:
        return _fail(str(error), EXIT_BAD_INPUT)
    except OSError as error:
        message = f"{error.filename or 'a file'}: {error.strerror or error}. Check the path."
        return _fail(message, EXIT_BAD_INPUT)
    except MemoryError:
        return _fail("the memory ran out. Ask for fewer scenarios or periods.", EXIT_BAD_INPUT)
    except (lpkit.NoSolutionError, policies.StudyError, ClusterError) as error:
        return _fail(str(error), _EXIT_SOLVE_FAILED)
    return 0


def _output_of(arguments: argparse.Namespace) -> str:
    """Read the inputs, do the subcommand's work, and return what is to be printed."""
    keywords = {key: value for key, value in vars(arguments).items() if value is not None}
    command = keywords.pop("command")
    as_json = keywords.pop("json", False)
    if command == "template":
        write_template(keywords["file"])
        return f"Wrote {keywords['file']}. Its sheet 'guide' says how to fill it in."
    needs_no_shortage_costs = command in ("decide", "frontier")
    target = keywords.pop("fill_rate", ANY_TARGET if needs_no_shortage_costs else None)
    with showing_progress(True):
        case = netmodel.read_case(keywords.pop("case"), fill_rate=target)
    answer_lacks_case_notes = command in ("export", "rev") or (as_json and command == "evaluate")
    if answer_lacks_case_notes:
        sys.stderr.writelines(f"Note: {note}\n" for note in case.network.notes)
    if hasattr(arguments, "state"):
        keywords["state"] = open_state(case.network, keywords.get("state"), case.defaults)
    _read_table(case, keywords, "realisations" if command == "study" else "scenarios")

    with _stdout_to_stderr(), warnings.catch_warnings():
        warnings.simplefilter("ignore", DistortionWarning)  # the answer's notes have them
        answer = _HANDLERS[command](case, keywords)
        if as_json:
            return json.dumps(answer.data, allow_nan=False)
        text = answer.text()
    if getattr(arguments, "out", None):
        text += f"\n\nReport: {Path(arguments.out) / 'report.html'}"
    return text


def _read_table(case: Case, keywords: Keywords, key: str) -> None:
    """Replace the path under `key` by its scenarios, if flags say how to read that table.

    The library's functions do not take those flags, so they are removed from `keywords`.
    """
    table_format = {
        name: keywords.pop(name) for name in ("decimal", "encoding", "sheet") if name in keywords
    }
    if not table_format:
        return
    default = None if "policy" in keywords else case.defaults.get(key)
    path = keywords.get(key, default)
    if not isinstance(path, str) or path in ("all", "history"):
        raise InputError(
            f"--{next(iter(table_format))} is for a table given as --{key}. "
            "For a history, set it in the case file."
        )
    keywords[key] = netmodel.read_scenarios(
        case.network, path, state=keywords.get("state"), **table_format
    )


def _describe(case: Case, keywords: Keywords) -> _Answer:
    if "plot" in keywords:
        from policies.reports.style import render  # it imports matplotlib, which is slow

        suffix = Path(keywords["plot"]).suffix.lower()
        suffix = one_of(suffix, "the picture's ending", (".png", ".svg", ".pdf"))
        picture = render(policies.plot(case), suffix.removeprefix("."))
        write_atomically(keywords["plot"], [picture])
    description = policies.describe(case)
    return _Answer(description, network_summary(description).text)


def _plan(case: Case, keywords: Keywords) -> _Answer:
    in_full = keywords.pop("full", False)
    plan = policies.plan(case, **keywords, progress=True)
    return _Answer(plan.to_dict(), lambda: _plan_text(plan, in_full))


def _plan_text(plan: policies.Plan, in_full: bool) -> str:
    return plan_sheet(plan).text() if in_full else str(plan)


def _export(case: Case, keywords: Keywords) -> _Answer:
    written = policies.export(case, keywords.pop("output"), **keywords)
    size = written["size"]
    text = (
        f"Wrote {written['model']}: {size['columns']:,} columns ({size['integers']:,} integer) "
        f"and {size['rows']:,} rows."
    )
    if written["start"]:
        text += f"\nIts MIP start is {written['start']}."
    for note in written["notes"]:
        text += f"\n\nNote: {note}"
    return _Answer(written, lambda: text)


def _evaluate(case: Case, keywords: Keywords) -> _Answer:
    in_full = keywords.pop("full", False)
    plan = evaluated_plan(case, **keywords, progress=True)
    return _Answer(plan.evaluation.to_dict(), lambda: _plan_text(plan, in_full))


def _decide(case: Case, keywords: Keywords) -> _Answer:
    network = case.network
    state = keywords["state"]
    folder = reserve_folder(keywords.pop("out"), "decision") if "out" in keywords else None
    decision = policies.decide(case, **keywords)
    notes = [
        *network.notes,
        *unobserved_notes(mean_scenario(network.continued, 1, state=state)),
        *state_notes(network, state),
        *weight_notes(network, open_policy(keywords["policy"], network)[0]),
    ]
    if state is network.state:
        notes.append("This is for the case's own stock, in period 0. Give today's with --state.")
    if folder:
        from policies.reports.folders import save_decision  # it is slow to import

        summary = decision_sheet(network, state, decision, notes)
        file_notes = save_decision(summary, asdict(decision) | {"notes": notes}, folder)
        notes = [*notes, *file_notes]
    summary = decision_sheet(network, state, decision, notes)
    return _Answer(asdict(decision) | {"notes": notes}, summary.text)


def _frontier(case: Case, keywords: Keywords) -> _Answer:
    return _answer_from(policies.frontier(case, **keywords, progress=True))


def _study(case: Case, keywords: Keywords) -> _Answer:
    return _answer_from(policies.study(case, **keywords, progress=True))


def _rev(case: Case, keywords: Keywords) -> _Answer:
    return _answer_from(policies.rev(case, **keywords, progress=True))


_HANDLERS = {
    "describe": _describe,
    "plan": _plan,
    "export": _export,
    "evaluate": _evaluate,
    "decide": _decide,
    "frontier": _frontier,
    "study": _study,
    "rev": _rev,
}


def _answer_from(result: Any) -> _Answer:
    return _Answer(result.to_dict(), lambda: str(result))


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Send the process's stdout to stderr, so that a solver's log stays out of the answer."""
    original_stdout = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        yield
    finally:
        sys.stdout.flush()
        with suppress(OSError, TypeError):
            ctypes.CDLL(None).fflush(None)  # C has a buffer of its own
        os.dup2(original_stdout, _STDOUT)
        os.close(original_stdout)


def _print_output(output: str) -> None:
    """Print the answer. It is no error if the reader, such as `head`, closes the pipe early."""
    try:
        print(output, flush=True)
    except BrokenPipeError:
        for stream in (sys.stdout, sys.stderr):  # Python flushes them again when it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _fail(message: str, exit_code: int) -> int:
    """Print an error message, and return the exit code."""
    with suppress(OSError):  # if stderr is closed, the exit code still tells
        print(f"basestock: {message}", file=sys.stderr)
    return exit_code
