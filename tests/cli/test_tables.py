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


def test_a_wide_table_is_split_by_columns(capsys):
    numbers = [f"{k}234567.8901" for k in range(1, 13)]
    print_table(["Name", *(f"Mean width {k}" for k in range(12))], [["long " * 30, *numbers]])
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 80
    assert [word for word in out.split() if "." in word] == numbers


def test_the_screen_of_a_solution(cli, work):
    (work / "p.yaml").write_text("""
sets: {Hours: 1..200, Units: [A, B], Days: 1..3}
variables:
  flow[Hours]: {lower: 0, unit: m3/h}
  load[Days, Units]: {lower: 0.5, upper: 2}
constraints:
  meets[t in Hours]: flow[t] >= (t if t > 10 else 0)
minimize: 3 * sum(flow) + sum(load)
""")
    lines = cli("solve", "p.yaml").out.splitlines()
    words = [line.split() for line in lines]
    assert max(map(len, lines)) <= 80 and words[-1] == ["Status", "optimal"]
    assert ["(m3/h)"] in words and ["11", "11"] in words and ["3", "0.5", "0.5"] in words
    assert "... 10 rows of zeros, from 1 to 10" in lines
    assert any(line.startswith("... 167 more rows; -o") for line in lines)
    assert ["meets:", "200", "of", "200", "3"] in words
