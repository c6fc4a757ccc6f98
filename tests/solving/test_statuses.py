"""Endings other than a plain optimum, and faults inside the search."""

import pytest

import relumip
from relumip.importer.replay import ModelReplay
from relumip.solving.improve.incumbent import Incumbent
from tests.fuzz.cases import forced
from tests.support import NO_ROOT_CUTS_FLAGS, OPTIMUM

HEAD = """\
networks:
  f: reactor.onnx
variables:
  t: {lower: 320, upper: 380}
  q: {lower: 2, upper: 10}
  free: continuous
"""
STRATEGIES = pytest.mark.parametrize("strategy", ["auto", "plain"])


@pytest.fixture
def solved(cli, work):
    def solve(text, *flags):
        (work / "p.yaml").write_text(HEAD + text)
        ended = cli("solve", "p.yaml", "--json", *flags)
        return ended.code, ended.json

    return solve


@STRATEGIES
def test_an_infeasible_problem_names_just_the_constraints_that_conflict(solved, strategy):
    rows = ["idle: free <= q", "much: f(t, q, 1)[0] >= 7", "hot: t <= 379", "little: q <= 3"]
    code, result = solved("constraints:\n  " + "\n  ".join(rows), "--strategy", strategy)
    assert (code, result["status"], result["objective"]) == (3, "infeasible", None)
    assert result["conflict"] == ["much", "little"]


def test_an_output_out_of_reach_names_the_call(solved):
    code, result = solved("constraints:\n  much: f(t, q, 1)[0] >= 700")
    assert code == 3 and "f(t, q, 1)" in result["reason"] and "700" in result["reason"]


@STRATEGIES
def test_unbounded_needs_a_feasible_point(solved, strategy):
    text = "maximize: free\nconstraints:\n  c: free >= q\n  d: f(t, q, 1)[0] >= {}"
    endings = [solved(text.format(level), "--strategy", strategy) for level in (5, 12)]
    assert [(code, result["status"]) for code, result in endings] == [
        (3, "unbounded"),
        (3, "infeasible"),
    ]


def test_a_limit_of_scips_is_not_called_optimal(cli):
    flags = ["--strategy", "plain", "--proc", "lrr", "--scip", "limits/nodes=1", "--json"]
    ended = cli("solve", "problem.yaml", *flags, *NO_ROOT_CUTS_FLAGS)
    assert (ended.code, ended.json["status"]) == (4, "time_limit")
    assert ended.json["bound"] > OPTIMUM and "SCIP stopped" in ended.json["reason"]


def test_a_wide_gap_brackets_the_optimum(work):
    result = relumip.solve("problem.yaml", gap=0.5)
    assert result.status == "optimal" and result.gap <= 0.5
    assert result.objective - 1e-4 <= OPTIMUM <= result.bound + 1e-4


def test_a_file_that_disagrees_at_the_solution_fails_the_check(cli, monkeypatch):
    honest = ModelReplay.__call__
    monkeypatch.setattr(ModelReplay, "__call__", lambda self, x: honest(self, x) + 0.5)
    ended = cli("solve", "problem.yaml", "--json")
    assert (ended.code, ended.json["status"]) == (1, "check_failed")
    assert ended.json["check"]["network_error"] == pytest.approx(0.5, abs=1e-3)


@STRATEGIES
def test_solutions_that_cannot_be_repaired_are_never_optimal(cli, monkeypatch, strategy):
    monkeypatch.setattr(Incumbent, "excess", lambda *_: 1.0)
    flags = NO_ROOT_CUTS_FLAGS if strategy == "plain" else []
    ended = cli("solve", "problem.yaml", "--json", "--strategy", strategy, *flags)
    assert (ended.code, ended.json["status"]) == (1, "check_failed")


def test_a_sloppy_solution_of_scips_is_repaired(work):
    result = relumip.solve("problem.yaml", strategy="plain", scip={"numerics/feastol": 1e-6})
    assert result.check.constraint_violation < 1e-4
    assert result.objective == pytest.approx(OPTIMUM, rel=1e-5)


def test_an_exception_in_a_callback_is_a_fault_and_no_status(cli, monkeypatch):
    from relumip.scip import branching

    def fail(*_, **__):
        raise ZeroDivisionError("in a callback")

    monkeypatch.setattr(branching, "add_cut", fail)
    with forced("lines"):
        code, out, err = cli("solve", "problem.yaml", "--json")
    assert (code, out) == (1, "")
    assert "ZeroDivisionError: in a callback" in err and "Traceback" not in err


def test_the_same_input_gives_the_same_output(work):
    first, second = (relumip.solve("problem.yaml", jobs=jobs) for jobs in (1, 2))
    assert (first.variables, first.bound) == (second.variables, second.bound)


def test_a_hull_that_cannot_be_cut_is_made_afresh(work, monkeypatch):
    from relumip.geometry import hull

    monkeypatch.setattr(hull, "split", lambda *_: False)
    with forced("hulls"):
        result = relumip.solve("problem.yaml")
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM, rel=1e-6))
