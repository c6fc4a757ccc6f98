"""A long search, shared among the cores in rounds of equal work.

Every solution that could beat the incumbent lies in an open node of some share, or in a tree that
has ended. So the least of all their bounds holds at any time. Counts alone decide when a round ends
and who gets which nodes, never the clock.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from relumip.run import Run, Stopped
from relumip.scip.milp import Answer, Ending
from relumip.scip.nodes import Deal
from relumip.solving import thresholds
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.search.assemble import Assembly
from relumip.solving.search.graphs import graph_kernels_ready
from relumip.solving.search.share import Guest, Orders, Report, Share, adopt
from relumip.solving.search.tree import Plan
from relumip.workers import Held, pooled, warm_up


def search_in_shares(
    assembly: Assembly, plan: Plan, incumbent: Incumbent, heuristic: Heuristic, run: Run
) -> Answer:
    """As `search`. The plan must keep every optimal solution, and set no limits."""
    incumbent.measure()
    incumbent.report("SCIP: the first node")
    with pooled(run) as run:
        team = _Team(Share(assembly, plan, incumbent, heuristic), plan, incumbent, run)
        with contextlib.closing(team):
            return team.search()


@dataclass(eq=False)
class _Member:
    """What is known here of a share. The first has no `guest`.

    `bound` is on its present nodes, which include the `deal` for its next round.
    """

    guest: Held[Guest] | None
    bound: float
    is_busy: bool
    deal: Deal | None = None
    n_open: int = 0
    nodes: int = 0


class _Team:
    def __init__(self, own: Share, plan: Plan, incumbent: Incumbent, run: Run) -> None:
        self._own, self._incumbent, self._run = own, incumbent, run
        self._members = [_Member(None, -math.inf, is_busy=True)]
        #: The least bound of the trees that have ended, and how they did.
        self._settled = math.inf
        self._endings: set[Ending] = set()
        #: The work of all shares so far, and that of one that was in every round.
        self._work = 0.0
        self._span = 0.0
        self._prepare = graph_kernels_ready if plan.graphs else None

    def search(self) -> Answer:
        self._round(thresholds.WORK_BEFORE_WORKERS)
        while self._goes_on():
            self._warm_up()
            self._deal()
            self._round(max(thresholds.ROUND_WORK, thresholds.ROUND_SHARE * self._span))
        incumbent = self._incumbent
        order: tuple[Ending, ...] = ("unbounded", "stopped", "optimal", "infeasible")
        status = min(self._endings, key=order.index)
        nodes = sum(member.nodes for member in self._members)
        return Answer(status, incumbent.values, incumbent.objective, self._bound(), nodes)

    def close(self) -> None:
        self._own.close()
        for member in self._members:
            if member.guest is not None:
                member.guest.close()

    def _goes_on(self) -> bool:
        is_busy = any(member.is_busy for member in self._members)
        return is_busy and not self._endings & {"stopped", "unbounded"}

    def _bound(self, without: _Member | None = None) -> float:
        bounds = [member.bound for member in self._members if member is not without]
        return min([self._settled, *bounds])

    def _round(self, work: float) -> None:
        """The guests start first and are heard last, in their order."""
        incumbent, first = self._incumbent, self._members[0]
        best = incumbent.values if incumbent.is_inside else None
        self._own.elsewhere = self._bound(without=first)
        self._own.other_nodes = sum(member.nodes for member in self._members[1:])
        awaited: dict[_Member, Callable[[], Report | None]] = {}
        for member in (member for member in self._members if member.is_busy):
            orders = Orders(work, member.deal, best)
            if member.guest is None:
                awaited[member] = partial(self._advance_own, orders)
            else:
                awaited[member] = member.guest.ask(Guest.advance, orders)
        for member, collect in awaited.items():
            self._take(member, collect())
        self._work += work * len(awaited)
        self._span += work
        incumbent.take_searched(self._bound())
        incumbent.report(f"SCIP: {sum(member.nodes for member in self._members):,} nodes")

    def _advance_own(self, orders: Orders) -> Report | None:
        with contextlib.suppress(Stopped):
            return self._own.advance(orders, self._run)
        return None

    def _take(self, member: _Member, report: Report | None) -> None:
        """A share that does not report keeps the bound that it had."""
        member.deal = None
        if report is None:
            self._endings.add("stopped")
            return
        incumbent = self._incumbent
        adopt(report.best, incumbent)
        if incumbent.candidate is None:
            incumbent.candidate = report.candidate
        member.bound = max(member.bound, report.bound)
        member.n_open = report.n_open
        member.nodes = max(member.nodes, report.nodes)
        if report.status is not None:
            self._endings.add(report.status)
            self._settled = min(self._settled, member.bound)
            member.bound = math.inf
            member.is_busy = False

    def _deal(self) -> None:
        """A share without nodes, or else a new one, gets half of those of the fullest."""
        while not self._run.over:
            giver = max(self._members, key=lambda member: member.n_open)
            taker = next((member for member in self._members if not member.is_busy), None)
            is_complete = len(self._members) >= self._n_shares()
            if giver.n_open < thresholds.SHARED_NODES or (taker is None and is_complete):
                return
            guest = giver.guest
            deal = self._own.give(self._run) if guest is None else guest.ask(Guest.give)()
            if deal is None or not deal.nodes:
                return
            giver.n_open -= len(deal.nodes)
            taker = taker or self._recruit()
            taker.deal = deal
            taker.bound = max(giver.bound, min(node.bound for node in deal.nodes))
            taker.is_busy = True

    def _recruit(self) -> _Member:
        if len(self._members) == 1:
            self._run.note(
                f"the search is long, so it is shared among up to {self._run.jobs} cores"
            )
        guest = Held(partial(Guest, self._own.packed()), self._run)
        self._members.append(_Member(guest, math.inf, is_busy=False))
        return self._members[-1]

    def _n_shares(self) -> int:
        """One more for each span of work, so that their number doubles in the time of one."""
        return min(self._run.jobs, 1 + int(self._work / thresholds.WORK_ALONE))

    def _warm_up(self) -> None:
        """Start the workers for the shares that may soon be needed."""
        n_shares = min(self._run.jobs, 2 * len(self._members))
        warm_up(n_shares - 1, Guest.advance, self._prepare, self._run)
