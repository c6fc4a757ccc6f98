"""The bounds files that a solve reads and writes."""

import json

import pytest

import relumip
from tests.support import NO_ROOT_CUTS, OPTIMUM


def solve_with_folder(folder):
    reports = []
    options = {"strategy": "plain", "proc": "no-r", "progress": reports.append}
    result = relumip.solve("problem.yaml", bounds_dir=folder, scip=NO_ROOT_CUTS, **options)
    assert result.objective == pytest.approx(OPTIMUM, rel=1e-6)
    return "\n".join(report.message for report in reports)


def test_bounds_are_saved_and_reused(work):
    assert "reusing" not in solve_with_folder("kept")
    saved = {path: path.read_bytes() for path in (work / "kept").iterdir()}
    assert saved and "reusing" in solve_with_folder("kept")
    assert saved == {path: path.read_bytes() for path in (work / "kept").iterdir()}


def test_bounds_for_a_smaller_domain_are_not_used(work):
    (work / "kept").mkdir()
    (work / "reactor.bounds.json").rename("kept/impurity_under_6.json")
    assert "reusing" not in solve_with_folder("kept")


def test_wrong_and_damaged_bounds_are_passed_over(work):
    (work / "kept").mkdir()
    document = relumip.tighten("reactor.onnx").to_dict()
    document["layers"][1]["upper"] = document["layers"][1]["lower"]
    (work / "kept" / "wrong.json").write_text(json.dumps(document))
    (work / "kept" / "cut.json").write_text(json.dumps(document)[:200])
    assert solve_with_folder("kept").count("not used") == 2


def test_nothing_is_cached_without_the_flag(work):
    before = set(work.rglob("*"))
    relumip.solve("problem.yaml")
    assert set(work.rglob("*")) == before
