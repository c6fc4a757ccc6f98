"""Seeded properties of the procedures, on random networks that include degenerate ones."""

from itertools import product

import numpy as np
import pytest

from relumip.geometry.cover import Cover
from relumip.network.activation import Activation
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.run import Run
from relumip.tightening import box_search, ends, rr, slabs
from relumip.tightening.chain import tighten_network
from relumip.tightening.interval import initial_bounds
from relumip.tightening.regions import tighten_regions
from relumip.tightening.settings import PROCEDURES, Settings
from tests.support.networks import KINDS, random_network, unit_domain

CASES = list(product(KINDS, range(2)))


def tightened(network, domain, proc, jobs=1, **settings):
    return tighten_network(network, domain, Settings(proc, **settings), Run(jobs=jobs))


def with_output_band(kind, seed):
    """A network, a domain that holds about half of the box, and the nodes' values on samples."""
    network = random_network(seed, (2 + seed, 7, 6, 1), kind)
    values = network.trace(np.random.default_rng(seed).uniform(-1, 1, (3000, network.n_inputs)))
    low, high = np.quantile(values[:, -1], [0.25, 0.75])
    inside = (low <= values[:, -1]) & (values[:, -1] <= high)
    return network, unit_domain(network, low, high), values[inside]


def assert_same(first, second, tolerance=1e-6):
    np.testing.assert_allclose(first.lower, second.lower, atol=tolerance, rtol=tolerance)
    np.testing.assert_allclose(first.upper, second.upper, atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize("kind, seed", CASES)
def test_samples_are_inside_and_the_orderings_of_section_4_5_hold(kind, seed):
    network, domain, values = with_output_band(kind, seed)
    found = {proc: tightened(network, domain, proc).bounds for proc in PROCEDURES}
    for proc, bounds in found.items():
        assert bounds.covers(Bounds(values.min(axis=0), values.max(axis=0))), proc
    orderings = [("lrr", "rr"), ("rr", "semi-rr"), ("lrr", "lr"), ("lr", "semi-rr")]
    for looser, tighter in [*orderings, ("semi-rr", "no-r"), ("lrr", "crown"), ("crown", "auto")]:
        assert found[looser].widened(1e-5).covers(found[tighter]), (looser, tighter)


@pytest.mark.parametrize("kind, seed", CASES)
@pytest.mark.parametrize("proc", ["lr", "no-r"])
def test_the_engines_agree(kind, seed, proc):
    network, domain, _ = with_output_band(kind, seed)
    if kind == "plateau":
        domain = unit_domain(network, 0, 0)
    milp, regions = (tightened(network, domain, proc, engine=name) for name in ("milp", "regions"))
    assert milp.status == regions.status == ("exact" if proc == "no-r" else "valid")
    scale = np.maximum(1, tightened(network, unit_domain(network), "lrr").bounds.width)
    assert_same(*(Bounds(b.lower / scale, b.upper / scale) for b in (milp.bounds, regions.bounds)))


@pytest.mark.parametrize("kind", KINDS)
def test_semi_rr_by_slabs_is_semi_rr_by_milps(monkeypatch, kind):
    monkeypatch.setattr(slabs, "_EASY", 0)
    network, domain, _ = with_output_band(kind, 0)
    found = (tightened(network, domain, "semi-rr", engine=name) for name in ("auto", "milp"))
    assert_same(*(run.bounds for run in found), 1e-5)


@pytest.mark.parametrize("proc", PROCEDURES)
def test_fixed_inputs_give_the_nodes_values(proc):
    network, point = random_network(0, (3, 6, 5, 2)), np.array([0.3, -0.7, 0.1])
    found = tightened(network, Domain(Bounds.at(point), Bounds.unbounded(2)), proc)
    assert_same(found.bounds, Bounds.at(network.trace(point)), 1e-12)


@pytest.mark.parametrize("proc", ["rr", "semi-rr", "no-r", "auto"])
def test_output_bounds_reach_back_to_the_inputs(proc):
    ramp = Network.from_layers("ramp", 1, [("relu", [[1.0]], [0.0]), ("output", [[2.0]], [0.0])])
    found = tightened(ramp, unit_domain(ramp, 0.5, 1), proc, passes=40)
    assert_same(found.bounds[ramp.inputs], Bounds(np.array([0.25]), np.array([0.5])))


@pytest.mark.parametrize("engine", ["milp", "regions"])
def test_outputs_that_only_the_relaxation_reaches_are_infeasible(engine):
    network = random_network(3, (2, 8, 8, 1))
    reach, hull = (tightened(network, unit_domain(network), p).bounds for p in ("no-r", "rr"))
    beyond = unit_domain(network, low=0.9 * reach.upper[-1] + 0.1 * hull.upper[-1])
    assert tightened(network, beyond, "no-r", engine=engine).status == "infeasible"


def test_passes_and_chains_tighten_further():
    network = random_network(1, (3, 12, 12, 1))
    domain = unit_domain(network, *network.evaluate(np.zeros(3)) * [1, 1])
    once, twice = (tightened(network, domain, "rr", passes=n).stats.mad for n in (1, 2))
    assert twice < once
    assert_same(*(tightened(network, domain, proc).bounds for proc in ("RR,no-r", "no-r")))


def test_a_stopped_subproblem_gives_a_valid_bound():
    network = random_network(0, (4, 14, 14, 1))
    domain = unit_domain(network, *network.evaluate(np.zeros(4)) * [1, 1])
    stopped = tightened(network, domain, "no-r", engine="milp", limit=0.002)
    assert stopped.status == "stopped"
    assert stopped.bounds.widened(1e-9).covers(tightened(network, domain, "no-r").bounds)


@pytest.mark.parametrize(
    "proc, engine, sizes",
    [
        ("no-r", "regions", (4, 25, 25, 1)),
        ("no-r", "milp", (3, 7, 7, 1)),
        ("rr", "auto", (40, 45, 40, 1)),
        ("auto", "auto", (12, 12, 10, 1)),
    ],
)
def test_any_number_of_jobs_gives_the_same_bits(proc, engine, sizes):
    network = random_network(0, sizes)
    domain = unit_domain(network, high=network.evaluate(np.zeros(sizes[0]))[0])
    assert proc != "rr" or network.weights.nnz * network.n_nodes > rr._WORTH_A_PROCESS
    one, three = (tightened(network, domain, proc, jobs, engine=engine).bounds for jobs in (1, 3))
    assert_same(one, three, 0)


def test_auto_with_many_inputs_is_valid_and_no_looser_than_crown():
    network = random_network(0, (20, 15, 15, 2))
    crown, auto = (tightened(network, unit_domain(network), proc) for proc in ("crown", "auto"))
    values = network.trace(np.random.default_rng(0).choice([-1, 1], (3000, 20)))
    assert auto.bounds.covers(Bounds(values.min(axis=0), values.max(axis=0)))
    assert auto.stats.mad < 0.95 * crown.stats.mad


def test_past_the_memory_cap_the_bounds_stay_valid(monkeypatch):
    network = random_network(0, (4, 25, 25, 1))
    exact = tightened(network, unit_domain(network), "no-r")
    monkeypatch.setattr(box_search, "_MAX_BYTES", 0)
    capped = tightened(network, unit_domain(network), "no-r")
    assert (exact.status, capped.status) == ("exact", "valid")
    assert capped.bounds.widened(1e-9).covers(exact.bounds)


def stopped_early(network, domain, effort, jobs=1):
    start = initial_bounds(network, domain).bounds
    return tighten_regions(network, start, Run(jobs=jobs), forward_only=False, effort=effort)


@pytest.mark.parametrize("kind", KINDS)
def test_the_cover_agrees_with_milps_on_the_inputs_and_outputs(monkeypatch, kind):
    """The queue is stopped after one wave. One output is held, and the other is free."""
    monkeypatch.setattr(ends, "_START", 0)
    monkeypatch.setattr(ends, "_SHARE", 1e5)
    monkeypatch.setattr(box_search.BoxProcessor, "_try_to_finish", lambda *_: None)
    network = random_network(1, (2, 6, 5, 2), kind)
    domain = unit_domain(network)
    domain.outputs.lower[0] = network.evaluate(np.array([0.8, -0.7]))[0] - 1e-3
    exact = tightened(network, domain, "no-r", engine="milp").bounds
    found = stopped_early(network, domain, 1).bounds
    assert found.covers(exact.widened(-1e-5))
    assert_same(found[network.outputs], exact[network.outputs], 5e-3)


def test_the_cover_tightens_a_stopped_run_alike_for_any_number_of_jobs(monkeypatch):
    network = random_network(0, (5, 40, 40, 40, 1))
    alone = stopped_early(network, unit_domain(network), 1000).bounds
    monkeypatch.setattr(ends, "_START", 0)
    one, three = (stopped_early(network, unit_domain(network), 1000, n).bounds for n in (1, 3))
    assert_same(one, three, 0)
    assert one.width[-1] < alone.width[-1]


def test_the_cover_keeps_to_its_share_on_a_level_top(monkeypatch):
    """The output is tanh(t) - tanh(t - 1) of the inputs' sum t, so it is highest on a plane."""
    layers = [("hidden", np.ones((2, 3)), [0.0, -1.0]), ("output", [[1.0, -1.0]], [0.0])]
    network = Network.from_layers("ridge", 3, layers, [Activation("tanh")])
    made = []
    monkeypatch.setattr(ends, "_START", 0)
    monkeypatch.setattr(ends, "Cover", lambda *given: made.append(Cover(*given)) or made[-1])
    found = stopped_early(network, unit_domain(network), 20_000)
    assert found.bounds.upper[-1] >= 2 * np.tanh(0.5)
    assert made[0].n_visits < 50_000


def test_bounds_fall_before_any_point_is_known_to_meet_the_outputs():
    network = random_network(0, (5, 40, 40, 40, 1))
    highest = network.evaluate(np.random.default_rng(0).uniform(-1, 1, (3000, 5))).max()
    domain = unit_domain(network, low=1.5 * abs(highest))
    found = stopped_early(network, domain, 300)
    assert found.status == "stopped"
    assert found.bounds.width.mean() < 0.7 * tightened(network, domain, "lrr").stats.mad
