"""Bounds on every call's inputs and outputs, from the problem alone."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices, roundoff
from relumip.domains.choose import domain_title
from relumip.errors import InputError
from relumip.network.bounds import Bounds
from relumip.network.samples import typical_ranges
from relumip.network.terms import intervals, preimages
from relumip.problem.model import Call, Maximum, Problem
from relumip.run import Run
from relumip.scip.lp import WarmLP
from relumip.solving import thresholds
from relumip.solving.prepare import sources
from relumip.solving.prepare.arguments import (
    ROUNDING,
    is_defined,
    is_usable,
    needed_range,
    suggested_bound,
    usable_nodes,
)
from relumip.solving.prepare.definitions import defined, reads
from relumip.solving.prepare.known import Infeasible, Known, interval_text, wide_enough
from relumip.solving.prepare.propagate import Propagator, activities
from relumip.tightening.interval import TOUCHING

#: An LP's bound that cannot be proven from its duals, as columns are open, is widened by this
#: share.
_UNPROVEN = 1e-6
#: An LP's proven bound may miss 0 by this share of the column's size, from its tolerances alone.
_LP_ROUNDING = 100 * ROUNDING
#: A call is bounded again once an input has shrunk by this factor, in up to so many passes.
_SHRUNK = 30
_MAX_PASSES = 12
#: A term takes so little time that this is enough for it.
_TERM_SHRUNK = 1.5
#: What only rounding keeps from being 0 is 0.
_NEGLIGIBLE = 1e-100


def held_columns(problem: Problem) -> Bounds:
    """The columns' own bounds, and those of the domain files."""
    columns = Bounds.join([problem.linear.columns])
    for batch in problem.batches:
        if (domain := batch.calls[0].domain) is not None:
            inputs, count = batch.inputs.ravel(), len(batch.calls)
            np.maximum.at(columns.lower, inputs, np.tile(domain.inputs.lower, count))
            np.minimum.at(columns.upper, inputs, np.tile(domain.inputs.upper, count))
    if columns.empty:
        own = problem.linear.columns
        raise Infeasible(own, _outside_domains(problem, own))
    return columns


def propagator_for(problem: Problem, columns: Bounds) -> Propagator:
    linear, conditions = problem.linear, np.c_[problem.conditions, problem.condition_values]
    return Propagator(linear.matrix, linear.rows, columns, linear.integer, conditions)


def derive(problem: Problem, run: Run) -> Known:
    """Calls are taken as their inputs become bounded, and `Known` lists them in that order."""
    propagator = propagator_for(problem, held_columns(problem))
    if propagator.infeasible:
        loose = propagator_for(problem, problem.linear.columns)
        reason = "" if loose.infeasible else _outside_domains(problem, loose.columns)
        raise Infeasible(propagator.columns, reason)
    forward = _Forward(problem, Known(propagator.columns, {}, {}), run)
    waiting = steps = [
        step
        for step in problem.definitions
        if isinstance(step, Call) or len(step.constants) > 1 or step.switch
    ]
    while True:
        forward.left = []
        propagator.cut_in_order(waiting, reads, forward.bound)
        propagator.cut_by_cases()
        _narrow_arguments(forward.known, propagator, run)
        if propagator.infeasible:
            raise Infeasible(propagator.columns)
        left = forward.left
        if len(left) == len(waiting) or not left:
            needed = _open_columns(problem, left, propagator.columns)
            undefined = _undefined(left, propagator.columns)
            if not len(needed) and not undefined:
                left = forward.outdated()
                if not left:
                    return forward.known
            elif not _narrow_by_lp(problem, propagator, needed, undefined, run):
                if not undefined:
                    raise _unbounded(problem, left, propagator.columns, int(needed[0]))
                if not (again := forward.try_harder(undefined)):
                    raise _outside_domain(problem, undefined[0], propagator.columns)
                again.update(left)
                left = [step for step in steps if step in again]
        waiting = left


def _narrow_arguments(known: Known, propagator: Propagator, run: Run) -> None:
    """Carry the bounds on terms back to their arguments, as from x ** 2 <= 4 to x."""
    columns = propagator.columns

    def narrowed(call: Call) -> tuple[Indices, Bounds] | None:
        run.check()
        assert call.term is not None
        *arguments, result = intervals(columns[call.ends])
        found = preimages(call.term, arguments, result)
        if found == arguments or any(low > high for low, high in found):
            return None
        box = Bounds(*np.array(found).T)
        wider = wide_enough(box)
        is_zero = (box.size < _NEGLIGIBLE) & (box.lower <= 0) & (box.upper >= 0)
        return call.inputs, Bounds(*np.where(is_zero, 0.0, [wider.lower, wider.upper]))

    terms = [call for call in known.nodes if call.term is not None]
    propagator.cut_in_order(terms[::-1], lambda call: call.outputs, narrowed)


class _Forward:
    """Bounds what each step defines. `left` collects the steps that read an open column."""

    def __init__(self, problem: Problem, known: Known, run: Run) -> None:
        self.known = known
        self.left: list[Call | Maximum] = []
        self._problem = problem
        self._run = run
        self._widths: dict[Call, Floats] = {}
        self._clearances: dict[Call, float] = {}
        self._efforts: dict[Call, int] = {}
        self._n_passes = 0
        self._reaches: dict[object, tuple[Bounds, Floats]] = {}

    def bound(self, step: Call | Maximum) -> tuple[Indices, Bounds] | None:
        self._run.check()
        if isinstance(step, Call):
            cut = self._outputs(step)
        else:
            cut = self._switched(step) if step.switch else self._highest(step)
        if cut is None:
            self.left.append(step)
        return cut

    def try_harder(self, terms: list[Call]) -> set[Call | Maximum]:
        """Allow more work on the calls that these terms rest on. Returns the steps to bound anew.

        There are none once all the work has been allowed.
        """
        few, many = thresholds.DOMAIN_BOXES
        for wanted, by_rows in ((few, False), (few, True), (many, False), (many, True)):
            steps = sources.sources(self._problem, terms, by_rows=by_rows)
            calls = [call for call in self.known.nodes if call in steps and call.term is None]
            boxes = min(wanted, thresholds.DOMAIN_TOTAL_BOXES // max(1, len(calls)))
            if raised := [call for call in calls if self._efforts.get(call, 0) < boxes]:
                self._efforts.update(dict.fromkeys(raised, boxes))
                return steps
        return set()

    def outdated(self) -> list[Call | Maximum]:
        """The calls whose inputs have shrunk so much since, that their ranges would mislead."""
        calls: list[Call | Maximum] = []
        self._n_passes += 1
        for batch in self._problem.batches if self._n_passes <= _MAX_PASSES else ():
            before = np.array([self._widths[call] for call in batch.calls])
            factor = _SHRUNK if batch.calls[0].term is None else _TERM_SHRUNK
            box = self.known.columns[batch.inputs]
            shrunk = factor * box.width < before
            if needed_range(batch.calls[0].term):  # 1 / x follows how near x comes to 0
                clear = np.array([[self._clearances[call]] for call in batch.calls])
                shrunk |= (clear > 0) & (np.maximum(box.lower, -box.upper) > factor * clear)
            calls += [batch.calls[k] for k in np.flatnonzero(shrunk.any(axis=1))]
        return calls

    def _switched(self, step: Maximum) -> tuple[Indices, Bounds] | None:
        factor = self.known.columns[step.matrix.indices]
        if not np.isfinite(factor.width).all():
            return None
        reach = Bounds(np.minimum(factor.lower, 0.0), np.maximum(factor.upper, 0.0))
        return np.array([step.column]), reach

    def _highest(self, step: Maximum) -> tuple[Indices, Bounds] | None:
        pieces = activities(step.matrix, self.known.columns).upper
        rounding = roundoff(step.matrix.nnz) * (np.abs(pieces) + np.abs(step.constants))
        highest = (pieces + step.constants + rounding).max(keepdims=True)
        if highest[0] == np.inf:
            return None
        return np.array([step.column]), Bounds(np.array([-np.inf]), highest)

    def _outputs(self, call: Call) -> tuple[Indices, Bounds] | None:
        network = call.network
        box = self.known.columns[call.inputs]
        effort = self._efforts.get(call, 0)
        key = (id(network), effort, box.lower.tobytes(), box.upper.tobytes())
        if key not in self._reaches:
            if not np.isfinite(box.width).all():
                return None
            if (nodes := _nodes(call, box, effort, self._run)) is None:
                return None
            self._reaches[key] = nodes, typical_ranges(network, box)
        self._widths[call] = box.width
        if call.term is not None:
            self._clearances[call] = max(box.lower[0], -box.upper[0])
        self.known.nodes[call], self.known.ranges[call] = self._reaches[key]
        reach = self.known.nodes[call][network.outputs]
        self._check_reach(call, reach)
        return call.outputs, reach

    def _check_reach(self, call: Call, reach: Bounds) -> None:
        """Name the call, if the rows ask for an output that it cannot give."""
        wanted = self.known.columns[call.outputs]
        apart = np.maximum(reach.lower - wanted.upper, wanted.lower - reach.upper)
        if apart.max() <= 0:
            return
        for i in np.flatnonzero(apart > TOUCHING * reach.size):
            reason = (
                f"{call.label.place}: {self._problem.column_labels[call.outputs[i]].name} must be "
                f"{interval_text(wanted.lower[i], wanted.upper[i])}, "
                f"but it stays {interval_text(reach.lower[i], reach.upper[i])}"
            )
            raise Infeasible(self.known.columns, reason)


def _nodes(call: Call, box: Bounds, effort: int, run: Run) -> Bounds | None:
    if call.term is None:
        return sources.reach(call.network, box, effort, run)
    return usable_nodes(call, box)


def _open_columns(problem: Problem, left: list[Call | Maximum], columns: Bounds) -> Indices:
    """The open columns that a call or a big-M needs closed."""
    inputs = np.concatenate(
        [np.empty(0, dtype=np.int64), *(s.inputs for s in left if isinstance(s, Call))]
    )
    rows = np.flatnonzero(problem.conditions >= 0)
    entries = problem.linear.matrix[rows].tocoo()
    sides, rising = problem.linear.rows[rows[entries.row]], entries.data > 0
    above, below = np.isinf(columns.upper[entries.col]), np.isinf(columns.lower[entries.col])
    needed = np.isfinite(sides.upper) & np.where(rising, above, below)
    needed |= np.isfinite(sides.lower) & np.where(rising, below, above)
    return np.concatenate([inputs[np.isinf(columns[inputs].width)], entries.col[needed]])


def _undefined(left: list[Call | Maximum], columns: Bounds) -> list[Call]:
    """The terms whose arguments are bounded, but may leave their domains or overflow."""
    calls = [step for step in left if isinstance(step, Call)]
    bounded = [call for call in calls if np.isfinite(columns[call.inputs].width).all()]
    return [call for call in bounded if not is_usable(call, columns[call.inputs])]


def _narrow_by_lp(
    problem: Problem, propagator: Propagator, needed: Indices, undefined: list[Call], run: Run
) -> bool:
    """Bound columns that only several rows together hold.

    Returns whether any end of `needed` was closed, or any of the terms became defined.
    """
    always, linear, closed = problem.conditions < 0, problem.linear, False
    lp = WarmLP(
        replace(
            linear,
            matrix=linear.matrix[always],
            rows=linear.rows[always],
            columns=propagator.columns,
        )
    )
    for column in dict.fromkeys(needed.tolist()):
        for sign, ends in ((1.0, propagator.columns.lower), (-1.0, propagator.columns.upper)):
            if np.isfinite(ends[column]):
                continue
            run.check()
            minimum = lp.minimize(sign * (np.arange(linear.n_columns) == column), run)
            if minimum.point is not None:
                least = sign * minimum.point[column]
                least -= _UNPROVEN * (abs(least) + lp.scaling.units[column])
                least = max(least, minimum.bound)
                low, high = (least, np.inf) if sign > 0 else (-np.inf, -least)
                propagator.cut(np.array([column]), Bounds(np.array([low]), np.array([high])))
                closed = True
            if minimum.status == "infeasible" or propagator.infeasible:
                raise Infeasible(propagator.columns)
    for call in undefined:
        run.check()
        for column in call.inputs.tolist():
            cost = 1.0 * (np.arange(linear.n_columns) == column)
            low, high = lp.minimize(cost, run).bound, -lp.minimize(-cost, run).bound
            if needed_range(call.term) and -_LP_ROUNDING * high <= low < 0:
                low = 0.0
            if low <= high:
                propagator.cut(np.array([column]), Bounds(np.array([low]), np.array([high])))
            if low == np.inf or propagator.infeasible:
                raise Infeasible(propagator.columns)
        closed = closed or is_usable(call, propagator.columns[call.inputs])
    return closed


def _outside_domain(problem: Problem, call: Call, columns: Bounds) -> InputError:
    column = int(call.inputs[columns[call.inputs].size.argmax()])
    needed = needed_range(call.term)
    name = problem.column_labels[column].name
    low, high = columns.lower[column], columns.upper[column]
    if is_defined(call, columns[call.inputs]):
        return InputError(
            f"{call.label.place}: {call.label.name} can be too large to compute with, as its "
            f"argument is {interval_text(low, high, 4)}; give its variables tighter bounds"
        )
    bound = suggested_bound(needed, low, high, problem.linear.integer[column])
    if bound is None:
        remedy = "it never is, so change the term or the bounds that it rests on"
    elif column < problem.n_declared:
        end, place = "upper" if bound < 0 else "lower", problem.column_labels[column].place
        remedy = f"give it a bound such as `{end}: {bound:g}` ({place})"
    else:
        remedy = f"add a constraint such as {name} {'<=' if bound < 0 else '>='} {bound:g}"
    return InputError(
        f"{call.label.place}: {call.label.name} needs {name} to be {needed}, but that is only "
        f"known to be {interval_text(low, high, 4)}; {remedy}"
    )


def _unbounded(
    problem: Problem, left: list[Call | Maximum], columns: Bounds, column: int
) -> InputError:
    users = [step.label for step in left if isinstance(step, Call) and column in step.inputs]
    if users:
        use = f"it is an input of {users[0].name} at {users[0].place}"
    else:
        rows = sparse.csc_array(problem.linear.matrix)[:, [column]].indices
        row = next(row for row in rows if problem.conditions[row] >= 0)
        label = problem.row_labels[row]
        is_product = any(
            isinstance(step, Maximum) and step.switch and row in (step.tie, step.tie + 1)
            for step in problem.definitions
        )
        if is_product:
            user = "the product"
        elif problem.conditions[row] < problem.n_declared:
            user = "implies() in"
        else:
            user = "the choice between cases in"
        use = f"{user} {label.name} at {label.place} needs one"
    column = widest_variable(problem, columns, column)
    label = problem.column_labels[column]
    ends = [
        end
        for end, value in (("lower", columns.lower), ("upper", columns.upper))
        if np.isinf(value[column])
    ]
    return InputError(
        f"{label.place}: {label.name} is unbounded: it has no {' or '.join(ends)} "
        f"bound, and {use}; "
        f"give it `{'` and `'.join(ends)}`, under 1e20 in size"
    )


def widest_variable(problem: Problem, columns: Bounds, column: int) -> int:
    """Follow a computed column back to the user's variable that is most to blame for its width."""
    for step in reversed(problem.definitions):
        if column < problem.n_declared:
            break
        if column in defined(step):
            read = reads(step)
            column = int(read[np.argmax(columns[read].width)]) if len(read) else column
    return column


def _outside_domains(problem: Problem, columns: Bounds) -> str:
    for call in problem.calls:
        if call.domain is None:
            continue
        own, allowed = columns[call.inputs], call.domain.inputs
        for i in np.flatnonzero((own.lower > allowed.upper) | (own.upper < allowed.lower)):
            names = call.surrogate.input_names if call.surrogate else ()
            which = f"input {i + 1}" + (f" ({names[i]})" if names else "")
            return (
                f"{call.label.place}: {which} of {call.label.name} is "
                f"{interval_text(own.lower[i], own.upper[i])}, but {domain_title(call.domain)} "
                f"holds it {interval_text(allowed.lower[i], allowed.upper[i])}"
            )
    return ""
