import sys
import threading

import numpy as np
import onnx
import onnxruntime
import pyscipopt
import pytest

import relumip
from relumip import InputError
from tests.support import OPTIMUM
from tests.support.commands import spawn
from tests.support.graphs import Graph, runtime_outputs
from tests.support.networks import KINDS, random_network, rescaled, save


def quiet_model():
    model = pyscipopt.Model()
    model.hideOutput()
    return model


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("proc", ["lrr", "no-r"])
def test_the_milp_at_a_fixed_input_gives_onnxruntimes_output(tmp_path, kind, proc):
    path = save(random_network(5, (3, 8, 6, 2), kind), tmp_path / "net.onnx")
    bounds = relumip.tighten(path, input_bounds=(-1, 1), proc=proc)
    points = np.random.default_rng(0).uniform(-1, 1, (2, 3))
    for point, sense in zip(points, ("minimize", "maximize"), strict=True):
        model = quiet_model()
        outputs = relumip.embed(model, path, bounds, point)
        model.setObjective(outputs[0] + outputs[1], sense)
        model.optimize()
        found = [model.getVal(output) for output in outputs]
        np.testing.assert_allclose(found, runtime_outputs(path, [point])[0], atol=1e-5)


def test_an_embedding_reaches_the_exact_bound_and_keeps_the_output_bounds(work):
    model = quiet_model()
    inputs = [model.addVar(lb=None), 2 * model.addVar(lb=None) + 1, model.addVar(lb=None)]
    product, impurity = relumip.embed(model, "reactor.onnx", "reactor.bounds.json", inputs)
    model.setObjective(product, "maximize")
    model.optimize()
    reach = relumip.Bounds.read("reactor.bounds.json").layers[-1].upper
    assert [model.getVal(product), model.getVal(impurity)] == pytest.approx(reach, rel=1e-5)


def test_embed_refuses_what_does_not_fit(work):
    other = save(random_network(0, (3, 4, 2)), work / "other.onnx")
    with pytest.raises(InputError, match="another network"):
        relumip.embed(quiet_model(), other, "reactor.bounds.json", [0, 0, 0])
    with pytest.raises(InputError, match="takes 3 inputs but this call gives 2"):
        relumip.embed(quiet_model(), "reactor.onnx", "reactor.bounds.json", [0, 0])


def test_a_model_in_memory_is_the_same_network_and_is_left_as_it_was(work):
    proto = onnx.load("reactor.onnx")
    bounds = relumip.tighten(proto, domain="reactor.domain.yaml", output_bounds=":,:6")
    stored = relumip.Bounds.read("reactor.bounds.json")
    assert bounds.to_dict()["network"]["sha256"] == stored.to_dict()["network"]["sha256"]
    assert bounds.stats.mad == pytest.approx(stored.stats.mad)
    assert proto == onnx.load("reactor.onnx")


def test_the_simplified_model_is_smaller_and_equal_on_the_whole_box(work):
    box = [(340, 350), (4, 6), (1, 1.2)]
    relumip.tighten("reactor.onnx", input_bounds=box, output_bounds=":,:6", simplified="s.onnx")
    points = np.random.default_rng(0).uniform(*np.transpose(box), (200, 3))
    smaller, original = (runtime_outputs(name, points) for name in ("s.onnx", "reactor.onnx"))
    np.testing.assert_allclose(smaller, original, atol=1e-3)
    assert relumip.load("s.onnx").n_neurons < 20


def test_a_script_without_a_guard_runs_once_and_is_silent(work):
    save(random_network(0, (60, 70, 60, 1)), work / "wide.onnx")
    (work / "script.py").write_text(
        "import relumip\n"
        "relumip.tighten('wide.onnx', input_bounds=(0, 0.1), proc='rr', jobs=2)\n"
        "print(round(relumip.solve('problem.yaml', jobs=2).objective, 3))\n"
    )
    assert spawn(sys.executable, "script.py") == (0, f"{OPTIMUM:.3f}\n", "")


def test_it_works_outside_the_main_thread(work):
    results = []
    thread = threading.Thread(target=lambda: results.append(relumip.solve("problem.yaml")))
    thread.start()
    thread.join()
    assert results[0].objective == pytest.approx(OPTIMUM, rel=1e-6)


def test_a_stop_before_the_start_still_gives_a_result(work):
    stop = threading.Event()
    stop.set()
    assert relumip.solve("problem.yaml", stop=stop).status == "interrupted"
    assert relumip.tighten("reactor.onnx", stop=stop).status == "stopped"


def embedded_maximum(folder, seed, inputs=1.0, outputs=1.0):
    network = rescaled(random_network(seed, (3, 10, 10, 1)), (0, inputs), (0, outputs))
    path, model = save(network, folder / "net.onnx"), quiet_model()
    bounds = relumip.tighten(path, input_bounds=(-inputs, inputs))
    variables = [model.addVar(lb=-inputs, ub=inputs) for _ in range(3)]
    model.setObjective(relumip.embed(model, path, bounds, variables)[0], "maximize")
    model.optimize()
    return model.getObjVal(), bounds.layers[-1].upper[0]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(4))
def test_an_embedding_in_pascals(tmp_path, seed):
    found, exact = embedded_maximum(tmp_path, seed, inputs=2e7)
    assert found == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    "inputs, outputs, cause",
    [(1, 1e-7, "output 1 varies"), (2e7, 1e-3, "for each unit of an input")],
)
def test_an_embedding_warns_of_units_that_scip_cannot_take(tmp_path, inputs, outputs, cause):
    with pytest.warns(RuntimeWarning, match=cause) as caught:
        embedded_maximum(tmp_path, 0, inputs, outputs)
    assert caught[0].filename == __file__


def test_the_simplified_model_takes_the_batches_that_the_original_does(tmp_path):
    graph = Graph()
    hidden = graph.op("Relu", graph.dense(graph.input("N", 2), 2, 4))
    model = graph.model(graph.op("Reshape", graph.dense(hidden, 4, 2), [-1, 1]))
    relumip.tighten(model, input_bounds=(0, 1), simplified=tmp_path / "s.onnx")
    feeds = {"x0": np.random.default_rng(0).random((3, 2), "f4")}
    smaller, original = (
        onnxruntime.InferenceSession(source).run(None, feeds)[0]
        for source in (tmp_path / "s.onnx", model.SerializeToString())
    )
    np.testing.assert_allclose(smaller, original, atol=1e-5)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: relumip.embed(quiet_model(), "reactor.onnx", 7, [350, 5, 1]),
        lambda: relumip.embed(quiet_model(), "reactor.onnx", "reactor.bounds.json", [350, 5, 7]),
        lambda: relumip.embed(quiet_model(), "reactor.onnx", "reactor.bounds.json", [350, 5, None]),
        lambda: relumip.load("reactor.onnx").evaluate("abc"),
        lambda: relumip.solve("reactor.onnx"),
        lambda: relumip.solve("problem.yaml", progress=True),
        lambda: relumip.tighten("reactor.onnx", stop=True),
    ],
)
def test_misuse_is_an_input_error(work, misuse):
    with pytest.raises(InputError):
        misuse()
