"""Keras models, against their own outputs."""

import numpy as np
import pytest

import relumip
from relumip.api.networks import as_imported

keras = pytest.importorskip("keras")
layers = keras.layers
POINTS = np.random.default_rng(0).normal([300, 5, 1], [20, 1, 0.1], (20, 3)).astype(np.float32)


def normalised():
    first = layers.Normalization()
    first.adapt(POINTS)
    hidden = [layers.Dense(4, "relu"), layers.BatchNormalization(), layers.Dropout(0.5)]
    return keras.Sequential([keras.Input((3,)), first, *hidden, layers.Dense(2)])


class Own(keras.Model):
    def __init__(self):
        super().__init__()
        self.hidden, self.last = layers.Dense(4, "tanh"), layers.Dense(1)

    def call(self, x):
        return self.last(self.hidden(x / 100))


def called():
    model = Own()
    model(POINTS)
    return model


@pytest.mark.parametrize("build", [normalised, called])
def test_a_model_gives_its_own_outputs(build, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = build()
    capfd.readouterr()
    network = relumip.load(model)
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())
    assert as_imported(model) is as_imported(network)
    assert network.evaluate(POINTS) == pytest.approx(model.predict(POINTS, verbose=0), abs=1e-4)
    model.set_weights([1.1 * weights for weights in model.get_weights()])
    expected = model.predict(POINTS, verbose=0)
    assert relumip.load(model).evaluate(POINTS) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("as_dict", [False, True])
def test_inputs_and_outputs_keep_their_names(as_dict):
    inputs = {name: keras.Input((1,), name=name) for name in ("valve", "speed")}
    outputs = {
        "power": layers.Rescaling(2.0, name="power")(inputs["speed"]),
        "flow": layers.Subtract(name="flow")([inputs["speed"], inputs["valve"]]),
    }
    ends = (inputs, outputs) if as_dict else (list(inputs.values()), list(outputs.values()))
    network = as_imported(keras.Model(*ends)).network
    point = np.array([{"valve": 1.0, "speed": 5.0}[name] for name in network.input_names])
    assert dict(zip(network.output_names, network.evaluate(point), strict=True)) == {
        "power": 10,
        "flow": 4,
    }


def test_a_model_without_weights_is_refused():
    with pytest.raises(relumip.InputError, match="is not built"):
        relumip.load(Own())
