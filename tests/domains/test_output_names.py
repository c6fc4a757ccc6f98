"""A domain file's outputs are matched to the model's by name."""

import onnx
import pytest

import relumip
from relumip import InputError
from tests.support.graphs import Graph

SWAPPED = "inputs: [[0, 1]]\noutputs: {power: [0, 50], flow: [0, 2]}\n"


@pytest.fixture
def pump(work):
    """flow = 2 x and power = 100 x, as two outputs of the graph."""
    graph = Graph()
    speed = graph.op("Relu", graph.input(1, 1))
    for name, slope in (("flow", 2.0), ("power", 100.0)):
        graph.op("MatMul", speed, [[slope]])
        graph.nodes[-1].output[0] = name
    onnx.save(graph.model("flow", "power"), "pump.onnx")
    return "pump.onnx"


def most_flow(network):
    variables = {"x": {"lower": 0, "upper": 1}}
    problem = {"networks": {"pump": network}, "variables": variables, "maximize": "pump(x).flow"}
    return relumip.solve(problem).objective


@pytest.mark.parametrize("text", [SWAPPED, SWAPPED.replace("power", "Power (kW)")])
def test_a_file_beside_the_model(work, pump, text):
    (work / "pump.domain.yaml").write_text(text)
    assert most_flow(pump) == pytest.approx(2)
    assert relumip.tighten(pump).to_dict()["domain"]["output"]["upper"] == [2, 50]
    given = relumip.tighten(pump, output_bounds={"power": (0, 9), "flow": (0, 1)})
    assert given.to_dict()["domain"]["output"]["upper"] == [1, 9]


def test_a_declared_file(work, pump):
    (work / "d.yaml").write_text(SWAPPED)
    assert most_flow({"file": pump, "domain": "d.yaml"}) == pytest.approx(2)
    assert relumip.tighten(pump, domain="d.yaml").to_dict()["domain"]["output"]["upper"] == [2, 50]


def test_the_file_beside_a_model_names_its_outputs(work):
    graph = Graph()
    both = graph.op("MatMul", graph.op("Relu", graph.input(1, 1)), [[2.0, 100.0]])
    onnx.save(graph.model(both), "pump.onnx")
    (work / "pump.domain.yaml").write_text("inputs: [[0, 1]]\noutputs: {flow: 0:9, power: 0:999}")
    (work / "d.yaml").write_text(SWAPPED)
    assert most_flow({"file": "pump.onnx", "domain": "d.yaml"}) == pytest.approx(2)


def test_one_name_in_the_wrong_place_is_refused(work, pump):
    (work / "d.yaml").write_text(SWAPPED.replace("flow", "rate"))
    with pytest.raises(InputError, match="has 'power' as output 1"):
        relumip.tighten(pump, domain="d.yaml")
