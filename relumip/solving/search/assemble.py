"""The MILP of a problem: its own rows, and a formulation of each call."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from relumip.arrays import Floats, Indices, roundoff
from relumip.milp.big_m import Embedding, add_network, node_units
from relumip.milp.breakpoints import Chain, add_chain, breakpoints
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.milp.smooth import Curves, add_curves
from relumip.milp.table import Table, add_results, add_table
from relumip.network.activation import Activation
from relumip.network.bounds import Bounds
from relumip.problem.model import Batch, Call, Maximum, Problem
from relumip.run import Run
from relumip.solving.prepare.definitions import defined, reads_with_switch
from relumip.solving.prepare.known import Known
from relumip.solving.prepare.propagate import activities
from relumip.solving.prepare.tables import Roots

#: `branching` leaves a call out of the model: the search holds it by branching on its inputs.
Form = Literal["table", "big-M", "breakpoints", "branching"]


@dataclass(frozen=True, eq=False)
class Assembly:
    """The problem's columns and rows come first. `merged` calls' outputs are not the user's.

    The model only encloses the `curves`: the terms, and the smooth neurons of the other calls.
    """

    model: Model
    parts: Mapping[Call, Embedding | Chain]
    merged: tuple[Call, ...] = ()
    curves: tuple[Curves, ...] = ()
    tables: tuple[Table, ...] = ()

    def filled(self, values: Floats) -> Floats:
        """A value for every column, from those of the problem's."""
        whole = np.concatenate([values, np.zeros(self.model.n_columns - len(values))])
        for call in self.merged:
            whole[call.outputs] = call.network.evaluate(whole[call.inputs])
        for part in self.parts.values():
            part.fill(whole)
        for table in self.tables:
            table.fill(whole)
        return whole


def linear_part(problem: Problem, known: Known) -> Model:
    """The problem without its calls. Its rows keep their numbers.

    A row with a condition gives way, when its binary says so, by as much as the columns' bounds
    could break it. If it has two sides, its lower one becomes a row at the end.
    """
    linear, rows = problem.linear, np.flatnonzero(problem.conditions >= 0)
    model = replace(linear, columns=known.columns, units=known.units(problem))
    if not len(rows):
        return model
    both = rows[np.isfinite(linear.rows[rows].width)]
    sides = Bounds.join([linear.rows, Bounds(linear.rows.lower[both], np.full(len(both), np.inf))])
    sides.lower[both] = -np.inf
    origins = np.concatenate([rows, both])
    own = np.concatenate([rows, linear.n_rows + np.arange(len(both))])
    reach = activities(linear.matrix[origins], known.columns)
    upper = np.isfinite(sides.upper[own])
    ties, apart = _switched_reach(problem, known.columns)
    position = np.full(linear.n_rows, -1)
    position[ties] = np.arange(len(ties))
    is_tie = position[origins] >= 0
    reach.lower[is_tie] = apart.lower[position[origins[is_tie]]]
    reach.upper[is_tie] = apart.upper[position[origins[is_tie]]]
    far = np.where(upper, reach.upper, reach.lower)
    side = np.where(upper, sides.upper[own], sides.lower[own])
    sign = np.where(upper, 1.0, -1.0)
    excess = sign * (far - side)
    excess = np.where(is_tie, excess, np.maximum(0.0, excess))
    give = sign * excess * (1 + np.sign(excess) * roundoff(linear.n_columns))
    on = problem.condition_values[origins] == 1
    sides.lower[own] += give * on
    sides.upper[own] += give * on
    builder = Builder(replace(model, rows=sides[: linear.n_rows]))
    builder.add_block(
        builder.add_rows(sides[linear.n_rows :]), np.arange(linear.n_columns), linear.matrix[both]
    )
    builder.add_entries(own, problem.conditions[origins], np.where(on, give, -give))
    return builder.model()


def _switched_reach(problem: Problem, columns: Bounds) -> tuple[Indices, Bounds]:
    """The rows that tie w = b y, and their sums while they do not apply.

    Those are w - y = -y and w = y, which make the rows the convex hull of the product.
    """
    steps = [step for step in problem.definitions if isinstance(step, Maximum) and step.switch]
    ties = np.array([step.tie for step in steps], dtype=np.int64)
    factors = columns[np.array([step.matrix.indices[0] for step in steps], dtype=np.int64)]
    negated = Bounds(-factors.upper, -factors.lower)
    return np.concatenate([ties, ties + 1]), Bounds.join([negated, factors])


def assemble(
    problem: Problem, known: Known, forms: Mapping[Call, Form] | None = None, run: Run | None = None
) -> Assembly:
    """Calls that have no entry in `forms` are written with the big-M formulation."""
    builder = Builder(linear_part(problem, known))
    if known.cuts is not None:
        weights, sides = known.cuts
        builder.add_block(builder.add_rows(sides), np.arange(weights.shape[1]), weights)
    run = run or Run()
    tabulated = _tabulated(problem, known, forms or {})
    tables: dict[Roots, Table] = {}
    for step, roots in run.checked(tabulated.items()):
        if roots not in tables:
            tables[roots] = add_table(builder, *known.tables(problem).points(roots))
        add_results(builder, tables[roots], defined(step), known.tables(problem).results(step))
    parts: dict[Call, Embedding | Chain] = {}
    terms: dict[Activation, list[Call]] = {}
    for call in run.checked(call for call in problem.calls if call not in tabulated):
        form, box = (forms or {}).get(call, "big-M"), known.columns[call.inputs]
        is_curve = form == "breakpoints" and known.n_free(call) == 1
        points = breakpoints(call.network, box) if is_curve else None
        if points is not None:
            parts[call] = add_chain(builder, call.network, points, call.ends)
        elif form != "branching" and call.term is not None:
            terms.setdefault(call.term, []).append(call)
        elif form != "branching":
            bounds = known.nodes[call]
            units = node_units(bounds, known.ranges[call])
            parts[call] = add_network(
                builder, call.network, bounds, units, (call.inputs, call.outputs)
            )
    curves = []
    for activation, calls in terms.items():  # on the problem's own columns, and all at once
        batch = Batch.of(calls)
        boxes = known.columns[batch.inputs]
        curves.append(Curves(activation, batch.inputs, batch.outputs.ravel(), boxes))
        add_curves(builder, curves[-1])
    curves += [own for part in parts.values() if isinstance(part, Embedding) for own in part.curves]
    return Assembly(builder.model(), parts, curves=tuple(curves), tables=tuple(tables.values()))


def _tabulated(
    problem: Problem, known: Known, forms: Mapping[Call, Form]
) -> dict[Call | Maximum, Roots]:
    """The calls that are tables, and the maxima and products with binaries that rest on them.

    Those keep their own rows too. But only a table gives the convex hull of their values.
    """
    if "table" not in forms.values():
        return {}
    steps: dict[Call | Maximum, Roots] = {}
    reached: set[int] = set()
    for step, roots in known.tables(problem).roots.items():
        if isinstance(step, Call):
            is_reached = is_bent = forms.get(step) == "table"
        else:
            is_reached = not reached.isdisjoint(reads_with_switch(step).tolist())
            is_bent = step.switch is not None or len(step.constants) > 1
        if is_reached:
            reached.update(defined(step).tolist())
        if is_reached and is_bent:
            steps[step] = roots
    return steps


def names(problem: Problem, assembly: Assembly) -> tuple[list[str], list[str]]:
    """Names for the columns and the rows of an assembly with the big-M formulation throughout."""
    model = assembly.model
    columns = [label.name for label in problem.column_labels]
    columns += [""] * (model.n_columns - len(columns))
    for number, part in enumerate(assembly.parts.values(), 1):
        assert isinstance(part, Embedding)
        for letter, own in (("x", part.positive), ("s", part.negative), ("z", part.active)):
            for neuron, column in enumerate(own[part.network.neurons].tolist()):
                if column >= 0:
                    columns[column] = f"call{number}_{letter}{neuron}"
    rows = [label.name for label in problem.row_labels]
    return columns, rows + [f"row{number}" for number in range(len(rows), model.n_rows)]
