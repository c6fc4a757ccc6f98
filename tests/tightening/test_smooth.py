"""Smooth and mixed networks, against dense samples that SLSQP then polishes."""

import numpy as np
import onnxruntime
import pytest
from scipy.optimize import minimize

import relumip
from relumip.errors import InputError
from relumip.network.activation import PRODUCT, RELU, Activation
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.network.simplify import without_stable
from relumip.run import Run
from relumip.tightening.chain import tighten_network
from relumip.tightening.interval import initial_bounds
from relumip.tightening.method import Journal
from relumip.tightening.regions import SMOOTH_TOLERANCE, tighten_regions
from relumip.tightening.settings import Settings
from relumip.tightening.verify import verify
from tests.support.networks import rescaled, save, unit_domain
from tests.support.smooth import TRAINED, smooth_network

TANH, SIGMOID = Activation("tanh"), Activation("sigmoid")
MIXES = {
    "tanh": [TANH, TANH],
    "mixed": [RELU, Activation("gelu")],
    "product": [SIGMOID, PRODUCT],
    "factors": [PRODUCT, RELU],
}


def tightened(network, domain, proc, jobs=1, **settings):
    return tighten_network(network, domain, Settings(proc, **settings), Run(jobs=jobs))


def samples(network, count=4000):
    points = np.random.default_rng(0).uniform(-1.2, 1.2, (count, network.n_inputs))
    return network.trace(np.clip(points, -1, 1))


def zoomed(network, outputs, start, aim):
    """Samples ever closer around the best, for the kinks at which SLSQP stalls."""
    best, random = np.empty((0, network.n_nodes)), np.random.default_rng(0)
    for radius in np.geomspace(0.03, 1e-5, 40):
        cloud = start[network.inputs] + radius * random.normal(size=(300, network.n_inputs))
        values = np.vstack([best, network.trace(np.clip(cloud, -1, 1))])
        found = values[:, network.outputs]
        values = values[np.all((outputs.lower <= found) & (found <= outputs.upper), axis=1)]
        if not len(values):
            break
        best = values[[np.argmin(values @ aim)]]
        start = best[0]
    return best


def polished(network, outputs):
    """How far each node is seen to reach on the unit box, with the outputs in their bounds."""
    values = samples(network, 60_000)
    limits = np.concatenate([-outputs.lower, outputs.upper])

    def room(point):
        found = network.evaluate(point)
        return np.minimum(limits + np.concatenate([found, -found]), 1e3)

    excess = np.maximum(outputs.lower - values[:, network.outputs], 0)
    excess += np.maximum(values[:, network.outputs] - outputs.upper, 0)
    near = values[excess.max(axis=1) <= np.quantile(excess.max(axis=1), 0.005)]
    found = [values[excess.max(axis=1) == 0]]
    for aim in np.vstack([np.eye(network.n_nodes), -np.eye(network.n_nodes)]):
        found.append(zoomed(network, outputs, near[np.argmin(near @ aim)], aim))
        point = minimize(
            lambda x, aim=aim: aim @ network.trace(x),
            near[np.argmin(near @ aim), network.inputs],
            method="SLSQP",
            bounds=[(-1, 1)] * network.n_inputs,
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-11, "maxiter": 25},
        ).x
        if room(point).min() > -1e-10:
            found.append(network.trace(point))
    return Bounds(np.vstack(found).min(axis=0), np.vstack(found).max(axis=0))


def assert_tight(network, bounds, reach):
    ranges = np.ptp(samples(network), axis=0)
    assert bounds.widened(1e-8).covers(reach)
    assert reach.widened(1.1 * SMOOTH_TOLERANCE * ranges).covers(bounds)


@pytest.mark.parametrize(
    "mix, shares",
    [("tanh", (0.4, 0.4)), ("mixed", (0.3, 0.6)), ("product", (0.5, 0.5)), ("factors", (0.2, 0.7))],
)
def test_all_procedures_are_valid_and_no_r_is_tight(mix, shares):
    network = smooth_network(2, (2, 4, 4, 1), MIXES[mix])
    domain = unit_domain(network, *np.quantile(samples(network)[:, -1], shares))
    reach = polished(network, domain.outputs)
    found = {p: tightened(network, domain, p) for p in ("lrr", "crown", "rr", "lr", "no-r", "auto")}
    for proc, result in found.items():
        assert result.bounds.widened(1e-8).covers(reach), proc
    assert found["rr"].stats.mad < found["crown"].stats.mad < found["lrr"].stats.mad
    for proc in ("no-r", "auto"):
        assert (found[proc].status, found[proc].tolerance) == ("valid", SMOOTH_TOLERANCE)
        assert_tight(network, found[proc].bounds, reach)


def test_two_outputs_that_are_held_to_one_value():
    network = smooth_network(2, (3, 4, 2), [TANH])
    level = Bounds.at(network.evaluate(np.array([0.2, -0.3, 0.1])))
    found = tightened(network, Domain(unit_domain(network).inputs, level), "no-r")
    assert_tight(network, found.bounds, polished(network, level))
    verdict = verify(network, found, Run(), rounds=1)
    assert verdict.n_points > 100 and verdict.violation is None


def test_lr_is_tight_without_the_output_bounds():
    network = smooth_network(3, (2, 4, 4, 1), MIXES["product"])
    found = tightened(network, unit_domain(network), "lr")
    assert (found.status, found.tolerance) == ("valid", SMOOTH_TOLERANCE)
    assert_tight(network, found.bounds, polished(network, Bounds.unbounded(1)))


@pytest.mark.parametrize("activation", TRAINED, ids=lambda activation: activation.name)
def test_rr_is_valid_for_each_activation(activation):
    network = smooth_network(0, (2, 3, 3, 1), [activation] * 2)
    values = samples(network)
    values = values[values[:, -1] <= np.median(values[:, -1])]
    found = tightened(network, unit_domain(network, high=values[:, -1].max()), "rr").bounds
    assert found.covers(Bounds(values.min(axis=0), values.max(axis=0)))


@pytest.mark.parametrize("proc", ["rr", "lr", "no-r", "auto"])
def test_fixed_inputs_give_the_nodes_values(proc):
    network, point = smooth_network(0, (2, 4, 4, 1), MIXES["product"]), np.array([0.3, -0.7])
    found = tightened(network, Domain(Bounds.at(point), Bounds.unbounded(1)), proc).bounds
    assert found.widened(1e-14).covers(Bounds.at(network.trace(point)))
    assert found.width.max() < 1e-9


def test_other_units_and_a_fixed_input_give_the_same_neurons():
    network = smooth_network(0, (3, 4, 4, 1), MIXES["tanh"])
    box = Bounds(np.array([-1, 0.5, -1]), np.array([1, 0.5, 1]))
    level = network.evaluate(np.array([0.1, 0.5, 0.2]))
    moved = rescaled(network, inputs=(1e4, 10.0), outputs=(-3e5, 1e3))
    far = Domain(Bounds(1e4 + 10 * box.lower, 1e4 + 10 * box.upper), Bounds.at(1e3 * level - 3e5))
    first = tightened(network, Domain(box, Bounds.at(level)), "no-r").bounds[network.neurons]
    second = tightened(moved, far, "no-r").bounds[network.neurons]
    assert first.widened(1e-3).covers(second) and second.widened(1e-3).covers(first)


def test_an_output_just_out_of_reach_is_infeasible():
    network = smooth_network(1, (2, 4, 4, 1), MIXES["tanh"])
    highest = tightened(network, unit_domain(network), "no-r").bounds.upper[-1]
    assert tightened(network, unit_domain(network, highest + 1e-6), "no-r").status == "infeasible"
    assert tightened(network, unit_domain(network, highest - 1e-3), "no-r").status == "valid"


@pytest.mark.parametrize("forward_only", [False, True])
def test_jobs_give_the_same_bits_and_a_run_can_be_resumed(forward_only):
    network = smooth_network(0, (3, 6, 6, 1), MIXES["tanh"])
    level = network.evaluate(np.zeros(3))[0]
    start, saves = initial_bounds(network, unit_domain(network, level, level)).bounds, []

    def save_state(bounds, state):
        saves.append((bounds, {name: value.copy() for name, value in state().items()}))

    def run(bounds, jobs, journal):
        return tighten_regions(
            network, bounds, Run(jobs=jobs), forward_only=forward_only, journal=journal
        )

    one, three = run(start, 1, Journal(offer=save_state)), run(start, 3, Journal())
    assert one.bounds.covers(three.bounds) and three.bounds.covers(one.bounds)
    bounds, state = saves[len(saves) // 2]
    resumed = run(bounds, 1, Journal(state))
    assert resumed.tolerance == SMOOTH_TOLERANCE
    assert resumed.bounds.widened(1e-3).covers(one.bounds)
    assert one.bounds.widened(1e-3).covers(resumed.bounds)


def test_auto_takes_many_inputs():
    network = smooth_network(0, (20, 8, 8, 2), MIXES["mixed"])
    crown, auto = (tightened(network, unit_domain(network), proc) for proc in ("crown", "auto"))
    values = network.trace(np.random.default_rng(0).choice([-1, 1], (3000, 20)))
    assert auto.bounds.covers(Bounds(values.min(axis=0), values.max(axis=0)))
    assert auto.stats.mad < crown.stats.mad


@pytest.mark.parametrize(
    "n_inputs, proc, engine, way_out",
    [
        (2, "crown,semi-rr", "auto", 'proc="no-r"'),
        (2, "no-r", "milp", 'engine="auto"'),
        (2, "auto", "milp", 'engine="auto"'),
        (11, "lr", "auto", 'proc="auto"'),
        (11, "no-r", "regions", 'proc="auto"'),
    ],
)
def test_what_needs_a_milp_names_the_way_out(n_inputs, proc, engine, way_out):
    network = smooth_network(0, (n_inputs, 3, 3, 1), MIXES["mixed"])
    with pytest.raises(InputError, match=f"cannot hold a smooth function.*gelu.*{way_out}"):
        tightened(network, unit_domain(network), proc, engine=engine)


def test_verify_counts_no_point_that_a_saturated_output_only_seems_to_allow():
    network = Network.from_layers("tail", 1, [("s", [[40.0]], [0]), ("y", [[1.0]], [0])], [SIGMOID])
    found = tightened(network, unit_domain(network, high=np.exp(-32.0)), "no-r")
    found.bounds.upper[:2] = -0.8 + 1e-9, -32 + 1e-9
    assert verify(network, found, Run(), rounds=1).violation is None


def test_verify_finds_a_peak_that_is_cut_by_a_millionth():
    layers = [("square", np.array([[1, 0.3], [-1, -0.3]]), [0.7, 0.3]), ("output", [[1, 1]], [0])]
    network = Network.from_layers("peak", 2, layers, [PRODUCT])
    found = tightened(network, unit_domain(network), "no-r")
    assert verify(network, found, Run(), rounds=2).violation is None
    found.bounds.upper[-1] = 0.25 - 1e-6
    assert verify(network, found, Run(), rounds=2).violation.layer == "output"


@pytest.mark.parametrize("mix", ["mixed", "factors"])
def test_only_stable_relus_are_simplified_away(mix):
    network = smooth_network(1, (2, 6, 6, 1), MIXES[mix])
    box = Bounds(np.zeros(2), np.full(2, 0.3))
    smaller = without_stable(
        network, tightened(network, Domain(box, Bounds.unbounded(1)), "lr").bounds
    )
    points = np.random.default_rng(0).uniform(0, 0.3, (100, 2))
    assert 6 <= smaller.n_neurons < 12
    np.testing.assert_allclose(smaller.evaluate(points), network.evaluate(points), atol=1e-12)


def test_the_commands_on_a_mixed_model(cli, work):
    save(smooth_network(1, (2, 6, 6, 1), [RELU, TANH]), work / "mixed.onnx")
    ended = cli("tighten", "mixed.onnx", "--input-bounds", "0:0.5", "--simplified", "small.onnx")
    assert ended.code == 0 and "unstable), 6 tanh" in ended.out
    layers = relumip.Bounds.read("mixed.bounds.json").layers
    assert [layer.kind for layer in layers] == ["input", "relu", "tanh", "output"]
    grid = np.stack(np.meshgrid(*[np.linspace(0, 0.5, 301)] * 2), axis=2).reshape(-1, 2)
    whole, small = (
        onnxruntime.InferenceSession(name).run(None, {"input": grid})[0]
        for name in ("mixed.onnx", "small.onnx")
    )
    np.testing.assert_allclose(small, whole, atol=1e-9)
    assert 0 <= whole.min() - layers[-1].lower[0] < 2e-3 * np.ptp(whole)
    assert 0 <= layers[-1].upper[0] - whole.max() < 2e-3 * np.ptp(whole)
    assert cli("verify", "mixed.onnx", "mixed.bounds.json").code == 0
    pytest.importorskip("matplotlib")
    assert cli("plot", "mixed.bounds.json", "-o", "bounds.svg").code == 0


def test_the_screen_states_the_tolerance_and_no_stability(cli):
    out = cli("tighten", "smooth/smooth.onnx", "--input-bounds=-1:1", "--proc", "no-r").out
    assert "within 0.01% of its node's range" in out
    assert not any(word in out.lower() for word in ("stable", "dead"))
