"""What the stages of a solve hand to each other."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relumip.errors import SolverError
from relumip.network.bounds import Bounds
from relumip.problem.model import Call, Problem
from relumip.run import Run
from relumip.scip.milp import CAREFUL_PRESOLVING, Answer
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.options import Options
from relumip.solving.prepare.calls import tighten_calls
from relumip.solving.prepare.hulls import within_hulls
from relumip.solving.prepare.known import Known
from relumip.solving.prepare.store import Store
from relumip.solving.search.assemble import Assembly, Form
from relumip.solving.search.forms import is_table
from relumip.solving.search.hulls import search_in_hulls
from relumip.solving.search.rounds import narrowed
from relumip.solving.search.team import search_in_shares
from relumip.solving.search.tree import TOLERANCE, Plan, search
from relumip.tightening.settings import Settings


@dataclass
class Job:
    """One problem being solved. The bounds in `tightened` rest on no cut-off.

    A `probe` only asks whether there is a solution, and ends at the first. `save` writes the MILP.
    `narrowed` are bounds on the columns that rest on the cut-off, for the search to start from.
    `searched` are those that its rounds of tightening have left.
    """

    problem: Problem
    options: Options
    store: Store
    run: Run
    tightened: Known
    incumbent: Incumbent
    save: Callable[[Known], None]
    narrowed: Bounds | None = None
    searched: Bounds | None = None
    probe: bool = False
    is_tightened: bool = False
    tightening_seconds: float = 0.0

    def __post_init__(self) -> None:
        self.run = self.run.showing(self.incumbent.figures)
        self.heuristic = Heuristic(self.incumbent, self.tightened, self.run)

    @property
    def done(self) -> bool:
        return self.incumbent.closed or (self.probe and self.incumbent.focus is not None)

    @cached_property
    def has_only_tables(self) -> bool:
        """Whether no call has a use for neurons, so that the problem is a plain MILP."""
        return all(is_table(self.problem, self.tightened, call) for call in self.problem.calls)

    @contextlib.contextmanager
    def tightening(self) -> Iterator[None]:
        started = time.monotonic()
        try:
            yield
        finally:
            self.tightening_seconds += time.monotonic() - started

    def tighten(self, default: Mapping[Call, str]) -> None:
        """Calls without a `default` procedure keep their bounds."""
        if self.is_tightened:
            return
        by_name = {proc: self.options.settings(proc) for proc in set(default.values())}
        cheap = Settings("crown")
        settings = {c: cheap if c.source is None else by_name[proc] for c, proc in default.items()}
        with self.tightening():
            self.tightened = tighten_calls(
                self.problem, self.tightened, settings, self.store, self.run
            )
            if self.problem.hulls:
                self.tightened = self._within_hulls()
        self.is_tightened = True
        self.incumbent.take_box(self.tightened)
        self.save(self.tightened)

    def _within_hulls(self) -> Known:
        """This follows the procedures, whose stored bounds must hold on the whole box."""
        known = within_hulls(self.problem, self.tightened, self.run)
        forms: dict[Call, Form] = dict.fromkeys(self.problem.calls, "big-M")
        columns = np.arange(len(known.columns))
        return narrowed(self.problem, known, forms, columns, known.columns, self.run)

    def search(self, assembly: Assembly, plan: Plan) -> Answer:
        """If SCIP fails, or its solution does not hold up, it runs again with more care."""
        limits = [limit for limit in (plan.nodes, self.options.nodes) if limit is not None]
        first = replace(
            plan,
            parameters={**plan.parameters, **self.options.scip},
            nodes=min(limits, default=None),
        )
        if self.probe:
            first = replace(first, parameters={**first.parameters, "limits/solutions": 1})
        alone = search_in_hulls if self.problem.hulls else search
        method = search_in_shares if self._may_share(first) else alone

        def plainly(settings: Mapping[str, object]) -> Plan:
            parameters = {**settings, **first.parameters}
            return replace(first, levels=("off", "off", "off"), parameters=parameters)

        try:
            answer = method(assembly, first, self.incumbent, self.heuristic, self.run)
        except SolverError as error:
            self.run.warn(f"{error}; trying again with other settings")
            looser = plainly({"numerics/feastol": 10 * TOLERANCE})
            return alone(assembly, looser, self.incumbent, self.heuristic, self.run)
        if (
            self.done
            or self.incumbent.blur
            or answer.status not in ("optimal", "unbounded")
            or self.options.scip_limits
        ):
            return answer
        self.run.note("SCIP's solution did not hold up, so it runs again with a tighter tolerance")
        tighter = plainly({"numerics/feastol": 0.1 * TOLERANCE, "limits/gap": 0})
        try:
            return method(assembly, tighter, self.incumbent, self.heuristic, self.run)
        except SolverError as error:  # the gap stays open, and narrower ranges may yet close it
            self.run.note(f"{error}, so the first answer stands")
            return answer

    def _may_share(self, plan: Plan) -> bool:
        """Shares need careful presolving, and a limit would hold for each of them apart."""
        is_careful = bool(self.problem.calls) and not CAREFUL_PRESOLVING.keys() & plan.parameters
        is_limited = self.probe or plan.nodes is not None or bool(self.options.scip_limits)
        is_wanted = self.run.jobs > 1 and self.options.strategy == "auto" and not self.problem.hulls
        return is_wanted and is_careful and not is_limited
