"""`embed` in each host, against onnxruntime and against bounds that are exact."""

import math
import pickle
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import relumip
from relumip import InputError
from relumip.network.activation import Activation
from relumip.network.ir import Network
from tests.support.commands import spawn
from tests.support.graphs import runtime_outputs
from tests.support.hosts import PACKAGES, SOLVERS, Gurobi, Pyomo, Scip, new_host
from tests.support.networks import KINDS, random_network, rescaled, save
from tests.support.smooth import smooth_network

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def tent(tmp_path):
    """y = 2 - |x - 1|."""
    layers = [("relu", [[1.0], [-1.0]], [-1.0, 1.0]), ("output", [[-1.0, -1.0]], [2.0])]
    return save(Network.from_layers("tent", 1, layers), tmp_path / "tent.onnx")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("is_derived", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_maximum_is_exact_and_is_the_networks_own(tmp_path, solver, is_derived, kind):
    path = save(random_network(3, (3, 6, 5, 2), kind), tmp_path / "f.onnx")
    exact = relumip.tighten(path, input_bounds=[(-1, 1), (-1, 3), 0.5], proc="no-r")
    host = new_host(solver)
    inputs = [host.variable(-1, 1), 1 - 2 * host.variable(-1, 1), 0.5]
    outputs = relumip.embed(host.model, path, None if is_derived else exact, inputs)
    assert host.maximum(outputs[0]) == pytest.approx(exact.layers[-1].upper[0], abs=1e-5)
    point = [host.value(inputs[0]), host.value(inputs[1]), 0.5]
    found = [host.value(output) for output in outputs]
    np.testing.assert_allclose(found, runtime_outputs(path, [point])[0], atol=1e-5)


@pytest.mark.parametrize("package", PACKAGES)
def test_given_bounds_hold_the_inputs_and_the_outputs(work, package):
    host = new_host(package)
    inputs = [host.variable(name=name) for name in "abc"]
    product, impurity = relumip.embed(host.model, "reactor.onnx", "reactor.bounds.json", inputs)
    reach = relumip.Bounds.read("reactor.bounds.json").layers[-1].upper
    assert [host.maximum(product), host.value(impurity)] == pytest.approx(reach, rel=1e-4)


@pytest.mark.parametrize("package", PACKAGES)
def test_one_network_feeds_another_without_bounds(tent, package):
    host = new_host(package)
    [inner] = relumip.embed(host.model, tent, None, [host.variable(-2, 0.5)])
    [outer] = relumip.embed(host.model, tent, None, [inner])
    assert host.maximum(-outer) == pytest.approx(0, abs=1e-6)
    assert host.value(inner) == pytest.approx(-1)


@pytest.mark.parametrize("package", PACKAGES)
def test_a_neuron_that_training_has_switched_off(tmp_path, package):
    layers = [("relu", [[1e-40], [1.0]], [-1.0, 0.0]), ("output", [[1.0, 2.0]], [0.0])]
    path, host = save(Network.from_layers("f", 1, layers), tmp_path / "f.onnx"), new_host(package)
    [output] = relumip.embed(host.model, path, None, [host.variable(-1, 1)])
    assert host.maximum(output) == pytest.approx(2)


@pytest.mark.parametrize("package", PACKAGES)
def test_pascals_in_and_millions_out(tmp_path, package):
    network = rescaled(random_network(1, (3, 8, 8, 1)), (1e6, 1e5), (3e6, 1e4))
    path, host = save(network, tmp_path / "f.onnx"), new_host(package)
    exact = relumip.tighten(path, input_bounds=(9e5, 1.1e6), proc="no-r").layers[-1].upper[0]
    inputs = [host.variable(9e5, 1.1e6, name) for name in "abc"]
    [output] = relumip.embed(host.model, path, None, inputs)
    assert host.maximum(output - 3e6) == pytest.approx(exact - 3e6, rel=1e-4)


@pytest.mark.parametrize("package", PACKAGES)
def test_inputs_and_outputs_go_by_name(package):
    from sklearn.linear_model import LinearRegression

    samples = pd.DataFrame({"speed": [0.0, 1, 0], "valve": [0.0, 0, 1]})
    model, host = LinearRegression().fit(samples, [0, 3, 1]), new_host(package)
    inputs = {"valve": host.variable(0, 1, "valve"), "speed": host.variable(0, 2, "speed")}
    outputs = relumip.embed(host.model, model, None, inputs)
    assert host.maximum(outputs[0]) == pytest.approx(7, abs=1e-4)
    with pytest.raises(KeyError, match="no output 'flow'"):
        outputs["flow"]


@pytest.mark.parametrize("package", PACKAGES)
def test_what_is_refused(tent, package):
    host = new_host(package)
    stranger = (Pyomo if package == "scip" else Scip)()
    for inputs, words in [
        ([host.variable(0, None)], "input 1 .*of tent.*has no upper bound"),
        ([stranger.variable(0, 1)], "variables or linear expressions of this"),
        ([math.nan], "finite numbers"),
        ([1, 2], "takes 1 inputs? but this call gives 2"),
    ]:
        with pytest.raises(InputError, match=words):
            relumip.embed(host.model, tent, None, inputs)
    with pytest.raises(InputError, match="PySCIPOpt, Pyomo or gurobipy, not a dict"):
        relumip.embed({}, tent, None, [1])


def test_the_first_names_of_the_arguments_still_work(work):
    host = Scip()
    inputs = [335, 5, 1]
    outputs = relumip.embed(
        scip=host.model, model="reactor.onnx", bounds="reactor.bounds.json", inputs=inputs
    )
    expected = runtime_outputs("reactor.onnx", [inputs])[0][0]
    assert host.maximum(outputs[0]) == pytest.approx(expected, rel=1e-5)


def test_a_file_that_has_changed_is_read_again(tent):
    def top():
        host = Scip()
        return host.maximum(relumip.embed(host.model, tent, None, [host.variable(0, 3)])[0])

    assert top() == pytest.approx(2)
    save(Network.from_layers("tent", 1, [("output", [[2.0]], [1.0])]), tent)
    assert top() == pytest.approx(7)


def test_gurobis_matrices_and_semicontinuous_variables(tent):
    host = Gurobi()
    x = host.model.addMVar(1, lb=2, ub=3, vtype="S")
    [y] = relumip.embed(host.model, tent, None, 3 * x)
    assert host.maximum(y) == pytest.approx(1)


@pytest.mark.parametrize("name", ["tanh", "sigmoid", "softplus", "silu", "product"])
def test_a_smooth_network_in_gurobi(tmp_path, name):
    path = save(smooth_network(2, (2, 4, 1), [Activation(name)]), tmp_path / "f.onnx")
    host = Gurobi()
    [y] = relumip.embed(host.model, path, None, [host.variable(-1, 1), 0.3])
    line = np.c_[np.linspace(-1, 1, 201), np.full(201, 0.3)]
    assert host.maximum(y) == pytest.approx(runtime_outputs(path, line).max(), abs=1e-3)


@pytest.mark.parametrize(
    "activation",
    [
        *map(Activation, ["tanh", "sigmoid", "softplus", "softsign", "gelu", "gelu_tanh", "silu"]),
        *map(Activation, ["mish", "hardswish", "exp", "product"]),
        Activation("elu", 0.7),
    ],
    ids=lambda activation: activation.name,
)
def test_pyomos_rows_hold_at_the_solution_of_a_smooth_network(tmp_path, activation):
    path = save(smooth_network(2, (2, 4, 1), [activation]), tmp_path / "f.onnx")
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(-1, 1))
    m.goal = pyo.Objective(expr=relumip.embed(m, path, None, m.x)[0])
    assert relumip.solve(m).status == "optimal"
    assert min(row.slack() for row in m.component_data_objects(pyo.Constraint)) > -1e-6


def test_other_solvers_are_told_when_a_pyomo_input_outgrows_its_box(tent):
    host = Pyomo()
    host.model.most = pyo.Param(initialize=0.5, mutable=True)
    [y] = relumip.embed(host.model, tent, None, [host.variable(0, host.model.most)])
    assert host.maximum(y) == pytest.approx(1.5)
    host.model.most = 3
    assert relumip.solve(host.model).objective == pytest.approx(2)
    with pytest.warns(RuntimeWarning, match=r"still holds its input .* to \[0, 0.5]"):
        host.maximum(y)


OUTGROWN = """
import io, sys
import pyomo.environ as pyo
import relumip

network, solver, place = sys.argv[1:]
if place == "notebook":
    sys.stderr = io.StringIO()
m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(0, 0.5))
m.goal = pyo.Objective(expr=-relumip.embed(m, network, inputs=[m.x])[0])
pyo.SolverFactory(solver).solve(m)
m.x.setub(3)
pyo.SolverFactory(solver).solve(m)
if place == "notebook":
    print(sys.stderr.getvalue())
"""


@pytest.mark.parametrize(
    ("solver", "place"),
    [("highs", "terminal"), ("appsi_highs", "terminal"), ("highs", "notebook")],
)
def test_that_warning_shows_though_pyomo_captures_all_output(tent, solver, place):
    """In a process of its own, as pytest takes warnings before they are shown."""
    done = spawn(sys.executable, "-c", OUTGROWN, str(tent), solver, place)
    shown = done.out if place == "notebook" else done.err
    assert shown.count("RuntimeWarning: embedded_net still holds its input x") == 1


@pytest.mark.parametrize("name", ["f", "pump[1]"])
def test_that_warnings_remedy_gives_the_optimum(tent, name):
    host = Pyomo()
    x = host.variable(0, 0.5)
    [y] = relumip.embed(host.model, tent, inputs=[x], name=name)
    x.setub(3)
    with pytest.warns(RuntimeWarning) as caught:
        assert host.maximum(y) == pytest.approx(1.5)
    call = str(caught[0].message).split("`")[1]
    assert call in relumip.solve(host.model).warnings[0]
    exec(call, {"model": host.model})
    [y] = relumip.embed(host.model, tent, inputs=[x], name=name)
    assert host.maximum(y) == pytest.approx(2)
    assert relumip.solve(host.model).warnings == ()


@pytest.mark.parametrize("bounds", [[(0, 1)], {0: (0, 1)}, pd.DataFrame({"x": [0, 1]})])
def test_ranges_in_place_of_bounds_are_sent_to_tighten(tent, bounds):
    with pytest.raises(InputError, match=r"third argument, must be None.*input_bounds=.*domain="):
        relumip.embed(Scip().model, tent, bounds, [1, 2])


def test_a_param_without_a_value_is_named(tent):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, m.p))
    for value in (m.p, m.x + 2 * m.p, m.y):
        with pytest.raises(InputError, match="the Param p has no value"):
            relumip.embed(m, tent, inputs=[value])


@pytest.mark.parametrize("package", ["scip", "gurobi"])
def test_solve_sends_other_models_to_their_own_solver(package):
    with pytest.raises(InputError, match=r"own `optimize\(\)`"):
        relumip.solve(new_host(package).model)


@pytest.mark.parametrize("package", PACKAGES)
def test_a_variable_that_is_named_after_another_input_is_a_warning(package):
    from sklearn.linear_model import LinearRegression

    samples = pd.DataFrame({"speed": [0.0, 1, 0], "valve": [0.0, 0, 1]})
    model, host = LinearRegression().fit(samples, [0, 3, 1]), new_host(package)
    valve, x = host.variable(0, 1, "valve"), host.variable(0, 1)
    if package == "highs":
        host.model.valve = valve = pyo.Var(bounds=(0, 1))
    with pytest.warns(RuntimeWarning, match="input 1 of .* is speed, .* valve is input 2"):
        relumip.embed(host.model, model, inputs=[valve, x])
    for inputs in ([x, valve], [2 * valve, valve], {"speed": valve, "valve": x}):
        relumip.embed(host.model, model, inputs=inputs)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_of_a_pyomo_model_is_its_own(tent, copy):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 3))
    m.goal = pyo.Objective(expr=relumip.embed(m, tent, None, m.x)[0])
    twin = copy(m)
    twin.x.setub(2.5)
    result = relumip.solve(twin)
    assert (result.objective, result.warnings) == (pytest.approx(0.5), ())
    assert m.x.value is None
    assert relumip.solve(m).objective == pytest.approx(0, abs=1e-9)


def test_an_abstract_model_embeds_in_the_rule_of_a_block(tent):
    def unit(block, k):
        block.x = pyo.Var(bounds=(0, k / 4))
        [block_output] = relumip.embed(block, tent, None, [block.x])
        block.y = pyo.Expression(expr=block_output)

    m = pyo.AbstractModel()
    m.unit = pyo.Block([1, 2], rule=unit)
    m.goal = pyo.Objective(rule=lambda m: -sum(m.unit[:].y))
    assert relumip.solve(m.create_instance()).objective == pytest.approx(-2.75)
    with pytest.raises(InputError, match="abstract"):
        relumip.embed(m, tent, None, [1])
