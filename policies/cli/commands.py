"""Runs a command, prints its answer, and turns errors into one message."""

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
from typing import Any

import lpkit
import netmodel
import policies
from lpkit.files import write_atomically
from netmodel import Case, InputError
from netmodel.core.errors import one_of
from netmodel.core.inputs import recording_inputs
from netmodel.scenarios.scenarios import mean_scenario
from policies.analysis.diagnostics import DistortionWarning, state_notes, weight_notes
from policies.api.evaluation import evaluated_plan
from policies.core.problem import unobserved_notes
from policies.core.sources import ANY_TARGET, open_state
from policies.core.storage.reservation import reserve_folder
from policies.reports import sheet, wording
from policies.studies.cluster import ClusterError

Answer = tuple[dict[str, Any], Callable[[], str]]  # as JSON, and as text


@recording_inputs()
def run(arguments: argparse.Namespace) -> int:
    given = {key: value for key, value in vars(arguments).items() if value is not None}
    command, as_json = _COMMANDS[given.pop("command")], given.pop("json", False)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        needs_no_costs = arguments.command in ("decide", "frontier")
        target = given.pop("fill_rate", ANY_TARGET if needs_no_costs else None)
        case = netmodel.read_case(given.pop("case"), fill_rate=target)
        if arguments.command in ("export", "rev") or (as_json and arguments.command == "evaluate"):
            sys.stderr.writelines(f"Note: {note}\n" for note in case.network.notes)
        if "state" in vars(arguments):
            given["state"] = open_state(case.network, given.get("state"), case.defaults)
        _read_table(case, given, "realisations" if arguments.command == "study" else "scenarios")
        with _stdout_to_stderr(), warnings.catch_warnings():
            warnings.simplefilter("ignore", DistortionWarning)  # the answer's notes have them
            data, words = command(case, given)
            text = "" if as_json else words()
        if "out" in vars(arguments) and arguments.out:
            text += f"\n\nReport: {Path(arguments.out) / 'report.html'}"
        _print(json.dumps(data, allow_nan=False) if as_json else text)
        return 0
    except (InputError, lpkit.FileFormatError, lpkit.ModelError, lpkit.SolverError) as error:
        return _fail(str(error), 2)
    except OSError as error:
        return _fail(f"{error.filename or 'a file'}: {error.strerror or error}. Check the path.", 2)
    except MemoryError:
        return _fail("the memory ran out. Ask for fewer scenarios or periods.", 2)
    except (lpkit.NoSolutionError, policies.StudyError, ClusterError) as error:
        return _fail(str(error), 1)


def _print(answer: str) -> None:
    try:
        print(answer, flush=True)
    except BrokenPipeError:  # the reader, such as head, has seen enough, and the files are written
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _describe(case: Case, given: dict[str, Any]) -> Answer:
    if "plot" in given:
        from policies.reports.style import render

        form = one_of(
            Path(given["plot"]).suffix.lower(), "the picture's ending", (".png", ".svg", ".pdf")
        )
        write_atomically(given["plot"], [render(policies.plot(case), form[1:])])
    facts = policies.describe(case)
    return facts, wording.description_summary(facts).text


def _plan(case: Case, given: dict[str, Any]) -> Answer:
    return _told(policies.plan(case, **given, progress=True))


def _export(case: Case, given: dict[str, Any]) -> Answer:
    written = policies.export(case, given.pop("output"), **given)
    text = "Wrote {model}: {columns:,} columns ({integers:,} integer) and {rows:,} rows."
    start = f"\nIts MIP start is {written['start']}." if written["start"] else ""
    notes = "".join(f"\n\nNote: {note}" for note in written["notes"])
    return written, lambda: text.format(**written, **written["size"]) + start + notes


def _evaluate(case: Case, given: dict[str, Any]) -> Answer:
    made = evaluated_plan(case, **given, progress=True)
    return made.evaluation.to_dict(), lambda: sheet.plan_sheet(made).text()


def _decide(case: Case, given: dict[str, Any]) -> Answer:
    network, state = case.network, given["state"]
    out = reserve_folder(given.pop("out"), "decision") if "out" in given else None
    decision = policies.decide(case, **given)
    notes = [*network.notes, *unobserved_notes(mean_scenario(network.continued, 1, state=state))]
    notes += state_notes(network, state)
    notes += weight_notes(network, policies.Policy.load(given["policy"]))
    if state is network.state:
        notes.append("This is for the case's own stock, in period 0. Give today's with --state.")
    if out:
        from policies.reports.folders import save_decision

        summary = sheet.decision_sheet(network, state, decision, notes)
        notes = [*notes, *save_decision(summary, asdict(decision) | {"notes": notes}, out)]
    summary = sheet.decision_sheet(network, state, decision, notes)
    return asdict(decision) | {"notes": notes}, summary.text


def _frontier(case: Case, given: dict[str, Any]) -> Answer:
    return _told(policies.frontier(case, **given, progress=True))


def _study(case: Case, given: dict[str, Any]) -> Answer:
    return _told(policies.study(case, **given, progress=True))


def _rev(case: Case, given: dict[str, Any]) -> Answer:
    return _told(policies.rev(case, **given, progress=True))


_COMMANDS = {
    "describe": _describe,
    "plan": _plan,
    "export": _export,
    "evaluate": _evaluate,
    "decide": _decide,
    "frontier": _frontier,
    "study": _study,
    "rev": _rev,
}


def _told(result: Any) -> Answer:
    return result.to_dict(), result.__str__


def _read_table(case: Case, given: dict[str, Any], key: str) -> None:
    """A table that comes with settings for reading it is read here."""
    settings = {key: given.pop(key) for key in ("decimal", "encoding", "sheet") if key in given}
    path = given.get(key, None if "policy" in given else case.defaults.get(key))
    if settings and (not isinstance(path, str) or path in ("all", "history")):
        raise InputError(
            f"--{next(iter(settings))} is for a table given as --{key}. "
            "For a history, set it in the case file."
        )
    if settings:
        given[key] = netmodel.read_scenarios(
            case.network, str(path), state=given.get("state"), **settings
        )


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Solvers write logs and remarks on Ctrl-C to the process's stdout, which is the answer's."""
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        with suppress(OSError, TypeError):
            ctypes.CDLL(None).fflush(None)  # C has a buffer of its own
        os.dup2(kept, 1)
        os.close(kept)


def _fail(message: str, code: int) -> int:
    with suppress(OSError):  # the exit code still tells
        print(f"basestock: {message}", file=sys.stderr)
    return code
