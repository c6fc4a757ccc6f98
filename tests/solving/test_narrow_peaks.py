"""Units come from samples of a network, which may all miss what matters."""

import numpy as np
import pytest
from scipy import special

import relumip
from relumip.network.activation import RELU, Activation
from relumip.network.ir import Network
from tests.support.networks import save

CENTRE = np.linspace(0.2, 0.4, 7)


def peak(path, centre, radius, activation, *layers):
    """activation(1 - |x - centre|_1 / radius), and then these layers of one node."""
    size = len(centre)
    first = [
        ("distances", np.vstack([np.eye(size), -np.eye(size)]), np.r_[-centre, centre]),
        ("peak", -np.ones((1, 2 * size)) / radius, [1.0]),
    ]
    rest = [(f"layer{k}", [[weight]], [bias]) for k, (weight, bias) in enumerate(layers)]
    activations = [RELU, activation, *[RELU] * (len(layers) - 1)]
    return save(Network.from_layers("f", size, first + rest, activations), path / "f.onnx")


@pytest.mark.parametrize(
    "name, top",
    [("sigmoid", special.expit(1)), ("softplus", np.log1p(np.e)), ("gelu", special.ndtr(1))],
)
def test_a_curve_that_is_flat_at_every_sample_still_has_its_top(tmp_path, name, top):
    problem = {
        "networks": {"f": peak(tmp_path, CENTRE, 0.05, Activation(name), (1, 0))},
        "variables": {"x[1..7]": {"lower": -1, "upper": 1}},
        "maximize": "f(x) - 0.01 * sum(x)",
    }
    result = relumip.solve(problem, jobs=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(top - 0.01 * CENTRE.sum(), rel=1e-5)


@pytest.mark.parametrize("proc", ["no-r", "lr", "semi-rr"])
@pytest.mark.parametrize(
    "centre, radius, reach, height", [(CENTRE, 0.05, 1, 1e6), (np.array([5.0]), 1, 1e11, 1)]
)
def test_bounds_hold_a_peak_that_no_sample_meets(tmp_path, proc, centre, radius, reach, height):
    path = peak(tmp_path, centre, radius, RELU, (1, 0), (height, 1e-3))
    box = [(-reach, reach)] * len(centre)
    bounds = relumip.tighten(path, input_bounds=box, proc=proc, engine="milp", jobs=1)
    assert bounds.layers[-1].upper[0] >= height + 0.999e-3


def test_a_peak_before_a_square_in_small_units_is_found(tmp_path):
    first = [
        ("distances", np.vstack([np.eye(7), -np.eye(7)]), np.r_[-CENTRE, CENTRE]),
        ("peak", -np.ones((1, 14)) / 0.05, [1.0]),
    ]
    layers = [*first, ("square", [[1.0]], [0.0]), ("output", [[1e-9]], [0.0])]
    network = Network.from_layers("f", 7, layers, [RELU, RELU, Activation("power", 2.0)])
    problem = {
        "networks": {"f": save(network, tmp_path / "f.onnx")},
        "variables": {"x[1..7]": {"lower": -1, "upper": 1}},
        "maximize": "1e9 * f(x) - 0.01 * sum(x)",
    }
    result = relumip.solve(problem, jobs=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.979, rel=1e-5))


def test_a_curve_that_rises_only_in_a_corner_of_many_inputs(tmp_path):
    layers = [("sum", np.ones((1, 30)), [0.0]), ("curve", [[2.0]], [-58.0]), ("y", [[1.0]], [0.0])]
    network = Network.from_layers("f", 30, layers, [RELU, Activation("gelu")])
    problem = {
        "networks": {"f": save(network, tmp_path / "f.onnx")},
        "variables": {"x[1..30]": {"lower": -1, "upper": 1}},
        "maximize": "f(x) - 0.01 * sum(x)",
    }
    result = relumip.solve(problem, jobs=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(2 * special.ndtr(2) - 0.3, rel=1e-5)
