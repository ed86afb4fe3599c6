"""Runs the examples on a page of the manual, and compares what they print with what it shows.

A block with a title is written to that file. A `python` block is executed, and a `text` block that
follows it directly is its output. In a `console` block, each line that starts with `$ basestock` is
run, and the lines below it are its output. A line `...` stands for any lines that are left out.
"""

import io
import math
import re
import shlex
from contextlib import redirect_stdout
from pathlib import Path

from policies.cli import main

BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```\n*', re.MULTILINE | re.DOTALL)
PROMPT = "$ basestock"
DATE_OR_NUMBER = re.compile(r"(\d{4}-\d\d-\d\d|-?\d[\d,]*(?:\.\d+)?)")
TOLERANCE = 0.02  # relative; other releases of a solver or of NumPy may move the last digits


def run_page(text):
    """Run a page's examples in the present folder. Yield what each is said to print, and prints."""
    namespace = {"__name__": "__main__"}
    printed = ""
    end_of_python = None
    for block in BLOCK.finditer(text):
        language, title, body = block.groups()
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "python":
            with redirect_stdout(io.StringIO()) as output:
                exec(body, namespace)
            printed = output.getvalue()
            end_of_python = block.end()
        elif language == "text" and block.start() == end_of_python:
            yield body, printed
        elif language == "console":
            for entry in body.split(PROMPT)[1:]:
                arguments, _, shown = entry.partition("\n")
                with redirect_stdout(io.StringIO()) as output:
                    exit_code = main(shlex.split(arguments))
                if exit_code:
                    raise RuntimeError(f"basestock{arguments} ended with the code {exit_code}.")
                if shown:
                    yield shown, output.getvalue()


def agrees(shown, printed):
    """Return whether the shown output is the printed one, but for spacing and rounding."""
    return _continues(_words(shown), _words(printed))


def _words(text):
    """Split a text into words, dates and numbers. None stands for a line `...`."""
    words = []
    for line in text.splitlines():
        if line.strip() == "...":
            words.append(None)
        else:
            words += " ".join(DATE_OR_NUMBER.split(line)).split()
    return words


def _continues(shown, printed):
    for place, word in enumerate(shown):
        if word is None:
            starts = range(place, len(printed) + 1)
            return any(_continues(shown[place + 1 :], printed[start:]) for start in starts)
        if place == len(printed) or not _is_same(word, printed[place]):
            return False
    return len(shown) == len(printed)


def _is_same(shown, printed):
    try:
        numbers = [float(word.replace(",", "")) for word in (shown, printed)]
    except ValueError:
        return shown == printed
    return shown == printed or math.isclose(*numbers, rel_tol=TOLERANCE)
