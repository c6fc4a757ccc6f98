"""Random linked problems: each way of solving them against HiGHS and against numpy."""

from contextlib import contextmanager, nullcontext
from functools import cache
from unittest import mock

import numpy as np

import relumip
from relumip.solving import thresholds
from relumip.solving.blocks.stage import Blocks
from tests.fuzz.linked_problems import linked_problem

#: By how much a solution may break a row, in the problem's plain units.
_ROOM = 2e-5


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
    """By elimination and by prices; and in turn by `plain`, `auto` and with no block meshed."""
    problem = linked_problem(seed, folder)
    least = cache(problem.model.least)
    third = [("plain", nullcontext), ("auto", nullcontext), ("auto", by_searched_blocks)][seed % 3]
    for strategy, way in (("auto", by_elimination), ("auto", by_prices), third):
        with way(problem):
            result = relumip.solve(problem.path, strategy=strategy, jobs=1, time_limit=60)
        _judge(result, problem, least, f"{strategy} {way.__name__}")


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
