"""A problem in the making: its columns, rows and calls, as the expressions ask for them."""

import math
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from relumip import limits
from relumip.arrays import Indices
from relumip.milp.model import Model
from relumip.network.activation import Activation
from relumip.network.terms import term_network
from relumip.problem.entries import Column, Largest, Row, bounds_of, matrix_of
from relumip.problem.model import Call, Label, Maximum, Problem, Reported, Switch
from relumip.problem.renumber import renumbered, renumbered_matrix, renumbered_step
from relumip.problem.sizes import check_count
from relumip.problem.surrogate import Surrogate
from relumip.problem.syntax import Mistake, shortened
from relumip.problem.ties import Ties
from relumip.problem.values import Linear, spelt
from relumip.run import Run
from relumip.text.document import Value


class Draft:
    """`label` names whatever is being read. Columns are numbered as they come, until `finish`."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.label = Label("", "")
        self.columns: list[Column] = []
        self.declared: list[int] = []
        self.hidden: list[int] = []
        self._call_weights = 0
        self.constraints: list[Row] = []
        self.rules: list[Row] = []
        self.steps: list[Call | Largest] = []
        self._known: dict[object, Sequence[int]] = {}
        self._is_finished = False
        #: As `Problem.allowed`.
        self.allowed: dict[str, tuple[tuple[float, float], ...]] = {}

    def add_variable(self, label: Label, lower: float, upper: float, integer: bool) -> int:
        self.declared.append(self._added(Column(label, lower, upper, integer)))
        return self.declared[-1]

    def add_hidden_variable(self, label: Label, lower: float, upper: float, integer: bool) -> int:
        """A free choice of the solver that is none of the user's variables."""
        self.hidden.append(self._added(Column(label, lower, upper, integer)))
        return self.hidden[-1]

    def label_of(self, column: int) -> Label:
        return self.columns[column].label

    def is_binary(self, column: int) -> bool:
        own = self.columns[column]
        return own.integer and own.lower >= 0 and own.upper <= 1

    def add_constraint(
        self, body: Linear, below: bool, above: bool, condition: tuple[int, int] | None
    ) -> None:
        """Hold `body` at zero from below, from above or both."""
        check_count(len(self.constraints) + 1, "rows")
        ends = -body.constant if below else -math.inf, -body.constant if above else math.inf
        self.constraints.append(Row(self.label, body.weights, *ends, condition or (-1, 0)))

    def add_rule(
        self, body: Linear, below: bool, above: bool, condition: tuple[int, int] | None
    ) -> None:
        """Like a constraint, but it gives hidden variables their meaning, and is never blamed."""
        self.add_constraint(body, below, above, condition)
        self.rules.append(self.constraints.pop())
        check_count(len(self.constraints) + len(self.rules), "rows")

    def equate(self, variable: int, value: Linear) -> None:
        """Make a variable follow exactly from hidden ones."""
        self.steps.append(Largest(variable, [value]))

    def call(self, surrogate: Surrogate, arguments: Sequence[Linear]) -> Sequence[int]:
        """The columns of a call's outputs. Equal calls share them."""
        network = surrogate.source.network
        if len(arguments) != network.n_inputs:
            raise Mistake(
                f"{surrogate.name} takes {network.n_inputs} input{'s' * (network.n_inputs > 1)} "
                f"but this call gives {len(arguments)}; give one for each input of {network.name}"
            )
        kind = id(surrogate.source), id(surrogate.domain), surrogate.trust
        key = (kind, *[argument.key for argument in arguments])
        if known := self._known.get(key):
            return known
        if not self._is_finished:
            self._call_weights += len(network.weights.data) + network.n_nodes
        if self._call_weights > limits.CALL_WEIGHTS:
            raise Mistake(f"the calls have more weights than the limit of {limits.CALL_WEIGHTS:,}")
        name = f"{surrogate.name}({shortened(', '.join(map(self.text, arguments[:30])))})"
        inputs: dict[int, None] = {}
        for argument in arguments:
            column = self._holding(argument, self.steps)
            inputs[self.defined(argument, self.steps) if column in inputs else column] = None
        outputs = self._known[key] = [self._column(name + pick) for pick in _picks(surrogate)]
        ends = np.array(list(inputs)), np.array(outputs)
        label = Label(name, self.label.place)
        held = None
        if surrogate.hold is not None and not self._is_finished:
            held = surrogate.hold(self, list(inputs))
        self.steps.append(
            Call(label, network, *ends, surrogate.source, surrogate.domain, surrogate, held)
        )
        return outputs

    def maximum(self, name: str, pieces: Sequence[Linear]) -> int:
        key = ("max", *sorted(piece.key for piece in pieces))
        if key not in self._known:
            self._known[key] = [self._column(name)]
            self.steps.append(Largest(self._known[key][0], pieces))
        return self._known[key][0]

    def term(self, name: str, activation: Activation, arguments: Sequence[Linear]) -> int:
        """The column of a product of two different arguments, or of a curve at one."""
        key = (activation, *[argument.key for argument in arguments])
        if key not in self._known:
            inputs = np.array([self._holding(argument, self.steps) for argument in arguments])
            self._known[key] = [self._column(shortened(name))]
            label, outputs = self.columns[-1].label, np.array(self._known[key])
            self.steps.append(Call(label, term_network(activation), inputs, outputs))
        return self._known[key][0]

    def switched(self, name: str, switch: Switch, value: Linear) -> int:
        """The column that is `value` while the switch is on, and else 0."""
        key = (switch, value.key)
        if key not in self._known:
            piece = Linear({self._holding(value, self.steps): 1.0})
            self._known[key] = [self._column(shortened(name))]
            self.steps.append(Largest(self._known[key][0], [piece], switch))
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
        rows = [*self.constraints, *self.rules]
        steps = Ties(self, rows, self.run).tied(self.steps, objective)
        size = len(self.columns)
        self.steps = []
        self._is_finished = True
        cost = np.zeros(size)
        cost[list(objective.weights)] = list(objective.weights.values())
        model = Model(
            matrix=matrix_of([row.weights for row in rows], size),
            rows=bounds_of(rows),
            columns=bounds_of(self.columns),
            integer=np.array([column.integer for column in self.columns], dtype=bool),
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
            n_declared=len(self.declared),
            n_variables=len(self.declared) + len(self.hidden),
            n_constraints=len(self.constraints),
            allowed=self.allowed,
            column_labels=tuple(column.label for column in self.columns),
            row_labels=tuple(row.label for row in rows),
            conditions=conditions[:, 0],
            condition_values=conditions[:, 1],
            definitions=tuple(self._definition(step) for step in steps),
            options=options,
            files=tuple(dict.fromkeys(files)),
        )
        places = self._places()
        return renumbered(problem, places) if (np.diff(places) < 0).any() else problem

    def reported(self, values: Sequence[Linear]) -> Reported:
        """What was added after `finish` serves only these values, and is no part of the problem."""
        places = self._places()
        matrix = matrix_of([value.weights for value in values], len(places))
        steps = [renumbered_step(self._definition(step), places) for step in self.steps]
        constants = np.array([value.constant for value in values])
        return Reported(renumbered_matrix(matrix, places), constants, tuple(steps))

    def _places(self) -> Indices:
        """The final number of each column: declared variables, hidden ones, and then the rest."""
        ranks = np.full(len(self.columns), 2)
        ranks[self.declared] = 0
        ranks[self.hidden] = 1
        return np.argsort(np.argsort(ranks, kind="stable"))

    def _definition(self, step: Call | Largest) -> Call | Maximum:
        if isinstance(step, Call):
            return step
        self.run.check()
        matrix = matrix_of([piece.weights for piece in step.pieces], len(self.columns))
        constants = np.array([piece.constant for piece in step.pieces])
        return Maximum(step.column, matrix, constants, step.switch, step.tie)

    def _holding(self, value: Linear, steps: list[Call | Largest]) -> int:
        if (column := value.column) is not None:
            return column
        if (key := value.key) not in self._known:
            self._known[key] = [self.defined(value, steps)]
        return self._known[key][0]

    def defined(self, value: Linear, steps: list[Call | Largest]) -> int:
        steps.append(Largest(self._column(self.text(value)), [value]))
        return len(self.columns) - 1

    def _column(self, name: str) -> int:
        return self._added(Column(Label(name, self.label.place), -math.inf, math.inf, False))

    def _added(self, column: Column) -> int:
        self.columns.append(column)
        check_count(len(self.columns), "columns")
        return len(self.columns) - 1

    def text(self, value: Linear) -> str:
        if not value.weights:
            return spelt(value.constant)
        if (only := value.column) is not None:
            return shortened(self.columns[only].label.name)
        terms = [
            {1.0: "", -1.0: "-"}.get(weight, f"{weight:g} * ") + self.columns[column].label.name
            for column, weight in islice(value.weights.items(), 30)
        ]
        constant = [spelt(value.constant)] if value.constant else []
        return shortened(" + ".join([*terms, *constant]).replace("+ -", "- "))


def _picks(surrogate: Surrogate) -> list[str]:
    """What follows a call in the label of each output. The graph's own names are not used."""
    network, names = surrogate.source.network, surrogate.output_names
    if network.n_outputs == 1:
        return [""]
    if names and names != network.output_names and all(map(str.isidentifier, names)):
        return [f".{name}" for name in names]
    return [f"[{i}]" for i in range(network.n_outputs)]
