"""Random linked problems: each way of solving them against HiGHS and against numpy."""

from contextlib import contextmanager, nullcontext
from functools import cache
from unittest import mock

import numpy as np

import relumip
from relumip.solving import thresholds
from relumip.solving.blocks.stage import Blocks
from tests.fuzz.linked_problems import linked_problem
from tests.fuzz.linked_wide import widen
from tests.fuzz.unproven import Unproven

#: By how much a solution may break a row, in the problem's plain units.
_ROOM = 2e-5
_WIDE_SECONDS = 10


@contextmanager
def by_elimination(problem):
    """Problems this small would otherwise go straight to SCIP."""
    with mock.patch.multiple(thresholds, QUICK_NEURONS=-1, FEW_BLOCKS=2):
        yield


@contextmanager
def by_prices(problem):
    """Meshed blocks, and then elimination that the prices prune."""
    with (
        by_elimination(problem),
        mock.patch.object(thresholds, "PRICED_BLOCKS", 2),
        mock.patch.object(Blocks, "eliminate", lambda _: None),
    ):
        yield


@contextmanager
def by_searched_blocks(problem):
    with by_prices(problem), mock.patch.object(Blocks, "_pieces", None):
        yield


def check_linked(seed, folder):
    check_as_drawn(seed, folder)
    check_widened(seed, folder)


def check_as_drawn(seed, folder):
    """By elimination and by prices; and in turn by `plain`, `auto` and with no block meshed."""
    problem = linked_problem(seed, folder)
    least = cache(problem.model.least)
    third = [("plain", nullcontext), ("auto", nullcontext), ("auto", by_searched_blocks)][seed % 3]
    for strategy, way in (("auto", by_elimination), ("auto", by_prices), third):
        with way(problem):
            result = relumip.solve(problem.path, strategy=strategy, jobs=1, time_limit=60)
        _judge(result, problem, least, f"{strategy} {way.__name__}")


def check_widened(seed, folder):
    """With wide bounds an answer may stay unproven, but never be wrong. False if it has none."""
    problem = linked_problem(seed, folder)
    if not widen(problem, seed):
        return False
    least = cache(problem.model.least)
    unproven = []
    for way in (by_elimination, by_prices):
        with way(problem):
            result = relumip.solve(problem.path, jobs=1, time_limit=_WIDE_SECONDS)
        if result.status in ("time_limit", "check_failed"):
            _judge_bound(result, problem, least(0.0), way.__name__)
            unproven.append(f"{way.__name__}: {result.status}")
        else:
            _judge(result, problem, least, way.__name__)
    if unproven:
        raise Unproven(f"{problem}: {'; '.join(unproven)}")
    return True


def _judge_bound(result, problem, exact, way):
    bound = -np.inf if result.bound is None else result.bound / problem.factor
    facts = f"{way} on {problem}: {result.status}, bound {bound}; HiGHS {exact}"
    assert bound <= exact + 3e-7 * (1 + abs(exact)), f"invalid bound: {facts}"


def _judge(result, problem, least, way):
    """Any answer between the exact optimum and that with a little room in the rows is right."""
    exact = least(0.0)
    facts = (
        f"{way} on {problem}: {result.status} {result.objective}, bound {result.bound},"
        f" over {problem.factor}; HiGHS {exact}; {result.reason}"
    )
    if result.status == "infeasible":
        assert exact == np.inf, facts
        return
    assert result.status == "optimal", facts
    objective, bound = result.objective / problem.factor, result.bound / problem.factor
    tolerance = 3e-6 * (1 + abs(objective))
    cost, excess = problem.model.evaluated(result.variables)
    assert excess <= _ROOM, f"broken by {excess}: {facts}"
    assert abs(cost - objective) <= tolerance, f"the point costs {cost}: {facts}"
    assert bound <= exact + 0.1 * tolerance, f"invalid bound: {facts}"
    assert abs(objective - bound) <= tolerance, f"open gap: {facts}"
    assert objective <= exact + tolerance, facts
    assert objective >= exact - tolerance or objective >= least(_ROOM) - tolerance, facts
