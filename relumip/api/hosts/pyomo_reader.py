"""Reads a Pyomo model as it is written: a column for each variable, and a row for each side."""

import contextlib
import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression

from relumip.api.hosts.pyomo_embedded import RECORD, Embedded, embedded
from relumip.api.hosts.pyomo_fixed import room_between
from relumip.api.hosts.pyomo_parts import parts_of
from relumip.api.hosts.pyomo_terms import Terms
from relumip.errors import InputError
from relumip.milp.formulation import open_ended
from relumip.problem.discrete import add_listed
from relumip.problem.draft import Draft
from relumip.problem.entries import Row
from relumip.problem.model import Label
from relumip.problem.substitution import NOISE
from relumip.problem.surrogate import Surrogate
from relumip.problem.syntax import Mistake
from relumip.problem.values import Linear, Scalar, linear, total
from relumip.run import Run
from relumip.solving.prepare.sizes import FEASIBLE
from relumip.text.listing import listing

#: One side of a constraint, as Pyomo has it and as it is read.
_Side = tuple[Any, Scalar]


class Reader:
    """`variables` has the Pyomo variable of each declared column, in order."""

    def __init__(self, model: Any, run: Run) -> None:
        self.place = "the Pyomo model" if model.name == "unknown" else model.name
        self.draft = Draft(run)
        self.embeddings = _intact(embedded(model), run)
        self.variables: list[Any] = []
        #: The row that equates each output's variable with its call.
        self.outputs: dict[int, Row] = {}
        #: By name, the tolerance of each constraint that comes down to numbers and needs one.
        self.rooms: dict[str, float] = {}
        self._internal = {id(own.block.columns) for own in self.embeddings}
        skipped = {id(part) for own in self.embeddings for part in own.parts}
        self.parts = parts_of(model, skipped, self.place, run)
        #: The outputs' bounds from `embed` are passed over, as the inputs' may have changed since.
        self._own_bounds = {
            id(output): own.own_bounds(position)
            for own in self.embeddings
            for position, output in enumerate(own.outputs)
        }
        self._columns: dict[int, int] = {}
        self._model = model.model()
        self._by_name: dict[str, Any] = {}
        self._surrogates: dict[object, Surrogate] = {}
        self._terms = Terms(self.draft, self._value)
        for component in self.parts.variables:
            with self._reading(component.name):
                for variable in run.checked(component.values()):
                    if not self._is_internal(variable):  # as in a Reference
                        self._column(variable)
        for embedding in run.checked(self.embeddings):
            with self._reading(embedding.block.name):
                self._read_call(embedding)
        for constraint in run.checked(self.parts.constraints):
            with self._reading(constraint.name):
                self._read_constraint(constraint.expr)
        self.objective = Linear({})
        self.maximize = False
        for objective in self.parts.objectives:
            self.maximize = objective.sense == pyo.maximize
            with self._reading(objective.name):
                self.objective = linear(self._terms.scalar(objective.expr))
        if not self.variables:
            raise InputError(f"{self.place}: there are no variables; declare them with Var")

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        outer, self.draft.label = self.draft.label, Label(name, self.place)
        try:
            yield
        except Mistake as error:
            raise InputError(f"{self.place}: in {name}: {error}") from None
        finally:
            self.draft.label = outer

    def _value(self, variable: Any) -> Scalar:
        if id(variable) not in self._columns and self._is_internal(variable):
            raise Mistake(
                f"{variable.name} is internal to an embedded network; use only its inputs and the "
                "outputs that `embed` returned, or solve the model with a solver of Pyomo's"
            )
        column = self._column(variable)
        return float(variable.value) if variable.fixed else Linear({column: 1.0})

    def _is_internal(self, variable: Any) -> bool:
        return id(variable.parent_component()) in self._internal

    def _column(self, variable: Any) -> int:
        """Variables outside the active blocks get theirs when they are first used."""
        if id(variable) not in self._columns:
            name = variable.name
            self._check_origin(variable, name)
            with self._reading(name):
                self._columns[id(variable)] = self._declared(variable)
            self.variables.append(variable)
        return self._columns[id(variable)]

    def _check_origin(self, variable: Any, name: str) -> None:
        """A result goes by names, so a variable from outside the model needs one of its own."""
        block = variable.parent_block()
        record = None if block is None else vars(block).get(RECORD)
        if self._by_name.setdefault(name, variable) is not variable:
            raise Mistake(
                f"{name} is a variable of another model, or one that was deleted or replaced, and "
                f"this model has its own {name}; build this part again from the model's variables"
            )
        if record is not None and record.is_retired:
            self.draft.run.warn(
                f"the outputs of {block.name} are still used, but no network sets them, as that "
                "block is deactivated or deleted; use those of the `embed` that replaced it"
            )
        elif variable.model() is not self._model:
            self.draft.run.warn(
                f"{name} is a variable of another model, or one that was deleted; it is solved "
                "as one more variable"
            )

    def _declared(self, variable: Any) -> int:
        label = self.draft.label
        is_own_lower, is_own_upper = self._own_bounds.get(id(variable), (False, False))
        lower = self._bound(None if is_own_lower else variable.lower, -math.inf)
        upper = self._bound(None if is_own_upper else variable.upper, math.inf)
        if variable.fixed:
            if variable.value is None or not math.isfinite(variable.value):
                raise Mistake("it is fixed, but has no finite value; write `fix(VALUE)`")
            value = float(variable.value)
            is_integer = variable.is_integer() and value.is_integer()
            room = NOISE + FEASIBLE * abs(value)
            if not lower - room <= value <= upper + room:
                self.draft.run.warn(f"{label.name} is fixed at {value:g}, outside its bounds")
            return self.draft.add_variable(label, value, value, is_integer)
        if lower > upper or lower == math.inf or upper == -math.inf:
            raise Mistake(
                f"its lower bound {lower:g} is above its upper bound {upper:g}; correct them"
            )
        if variable.is_continuous() or variable.is_integer():
            return self.draft.add_variable(label, lower, upper, variable.is_integer())
        if not variable.domain.isfinite():
            raise Mistake(
                f"its domain {variable.domain.name} is no interval; use Reals, Integers or a "
                "finite Set of numbers, with bounds"
            )
        values = {float(own) for own in variable.domain if lower <= own <= upper}
        if not values:
            raise Mistake("no member of its domain is within its bounds; correct them")
        return add_listed(self.draft, label, sorted(values))

    def _bound(self, bound: Any, default: float) -> float:
        if bound is None:
            return default
        found = self._terms.scalar(bound)
        if isinstance(found, Linear) or math.isnan(found):
            raise Mistake(f"its bound {bound} is no number; write it as a Constraint")
        return open_ended(found)

    def _read_call(self, embedding: Embedded) -> None:
        call = embedding.call
        arguments = [linear(self._terms.scalar(own)) for own in call.inputs]
        results = self.draft.call(self._surrogate(embedding), arguments)
        for position, (variable, result) in enumerate(zip(embedding.outputs, results, strict=True)):
            column = self._column(variable)
            self.draft.add_rule(Linear({column: 1.0, result: -1.0}), True, True, None)
            own = self.draft.columns[column]
            if not own.integer and own.label.name not in self.draft.allowed:
                self.outputs[column] = self.draft.rules[-1]
            if call.domain is not None:
                held = call.domain.outputs
                self._hold(variable, float(held.lower[position]), float(held.upper[position]))

    def _hold(self, output: Any, lower: float, upper: float) -> None:
        label = Label(f"the domain of {output.name}", self.place, is_hull=True)
        sides = [(lower, upper)] if lower == upper else [(lower, math.inf), (-math.inf, upper)]
        for ends in sides:
            if any(map(math.isfinite, ends)):
                self.draft.constraints.append(Row(label, {self._column(output): 1.0}, *ends))

    def _surrogate(self, embedding: Embedded) -> Surrogate:
        """Embeddings of equal networks on equal domains share one, so their calls are batched."""
        call = embedding.call
        network, domain = call.source.network, call.domain
        box = domain and (domain.inputs.lower.tobytes(), domain.inputs.upper.tobytes())
        key = network.sha256, box
        if key not in self._surrogates:
            name = re.sub(r"(\[.*]|_\d+)$", "", call.name)
            if any(name == other.name for other in self._surrogates.values()):
                name = embedding.block.name
            inputs = (domain and domain.input_names) or network.input_names
            outputs = (domain and domain.output_names) or network.output_names
            self._surrogates[key] = Surrogate(name, call.source, domain, inputs, outputs)
        return self._surrogates[key]

    def _read_constraint(self, relation: Any) -> None:
        if relation is None:
            return
        sides = [(side, self._terms.scalar(side)) for side in relation.args if side is not None]
        if isinstance(relation, EqualityExpression):
            self._compare(sides[0], sides[1], is_equality=True)
        elif len(sides) == 3 and sides[0][1] == sides[2][1]:
            self._compare(sides[1], sides[2], is_equality=True)
        else:
            for left, right in pairwise(sides):
                self._compare(left, right, is_equality=False)

    def _compare(self, left: _Side, right: _Side, *, is_equality: bool) -> None:
        """left <= right, or left == right. Between numbers, only one that fails is a row."""
        difference = total((left[1], right[1]), (1.0, -1.0))
        constant = difference.constant if isinstance(difference, Linear) else difference
        if not is_equality and constant == -math.inf:
            return
        body = linear(difference)
        miss = abs(constant) if is_equality else constant
        if body.weights or not self._is_near(left, right, miss):
            self.draft.add_constraint(body, is_equality, True, None)

    def _is_near(self, left: _Side, right: _Side, miss: float) -> bool:
        if miss <= 0:
            return True
        values = linear(left[1]).constant, linear(right[1]).constant
        room = room_between(left[0], right[0], values)
        self.rooms[self.draft.label.name] = room
        return miss <= room


def _intact(embeddings: list[Embedded], run: Run) -> list[Embedded]:
    """The others are read as the rows that they now have, like any other block."""
    changed = [own for own in run.checked(embeddings) if not own.is_intact]
    if changed:
        run.warn(
            f"the variables or rows of {listing([own.block.name for own in changed], 3)} were "
            "changed after `embed`, so they are solved as they stand, without the fast methods"
        )
    return [own for own in embeddings if own not in changed]
