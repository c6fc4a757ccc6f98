"""Completing a point in batches gives what the expressions say."""

from dataclasses import replace

import numpy as np
import pytest

import relumip
from relumip.problem.load import load_problem
from relumip.run import Run

PROBLEM = """\
sets: {T: 1..4}
networks: {f: reactor.onnx}
variables:
  x[T]: {lower: 2, upper: 9}
minimize: >
  sum(f(350, x[t], 1)[0] + f(350, max(x[t], 2 * x[1], 5) + 1, 1)[1] for t in T)
  + sum(f(340, f(350, x[t], 1)[0] / 2, 1)[1] + max(x[t], 12 - x[t], 6.5) for t in T)
"""


@pytest.fixture
def problem(work):
    (work / "p.yaml").write_text(PROBLEM)
    return load_problem(work / "p.yaml", {}, Run())


def test_a_completed_point_has_the_objective_as_written(problem):
    f, x = relumip.load("reactor.onnx").evaluate, [2.0, 8.5, 6.0, 3.0]
    expected = sum(
        f([350, v, 1])[0]
        + f([350, max(v, 2 * x[0], 5) + 1, 1])[1]
        + f([340, f([350, v, 1])[0] / 2, 1])[1]
        + max(v, 12 - v, 6.5)
        for v in x
    )
    values = problem.complete(np.array(x), lambda call, inputs: call.network.evaluate(inputs))
    assert problem.linear.cost @ values == pytest.approx(expected)


def test_calls_of_one_stage_are_one_batch(work):
    (work / "p.yaml").write_text(PROBLEM.replace("max(x[t], 2 * x[1], 5)", "2 * x[t]"))
    problem = load_problem(work / "p.yaml", {}, Run())
    assert [batch.inputs.shape for batch in problem.batches] == [(8, 3), (4, 3)]
    for batch in problem.batches:
        assert batch.outputs.tolist() == [call.outputs.tolist() for call in batch.calls]


def test_copies_share_the_batches_of_the_same_definitions(problem):
    copy = replace(problem, linear=replace(problem.linear, offset=1.0))
    assert copy.batches[0] is problem.batches[0]
    assert replace(problem, definitions=()).batches == ()
