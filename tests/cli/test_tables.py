import sys

import pytest

from relumip.cli.tables import print_result, print_table
from relumip.solving.answer.result import Result


@pytest.mark.parametrize(
    "status, objective, said",
    [
        ("time_limit", None, True),
        ("interrupted", None, True),
        ("time_limit", 0.0, False),
        ("infeasible", None, False),
    ],
)
def test_an_early_end_says_if_no_solution_was_found(capsys, status, objective, said):
    print_result(Result(status=status, objective=objective, seconds={}))
    assert ("none was found" in capsys.readouterr().out) == said


def test_a_table_in_a_file_looks_as_it_does_on_a_terminal(capsys, monkeypatch):
    rows = [["温度", "", "1234"], ["cafe\u0301", "a\x1b[b]", ""]]
    print_table(["Name", "Kind", "N"], rows, n_names=2)
    in_file = capsys.readouterr().out
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("TERM", "dumb")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    print_table(["Name", "Kind", "N"], rows, n_names=2)
    assert in_file == capsys.readouterr().out
