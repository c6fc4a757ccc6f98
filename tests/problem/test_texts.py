"""Tests that compare a parameter with a number, where the parameter was read as a text."""

import pytest

from relumip.errors import InputError
from relumip.problem.load import load_problem
from relumip.run import Run


def holds(work, parameters, test):
    (work / "kinds.csv").write_text("kind\nA-1\nvalve\npump\n")
    (work / "p.yaml").write_text(
        f"sets: {{S: 1..3}}\nparameters:\n  {parameters}\n  b: 1+1\n"
        f"variables: {{x: binary}}\nminimize: x + (1 if {test} else 0)\n"
    )
    return load_problem(work / "p.yaml", {}, Run()).linear.offset == 1


@pytest.mark.parametrize(
    ("parameters", "test"),
    [
        ("f: true", "f == 1 and 1 == f and f != 0 and f > 0 and f in [1, 2]"),
        ("f: False", "f == 0 and f != 1 and f not in S"),
        ("f: true", "f == 'true' and f in ['true', 5]"),
        ("f: no", "f == 'no' and f != 1"),
        ("f: auto", "f != 0 and f not in S"),
        ("f: 2024-10-15", "f != 0"),
        ("f: 2*b", "f == '2*b'"),
        ("f[S]: [off, 0, b]", "sum(f[i] == 0 for i in S) == 1"),
        ("f[S]: [A-1, 0, n/a]", "sum(f[i] == 0 for i in S) == 1"),
        ("f[S]: {csv: kinds.csv, column: kind}", "sum(f[i] == 0 for i in S) == 0"),
    ],
)
def test_names_and_truth_values(work, parameters, test):
    assert holds(work, parameters, test)


@pytest.mark.parametrize("test", ["f == 1", "1 != f", "f in S"])
@pytest.mark.parametrize("text", ["2*b", "b/2", "b", "sqrt(b)", "2*typo", "5%", "1,234", "yes"])
def test_a_text_that_was_meant_as_a_number_is_refused(work, text, test):
    with pytest.raises(InputError, match="f is the text"):
        holds(work, f"f: {text}", test)
