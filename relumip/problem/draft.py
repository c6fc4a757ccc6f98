"""A problem in the making: its columns, rows and calls, as the expressions ask for them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, chain, islice
from operator import attrgetter
from pathlib import Path

import numpy as np
from scipy import sparse

from relumip import limits
from relumip.arrays import Indices
from relumip.milp.model import Model
from relumip.network.activation import Activation
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.network.terms import term_network
from relumip.problem.maximum import maximum_network
from relumip.problem.model import Call, Label, Maximum, Problem, Switch
from relumip.problem.renumber import renumbered
from relumip.problem.sizes import check_count
from relumip.problem.surrogate import Surrogate
from relumip.problem.syntax import Mistake, shortened
from relumip.problem.values import Linear, spelt
from relumip.run import Run
from relumip.text.document import Value


@dataclass(slots=True)
class _Column:
    label: Label
    lower: float
    upper: float
    integer: bool


@dataclass(slots=True)
class _Row:
    label: Label
    weights: dict[int, float]
    lower: float
    upper: float
    condition: tuple[int, int] = (-1, 0)


@dataclass(slots=True)
class _Largest:
    column: int
    pieces: Sequence[Linear]
    switch: Switch | None = None
    tie: int = -1


class Draft:
    """`label` names whatever is being read. Columns are numbered as they come, until `finish`."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self.label = Label("", "")
        self._columns: list[_Column] = []
        self._declared: list[int] = []
        self._hidden: list[int] = []
        self._call_weights = 0
        self._constraints: list[_Row] = []
        self._ties: list[_Row] = []
        self._steps: list[Call | _Largest] = []
        self._known: dict[object, Sequence[int]] = {}
        self._tournaments: dict[object, Network] = {}

    def add_variable(self, label: Label, lower: float, upper: float, integer: bool) -> int:
        self._declared.append(self._added(_Column(label, lower, upper, integer)))
        return self._declared[-1]

    def add_hidden_variable(self, label: Label, lower: float, upper: float, integer: bool) -> int:
        """A free choice of the solver that is none of the user's variables."""
        self._hidden.append(self._added(_Column(label, lower, upper, integer)))
        return self._hidden[-1]

    def is_binary(self, column: int) -> bool:
        own = self._columns[column]
        return own.integer and own.lower >= 0 and own.upper <= 1

    def add_constraint(
        self, body: Linear, below: bool, above: bool, condition: tuple[int, int] | None
    ) -> None:
        """Hold `body` at zero from below, from above or both."""
        check_count(len(self._constraints) + 1, "rows")
        ends = -body.constant if below else -math.inf, -body.constant if above else math.inf
        self._constraints.append(_Row(self.label, body.weights, *ends, condition or (-1, 0)))

    def call(self, surrogate: Surrogate, arguments: Sequence[Linear]) -> Sequence[int]:
        """The columns of a call's outputs. Equal calls share them."""
        network = surrogate.source.network
        if len(arguments) != network.n_inputs:
            raise Mistake(
                f"{surrogate.name} takes {network.n_inputs} input{'s' * (network.n_inputs > 1)} "
                f"but this call gives {len(arguments)}; give one for each input of {network.name}"
            )
        held = id(surrogate.source), id(surrogate.domain), surrogate.trust
        key = (held, *[argument.key for argument in arguments])
        if known := self._known.get(key):
            return known
        self._call_weights += len(network.weights.data) + network.n_nodes
        if self._call_weights > limits.CALL_WEIGHTS:
            raise Mistake(f"the calls have more weights than the limit of {limits.CALL_WEIGHTS:,}")
        name = f"{surrogate.name}({shortened(', '.join(map(self.text, arguments[:30])))})"
        inputs: dict[int, None] = {}
        for argument in arguments:
            column = self._holding(argument, self._steps)
            inputs[self._defined(argument, self._steps) if column in inputs else column] = None
        picks = [f"[{i}]" for i in range(network.n_outputs)] if network.n_outputs > 1 else [""]
        outputs = self._known[key] = [self._column(name + pick) for pick in picks]
        ends = np.array(list(inputs)), np.array(outputs)
        label = Label(name, self.label.place)
        self._steps.append(
            Call(label, network, *ends, surrogate.source, surrogate.domain, surrogate)
        )
        if surrogate.hold is not None:
            surrogate.hold(self, list(inputs))
        return outputs

    def maximum(self, name: str, pieces: Sequence[Linear]) -> int:
        key = ("max", *sorted(piece.key for piece in pieces))
        if key not in self._known:
            self._known[key] = [self._column(name)]
            self._steps.append(_Largest(self._known[key][0], pieces))
        return self._known[key][0]

    def term(self, name: str, activation: Activation, arguments: Sequence[Linear]) -> int:
        """The column of a product of two different arguments, or of a curve at one."""
        key = (activation, *[argument.key for argument in arguments])
        if key not in self._known:
            inputs = np.array([self._holding(argument, self._steps) for argument in arguments])
            self._known[key] = [self._column(shortened(name))]
            label, outputs = self._columns[-1].label, np.array(self._known[key])
            self._steps.append(Call(label, term_network(activation), inputs, outputs))
        return self._known[key][0]

    def switched(self, name: str, switch: Switch, value: Linear) -> int:
        """The column that is `value` while the switch is on, and else 0."""
        key = (switch, value.key)
        if key not in self._known:
            piece = Linear({self._holding(value, self._steps): 1.0})
            self._known[key] = [self._column(shortened(name))]
            self._steps.append(_Largest(self._known[key][0], [piece], switch))
        return self._known[key][0]

    def finish(
        self,
        path: Path,
        objective: Linear,
        maximize: bool,
        options: Value | None,
        files: Sequence[Path],
    ) -> Problem:
        objective = objective.times(-1.0 if maximize else 1.0)
        steps = self._with_maxima_tied(objective)
        rows, size = [*self._constraints, *self._ties], len(self._columns)
        cost = np.zeros(size)
        cost[list(objective.weights)] = list(objective.weights.values())
        model = Model(
            matrix=_matrix([row.weights for row in rows], size),
            rows=_bounds(rows),
            columns=_bounds(self._columns),
            integer=np.array([column.integer for column in self._columns], dtype=bool),
            cost=cost,
            units=np.full(size, np.nan),
            offset=objective.constant,
        )
        pairs = chain.from_iterable(row.condition for row in rows)
        conditions = np.fromiter(pairs, dtype=np.int64).reshape(-1, 2)
        problem = Problem(
            path=path,
            linear=model,
            maximize=maximize,
            n_declared=len(self._declared),
            n_variables=len(self._declared) + len(self._hidden),
            n_constraints=len(self._constraints),
            column_labels=tuple(column.label for column in self._columns),
            row_labels=tuple(row.label for row in rows),
            conditions=conditions[:, 0],
            condition_values=conditions[:, 1],
            definitions=tuple(self._definition(step) for step in steps),
            options=options,
            files=tuple(dict.fromkeys(files)),
        )
        return renumbered(problem, self._places()) if self._hidden else problem

    def _places(self) -> Indices:
        """The final number of each column: declared variables, hidden ones, and then the rest."""
        ranks = np.full(len(self._columns), 2)
        ranks[self._declared] = 0
        ranks[self._hidden] = 1
        return np.argsort(np.argsort(ranks, kind="stable"))

    def _definition(self, step: Call | _Largest) -> Call | Maximum:
        if isinstance(step, Call):
            return step
        self._run.check()
        matrix = _matrix([piece.weights for piece in step.pieces], len(self._columns))
        constants = np.array([piece.constant for piece in step.pieces])
        return Maximum(step.column, matrix, constants, step.switch, step.tie)

    def _with_maxima_tied(self, cost: Linear) -> list[Call | _Largest]:
        """A maximum that nothing gains from raising needs only rows.

        Any other becomes a network. Within a term's argument it keeps those rows as well, as they
        show what the network's bounds may not: that `abs(x)` or `max(x, 1)` is in the domain.
        """
        gains = {(column, weight < 0) for column, weight in cost.weights.items()}
        maxima = {step.column for step in self._steps if isinstance(step, _Largest)}
        for row in self._constraints:
            if maxima.isdisjoint(row.weights):
                continue
            for column, weight in row.weights.items():
                gains.update(
                    (column, (weight > 0) == up)
                    for up, end in ((True, row.lower), (False, row.upper))
                    if math.isfinite(end)
                )
        backwards: list[Call | _Largest] = []
        in_terms: set[int] = set()
        for step in reversed(self._steps):
            if isinstance(step, Call):
                for column in maxima.intersection(step.inputs.tolist()):
                    gains.update([(column, False), (column, True)])
                if step.term is not None:
                    in_terms.update(step.inputs.tolist())
                backwards.append(step)
                continue
            self._run.check()
            self.label = self._columns[step.column].label
            exact = (step.column, True) in gains
            for column, weight in (
                entry for piece in step.pieces for entry in piece.weights.items()
            ):
                gains.update((column, up) for up in ((False, True) if exact else (weight < 0,)))
            if step.column in in_terms:
                in_terms.update(column for piece in step.pieces for column in piece.weights)
            is_network = len(step.pieces) > 1 and exact
            backwards += reversed(self._as_network(step)) if is_network else [step]
            if is_network and step.column not in in_terms:
                continue
            for piece in step.pieces:
                weights = {**piece.times(-1.0).weights, step.column: 1.0}
                upper = piece.constant if len(step.pieces) == 1 else math.inf
                condition = step.switch or (-1, 0)
                self._ties.append(_Row(self.label, weights, piece.constant, upper, condition))
            if step.switch is not None:
                step.tie = len(self._constraints) + len(self._ties) - 1
                off = step.switch.binary, 1 - step.switch.value
                self._ties.append(_Row(self.label, {step.column: 1.0}, 0.0, 0.0, off))
        return backwards[::-1]

    def _as_network(self, step: _Largest) -> list[Call | _Largest]:
        """Pieces that differ only in sign, scale or constant share an input."""
        steps: list[Call | _Largest] = []
        positions: dict[object, int] = {}
        inputs: list[int] = []
        slopes: list[dict[int, float]] = []
        for piece in step.pieces:
            slopes.append({})
            if piece.weights:
                scale = piece.weights[min(piece.weights)]
                direction = Linear(
                    {column: weight / scale for column, weight in piece.weights.items()}
                )
                if direction.key not in positions:
                    positions[direction.key] = len(inputs)
                    inputs.append(
                        self._defined(direction, steps)
                        if direction.column is None
                        else direction.column
                    )
                slopes[-1][positions[direction.key]] = scale
        for helper in steps:
            assert isinstance(helper, _Largest)
            weights = {**helper.pieces[0].times(-1.0).weights, helper.column: 1.0}
            self._ties.append(_Row(self._columns[helper.column].label, weights, 0.0, 0.0))
        constants = [piece.constant for piece in step.pieces]
        key = (self.label.name, *constants, *(tuple(slope.items()) for slope in slopes))
        if key not in self._tournaments:
            matrix = _matrix(slopes, len(inputs))
            self._tournaments[key] = maximum_network(self.label.name, matrix, np.array(constants))
        network = self._tournaments[key]
        return [*steps, Call(self.label, network, np.array(inputs), np.array([step.column]))]

    def _holding(self, value: Linear, steps: list[Call | _Largest]) -> int:
        if (column := value.column) is not None:
            return column
        if (key := value.key) not in self._known:
            self._known[key] = [self._defined(value, steps)]
        return self._known[key][0]

    def _defined(self, value: Linear, steps: list[Call | _Largest]) -> int:
        steps.append(_Largest(self._column(self.text(value)), [value]))
        return len(self._columns) - 1

    def _column(self, name: str) -> int:
        return self._added(_Column(Label(name, self.label.place), -math.inf, math.inf, False))

    def _added(self, column: _Column) -> int:
        self._columns.append(column)
        check_count(len(self._columns), "columns")
        return len(self._columns) - 1

    def text(self, value: Linear) -> str:
        if not value.weights:
            return spelt(value.constant)
        if (only := value.column) is not None:
            return shortened(self._columns[only].label.name)
        terms = [
            {1.0: "", -1.0: "-"}.get(weight, f"{weight:g} * ") + self._columns[column].label.name
            for column, weight in islice(value.weights.items(), 30)
        ]
        constant = [spelt(value.constant)] if value.constant else []
        return shortened(" + ".join([*terms, *constant]).replace("+ -", "- "))


def _bounds(entries: Sequence[_Row] | Sequence[_Column]) -> Bounds:
    return Bounds(
        *(np.fromiter(map(attrgetter(end), entries), float) for end in ("lower", "upper"))
    )


def _matrix(rows: Sequence[dict[int, float]], n_columns: int) -> sparse.csr_array:
    weights = np.fromiter(chain.from_iterable(map(dict.values, rows)), float)
    columns = np.fromiter(chain.from_iterable(rows), np.int64)
    starts = np.fromiter(accumulate(map(len, rows), initial=0), np.int64)
    return sparse.csr_array((weights, columns, starts), shape=(len(rows), n_columns))
