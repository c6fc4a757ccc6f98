from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import relumip
from relumip.network.bounds import Bounds
from relumip.network.composition import Composition, Values
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving.prepare.derive import derive
from relumip.solving.search.forms import choose_forms
from relumip.solving.search.merging import merge_calls
from relumip.tightening.crown import tighten_crown
from relumip.tightening.interval import initial_bounds
from tests.support.networks import random_network, rescaled, save, unit_domain

PROBLEM = """\
sets: {I: 1..3}
networks: {f: f.onnx, twin: twin.onnx, other: other.onnx}
variables:
  x[I]: {lower: -1, upper: 1}
  d: {lower: 0, upper: 0.01}
  moved: {lower: -2, upper: 2}
constraints:
  step: moved == x[1] + d
"""


@pytest.fixture
def write(tmp_path):
    """`twin` is f with 1e-3 of one neuron of its last layer added."""
    f = random_network(1, (3, 14, 14, 1))
    weights = f.weights.copy()
    weights.data[-14] += 1e-3
    save(f, tmp_path / "f.onnx")
    save(replace(f, weights=weights), tmp_path / "twin.onnx")
    save(random_network(2, (3, 14, 14, 1)), tmp_path / "other.onnx")
    save(f.up_to(2), tmp_path / "neurons.onnx")

    def written(text):
        (tmp_path / "p.yaml").write_text(text)
        return tmp_path / "p.yaml"

    return written


@pytest.mark.parametrize(
    "rest, shapes",
    [
        ("maximize: abs(f(x) - twin(x))", [(3, 1)]),
        ("maximize: f(x[1] + d, x[2], x[3]) - f(x)", [(4, 1)]),
        ("maximize: f(moved, x[2], x[3]) - f(x)", [(4, 1)]),
        ("maximize: f(sum(x) + 0.01, d, 0) - f(sum(x), d, 0)", [(2, 1)]),
        ("  close: f(x) - twin(x) >= -1e-4\nmaximize: f(x)", [(3, 2)]),
        ("maximize: f(x) + other(x)", []),
        ("  level: twin(x) == f(0, 0, 0)\nmaximize: f(x)", []),
    ],
)
def test_calls_are_merged_where_they_cancel(write, rest, shapes):
    problem = load_problem(write(PROBLEM + rest), {}, Run())
    known = derive(problem, Run())
    merged = merge_calls(problem, known, choose_forms(problem, known, Run()), Run())
    assert [(len(call.inputs), len(call.outputs)) for call in merged.calls] == shapes


def test_twins_differ_by_the_neuron_that_was_added(write):
    difference = relumip.solve(write(PROBLEM + "maximize: twin(x) - f(x)"))
    alone = PROBLEM.replace("other.onnx", "neurons.onnx") + "maximize: other(x)[0]"
    neuron = relumip.solve(write(alone), strategy="plain")
    assert difference.status == neuron.status == "optimal"
    assert difference.objective == pytest.approx(1e-3 * neuron.objective, rel=1e-6)


def test_a_network_less_itself_has_no_neurons():
    network = random_network(0)
    whole = Composition(Bounds(-np.ones(2), np.ones(2)), 2 * network.n_neurons)
    first, second = (whole.call(network, whole.inputs) for _ in range(2))
    difference = whole.affine(np.array([[1.0, -1.0]]), Values.join([first, second]), np.zeros(1))
    assert whole.network("none", difference).n_neurons == 0


def test_twins_written_side_by_side_have_tight_linear_bounds():
    network, box = random_network(0, (3, 10, 10, 1)), Bounds(-np.ones(3), np.ones(3))
    twin = replace(network, weights=1.0001 * network.weights)
    whole = Composition(box, 2 * network.n_neurons, near=0.02)
    outputs = Values.join([whole.call(one, whole.inputs) for one in (network, twin)])
    paired = whole.network("paired", whole.affine(np.array([[1.0, -1.0]]), outputs, np.zeros(1)))
    points = np.random.default_rng(0).uniform(-1, 1, (200, 3))
    expected = network.evaluate(points) - twin.evaluate(points)
    assert paired.evaluate(points) == pytest.approx(expected, abs=1e-13)
    start = initial_bounds(paired, unit_domain(paired)).bounds
    assert tighten_crown(paired, start, Run()).bounds[paired.outputs].size < 0.05


def exactly(network, point):
    passed = [Fraction(x) for x in point]
    for row, bias in list(zip(network.weights.toarray(), network.bias, strict=True))[len(point) :]:
        value = Fraction(bias) + sum(Fraction(w) * a for w, a in zip(row, passed, strict=False))
        passed.append(max(value, 0))
    return value


def test_the_stated_error_covers_the_rounding_of_the_weights():
    network = rescaled(random_network(3), inputs=(1e6, 1.0))
    box, scale, shift = Bounds(-np.ones(2), np.ones(2)), 0.7, 1e6 + 0.1
    whole = Composition(box, network.n_neurons)
    output = whole.call(network, whole.affine(scale * np.eye(2), whole.inputs, np.full(2, shift)))
    composed = whole.network("moved", output)
    errors = [
        exactly(composed, point)
        - exactly(network, [Fraction(scale) * Fraction(x) + Fraction(shift) for x in point])
        for point in np.random.default_rng(0).uniform(-1, 1, (20, 2))
    ]
    assert 0 < max(map(abs, errors)) <= output.errors[0] < 1e-6
