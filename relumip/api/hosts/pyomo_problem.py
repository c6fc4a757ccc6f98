"""A Pyomo model as the source of a problem.

The model is read as it is written. What is solved is a copy without its helper variables. The
solution is then carried back, so that every variable has a value and every constraint its price.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from relumip.api.hosts import pyomo_solution as solution
from relumip.api.hosts.pyomo_parts import check_model
from relumip.api.hosts.pyomo_reader import Reader
from relumip.api.hosts.pyomo_tables import tabled
from relumip.arrays import Floats
from relumip.errors import InputError
from relumip.matrices import absolute
from relumip.network.bounds import Bounds
from relumip.problem.helpers import find_helpers, without_indices
from relumip.problem.model import Problem, evaluated
from relumip.problem.stopping import read_in_time
from relumip.problem.substitution import Substitution
from relumip.problem.syntax import Mistake
from relumip.problem.values import Linear, linear
from relumip.run import Run
from relumip.solving.answer.result import Result
from relumip.solving.answer.solution import described, variable_values
from relumip.solving.fixing import Fix
from relumip.solving.prepare.definitions import reads
from relumip.solving.prepare.sizes import FEASIBLE, column_sizes, row_sizes


class PyomoSource:
    """`fixed` has the names in `fix=`. Those variables are never taken for helpers."""

    _written: Problem

    def __init__(self, model: Any, fixed: Collection[str] = ()) -> None:
        check_model(model)
        self._model = model
        self._fixed = {without_indices(str(name)).strip() for name in fixed}

    def read(self, run: Run) -> Problem:
        self._run = run
        return read_in_time(self._read, run)

    def finish(self, problem: Problem, fixes: Mapping[int, Fix], result: Result) -> Result:
        """Load the solution, and restate the result for the model as it is written."""
        if not result.variables:
            return result
        values = {problem.column_labels[column].name: fix.value for column, fix in fixes.items()}
        self._written = _fixed_at(self._written, values)
        return self._restated(problem, result)

    def _read(self, run: Run) -> Problem:
        reader = self._reader = Reader(self._model, run)
        self._tables = list(tabled([*reader.parts.variables, *reader.parts.expressions]))
        try:
            return self._without_helpers(reader)
        except Mistake as error:
            raise InputError(f"{reader.place}: {error}") from None

    def _without_helpers(self, reader: Reader) -> Problem:
        draft, path = reader.draft, Path(reader.place)
        names = {own: without_indices(draft.label_of(own).name) for own in draft.declared}
        kept = {column for column, name in names.items() if name in self._fixed}
        copy = Substitution(draft, find_helpers(draft, reader.objective, reader.outputs, kept))
        self._call_positions = copy.call_positions()
        values = [linear(copy.value(Linear({column: 1.0}))) for column in draft.declared]
        objective = linear(copy.value(reader.objective))
        files = [file for own in reader.embeddings for file in own.call.source.files]
        problem = copy.draft.finish(path, objective, reader.maximize, None, files)
        self._values = copy.draft.reported(values)
        written = draft.finish(path, reader.objective, reader.maximize, None, files)
        quantities = tuple(own for own, _ in self._tables)
        self._written = replace(written, quantities=quantities)
        return replace(problem, quantities=quantities)

    def _restated(self, problem: Problem, result: Result) -> Result:
        values, sizes = self._carried_back(problem, result)
        result = replace(result, variables=variable_values(self._written, values))
        if result.status == "check_failed":
            return result
        variables = self._reader.variables
        before = [variable.value for variable in variables]
        solution.set_values(variables, result.variables.values())
        if fault := self._fault(result, sizes):
            solution.set_values(variables, before)
            failed = replace(result, status="check_failed", reason=fault)
            return replace(failed, expressions={}, constraints={}, layout=())
        solution.fill_networks(self._reader.embeddings, self._run)
        calls = tuple(result.calls[position] for position in self._call_positions)
        result = described(replace(result, calls=calls), self._written, values, self._run)
        return replace(result, expressions=self._expressions(result))

    def _carried_back(self, problem: Problem, result: Result) -> tuple[Floats, Floats]:
        """The value and the size of each column of the model as it is written."""
        written = self._written
        found = np.zeros(problem.n_variables)
        found[: problem.n_declared] = list(result.variables.values())
        solved = problem.complete(found, evaluated)
        own = slice(written.n_declared)
        box = written.linear.columns[own]
        variables = np.zeros(written.n_variables)
        variables[own] = np.clip(self._values.values(solved), box.lower, box.upper)
        self._keep_unused(variables)
        values = written.complete(variables, evaluated)
        sizes = column_sizes(written, values)
        terms = absolute(self._values.matrix) @ column_sizes(problem, solved)
        sizes[own] = terms + np.abs(self._values.constants)
        return values, sizes

    def _keep_unused(self, values: Floats) -> None:
        """A variable that the model says nothing of keeps its value, if that is one it can have."""
        written = self._written
        is_used = (written.linear.cost != 0) | written.linear.integer
        is_used[written.linear.matrix.indices] = True
        for step in written.definitions:
            is_used[reads(step)] = True
        box = written.linear.columns
        for column, variable in enumerate(self._reader.variables):
            if is_used[column] or variable.value is None:
                continue
            if box.lower[column] <= variable.value <= box.upper[column]:
                values[column] = variable.value

    def _fault(self, result: Result, sizes: Floats) -> str:
        written, parts = self._written, self._reader.parts
        names = (label.name for label in written.row_labels)
        of_rows = dict(zip(names, row_sizes(written, sizes).tolist(), strict=True))
        of_rows |= {name: room / FEASIBLE for name, room in self._reader.rooms.items()}
        of_variables = dict(zip(result.variables, sizes.tolist(), strict=False))
        of_objective = float(np.abs(written.linear.cost) @ sizes) + abs(written.linear.offset)
        assert result.objective is not None
        return (
            solution.broken_constraint(parts.constraints, of_rows, self._run)
            or solution.wrong_output(self._reader.embeddings, of_variables)
            or solution.wrong_objective(parts.objectives, result.objective, of_objective, self._run)
        )

    def _expressions(self, result: Result) -> dict[str, float | None]:
        """The named expressions, and the tables' own names for what Pyomo calls otherwise."""
        found = {
            element.name: solution.value_of(element)
            for component in self._reader.parts.expressions
            for element in component.values()
        }
        for quantity, elements in self._tables:
            for name, element in zip(quantity.element_names, elements, strict=True):
                if name not in found and name not in result.variables:
                    found[name] = solution.value_of(element)
        return found


def _fixed_at(problem: Problem, values: Mapping[str, float]) -> Problem:
    """The problem with the variables of these names held at their values."""
    labels = problem.column_labels[: problem.n_declared]
    fixed = {j: values[label.name] for j, label in enumerate(labels) if label.name in values}
    if not fixed:
        return problem
    point = Bounds.at(np.array(list(fixed.values())))
    columns = problem.linear.columns.intersect(point, np.array(list(fixed)))
    return replace(problem, linear=replace(problem.linear, columns=columns))
