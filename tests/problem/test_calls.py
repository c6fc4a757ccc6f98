import numpy as np
import onnx
import pytest
from onnx import TensorProto

import relumip
from relumip.errors import InputError
from relumip.importer.replay import ModelReplay
from relumip.problem.load import load_problem
from relumip.run import Run
from tests.support.graphs import Graph
from tests.support.pipelines import FUELS, boiler, typed_input

BOILER, COST = boiler()


def pump():
    """flow = 2 speed + 10 valve, and power = relu(speed - 1) + yield."""
    graph = Graph()
    speed, valve, share = (
        typed_input(graph, name, TensorProto.FLOAT) for name in ("speed", "valve %", "yield")
    )
    flow = graph.op("Add", graph.op("Mul", speed, 2.0), graph.op("Mul", valve, 10.0))
    power = graph.op("Add", graph.op("Relu", graph.op("Sub", speed, 1.0)), share)
    names = {flow: "flow", power: "shaft power"}
    for node in graph.nodes:
        node.output[0] = names.get(node.output[0], node.output[0])
    return graph.model(*names.values())


def curve():
    """tanh(a) + b, with no names."""
    graph = Graph()
    first, second = graph.op("Split", graph.input(1, 2), axis=1, num_outputs=2, n_outputs=2)
    return graph.model(graph.op("Add", graph.op("Tanh", first), second))


@pytest.fixture
def problem(tmp_path):
    for name, model in (("pump", pump()), ("boiler", BOILER), ("curve", curve())):
        onnx.save(model, tmp_path / f"{name}.onnx")

    def write(objective, upper="3", constraint="x >= 1"):
        path = tmp_path / "problem.yaml"
        path.write_text(
            f"""
sets:
  Fuels: [{", ".join(FUELS)}]
parameters:
  kind: gas
networks:
  pump: pump.onnx
  boiler: boiler.onnx
  curve: curve.onnx
variables:
  x: {{lower: 0, upper: "{upper}"}}
  pick[Fuels]: binary
constraints:
  one: sum(pick) == 1
  other: "{constraint}"
maximize: "{objective}"
""",
            encoding="utf-8",
        )
        return path

    return write


@pytest.mark.parametrize(
    "objective, expected",
    [
        ("pump(yield=7, **{'valve %': 0.5}, speed=x).flow", 11),
        ("pump(x, 0.5, yield=7)['shaft power']", 9),
        ("pump(x, 0.5, 7)[-1]", 9),
        ("x / pump(2, 0, 0).flow", 0.75),
        ("x * curve(0.5, 1)", 3 * (np.tanh(0.5) + 1)),
        ("x if pump(2, 0, 0).flow > 3 else -x", 3),
        ("pump(pump(2, 0, 0), 0).flow", 18),
        ("x + boiler(1, 'Öl', 2, 4)", 3 + COST(1, "Öl", 2, 4)),
        ("x + boiler(size=8, fuel=kind, air=2, load=1)", 3 + COST(1, "gas", 2, 8)),
        ("x + boiler(1, coal, 2, 2)", 3 + COST(1, "coal", 2, 2)),
    ],
)
def test_the_forms_of_a_call(problem, objective, expected):
    result = relumip.solve(problem(objective))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, abs=1e-6)


def test_the_solver_chooses_a_category(problem):
    result = relumip.solve(problem("sum(pick[f] * boiler(x, f, -1, 4) for f in Fuels)"))
    best = max(COST(x, fuel, -1, 4) for fuel in FUELS for x in np.linspace(1, 3, 2001))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, abs=2e-3)


def test_calls_are_shared_however_they_are_written(problem):
    written = "boiler(x, gas, 1, 2) + boiler(x, kind, size=2, air=1) + boiler(x, coal, 1, 2)"
    calls = load_problem(problem(written), {}, Run()).calls
    assert [call.label.name for call in calls] == [
        "boiler[gas,2](x, 1)",
        "boiler[coal,2](x, 1)",
    ]


def test_each_declaration_holds_its_categories_to_its_own_samples(problem, tmp_path):
    for name, most in (("narrow", 1), ("wide", 2)):
        rows = f"air,fuel,size,load,cost\n-1,gas,2,0,5\n1,coal,4,{most},6\n"
        (tmp_path / f"{name}.csv").write_text(rows)
    (tmp_path / "two.yaml").write_text(
        """
networks:
  narrow: {file: boiler.onnx, domain: narrow.csv}
  wide: {file: boiler.onnx, domain: wide.csv, inputs: [load, air]}
variables: {x: {lower: 0, upper: 9}, y: {lower: 0, upper: 9}}
constraints:
  both: narrow(x, gas, 0, 2) + wide(y, gas, 0, 2) <= 1000
maximize: x + 10 * y
"""
    )
    assert relumip.solve(tmp_path / "two.yaml").objective == pytest.approx(21)


def test_a_call_on_constants_is_a_bound(problem):
    result = relumip.solve(problem("x", upper="pump(1, 0.25, 0).flow"))
    assert (result.status, result.objective, result.variables["x"]) == ("optimal", 4.5, 4.5)


@pytest.mark.parametrize("level, status", [(4.5000001, "optimal"), (4.501, "infeasible")])
def test_a_call_on_constants_meets_a_number_within_the_tolerance(problem, level, status):
    path = problem("x", constraint=f"pump(1, 0.25, 0).flow == {level}")
    assert relumip.solve(path).status == status


def test_a_call_on_constants_is_held_to_its_domain(problem, tmp_path):
    (tmp_path / "curve.domain.yaml").write_text("inputs: [[0, 1], [0, 1]]")
    assert relumip.solve(problem("x * curve(1, 1)")).status == "optimal"
    assert relumip.solve(problem("x * curve(1, 2)")).status == "infeasible"


def test_a_call_on_constants_is_checked_against_its_file(problem, monkeypatch):
    honest = ModelReplay.__call__
    monkeypatch.setattr(ModelReplay, "__call__", lambda self, points: honest(self, points) + 1)
    result = relumip.solve(problem("x / pump(2, 0, 0).flow"))
    assert result.status == "check_failed"
    assert "onnxruntime differs by 1" in result.reason


@pytest.mark.parametrize(
    "objective, words",
    [
        ("pump(sped=x)", "no input 'sped'; its inputs are speed, valve %, yield. Did you mean"),
        ("pump(x, valve=1)", "Write such a name as **{'valve %': ...}"),
        ("pump(x, speed=1)", "its input 'speed' twice, also as argument 1"),
        ("pump(speed=x, speed=1)", "its input 'speed' twice"),
        ("pump(x, **{'valve %': 1})", "lacks yield; add yield=..."),
        ("pump(x, 1, 2, yield=3)", "its input 'yield' twice"),
        ("pump(speed=pick)", "'speed' takes one value, but is given 3"),
        ("pump(**x)", "as in **{'flow rate': x}"),
        ("curve(a=x, b=1)", "with `inputs: [...]`"),
        ("pump(x, 1, 2).flw", "its outputs are flow, shaft power. Did you mean 'flow'?"),
        ("pump(x, 1, 2).shaft_power", "pump(...)['shaft power']"),
        ("boiler(x, 1, 2)", "takes 4 inputs but this call gives 3"),
        ("boiler(x, 'Gass', 1, 2)", "no category 'Gass'; it takes coal, gas, Öl. Did you mean"),
        ("boiler(x, cole, 1, 2)", "Did you mean 'coal'?"),
        ("boiler(x, gas, 1, 3)", "'size' of boiler has no category 3; it takes 2, 4, 8"),
        ("boiler(x, 1, 1, 2)", "'fuel' of boiler takes a text, not the number 1"),
        ("boiler(1, x, 1, 2)", "'x' depends on variables, but the input 'fuel'"),
        ("boiler(1, gas, 1, x)", "declare a binary for each category"),
        ("boiler(kind, x, 1, 2)", "needed for the input 'load' of boiler; check the order"),
        ("curve(x, 'gas')", "the text 'gas', where a number is needed for input 2 of curve"),
    ],
)
def test_a_mistake_names_its_cause(problem, objective, words):
    with pytest.raises(InputError) as mistake:
        load_problem(problem(objective), {}, Run())
    assert words in str(mistake.value)
