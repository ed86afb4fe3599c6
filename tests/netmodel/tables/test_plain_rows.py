"""The quick way to split a plain CSV file gives what the CSV reader does."""

from pathlib import Path
from unittest import mock

from hypothesis import given, settings
from hypothesis import strategies as st

from netmodel import InputError
from netmodel.tables import table

CELLS = st.sampled_from(["1", "2.5", "x", "é", "1", "7", "", " 3", "# no", "key"])
ROWS = st.lists(CELLS, min_size=2, max_size=2) | st.lists(CELLS, max_size=3)


def read():
    try:
        found = table.read_records("t.csv", ["key", "amount"], (), None, None)
    except InputError as error:
        return error.problems
    return found and ([[c[i] for i in range(len(c))] for c in found.columns], found.rows.tolist())


@settings(max_examples=300)
@given(st.lists(ROWS, max_size=4), st.sampled_from(["", "Title\n\n"]), st.sampled_from(["", "\n"]))
def test_both_ways_agree(rows, title, ending):
    lines = [",".join(row) for row in (["key", "amount"], *rows)]
    Path("t.csv").write_text(title + "\n".join(lines) + ending, encoding="utf-8")
    with mock.patch.object(table, "split_plain_rows", return_value=None):
        expected = read()
    assert read() == expected
