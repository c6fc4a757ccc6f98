"""Blocks with smooth networks and terms, against dynamic programming and local optima."""

import itertools
import math
from collections import defaultdict
from functools import partial
from unittest import mock

import numpy as np
import pytest
from scipy.optimize import minimize

import relumip
from relumip.network.activation import RELU, Activation
from relumip.network.bounds import Bounds
from relumip.problem.model import Call, Label
from relumip.run import Stopped
from relumip.solving import attempt, job, thresholds
from relumip.solving.blocks.leaves import Smooth
from relumip.solving.blocks.pairs import Pairs
from relumip.solving.blocks.piece import Piece
from relumip.solving.blocks.reduction import solved_equalities
from relumip.solving.blocks.refinement import Refinement
from relumip.solving.blocks.sides import no_remainders
from relumip.solving.blocks.stage import Blocks
from relumip.solving.improve.incumbent import Incumbent
from tests.support.networks import random_network, save
from tests.support.smooth import smooth_network

TANH, SIGMOID = Activation("tanh"), Activation("sigmoid")
HEAD = """\
sets: {T: 1..N, Ends: 0..N}
parameters:
  price[t in T]: 1 + (t * 7 % 5) / 2
networks: {f: f.onnx}
variables:
  u[T]: {lower: -1, upper: 1}
"""
STATE = "  x[Ends]: {lower: -1, upper: 1}\nconstraints:\n"
CONTROL = f"""{HEAD}{STATE}  start: x[0] == 0.5
  next[t in T]: x[t] == 0.5 * x[t - 1] + f(x[t - 1], u[t])
minimize: sum((x[t] - price[t] + 2)**2 + 0.2 * u[t]**2 for t in T)
"""
TANK = f"""{HEAD}  v[T]: {{lower: -1, upper: 1}}\n{STATE}  start: x[0] == START
  tank[t in T]: x[t] == 0.9 * x[t - 1] + f(u[t], v[t]) - 0.2
  both[t in T]: u[t] * v[t] <= 0.3
minimize: sum(price[t] * (u[t] + 1) + 0.3 * v[t] for t in T)
"""
BUDGET = f"""{HEAD}constraints:
  budget: sum(u) <= -0.3 * N
minimize: sum(f(u[t], t / N) * price[t] - 0.3 * exp(u[t]) for t in T)
"""


def prices(n):
    return 1 + (np.arange(1, n + 1) * 7 % 5) / 2


def network_of(seed):
    network = smooth_network(seed, (2, 5, 4, 1), [TANH, SIGMOID])
    network.bias[-1] -= network.evaluate([0.0, 0.0])[0] - 0.1
    return network


def control_on_a_grid(network, n):
    """The exact cost of the controls that dynamic programming chooses."""
    grid = np.linspace(-1, 1, 201)

    def costs(x, price, to_come):
        points = np.stack(np.broadcast_arrays(x[:, None], grid), axis=-1)
        after = 0.5 * x[:, None] + network.evaluate(points.reshape(-1, 2)).reshape(len(x), -1)
        own = np.where(np.abs(after) <= 1, (after - price + 2) ** 2 + 0.2 * grid**2, 1e9)
        return after, own, own + np.interp(after, grid, to_come)

    to_come = [0 * grid]
    for price in prices(n)[:0:-1]:
        to_come.append(costs(grid, price, to_come[-1])[2].min(axis=1))
    x, total = np.array([0.5]), 0.0
    for price in prices(n):
        after, own, both = costs(x, price, to_come.pop())
        x = after[:, both.argmin()]
        total += own[0, both.argmin()]
    return total


def budget_on_a_grid(network, n):
    """Each u is a whole number of hundredths, so the budget is met exactly."""
    grid, least = np.linspace(-1, 1, 201), np.zeros(1)
    for t, price in enumerate(prices(n), 1):
        values = network.evaluate(np.column_stack([grid, 0 * grid + t / n]))[:, 0]
        after = np.full(len(least) + 200, np.inf)
        for k, cost in enumerate(price * values - 0.3 * np.exp(grid)):
            after[k : k + len(least)] = np.minimum(after[k : k + len(least)], least + cost)
        least = after
    return least[: 70 * n + 1].min()


def tank_by_slsqp(network, n, is_ring):
    def room(z):
        levels = [z[-1] if is_ring else 0.5]
        for made in network.evaluate(z[:-1].reshape(2, n).T)[:, 0]:
            levels.append(0.9 * levels[-1] + made - 0.2)
        return np.r_[1 - np.array(levels), 1 + np.array(levels), 0.3 - z[:n] * z[n:-1]]

    rows = [{"type": "ineq", "fun": room}]
    rows += [{"type": "eq", "fun": lambda z: room(z)[0] - room(z)[n]}] * is_ring
    cost = np.r_[prices(n), np.full(n, 0.3), 0.0]
    found = []
    for start in np.random.default_rng(0).uniform(-1, 1, (16, 2 * n + 1)):
        box = [(-1, 1)] * len(start)
        end = minimize(cost.dot, start, jac=lambda _: cost, bounds=box, constraints=rows, tol=1e-10)
        found += [end.fun + prices(n).sum()] * bool(end.success)
    return min(found)


CASES = {
    "control": (CONTROL, 6, control_on_a_grid),
    "tank": (TANK.replace("START", "0.5"), 4, partial(tank_by_slsqp, is_ring=False)),
    "ring": (TANK.replace("START", "x[N]"), 4, partial(tank_by_slsqp, is_ring=True)),
    "short budget": (BUDGET, 5, budget_on_a_grid),
    "long budget": (BUDGET, 14, budget_on_a_grid),
}


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """Solves without SCIP's search."""

    def solve(text, network):
        save(network, tmp_path / "f.onnx")
        (tmp_path / "p.yaml").write_text(text)
        return relumip.solve(tmp_path / "p.yaml", jobs=1)

    monkeypatch.setattr(job.Job, "search", lambda *_: pytest.fail("SCIP was needed"))
    return solve


def bounds_with_a_worse_cutoff(solve, cutoff, monkeypatch):
    """The optimum hides a bound that is too high, so here every solution seems to cost more."""
    bounds = []
    take = Incumbent._take_solution

    def take_as_worse(incumbent, values):
        take(incumbent, values)
        incumbent.objective = max(incumbent.objective, cutoff)

    def stop(own):
        bounds.append(own.incumbent.bound)
        raise Stopped

    monkeypatch.setattr(Incumbent, "_take_solution", take_as_worse)
    monkeypatch.setattr(Blocks, "improve", lambda _: None)
    monkeypatch.setattr(attempt, "auto", stop)
    solve()
    return bounds


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_proven_and_nothing_beats_a_bound(solved, monkeypatch, name):
    text, n, reference = CASES[name]
    network = network_of(3)
    solve = partial(solved, text.replace("N", str(n)), network)
    result, reached = solve(), reference(network, n)
    assert result.status == "optimal"
    assert result.bound <= reached + 1e-7
    assert result.objective == pytest.approx(reached, abs=2e-3)
    (bound,) = bounds_with_a_worse_cutoff(solve, result.objective + 0.003, monkeypatch)
    assert result.objective - 0.01 < bound <= result.objective + 1e-7


def test_leaves_that_must_meet_raise_the_bound_on_two_states(solved, monkeypatch):
    network, n = network_of(3), 12
    text = f"{HEAD}  y[Ends]: {{lower: -1, upper: 1}}\n{STATE}  start: x[0] == 0.5\n"
    text += "  rest: y[0] == 0\n  turn[t in T]: y[t] == 0.3 * y[t - 1] + 0.6 * u[t]\n"
    text += "  next[t in T]: x[t] == 0.4 * x[t - 1] + 0.5 * f(x[t - 1], y[t - 1])\n"
    text += "minimize: sum(price[t] * x[t] * y[t] + 0.1 * u[t] for t in T)\n"

    def cost(u):
        x, y, total = 0.5, 0.0, 0.1 * u.sum()
        for price, control in zip(prices(n), u, strict=True):
            x, y = 0.4 * x + 0.5 * network.evaluate([x, y])[0], 0.3 * y + 0.6 * control
            total += price * x * y
        return total

    starts = np.random.default_rng(0).uniform(-1, 1, (2, n))
    reached = min(minimize(cost, start, bounds=[(-1, 1)] * n).fun for start in starts)
    solve = partial(solved, text.replace("N", str(n)), network)
    monkeypatch.setattr(thresholds, "REFINING_ROUNDS", 1)
    (bound,) = bounds_with_a_worse_cutoff(solve, reached + 0.01, monkeypatch)
    monkeypatch.setattr(Pairs, "_links", lambda _: defaultdict(dict))
    (by_prices,) = bounds_with_a_worse_cutoff(solve, reached + 0.01, monkeypatch)
    assert by_prices < bound <= reached + 1e-7


def test_a_smooth_chain_is_proven_infeasible(solved):
    """The level is so nearly in reach that the leaves must be refined several times."""
    network = network_of(3)
    grid = np.array(list(itertools.product(np.linspace(-1, 1, 101), repeat=2)))
    most = network.evaluate(grid).max()
    text = f"{HEAD}  v[T]: {{lower: -1, upper: 1}}\nconstraints:\n"
    text += f"  much: sum(f(u[t], v[t]) for t in T) >= N * {most + 0.008}\nminimize: sum(u)\n"
    refine = Refinement._refine
    with mock.patch.object(Refinement, "_refine", autospec=True, side_effect=refine) as refined:
        assert solved(text.replace("N", "4"), network).status == "infeasible"
    assert refined.call_count > 2


def test_a_whole_factor_leaves_a_chain_piecewise_linear(solved, monkeypatch):
    network = random_network(11, (2, 6, 5, 1))
    network.bias[-1] -= network.evaluate([0.0, 0.0])[0] - 0.3
    text = f"{HEAD}  n[T]: {{type: integer, lower: 0, upper: 2}}\n{STATE}  start: x[0] == 0\n"
    text += "  tank[t in T]: x[t] == x[t - 1] + MADE - 0.5\n"
    cost = "minimize: sum(price[t] * (u[t] + 1 + 0.2 * n[t]) for t in T)\n"
    monkeypatch.setattr(Smooth, "leaves", lambda *_: pytest.fail("a piece was enclosed"))
    product = solved(text.replace("MADE", "n[t] * f(u[t], 0)").replace("N", "8") + cost, network)
    text = text.replace("  x[Ends]", "  one[T]: binary\n  two[T]: binary\n  x[Ends]")
    text = text.replace("MADE", "one[t] * f(u[t], 0) + two[t] * f(u[t], 0)")
    text += "  units[t in T]: n[t] == one[t] + two[t]\n"
    switches = solved(text.replace("N", "8") + cost, network)
    assert product.status == switches.status == "optimal"
    assert product.objective == pytest.approx(switches.objective, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_leaves_hold_every_solution(seed):
    """Two calls in a row, the second with ReLUs, within a row on inputs and outputs."""
    random = np.random.default_rng(seed)
    first, second = network_of(seed), smooth_network(seed, (2, 4, 4, 1), [RELU, TANH])
    label = Label("f", "")
    calls = (
        Call(label, first, np.array([0, 1]), np.array([2])),
        Call(label, second, np.array([0, 2]), np.array([3])),
    )
    points = random.uniform(-1, 1, (3000, 4))
    points[:, 2] = first.evaluate(points[:, :2])[:, 0]
    points[:, 3] = second.evaluate(points[:, [0, 2]])[:, 0]
    row = random.normal(size=(1, 4))
    side = np.median(points @ row.T, axis=0)
    points = points[points @ row[0] <= side]
    box = Bounds(-np.array([1.0, 1, 9, 9]), np.array([1.0, 1, 9, 9]))
    sides = Bounds(side - math.inf, side)
    piece = Piece(row, sides, no_remainders(1), box, np.zeros(4, bool), np.zeros(4), calls)
    leaves = Smooth(piece, *solved_equalities(piece)).leaves(np.eye(4)[2 : 2 + seed % 2])
    for _ in range(3):
        every = np.ones(len(leaves), dtype=bool)
        leaves = leaves.refined(every, random.random(len(leaves)) < 0.7)
    own = leaves.boxes
    inside = ((own.lower <= points[:, None, :2]) & (points[:, None, :2] <= own.upper)).all(axis=2)
    assert inside.any(axis=1).all()
    for cost in random.normal(size=(20, 4)):
        floors = leaves.least(leaves.floors(cost))
        assert (floors[inside.argmax(axis=1)] <= points @ cost).all()
        assert floors.min() > (points @ cost).min() - 0.5
