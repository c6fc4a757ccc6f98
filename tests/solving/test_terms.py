"""Nonlinear terms, and smooth neurons that are held one by one."""

import itertools
import re

import numpy as np
import pyscipopt
import pytest
from scipy import optimize, special

import relumip
from relumip.errors import InputError
from relumip.network.activation import PRODUCT, RELU, Activation
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving.prepare.convexity import node_temptations
from relumip.solving.search.shapes import CurveShape, Limit, ProductShape
from tests.support.networks import random_network, save
from tests.support.smooth import TRAINED, smooth_network

NAMES = {"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "tanh": np.tanh, "sigmoid": special.expit}


@pytest.fixture
def written(work):
    def write(objective, *rows, x=(-1, 2), y=(-1, 2), more="", head=""):
        lines = [f"  {n}: {{lower: {a}, upper: {b}}}" for n, (a, b) in (("x", x), ("y", y))]
        text = "\n".join([head, "variables:", *lines, more, f"constraints: {list(rows)}"])
        (work / "p.yaml").write_text(f"{text}\nminimize: {objective}\n")
        return work / "p.yaml"

    return write


def solved(path, **options):
    """The result, and the most nodes that a search reported."""
    events = []
    result = relumip.solve(path, progress=events.append, jobs=1, **options)
    assert result.status == "optimal", result.reason
    counts = re.findall(r"SCIP: (\d+) nodes", " ".join(event.message for event in events))
    return result, max(map(int, counts), default=0)


@pytest.mark.parametrize(
    ("objective", "row"),
    [
        ("x**3 - 2*x*y + y**4/3", "x*x + y**2 <= 3"),
        ("sqrt(x**2 + y**2) - 2**x / (y + 2)", "x*y >= 0.5"),
        ("tanh(3*x - y) + sigmoid(4*y) * x", "log(x + 2) + exp(y) >= 2"),
        ("x * (3 - 2*x) + (y + 1.5)**-2 + (x + 2)**y", "x + y <= 1"),
        ("y - sqrt(x - y) * x", "x >= y"),
    ],
)
def test_terms_reach_the_least_of_a_grid(written, objective, row):
    result, _ = solved(written(objective, row))
    grid = dict(zip("xy", np.meshgrid(*[np.linspace(-1, 2, 1201)] * 2), strict=True))
    with np.errstate(invalid="ignore"):
        least = eval(objective, NAMES | grid)[eval(row, NAMES | grid)].min()
    assert least - 0.02 <= result.bound <= result.objective <= least + 1e-5
    assert eval(objective, NAMES | dict(result.variables)) == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("objective", "row", "x", "y", "least"),
    [
        ("(x - 3)**2 + (y + 1)**2", "x + y >= 4", (-1e6, 1e6), (-1e6, 1e6), 2),
        ("1e6 * x + y / 1e5", "x * y >= 4", (1e-6, 1e-3), (1e4, 1e7), 2 * 40**0.5),
        ("exp(x) - 5 * x + y", "y >= 0", (0, 60), (0, 1), 5 - 5 * np.log(5)),
        ("x - 3 * log(x) + y", "y >= 0", (1e-9, 1e9), (0, 1), 3 - 3 * np.log(3)),
        ("x + y", "x**2 + y**2 <= 0", (-1, 3), (-1, 3), 0),
        ("x + y", "x**2 == 2 and exp(y) == 3", (0, 3), (0, 3), 2**0.5 + np.log(3)),
        ("sqrt(2 - x) + y", "x**2 <= 4", (-5, 5), (1, 3), 1),
        ("x + y", "sqrt(x - 1) >= 0.001", (1, 2), (0, 1), 1.000001),
    ],
)
def test_badly_scaled_terms(written, objective, row, x, y, least):
    result, _ = solved(written(objective, row, x=x, y=y))
    assert result.objective == pytest.approx(least, rel=5e-7)


@pytest.mark.parametrize(
    ("objective", "row", "x", "least"),
    [
        ("0.5 * x + 0.1 * y * y - y", "y == 1e9 * exp(x)", (-30, -20), -15.000093575354),
        ("y - 0.5 * x", "y == 1e9 * exp(x)", (-30, -20), 0.5 - 0.5 * np.log(0.5e-9)),
        ("1e-9 * x - y", "y == log(x)", (1e8, 1e10), 1 - np.log(1e9)),
        ("y + 1e-6 * x", "y == 1e6 / x", (1e5, 1e7), 2),
        ("y - 500 * x", "y == 1e10 * x**5", (0.005, 0.02), -4),
        ("-y", "y == 1e16 * x * (1e-8 - x)", (0, 1e-8), -0.25),
        ("y + 1e-6 * x", "y == tanh(-x)", (-1e6, 1e6), -1 + 1e-6 * (0.5 + np.log(4e6) / 2)),
    ],
)
def test_a_term_has_other_units_than_its_argument(written, objective, row, x, least):
    result, _ = solved(written(objective, row, x=x, y=(-1e3, 1e3)))
    assert result.objective == pytest.approx(least, rel=2e-6)


def test_one_factor_does_not_bound_the_other(written):
    with pytest.raises(InputError, match=r"too large to compute with.*e\+147"):
        relumip.solve(written("x * exp(y)", x=(2, 1000), y=(-5, 340)))
    rows = "y + z <= 20", "y - z <= 0"
    more = "  z: {lower: -400, upper: 400}"
    result, _ = solved(written("x * exp(y)", *rows, x=(2, 1000), y=(-5, 340), more=more))
    assert result.objective == pytest.approx(2 * np.exp(-5))


def test_convex_terms_end_at_the_root(written):
    objective, row = "(x - 2)**2 + exp((y - x)**2) - log(y + 2)", "x**2 + y**4 <= 1"
    result, nodes = solved(written(objective, row, "x**2 + exp(y) <= 9"))

    def at(text):
        return lambda point: eval(text, NAMES | dict(zip("xy", point, strict=True)))

    inside = {"type": "ineq", "fun": at("1 - x**2 - y**4")}
    least = optimize.minimize(at(objective), [0, 0], constraints=inside, tol=1e-12).fun
    assert result.objective == pytest.approx(least, rel=2e-6)
    assert nodes <= 1


def test_equal_terms_are_shared(written):
    path = written("x*y + (2*y)*(-3*x) + x*x + (x/2)**2 + x*(1 - x) + 1/(y + 2) + x/(2*y + 4)")
    names = [call.label.name for call in load_problem(path, {}, Run()).calls]
    assert names == ["x * y", "x ** 2", "1 / (y + 2)", "x * 1 / (y + 2)"]


def test_a_network_keeps_a_name_that_is_built_in(written, work):
    network = random_network(0)
    save(network, work / "f.onnx")
    result, _ = solved(written("tanh(x, y)", head="networks: {tanh: f.onnx}"))
    point = [result.variables["x"], result.variables["y"]]
    assert result.objective == pytest.approx(network.evaluate(point)[0], abs=1e-5)


@pytest.mark.parametrize("strategy", ["auto", "plain"])
def test_products_with_binaries_stay_linear(written, work, strategy):
    network = random_network(1)
    save(network, work / "f.onnx")
    objective = (
        "a * f(x, y) + (1 - b) * (x + 3) + a * (1 - b) * y * 2 + (a + b + 1) * (b - y) + 3*b"
    )
    path = written(objective, more="  a: binary\n  b: binary", head="networks: {f: f.onnx}")
    result, _ = solved(path, strategy=strategy, write=work / "p.lp")
    x, y = (grid.ravel() for grid in np.meshgrid(*[np.linspace(-1, 2, 301)] * 2))
    names = {"x": x, "y": y, "f": lambda *point: network.evaluate(np.transpose(point))[:, 0]}
    least = min(eval(objective, names | {"a": a, "b": b}).min() for a in (0, 1) for b in (0, 1))
    assert least - 0.05 <= result.objective <= least + 1e-5
    other = pyscipopt.Model()
    other.hideOutput()
    other.readProblem(str(work / "p.lp"))
    other.optimize()
    assert other.getObjVal() == pytest.approx(result.objective, abs=1e-5)


def test_a_conflict_among_terms_is_named(written):
    rows = "x >= y", "x * y >= 1.5", "sqrt(x - y) <= 5", "x**2 + y**2 <= 2"
    result = relumip.solve(written("x", *rows))
    assert result.status == "infeasible"
    assert {"constraint 2", "constraint 4"} <= set(result.conflict)
    assert "constraint 3" not in result.conflict


def test_a_free_variable_beside_terms_is_unbounded(written):
    path = written("x * y - z", "z >= x**2", more="  z: continuous")
    assert relumip.solve(path).status == "unbounded"


@pytest.mark.parametrize("options", [{"write": "p.lp"}, {"strategy": "plain"}])
def test_what_needs_a_milp_refuses_a_term(written, options):
    with pytest.raises(
        InputError, match=r"x \* y is not piecewise linear.*solve without (write|strategy)="
    ):
        relumip.solve(written("x * y"), **options)


@pytest.mark.parametrize(("model", "best"), [("linear", 41.1669), ("mlp", 71.2839)])
def test_price_times_sales_needs_few_nodes(shared_data, model, best):
    result, nodes = solved(shared_data / "field/avocado/problem.yaml", parameters={"model": model})
    assert result.objective == pytest.approx(best, abs=1e-4)
    assert nodes < 200


@pytest.mark.parametrize("last", [Activation("tanh"), PRODUCT])
def test_many_inputs_with_few_smooth_neurons(work, last):
    """The same function, as one network and as terms of a ReLU network's outputs."""
    network = smooth_network(3, (14, 6, 2, 1), [RELU, last])
    save(network, work / "whole.onnx")
    save(network.up_to(2), work / "start.onnx")
    a, b = network.weights.data[-2:]
    ends = f"{a} * tanh(g(x)[0]) + {b} * tanh(g(x)[1])"
    found = []
    for objective in (
        "f(x)",
        f"{network.bias[-1]} + " + (f"{a} * g(x)[0] * g(x)[1]" if last == PRODUCT else ends),
    ):
        (work / "p.yaml").write_text(
            "networks: {f: whole.onnx, g: start.onnx}\n"
            f"variables:\n  x[1..14]: {{lower: -0.3, upper: 0.3}}\nminimize: {objective}"
        )
        found.append(solved(work / "p.yaml")[0])
    assert found[0].objective == pytest.approx(found[1].objective, rel=1e-4)
    corners = np.array(list(itertools.product((-0.3, 0.3), repeat=14)))
    assert found[0].bound <= network.evaluate(corners).min() + 1e-6


def test_only_the_neurons_behind_an_output_in_use_count():
    network = Network.from_layers(
        "f",
        2,
        [("hidden", np.eye(2), np.zeros(2)), ("output", [[-1, 0], [1, 1]], np.zeros(2))],
        [Activation("tanh")],
    )
    minimised = np.array([[True, False], [False, False]])
    tempted = node_temptations(network, Bounds.unbounded(6), minimised)
    assert tempted[network.neurons].tolist() == [[False, True], [False, False]]


def assert_encloses(shape, graph, random):
    """`graph` has a row for each of many points on it."""
    box = Bounds(graph.min(axis=0), graph.max(axis=0))
    middle = np.sort(random.choice(graph[:, -1], 2))
    inside = graph[(middle[0] <= graph[:, -1]) & (graph[:, -1] <= middle[1])]
    found = shape.enclose(box.intersect(Bounds(middle[:1], middle[1:]), slice(-1, None)))
    assert found.covers(Bounds(inside.min(axis=0), inside.max(axis=0)))
    for point in box.lower + box.width * random.random((6, len(box))):
        for weights, limit in shape.cuts(point):
            assert (graph @ weights).max() <= limit


POWERS = [Activation("power", c) for c in (2.0, 3.0, 0.5, 1.5, -1.0, -2.0, -0.5)]


@pytest.mark.parametrize("curve", [*TRAINED, *POWERS, Activation("exp"), Activation("log")])
def test_a_curve_is_inside_its_shape(curve):
    random = np.random.default_rng(0)
    for size in (0.01, 1, 4, 20):
        ends = np.sort(random.uniform(-size, size, 2))
        if curve.name == "log" or (curve in POWERS and curve.parameter not in (2, 3)):
            ends = np.sort(np.abs(ends) * (-1 if curve.parameter in (-1, -2) and size > 1 else 1))
        t = np.linspace(*ends, 2001)
        shape = CurveShape(curve, Bounds(ends[:1], ends[1:]), np.ones(2), (1, -1))
        assert_encloses(shape, np.c_[t, curve.values(t)], random)


@pytest.mark.parametrize("seed", range(12))
def test_a_limited_product_is_inside_its_shape(seed):
    random = np.random.default_rng(seed)
    knots, values = np.sort(random.uniform(-2, 3, 5)), random.normal(size=5)
    along, side = seed % 2, 1 if seed % 4 < 2 else -1
    x = np.linspace(knots[0], knots[-1], 3001)
    y = np.interp(x, knots, values) - side * (np.arange(len(x)) % 2) * random.random(len(x))
    graph = np.c_[(y, x, x * y) if along else (x, y, x * y)]
    box = Bounds(graph.min(axis=0), graph.max(axis=0))[:2]
    shape = ProductShape(box, np.ones(3), (1, -1), [Limit(along, side, knots, values)])
    assert_encloses(shape, graph, random)


@pytest.mark.parametrize("name", ["tanh", "sigmoid", "softplus", "silu", "product", "gelu"])
def test_embed_holds_what_the_host_can(work, name):
    network = smooth_network(2, (2, 4, 1), [Activation(name)])
    save(network, work / "f.onnx")
    (work / "f.domain.yaml").write_text("inputs: [[-1, 1], [-1, 1]]")
    bounds = relumip.tighten(work / "f.onnx", proc="crown")
    host = pyscipopt.Model()
    host.hideOutput()
    inputs = [host.addVar(lb=-1, ub=1) for _ in range(2)]
    if name == "gelu":
        with pytest.raises(InputError, match=r"gelu neurons.*relumip\.solve"):
            relumip.embed(host, work / "f.onnx", bounds, inputs)
        assert host.getNVars() == 2
        return
    host.setObjective(relumip.embed(host, work / "f.onnx", bounds, inputs)[0])
    host.setParam("limits/absgap", 1e-4)
    host.optimize()
    grid = np.array(list(itertools.product(np.linspace(-1, 1, 201), repeat=2)))
    assert host.getObjVal() == pytest.approx(network.evaluate(grid).min(), abs=1e-3)
