"""One differential case for each seed: every engine or strategy against the oracle."""

import contextlib
from unittest import mock

import numpy as np

import relumip
from relumip.geometry import hulls
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.samples import typical_ranges
from relumip.run import Run
from relumip.solving import driver, thresholds
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.search import neurons, strategies
from relumip.solving.search.divers import Divers
from relumip.solving.search.share import Share
from relumip.tightening import slabs
from relumip.tightening.chain import tighten_network
from relumip.tightening.settings import PROCEDURES, Settings
from relumip.tightening.subproblem import MARGIN
from relumip.workers import Pool
from tests.fuzz.problems import DeepProblem, MergedProblem, RandomProblem
from tests.support.networks import KINDS, random_network, rescaled
from tests.support.oracle import Circuit, highs_optimum

METHODS = [(proc, "auto") for proc in PROCEDURES] + [("lr", "milp"), ("no-r", "milp")]


@contextlib.contextmanager
def forced(way):
    """Networks small enough for the oracle would otherwise never be branched on by their inputs."""
    with contextlib.ExitStack() as stack:
        if way in ("hulls", "lines", "covers"):
            stack.enter_context(mock.patch.multiple(thresholds, FEW_NEURONS=0, QUICK_NEURONS=-1))
        if way == "lines":
            stack.enter_context(mock.patch.object(hulls, "few_unstable", lambda _: 1))
        if way == "covers":  # large boxes have no hull, so there is more to branch on
            stack.enter_context(mock.patch.object(hulls, "few_unstable", lambda n: 2 * n))
        if way == "cuts":
            stack.enter_context(mock.patch.object(thresholds, "FEW_NEURONS", 1000))
        if way == "neurons":  # with nothing before it that could end the solve
            stack.enter_context(mock.patch.object(thresholds, "QUICK_NEURONS", -1))
            replaced = {
                "choose_forms": lambda problem, *_: dict.fromkeys(problem.calls, "big-M"),
                "tighten_in_rounds": lambda _, known, *__: known,
                "_plan_for_big_m": lambda *_, **__: strategies._BIG_M,
            }
            stack.enter_context(mock.patch.multiple(strategies, **replaced))
        if way in ("hulls", "lines", "cuts", "covers", "neurons"):
            stack.enter_context(mock.patch.object(Heuristic, "start", lambda *_, **__: None))
        yield


@contextlib.contextmanager
def shared_early(*, here=True):
    """A search is shared after its first nodes, in rounds of a node or two."""
    tiny = {"WORK_BEFORE_WORKERS": 1e-4, "WORK_ALONE": 1e-4, "ROUND_WORK": 1e-3, "SHARED_NODES": 2}
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.multiple(thresholds, QUICK_NEURONS=-1, **tiny))
        stack.enter_context(mock.patch.object(thresholds, "TABLEAU_ENTRIES", -1))
        if here:
            stack.enter_context(mock.patch.object(Pool, "host", lambda *_: None))
            stack.enter_context(mock.patch.object(Pool, "warm_up", lambda *_: None))
        yield


def check_shared(seed, folder):
    """Without the rounds and the local search, the shares have a tree to split and to search.

    Every fourth case is for the dense tableau's threads. Returns whether any search was shared.
    """
    if seed % 4 == 3:
        return _check_dives(seed, folder)
    with (
        shared_early(),
        mock.patch.multiple(thresholds, LP_WORK=0, IDEAL_TERMS=64 * (seed % 5 == 0)),
        mock.patch.object(strategies, "tighten_in_rounds", lambda _, known, *__: known),
        mock.patch.object(Heuristic, "due", lambda *_: seed % 3 == 0),
        mock.patch.object(Share, "packed", autospec=True, side_effect=Share.packed) as packed,
    ):
        problem, ways = DeepProblem(seed, folder), ("cuts", "covers")
        _compare(problem, seed, folder, ways, is_written=False, jobs=2 + seed % 2)
    return packed.called


def _check_dives(seed, folder):
    """Dives of a few nodes, side by side. A second run must take the very same steps."""
    limits = {"_DIVE_NODES": 2 + seed // 4 % 3, "_TRIAL_NODES": 0}
    if seed % 5 == 0:  # so that the search goes depth first
        limits["_WAITING_ENTRIES"] = 200
    problem, batches, dive = DeepProblem(seed, folder), [], Divers.dive

    def recorded(divers, *arguments):
        dives = dive(divers, *arguments)
        batches.append([(d.ending, d.spent, [(b, x.tobytes()) for b, x in d.parts]) for d in dives])
        return dives

    with (
        shared_early(),
        mock.patch.multiple(thresholds, LP_WORK=0, TABLEAU_ENTRIES=np.inf),
        mock.patch.multiple(neurons, **limits),
        mock.patch.object(Heuristic, "due", lambda *_: seed % 7 < 2),
        mock.patch.object(Divers, "dive", recorded),
    ):
        ways, jobs = ("neurons", "neurons"), 2 + seed // 12 % 3
        first, second = _compare(problem, seed, folder, ways, is_written=False, jobs=jobs)
    half = len(batches) // 2
    assert batches[:half] == batches[half:], "the two runs made different dives"
    assert (first.variables, first.bound) == (second.variables, second.bound), "two answers"
    return any(len(batch) > 1 for batch in batches)


def check_wide(seed, folder):
    ways = ("auto", ("plain", "hulls", "cuts")[seed // 9 % 3], "neurons")
    _compare(RandomProblem(seed, folder, wide=True), seed, folder, ways, is_written=False)


def check_merged(seed, folder, *, with_lines=True):
    """Every group of calls is merged, whether or not that pays. Half the cases pair neurons."""
    ways = ("hulls", "lines") if with_lines and seed % 2 else ("hulls",)
    pairing = {"PAIRED_MESHES": 0, "NEAR_NEURONS": 0.5} if seed // 2 % 2 else {}
    with mock.patch.multiple(thresholds, CANCELLING=np.inf, **pairing):
        _compare(MergedProblem(seed, folder), seed, folder, ways, is_written=False)


def check_solve(seed, folder):
    problem = RandomProblem(seed, folder)
    ways = ("plain", "auto", "hulls", "lines", "cuts", "neurons")
    # The file is in the user's units, which HiGHS does not cope with when they are disguised.
    _compare(problem, seed, folder, ways, is_written=not problem.disguised)


def _compare(problem, seed, folder, ways, is_written, jobs=1):
    """The oracle judges feasibility by fixed amounts in the problem's own plain units."""
    circuit, goal = problem.circuit, [problem.objective]
    # Any answer between the exact optimum and that with a little room in the rows is right.
    [exact], [loose] = (circuit.least(goal, problem.constraints, slack) for slack in (1e-11, 2e-5))
    tolerance = 3e-6 * (1 + abs(loose if loose < np.inf else 0))

    def agrees(objective):
        if objective is None:
            return exact == np.inf
        return loose - tolerance <= objective / problem.factor <= exact + tolerance

    written = folder / f"model.{'mps' if seed % 4 else 'lp'}"
    plain = {"strategy": "plain", "proc": PROCEDURES[seed % len(PROCEDURES)], "write": written}
    # Linear bounds alone need not close the gap along a flat ridge; that is what hulls are for.
    flags = {"plain": plain, "lines": {"scip": {"limits/nodes": 1500}}}
    results = []
    for way in ways:
        # Naming the constraints that conflict takes many solves, so only one way does.
        naming = mock.patch.object(driver, "find_conflict", lambda *_: [])
        with forced(way), contextlib.nullcontext() if way == "plain" else naming:
            result = relumip.solve(problem.path, jobs=jobs, time_limit=60, **flags.get(way, {}))
        results.append(result)
        facts = (
            f"{way}, {problem.flavour}: {result.status} {result.objective} / {problem.factor},"
            f" oracle {exact} {result.reason}"
        )
        if way == "lines" and result.status == "time_limit":
            assert result.bound / problem.factor <= exact + 0.1 * tolerance, facts
            assert (
                result.objective is None or result.objective / problem.factor >= loose - tolerance
            )
            continue
        assert result.status in ("optimal", "infeasible"), facts
        assert agrees(result.objective), facts
        if result.status == "optimal":
            point = problem.point(result.variables)
            assert result.bound / problem.factor <= exact + 0.1 * tolerance, facts
            assert (
                abs(circuit.value(goal[0], point) - result.objective / problem.factor) <= tolerance
            ), facts
            for row, switch in problem.constraints:
                assert (switch and point[switch[0]] != switch[1]) or circuit.value(
                    row, point
                ) <= 2e-5, facts
    if is_written and (written.exists() or exact < np.inf):
        assert any(agrees(highs_optimum(written, mode)) for mode in ("off", "on")), (
            f"HiGHS, oracle {exact}"
        )
    return results


def check_tighten(seed, _folder):
    rng = np.random.default_rng([seed, 2])
    hidden = [(5,), (4, 4), (6, 3), (3, 3, 3)][rng.integers(4)]
    sizes = (int(rng.integers(1, 5)), *hidden, int(rng.choice([1, 1, 2])))
    network = random_network(seed, sizes, KINDS[seed % len(KINDS)])
    lower = np.where(rng.random(sizes[0]) < 0.7, -1.0, rng.uniform(-1, 1, sizes[0]))
    upper = np.where(rng.random(sizes[0]) < 0.1, lower, 1.0)
    level = network.evaluate(rng.uniform(lower, upper))
    low, high = [
        (-np.inf, np.inf),
        (level, level),
        (level, np.inf),
        (0, 0),
        (level - 0.1, level + 0.1),
    ][rng.integers(5)]
    outputs = Bounds(np.full(sizes[-1], low, float), np.full(sizes[-1], high, float))

    circuit = Circuit(lower, upper)
    nodes = circuit.call(network, circuit.variables)
    rows = [
        (sign * (node - end * circuit.one), None)
        for sign, ends in ((-1, outputs.lower), (1, outputs.upper))
        for node, end in zip(nodes[network.outputs], ends, strict=True)
        if np.isfinite(end)
    ]
    goals = [*nodes, *(-node for node in nodes)]
    exact, loose = (circuit.least(goals, rows, slack) for slack in (0.0, 1e-7))

    # The stated margin of bounds from MILPs, which matters only for nodes of a wide range.
    margin = np.tile(MARGIN * typical_ranges(network, Bounds(lower, upper)), 2)

    offset, scale = np.zeros(network.n_nodes), np.ones(network.n_nodes)
    if rng.random() < 0.3:
        scale = 10.0 ** rng.integers(-4, 5, network.n_nodes)
        offset[network.inputs] = scale[network.inputs] * rng.choice([0, 1000], sizes[0])
    ends = [(offset[part], scale[part]) for part in (network.inputs, network.outputs)]
    box, held = (
        Bounds(o + s * b.lower, o + s * b.upper)
        for (o, s), b in zip(ends, (Bounds(lower, upper), outputs), strict=True)
    )
    if offset.any():  # the biases have been rounded
        held = held.widened(1e-11 * scale[network.outputs])
    network = rescaled(network, *ends, scale[network.neurons])

    for proc, engine in METHODS:
        with mock.patch.object(slabs, "_EASY", 4 + 100 * (seed % 4 > 0)):
            found = tighten_network(
                network, Domain(box, held), Settings(proc, engine=engine), Run()
            )
        facts = f"{proc} by {engine}: {found.status}"
        if found.status == "infeasible":
            assert exact[0] == np.inf, facts
            continue
        own = np.concatenate(
            [(found.bounds.lower - offset) / scale, (offset - found.bounds.upper) / scale]
        )
        assert np.all(own <= exact + 2e-8), f"{facts} cuts off {np.max(own - exact)}"
        if proc == "no-r" or found.status == "exact":
            assert found.status == "exact", facts
            assert np.all(own >= loose - np.maximum(3e-6, 2 * margin)), (
                f"{facts} is loose by {np.max(loose - own)}"
            )
