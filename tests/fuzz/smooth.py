"""Smooth problems and networks, against the feasible points that a grid and MAiNGO find."""

from contextlib import nullcontext
from importlib.util import find_spec
from itertools import pairwise
from types import SimpleNamespace
from unittest import mock

import numpy as np

import relumip
from relumip.network.activation import Activation
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.run import Run
from relumip.solving import driver
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.improve.incumbent import Incumbent
from relumip.tightening.chain import tighten_network
from relumip.tightening.settings import PROCEDURES, Settings
from tests.fuzz.grids import Landscape
from tests.fuzz.linked import by_elimination, by_prices
from tests.fuzz.smooth_networks import ELU_ALPHA, FORMULAS, NUMPY, random_layers
from tests.fuzz.smooth_problems import SmoothProblem
from tests.fuzz.unproven import Unproven

#: By how much a solution may break a row, in the problem's plain units.
_ROOM = 2e-5
#: MAiNGO is limited by nodes, so that a seed always gives the same case.
_MAINGO_NODES = 200


def _without_a_start(_problem):
    """A good first solution would hide a bound that cuts off the optimum."""
    return mock.patch.object(Heuristic, "start", lambda *_, **__: None)


def check_smooth(seed, folder, seconds=10, *, raw=False):
    """As a user would solve it, and in one other way. MAiNGO sees a fifth of the cases."""
    problem = SmoothProblem(seed, folder, raw=raw)
    other = (by_elimination, by_prices)[seed // 6 % 2] if problem.has_blocks else _without_a_start
    results = {}
    for way in (nullcontext, other):
        with way(problem), mock.patch.object(driver, "find_conflict", lambda *_: []):
            results[way.__name__] = relumip.solve(problem.path, jobs=1, time_limit=seconds)
    hints = [problem.point(r.variables) for r in results.values() if r.objective is not None]
    if seed % 5 == 0 and find_spec("maingopy"):
        hints += _maingo_points(problem)
    least, _ = problem.landscape.least(hints)
    facts = {
        way: f"{way} on {problem.flavour}: {result.status} {result.objective},"
        f" bound {result.bound}, over {problem.factor}; the grid {least}; {result.reason}"
        for way, result in results.items()
    }
    for way, result in results.items():
        _judge(result, problem, least, facts[way])
    for way, result in results.items():
        if result.status not in ("optimal", "infeasible"):
            raise Unproven(facts[way])


def check_smooth_bound(seed, folder, seconds=1):
    """No solution near the optimum is kept, so none can cover up a bound that cuts it off.

    The gap cannot close, and only the bound at the time limit is judged.
    """
    problem = SmoothProblem(seed, folder)
    least, _ = problem.landscape.least()
    if least == np.inf:
        return
    hidden = abs(problem.factor) * (least + (1e-4, 1e-2)[seed // 12 % 2] * (1 + abs(least)))
    take = Incumbent._take_solution

    def take_if_poor(incumbent, values):
        if incumbent.model.cost @ values + incumbent.model.offset > hidden:
            take(incumbent, values)

    way = (by_elimination, by_prices)[seed // 6 % 2] if problem.has_blocks else nullcontext
    with way(problem), mock.patch.object(Incumbent, "_take_solution", take_if_poor):
        result = relumip.solve(problem.path, jobs=1, time_limit=seconds)
    facts = f"{problem.flavour}: {result.status}, bound {result.bound}; the grid {least}"
    if result.bound is not None:
        assert result.bound / problem.factor <= least + 3e-7 * (1 + abs(least)), facts
    assert result.status != "infeasible", facts


def _judge(result, problem, least, facts):
    """No feasible point beats the bound, and the solution holds."""
    assert result.status not in ("unbounded", "check_failed"), facts
    if result.status == "infeasible":
        assert least == np.inf, facts
        return
    bound = -np.inf if result.bound is None else result.bound / problem.factor
    assert bound <= least + 3e-7 * (1 + abs(least)), f"invalid bound: {facts}"
    if result.objective is None:
        return
    objective = result.objective / problem.factor
    tolerance = 3e-6 * (1 + abs(objective))
    cost, excess = problem.evaluated(result.variables)
    assert excess <= _ROOM, f"broken by {excess}: {facts}"
    assert abs(cost - objective) <= tolerance, f"the point costs {cost}: {facts}"
    if result.status == "optimal":
        assert abs(objective - bound) <= tolerance, f"open gap: {facts}"


def _maingo_points(problem):
    """Its best point, if it has one."""
    import maingopy

    names = {"abs": "fabs"} | {name: name for name in ("exp", "log", "sqrt", "tanh", "erf")}
    functions = {own: np.frompyfunc(getattr(maingopy, name), 1, 1) for own, name in names.items()}
    algebra = SimpleNamespace(**functions, max=np.frompyfunc(maingopy.max, 2, 1))
    landscape = problem.landscape

    class Reduced(maingopy.MAiNGOmodel):
        def get_variables(self):
            kinds = (maingopy.VT_CONTINUOUS, maingopy.VT_INTEGER)
            ends = zip(landscape.lower, landscape.upper, landscape.is_integer, strict=True)
            return [
                maingopy.OptimizationVariable(maingopy.Bounds(low, high), kinds[int(is_integer)])
                for low, high, is_integer in ends
            ]

        def evaluate(self, variables):
            values = problem.values(np.array(variables, dtype=object)[:, None], algebra)[:, 0]
            result = maingopy.EvaluationContainer()
            result.objective = values[0]
            result.eq = values[1:][landscape.is_equality].tolist()
            result.ineq = values[1:][~landscape.is_equality].tolist()
            return result

    model = Reduced()
    solver = maingopy.MAiNGO(model)
    solver.set_option("loggingDestination", maingopy.LOGGING_NONE)
    solver.set_option("writeResultFile", False)
    solver.set_option("epsilonA", 1e-5)
    solver.set_option("epsilonR", 1e-5)
    solver.set_option("BAB_maxIterations", _MAINGO_NODES)
    try:
        status = solver.solve()
    except maingopy.MAiNGOException:  # its intervals may overflow, or leave a function's domain
        return []
    has_point = status in (maingopy.GLOBALLY_OPTIMAL, maingopy.FEASIBLE_POINT)
    return [np.array(solver.get_solution_point())] if has_point else []


#: The activations that a layer of `Network` has just as the campaign's formulas do.
_LAYERS = ("relu", "tanh", "sigmoid", "softplus", "softsign", "elu", "gelu", "gelu_tanh", "silu")
_LAYERS += ("mish", "hardswish", "product")


def _trace(layers, points):
    """Every node's value. Each factor of a product passes on half of it."""
    nodes, passed = [points], points
    for weights, bias, name in layers:
        t = weights @ passed + bias[:, None]
        is_product = name == "product"
        passed = (
            np.repeat(t[::2] * t[1::2] / 2, 2, axis=0) if is_product else FORMULAS[name](NUMPY, t)
        )
        nodes.append(t)
    return np.vstack(nodes)


def check_smooth_tighten(seed, _folder, seconds=30):
    """No procedure cuts off a value that a node takes while the output is within its bounds.

    On a flat network one may run for hours. It is stopped, and its bounds must hold all the same.
    """
    rng = np.random.default_rng([seed, 8])
    n = int(rng.integers(1, 4))
    layers = random_layers(rng, n, 1, _LAYERS)
    for (_, _, name), (weights, _, _) in pairwise(layers):
        if name == "product":
            weights[:, 1::2] = weights[:, ::2]
    lower = np.where(rng.random(n) < 0.7, -1.0, rng.uniform(-1, 1, n))
    upper = np.where(rng.random(n) < 0.1, lower, 1.0)
    outputs = _trace(layers, rng.uniform(lower, upper, (50, n)).T)[-1]
    level, spread = outputs[0], np.ptp(outputs) + 1e-3
    low, high = [
        (-np.inf, np.inf),
        (level, level),
        (level, np.inf),
        (level - 0.1 * spread, level + 0.1 * spread),
        (outputs.max() + 0.1 * spread, np.inf),
    ][rng.integers(5)]

    unit = 10.0 ** rng.integers(-4, 5, 2) if rng.random() < 0.3 else np.ones(2)
    scaled = [[f"layer{k}", weights, bias] for k, (weights, bias, _) in enumerate(layers)]
    scaled[0][1] = scaled[0][1] / unit[0]
    scaled[-1][1:] = [part * unit[1] for part in scaled[-1][1:]]
    activations = [Activation(name, ELU_ALPHA * (name == "elu")) for _, _, name in layers[:-1]]
    network = Network.from_layers("smooth", n, scaled, activations)
    scale = np.ones(network.n_nodes)
    scale[network.inputs], scale[network.outputs] = unit
    held = Bounds(np.array([low * unit[1]]), np.array([high * unit[1]]))
    domain = Domain(Bounds(lower * unit[0], upper * unit[0]), held.widened(1e-13 * unit[1]))

    reached = _extremes(layers, lower, upper, (low, high))
    ranges = np.ptp(_trace(layers, rng.uniform(lower, upper, (2000, n)).T), axis=1)
    stopped = []
    for proc in (proc for proc in PROCEDURES if proc != "semi-rr"):
        run = Run() if proc == "auto" else Run().within(seconds)  # a limit would lift auto's caps
        found = tighten_network(network, domain, Settings(proc), run)
        facts = f"{proc} on {[name for _, _, name in layers]}: {found.status}"
        if found.status == "infeasible":
            assert np.all(reached == np.inf), facts
            continue
        own = np.concatenate([found.bounds.lower / scale, -found.bounds.upper / scale])
        assert np.all(own <= reached + 2e-8), f"{facts} cuts off {np.max(own - reached)}"
        if found.status == "stopped":
            stopped.append(facts)
        elif proc == "no-r" and (low, high) == (-np.inf, np.inf):  # else the grid may miss a part
            slack = reached - own - np.tile(2e-4 * ranges + 1e-7, 2)
            assert np.all(slack <= 0), f"{facts} is beyond its tolerance by {slack.max()}"
    if stopped:
        raise Unproven("; ".join(stopped))


def _extremes(layers, lower, upper, held):
    """The least value found of each node, and then of its negative."""
    low, high = held
    sides = [(-1, low)] if low == high else [(-1, low), (1, high)]
    sides = [(sign, end) for sign, end in sides if np.isfinite(end)]

    def signed(points):
        nodes = _trace(layers, points)
        return np.vstack([nodes, -nodes])

    def landscape(goal):
        def function(points):
            nodes = signed(points)
            return np.array([nodes[goal], *(sign * (-nodes[-1] - end) for sign, end in sides)])

        is_equality = np.full(len(sides), low == high)
        return Landscape(
            function, lower, upper, np.zeros(len(lower), dtype=bool), is_equality, 4000
        )

    nodes = signed(landscape(0).grid)
    found = [landscape(goal).least(n_starts=2)[1] for goal in range(len(nodes))]
    polished = [signed(point[:, None]) for point in found if point is not None]
    inside = (low <= -nodes[-1]) & (-nodes[-1] <= high)
    return np.hstack([nodes[:, inside], *polished]).min(axis=1, initial=np.inf)
