"""An answer that shares no code with relumip's methods: every activation pattern, an LP each."""

from itertools import product

import highspy
import numpy as np

SIZE = 80


class Circuit:
    """Functions of some variables, as weights on: the constant 1, the variables, and ReLU units."""

    def __init__(self, lower, upper, integer=None):
        self.lower, self.upper = np.array(lower, float), np.array(upper, float)
        self.integer = np.zeros(len(lower), bool) if integer is None else np.array(integer)
        self.one, *self.variables = np.eye(SIZE)[: 1 + len(lower)]
        self.units = []

    def relu(self, function):
        self.units.append(function)
        return np.eye(SIZE)[len(self.variables) + len(self.units)]

    def maximum(self, first, second):
        return first + self.relu(second - first)

    def call(self, network, arguments):
        """Every node's value."""
        weights, values, passed = network.weights.toarray(), list(arguments), list(arguments)
        for node in range(network.n_inputs, network.n_nodes):
            earlier = weights[node, : len(passed)] @ np.array(passed)
            values.append(network.bias[node] * self.one + earlier)
            if node < network.outputs.start:
                passed.append(self.relu(values[-1]))
        return values

    def value(self, function, point):
        terms = np.zeros(SIZE)
        terms[: 1 + len(point)] = 1, *point
        for k, unit in enumerate(self.units):
            terms[1 + len(point) + k] = max(0.0, unit @ terms)
        return float(function @ terms)

    def steepness(self, function):
        """No function changes by more than this, when each variable changes by up to 1."""
        slopes = np.zeros(SIZE)
        slopes[1 : 1 + len(self.variables)] = 1.0
        for k, unit in enumerate(self.units):
            slopes[1 + len(self.variables) + k] = np.abs(unit) @ slopes
        return float(np.abs(function) @ slopes)

    def least(self, objectives, constraints=(), slack=0.0):
        """Each objective's minimum, or inf. A constraint is (function <= 0, switch or None)."""
        best = np.full(len(objectives), np.inf)
        ranges = zip(self.lower[self.integer], self.upper[self.integer] + 1, strict=True)
        for whole in product(*(np.arange(*ends) for ends in ranges)):
            lower, upper = self.lower.copy(), self.upper.copy()
            lower[self.integer] = upper[self.integer] = whole
            rows = [row for row, on in constraints if on is None or lower[on[0]] == on[1]]
            cell = _Cell(lower, upper)
            for terms in self._cells(cell, np.eye(SIZE, 1 + len(lower)) * 1.0, 0):
                for row in rows:
                    cell.push(row @ terms, slack)
                if cell.least(0 * terms[0]) < np.inf:
                    for k, goal in enumerate(objectives):
                        # The LP's point may be just outside the cell, where its form is not valid.
                        if cell.least(goal @ terms) < best[k]:
                            best[k] = min(best[k], self.value(goal, cell.point))
                cell.pop(len(rows))
        return best

    def _cells(self, cell, terms, k):
        if k == len(self.units):
            yield terms
            return
        value, row = self.units[k] @ terms, 1 + len(self.variables) + k
        low, high = cell.least(value), -cell.least(-value)
        sides = [on for on, met in ((1, high > 1e-12), (0, low < -1e-12)) if met] or [0]
        for on in sides if low < np.inf else []:
            terms[row] = on * value
            cell.push(value * (1 - 2 * on) * (len(sides) > 1), 0.0)
            yield from self._cells(cell, terms, k + 1)
            cell.pop(1)


class _Cell:
    def __init__(self, lower, upper):
        self._lp, self._all = quiet_highs(), np.arange(len(lower), dtype=np.int32)
        self._lp.setOptionValue("presolve", "off")
        self._lp.addVars(len(lower), lower, upper)

    @property
    def point(self):
        """That of the last minimum."""
        return self._lp.getSolution().col_value

    def push(self, form, slack):
        self._lp.addRow(-np.inf, slack - form[0], len(self._all), self._all, form[1:])

    def pop(self, count):
        end = self._lp.getNumRow()
        self._lp.deleteRows(count, np.arange(end - count, end, dtype=np.int32))

    def least(self, form):
        self._lp.changeColsCost(len(self._all), self._all, form[1:])
        self._lp.run()
        if self._lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return np.inf
        return form[0] + self._lp.getObjectiveValue()


def quiet_highs():
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("small_matrix_value", 1e-12)
    for name in ("primal", "dual"):
        solver.setOptionValue(f"{name}_feasibility_tolerance", 1e-9)
    return solver


def highs_optimum(path, presolve="off"):
    """The optimum of an MPS or LP file, or None if it is infeasible."""
    solver = quiet_highs()
    assert solver.readModel(str(path)) != highspy.HighsStatus.kError
    solver.setOptionValue("presolve", presolve)
    solver.setOptionValue("mip_rel_gap", 1e-8)
    solver.setOptionValue("mip_feasibility_tolerance", 1e-7)
    solver.run()
    optimal = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver.getObjectiveValue() if optimal else None
