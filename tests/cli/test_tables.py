import pytest

from relumip.cli.tables import print_result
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
