"""Copies a draft with its helper variables replaced by their values."""

import math
from collections import defaultdict

from relumip.network.activation import PRODUCT
from relumip.problem.algebra import Algebra
from relumip.problem.draft import Draft
from relumip.problem.entries import Largest, Row
from relumip.problem.functions import extreme
from relumip.problem.helpers import in_order
from relumip.problem.model import Call, Label
from relumip.problem.ranges import Ranges
from relumip.problem.values import WEIGHT_LEFT_OVER, Linear, Scalar, linear, summed

#: A sum is 0 if it is under this share of its terms, and under `NOISE`. Where h = x / 49 is put
#: into 49 h = x, rounding leaves 1e-16 x = 0, which would hold x at 0.
_CANCELLED = 1e-13
#: A variable that was fixed at an earlier solution may be this far from the 0 that it stands for.
NOISE = 1e-9
#: A row on fixed values holds to within this share of its largest term, as any row does.
_FEASIBLE = 1e-6
#: An offset that cancels in a row earns it this share of its size, for rounding.
_ROUNDING = 1e-14


class Substitution:
    """`draft` is the copy, and `value` gives a linear function of the original's columns in it."""

    def __init__(self, original: Draft, helpers: dict[int, Row]) -> None:
        self.draft = Draft(original.run)
        self.draft.allowed = original.allowed
        self._original = original
        self._algebra = Algebra(self.draft)
        self._values: dict[int, Scalar] = {}
        order = in_order(original, helpers)
        self._copy_variables(helpers)
        for item in original.run.checked(order):
            if isinstance(item, int):
                self._define(item, helpers[item])
            elif isinstance(item, Call):
                self._copy_call(item)
            else:
                self._copy_largest(item)
        self._copy_rows(helpers)

    def value(self, original: Linear) -> Scalar:
        weights: dict[int, list[float]] = defaultdict(list)
        constants = [original.constant]
        for column, factor in original.weights.items():
            value = linear(self._values[column])
            constants.append(factor * value.constant)
            for own, weight in value.weights.items():
                weights[own].append(factor * weight)
        left = {own: weight for own, terms in weights.items() if (weight := _sum(terms))}
        return Linear(left, _sum(constants)) if left else _sum(constants)

    def call_positions(self) -> list[int]:
        """For each call of a network in the original, which of the copy's it has become."""
        positions = {own: position for position, own in enumerate(_first_outputs(self.draft))}
        copies = (linear(self._values[own]).weights for own in _first_outputs(self._original))
        return [positions[column] for [column] in copies]

    def _copy_variables(self, helpers: dict[int, Row]) -> None:
        for columns, add in (
            (self._original.declared, self.draft.add_variable),
            (self._original.hidden, self.draft.add_hidden_variable),
        ):
            for column in columns:
                if column not in helpers:
                    own = self._original.columns[column]
                    copy = add(own.label, own.lower, own.upper, own.integer)
                    self._values[column] = Linear({copy: 1.0})
        if not self.draft.declared:  # a problem needs a variable, and nothing reads this one
            place = self._original.label_of(self._original.declared[0]).place
            self.draft.add_variable(Label("(nothing to decide)", place), 0.0, 0.0, False)

    def _define(self, helper: int, row: Row) -> None:
        """w h + rest = side gives h = (side - rest) / w."""
        weight = row.weights[helper]
        rest = {column: -own / weight for column, own in row.weights.items() if column != helper}
        self._values[helper] = self.value(Linear(rest, row.lower / weight))

    def _copy_call(self, call: Call) -> None:
        self.draft.label = call.label
        arguments = [self._values[column] for column in call.inputs.tolist()]
        outputs = call.outputs.tolist()
        if call.surrogate is not None:
            copies = self.draft.call(call.surrogate, list(map(linear, arguments)))
            self._values.update(zip(outputs, (Linear({own: 1.0}) for own in copies), strict=True))
            return
        assert call.term is not None
        if call.term == PRODUCT:
            value = self._algebra.product(*arguments)
        elif call.term.name == "power" and isinstance(arguments[0], Linear):
            value = self._algebra.power(arguments[0], float(call.term.parameter))
        else:
            copy = self.draft.term(call.label.name, call.term, [linear(arguments[0])])
            value = Linear({copy: 1.0})
        self._values[outputs[0]] = value

    def _copy_largest(self, step: Largest) -> None:
        label = self.draft.label = self._original.label_of(step.column)
        pieces = list(map(self.value, step.pieces))
        if step.column in self._values:  # a variable with listed values
            [column] = linear(self._values[step.column]).weights
            self.draft.equate(column, linear(pieces[0]))
        elif step.switch is not None:
            binary, wanted = step.switch
            gate = Linear({binary: 1.0}) if wanted else Linear({binary: -1.0}, 1.0)
            self._values[step.column] = self._algebra.product(self.value(gate), pieces[0])
        elif len(pieces) == 1:
            self._values[step.column] = pieces[0]
        else:
            self._values[step.column] = extreme(self.draft, "max", pieces, label.name)

    def _copy_rows(self, helpers: dict[int, Row]) -> None:
        """The rows that define no helper, and the helpers' bounds. No row has a condition."""
        defining = set(map(id, helpers.values()))
        calls = (step for step in self._original.steps if isinstance(step, Call))
        outputs = {column for call in calls for column in call.outputs.tolist()}
        constraints = list(self._original.constraints)
        rules: list[Row] = []
        # Only constraints get room for the rounding of a network's outputs.
        for row in self._original.rules:
            (rules if outputs.isdisjoint(row.weights) else constraints).append(row)
        for rows, copies in ((constraints, self.draft.constraints), (rules, self.draft.rules)):
            for row in self.draft.run.checked(rows):
                assert row.condition[0] < 0
                if id(row) not in defining:
                    copies += self._copied(row)
        for helper in helpers:
            for row in self._bounds_as_rows(helper):
                self.draft.constraints += self._copied(row)

    def _bounds_as_rows(self, helper: int) -> list[Row]:
        """Those that do not follow from the bounds of the variables in its value."""
        own = self._original.columns[helper]
        label = Label(f"the bounds of {own.label.name}", own.label.place)
        if own.lower == own.upper:
            return [Row(label, {helper: 1.0}, own.lower, own.upper)]
        low, high = Ranges().of_sum(self.draft, linear(self._values[helper]))
        rows = []
        if low < own.lower:
            rows.append(Row(label, {helper: 1.0}, own.lower, math.inf))
        if high > own.upper:
            rows.append(Row(label, {helper: 1.0}, -math.inf, own.upper))
        return rows

    def _copied(self, row: Row) -> list[Row]:
        """The row in the copy's columns, or none if it comes down to numbers, and holds."""
        side = row.lower if math.isfinite(row.lower) else row.upper
        body = linear(self.value(Linear(row.weights, -side)))
        lower = row.lower - side - body.constant
        upper = row.upper - side - body.constant
        if body.weights:
            return [Row(row.label, body.weights, lower, upper)]
        if max(lower, -upper) <= self._room(row, side):
            return []
        return [Row(row.label, {}, -math.inf, -1.0)]  # which no solver's tolerance lets pass

    def _room(self, row: Row, side: float) -> float:
        """By how much a row that comes down to numbers may be broken.

        Values fixed at an earlier solution meet it to a solver's tolerance. But where varying terms
        cancel, as in e - s with both 1.7e9 + x, their offset counts only up to the side, or 1, and
        up to how far they vary.
        """
        terms = [linear(self._values[own]).times(weight) for own, weight in row.weights.items()]
        size = max((abs(term.constant) for term in terms), default=0.0)
        ranges = [Ranges().of_sum(self.draft, Linear(term.weights)) for term in terms]
        if width := max((high - low for low, high in ranges), default=0.0):
            return _ROUNDING * size + _FEASIBLE * min(size, width, max(abs(side), 1.0))
        is_beside_zero = not side and sum(bool(term.constant) for term in terms) == 1
        return _FEASIBLE * size + NOISE * is_beside_zero


def _sum(terms: list[float]) -> float:
    if len(terms) == 1:
        return terms[0]
    found = summed(terms, WEIGHT_LEFT_OVER)
    return 0.0 if abs(found) < min(_CANCELLED * max(map(abs, terms)), NOISE) else found


def _first_outputs(draft: Draft) -> list[int]:
    calls = (step for step in draft.steps if isinstance(step, Call))
    return [int(call.outputs[0]) for call in calls if call.source is not None]
