"""The search on smooth networks, against a grid of points that SLSQP polishes."""

import itertools
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper
from scipy.optimize import minimize

import relumip
from relumip.geometry import cover
from relumip.network.activation import PRODUCT, RELU, Activation
from relumip.network.bounds import Bounds
from relumip.network.composition import Composition
from relumip.network.samples import sample_box
from relumip.solving import attempt
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.search import strategies
from tests.support.smooth import FORMULAS, smooth_network

TANH = Activation("tanh")
F = smooth_network(1, (3, 10, 10, 1), [TANH, TANH])
G = smooth_network(2, (3, 10, 10, 1), [TANH, TANH])
TWIN = replace(F, bias=F.bias + 1e-3 * np.cos(np.arange(F.n_nodes)) * (F.bias != 0))
CUBE = "variables:\n  x[1..3]: {lower: -1, upper: 1}\n"


def save_tanh(network, path):
    nodes, weights, last = [], [], "x"
    for k, (before, layer) in enumerate(itertools.pairwise(network.layers)):
        weights.append(numpy_helper.from_array(network.weights[layer, before].toarray(), f"w{k}"))
        weights.append(numpy_helper.from_array(network.bias[layer], f"b{k}"))
        nodes.append(helper.make_node("Gemm", [last, f"w{k}", f"b{k}"], [f"t{k}"], transB=1))
        nodes.append(helper.make_node("Tanh", [f"t{k}"], [last := f"a{k}"]))
    inputs = [helper.make_tensor_value_info("x", TensorProto.DOUBLE, [1, network.n_inputs])]
    outputs = [helper.make_tensor_value_info(nodes[-2].output[0], TensorProto.DOUBLE, [1, 1])]
    graph = helper.make_graph(nodes[:-1], "tanh", inputs, outputs, weights)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    path.write_bytes(model.SerializeToString())


def solved(folder, text, networks=None, **options):
    networks = networks or {"f": F, "g": G, "twin": TWIN}
    for name, network in networks.items():
        save_tanh(network, folder / f"{name}.onnx")
    files = ", ".join(f"{name}: {name}.onnx" for name in networks)
    (folder / "p.yaml").write_text(f"networks: {{{files}}}\n{text}")
    return relumip.solve(folder / "p.yaml", **options)


def least(cost, level=None, room=None, box=((-1, 1),) * 3):
    """Of `cost`, where `level` is 0 and `room` is not negative. All take rows of points."""
    points = np.array(list(itertools.product(*(np.unique(np.linspace(*b, 21)) for b in box))))
    if level:
        points = points[np.abs(level(points)) < 0.05]
    if room:
        points = points[room(points) >= 0]
    rules = [{"type": t, "fun": rule} for t, rule in (("eq", level), ("ineq", room)) if rule]
    ends = [
        minimize(cost, start, method="SLSQP", bounds=box, constraints=rules, tol=1e-13)
        for start in points[np.argsort(cost(points))[:6]]
    ]
    return min(end.fun for end in ends if end.success)


def f(x):
    return F.evaluate(x)[..., 0]


def g(x):
    return G.evaluate(x)[..., 0]


CASES = {
    "alone": (CUBE + "minimize: f(x)", lambda: least(f)),
    "through equalities": (
        CUBE + "  y: {}\nconstraints:\n  - 3 * y == f(x[1] / 2 + 0.1, x[2], x[3]) + 1\n"
        "  - x[1] + x[2] <= 0.2\nminimize: y + 0.1 * x[1] + 7",
        lambda: least(
            lambda x: (f(x * [0.5, 1, 1] + [0.1, 0, 0]) + 1) / 3 + 0.1 * x[..., 0] + 7,
            room=lambda x: 0.2 - x[..., 0] - x[..., 1],
        ),
    ),
    "on a level": (
        CUBE + f"constraints:\n  - g(x) == {float(g(np.zeros(3)))!r}\nminimize: f(x)",
        lambda: least(f, level=lambda x: g(x) - g(np.zeros(3))),
    ),
    "twins": (
        CUBE + "minimize: f(x) - twin(x)",
        lambda: least(lambda x: 1e3 * (f(x) - TWIN.evaluate(x)[..., 0])) / 1e3,
    ),
    "with terms": (
        CUBE + "minimize: x[1] * f(x) + exp(x[2]) + x[3]**2",
        lambda: least(lambda x: x[..., 0] * f(x) + np.exp(x[..., 1]) + x[..., 2] ** 2),
    ),
    "an integer": (
        "variables:\n  x[1..2]: {lower: -1, upper: 1}\n  k: {type: integer, lower: -3, upper: 2}\n"
        "minimize: f(k, x[1], x[2]) + 0.2 * k",
        lambda: min(least(f, box=((k, k), (-1, 1), (-1, 1))) + 0.2 * k for k in range(-3, 3)),
    ),
    "an epigraph": (
        CUBE + "  y: {}\nconstraints:\n  - y >= f(x)\nminimize: y",
        lambda: least(f),
    ),
}


@pytest.fixture
def no_start(monkeypatch):
    """The search must find the optimum by itself."""
    monkeypatch.setattr(Heuristic, "start", lambda *_, **__: None)


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_proven(tmp_path, no_start, name):
    text, reference = CASES[name]
    result, expected = solved(tmp_path, text, jobs=1), reference()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, rel=2e-6)
    assert result.bound <= expected + 1e-10


def earned(x):
    return (2 - g(x)) * f(x) + x[..., 0] ** 2


LEVEL = float(g(np.zeros(3)))
NAMING = "  - y == f(x)\n  - 3 * z == 3 * g(x)\n"
EARNED = "minimize: (2 - z) * y + x[1]**2"
NAMED = {
    "factors": ("  z: {}\nconstraints:\n" + NAMING + EARNED, lambda: least(earned)),
    "a bound": (
        f"  z: {{upper: {LEVEL!r}}}\nconstraints:\n" + NAMING + EARNED,
        lambda: least(earned, room=lambda x: LEVEL - g(x)),
    ),
    "the other bound": (
        f"  z: {{lower: {LEVEL!r}}}\nconstraints:\n" + NAMING + EARNED,
        lambda: least(earned, room=lambda x: g(x) - LEVEL),
    ),
    "a row": (
        f"  z: {{}}\nconstraints:\n  - y + z >= {LEVEL + float(f(np.zeros(3)))!r}\n"
        + NAMING
        + EARNED,
        lambda: least(earned, room=lambda x: f(x) + g(x) - LEVEL - f(np.zeros(3))),
    ),
    "used before it is named": (
        "  z: {}\n  w: {}\nconstraints:\n  - w == (2 - z) * y\n" + NAMING + "minimize: w + x[1]**2",
        lambda: least(earned),
    ),
    "a name of a name": (
        "  z: {}\nconstraints:\n  - z == 2 * y - x[2]\n  - y == f(x) + x[1]\n"
        "minimize: (z + 1) * x[3]",
        lambda: least(lambda x: (2 * (f(x) + x[..., 0]) - x[..., 1] + 1) * x[..., 2]),
    ),
    "a recycle": (
        f"constraints:\n  - y == f(x)\n  - x[1] == g(x) - {LEVEL!r}\nminimize: y * (x[1] + 2)",
        lambda: least(lambda x: f(x) * (x[..., 0] + 2), level=lambda x: g(x) - LEVEL - x[..., 0]),
    ),
}


@pytest.mark.parametrize("name", NAMED)
def test_named_outputs_leave_one_graph(tmp_path, monkeypatch, no_start, name):
    monkeypatch.setattr(strategies, "tighten_in_rounds", lambda *_: pytest.fail("it took an LP"))
    monkeypatch.setattr(attempt, "with_room", lambda *_: None)  # room leaves no equalities
    text, reference = NAMED[name]
    result, expected = solved(tmp_path, CUBE + "  y: {}\n" + text, jobs=1), reference()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, rel=2e-6)
    assert result.bound <= expected + 1e-10


@pytest.mark.parametrize("name", ["alone", "on a level", "an epigraph"])
def test_the_search_goes_on_when_the_cover_is_full(tmp_path, monkeypatch, no_start, name):
    monkeypatch.setattr(cover, "_CAPACITY", 700)
    text, reference = CASES[name]
    result = solved(tmp_path, text, jobs=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(reference(), rel=2e-6)


def test_a_level_just_under_the_least_is_infeasible(tmp_path):
    text = CUBE + f"constraints:\n  - f(x) <= {float(least(f)) - 1e-3!r}\nminimize: x[1]"
    assert solved(tmp_path, text).status == "infeasible"


@pytest.mark.parametrize("n_inputs", [30, 200])
def test_many_inputs_give_a_solution_and_a_bound(tmp_path, n_inputs):
    network = smooth_network(3, (n_inputs, 210, 1), [TANH])
    text = f"variables:\n  x[1..{n_inputs}]: {{lower: -1, upper: 1}}\nminimize: f(x)"
    result = solved(tmp_path, text, {"f": network}, jobs=1, gap=3.0)
    assert result.status == "optimal"
    samples = network.evaluate(sample_box(Bounds(-np.ones(n_inputs), np.ones(n_inputs)), 1000))
    assert -np.inf < result.bound <= result.objective < samples.min()


def exactly(network, inputs):
    passed, weights = list(inputs), network.weights.toarray()
    for layer, activation in zip(network.layers[1:], [*network.activations, None], strict=True):
        own = [
            mpmath.fdot(weights[i, : len(passed)].tolist(), passed) + float(network.bias[i])
            for i in range(layer.start, layer.stop)
        ]
        if activation == PRODUCT:
            own = [t * own[k ^ 1] / 2 for k, t in enumerate(own)]
        elif activation == RELU:
            own = [max(t, 0) for t in own]
        elif activation is not None:
            own = [FORMULAS[activation.name](t, activation.parameter) for t in own]
        passed += own
    return own


@pytest.mark.parametrize(
    "activation", [TANH, PRODUCT, Activation("gelu"), Activation("exp"), Activation("power", 3.0)]
)
def test_a_composition_is_within_its_errors(activation):
    inner = smooth_network(4, (2, 4, 4, 2), [activation, RELU])
    outer = smooth_network(5, (2, 4, 4, 1), [TANH, activation])
    box = Bounds(-np.ones(2), np.ones(2))
    whole = Composition(box, 16)
    outputs = whole.call(outer, whole.call(inner, whole.inputs))
    network = whole.network("both", outputs)
    assert outputs.errors[0] < 1e-8
    with mpmath.workdps(50):
        for point in sample_box(box, 10).tolist():
            [first], [second] = exactly(network, point), exactly(outer, exactly(inner, point))
            assert abs(first - second) <= outputs.errors[0]


@pytest.mark.parametrize("activation", [TANH, Activation("sigmoid")])
def test_near_neurons_are_written_beside_each_other_exactly(activation):
    first, second = (replace(own, activations=(activation,) * 2) for own in (F, TWIN))
    box = Bounds(-np.ones(3), np.ones(3))
    whole = Composition(box, 40, near=0.02)
    whole.call(first, whole.inputs)
    outputs = whole.call(second, whole.inputs)
    network = whole.network("twin", outputs)
    assert PRODUCT in network.activations and outputs.errors[0] < 1e-9
    with mpmath.workdps(50):
        for point in sample_box(box, 2).tolist():
            assert abs(exactly(network, point)[0] - exactly(second, point)[0]) <= outputs.errors[0]
