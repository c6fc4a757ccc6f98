import numpy as np
import onnx
import pytest

import relumip
from relumip import InputError
from tests.support import FROZEN
from tests.support.graphs import Graph, runtime_outputs, softshrink

MODEL = (FROZEN / "reactor.onnx").read_bytes()
ML = {"domain": "ai.onnx.ml"}


@pytest.mark.parametrize(
    "name, content, remedy",
    [
        ("m.onnx", b"", "is empty"),
        ("m.onnx", MODEL[: len(MODEL) // 2], "truncated"),
        ("m.onnx", b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "git lfs pull"),
        ("m.onnx", b"PK\x03\x04archive/data.pkl", "torch.onnx.export"),
        ("m.pt", b"PK\x03\x04", "torch.onnx.export"),
        ("m.h5", b"\x89HDF", "model.export"),
        ("m.keras", b"PK\x03\x04", "model.export"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_file_that_is_no_model(cli, work, name, content, remedy):
    (work / name).write_bytes(content)
    code, out, err = cli("tighten", name)
    assert (code, out) == (2, "")
    assert err.startswith(f"error: {name}: ") and remedy in err


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda g, x: g.dense(g.op("Erf", x), 2, 1), r"node 'n0' \(Erf\).*Retrain"),
        (lambda g, x: g.op("Mul", x, g.op("Log", g.op("Relu", x))), r"'n1' \(Log\).*the problem"),
        (lambda g, x: g.op("Div", 1.0, x), r"\(Div\).*the problem"),
        (lambda g, x: g.op("Div", x, g.op("ReduceSum", x, [1])), r"\(Div\).*the problem"),
        (lambda g, x: g.op("Pow", x, 0.5), "a root.*the problem"),
        (lambda g, x: g.op("Pow", x, -1.0), "negative power"),
        (lambda g, x: g.op("Sqrt", g.dense(x, 2, 2)), "the problem.*cut_at='t0'"),
        (lambda g, x: g.op("Normalizer", x, norm="L1", **ML), "divides by a size"),
        (lambda g, x: g.op("Celu", x, alpha=-1.0), "positive alpha"),
        (lambda g, x: g.op("ArgMax", g.dense(x, 2, 2)), "scores.*cut_at='t0'"),
        (lambda g, x: g.op("Cast", x, to=onnx.TensorProto.INT32), "rounds"),
        (lambda g, x: g.op("ThresholdedRelu", x), "jumps"),
        (lambda g, x: g.op("Where", g.op("Greater", x, 0.0), 1.0, x), "jumps"),
        (lambda g, x: softshrink(g, x, 0.5, 0.4), "jumps"),
        (lambda g, x: softshrink(g, x, -0.5, -0.5), "a Sign, which jumps"),
        (lambda g, x: g.dense(g.op("Sign", x), 2, 1), "a Sign, which jumps"),
        (lambda g, x: g.op("Add", x, g.op("Sign", x)), "a Sign, which jumps"),
        (lambda g, x: g.op("Imputer", x, imputed_value_floats=[1.0], **ML), "the value 0.*NaN"),
        (lambda g, x: g.op("Resize", x, None, [1e6, 1e6]), "limit.*smaller"),
        (lambda g, x: g.op("Dropout", x, 0.5, True), r"model\.eval"),
        (lambda g, x: g.op("MatMul", x, [[np.nan], [1.0]]), "NaN or infinite weights in 'c0'"),
        (lambda g, x: g.op("Add", x, [np.inf, 1.0]), "NaN or infinite weights in 'c0'"),
        (lambda g, x: g.dense(x, 3, 1), "does not fit its inputs"),
        (lambda g, x: g.op("Expand", x, [10**6, 10**6, 2]), "limit"),
        (lambda g, x: g.op("Tile", x, [1, 10**10]), "limit"),
        (lambda g, x: g.op("Add", x, g.op("ConstantOfShape", [10**12, 2])), "limit"),
    ],
)
def test_a_graph_that_cannot_be_taken(build, words):
    graph = Graph()
    with pytest.raises(InputError, match=words):
        relumip.load(graph.model(build(graph, graph.input(1, 2))))


@pytest.mark.parametrize(
    "kind, domain, remedy",
    [
        ("TreeEnsembleRegressor", "ai.onnx.ml", "MLPRegressor"),
        ("OneHotEncoder", "ai.onnx.ml", "binary variables"),
        ("LayerNormalization", "", "BatchNormalization"),
        ("LSTM", "", "one step"),
        ("DynamicQuantizeLinear", "", "before quantisation"),
        ("FusedGemm", "com.microsoft", "standard operators"),
        ("Det", "", "without it"),
    ],
)
def test_advice_fits_the_cause(kind, domain, remedy):
    graph = Graph()
    scaled = graph.op("Mul", graph.input(1, 2), 2.0)
    with pytest.raises(InputError, match=remedy) as refusal:
        relumip.load(graph.model(graph.op(kind, scaled, domain=domain)))
    assert "ReLU" not in str(refusal.value) and "cut_at" not in str(refusal.value)


def test_a_cut_is_offered_at_the_operand_that_depends_on_the_inputs():
    graph = Graph()
    with pytest.raises(InputError, match="cut_at='t0'"):
        relumip.load(graph.model(graph.op("Div", 1.0, graph.dense(graph.input(1, 2), 2, 1))))


def test_cutting_before_a_softmax_gives_the_logits():
    graph = Graph()
    logits = graph.dense(graph.input(1, 2), 2, 3)
    expected = runtime_outputs(graph.model(logits), [[1, 2]])
    model = graph.model(graph.op("Softmax", logits))
    cut = relumip.load(model, cut_at=logits)
    np.testing.assert_allclose(cut.evaluate([[1, 2]]), expected, rtol=1e-5)
    with pytest.raises(InputError, match="t00"):
        relumip.load(model, cut_at="t00")


@pytest.fixture
def external(tmp_path):
    """A model whose weights are in a file beside it."""
    (tmp_path / "own").mkdir()
    path, model = tmp_path / "own" / "m.onnx", onnx.load_from_string(MODEL)
    onnx.save(model, path, save_as_external_data=True, location="m.onnx.data", size_threshold=0)
    return path


def test_missing_external_weights(external):
    external.with_name("m.onnx.data").unlink()
    with pytest.raises(InputError, match=r"m\.onnx\.data"):
        relumip.load(external)


@pytest.mark.parametrize("way", ["relative", "absolute", "link"])
def test_external_weights_outside_the_models_folder(external, tmp_path, way):
    outside = external.with_name("m.onnx.data").rename(tmp_path / "m.onnx.data")
    external.with_name("link").symlink_to(outside)
    location = {"relative": "../m.onnx.data", "absolute": str(outside), "link": "link"}[way]
    model = onnx.load(external, load_external_data=False)
    for entry in (entry for tensor in model.graph.initializer for entry in tensor.external_data):
        entry.value = location if entry.key == "location" else entry.value
    external.write_bytes(model.SerializeToString())
    with pytest.raises(InputError, match="folder"):
        relumip.load(external)


def test_an_import_that_disagrees_with_onnxruntime(monkeypatch):
    from relumip.importer.node import OPERATORS

    monkeypatch.setitem(OPERATORS, "Relu", OPERATORS["Abs"])
    with pytest.raises(InputError, match=r"the import gives .* where onnxruntime gives"):
        relumip.load(FROZEN / "reactor.onnx")
