"""Random Pyomo models full of helper variables, against HiGHS on their embedded big-M rows."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

import relumip
from tests.support.networks import KINDS, random_network, save
from tests.support.oracle import highs_optimum


@dataclass
class Quantity:
    """`plain` is of the order of 1 whatever the variable's units, and `value` at a known point."""

    plain: object
    value: float


class RandomModel:
    """Most rows and bounds hold at one known point, so that most models are feasible."""

    def __init__(self, seed, folder):
        rng = self.rng = np.random.default_rng(seed)
        self.model = pyo.ConcreteModel()
        self.model.rows = pyo.ConstraintList()
        self.quantities = []
        for _ in range(rng.integers(2, 4)):
            self._add_decision()
        for number in range(rng.integers(1, 3)):
            sizes = int(rng.integers(1, 3)), int(rng.integers(2, 6)), int(rng.integers(1, 3))
            network = random_network(seed + number, sizes, rng.choice(KINDS))
            path = save(network, folder / f"net{number}.onnx")
            for _ in range(rng.integers(1, 3)):
                self._add_helpers()
                self._add_call(network, path)
        self._add_helpers()
        for _ in range(rng.integers(0, 4)):
            self._add_row()
        if rng.random() < 0.3:
            self._add_big_m()
        goal = self._sum(rng.integers(1, 5))
        if rng.random() < 0.5:
            goal = self._helper(goal)
        sense = pyo.maximize if rng.random() < 0.5 else pyo.minimize
        self.model.goal = pyo.Objective(expr=goal.plain, sense=sense)

    def _variable(self, **options):
        variable = pyo.Var(**options)
        self.model.add_component(f"v{len(list(self.model.component_objects()))}", variable)
        return variable

    def _any(self):
        return self.quantities[self.rng.integers(len(self.quantities))]

    def _sum(self, count):
        terms = [(float(self.rng.normal()), self._any()) for _ in range(count)]
        return Quantity(
            sum(w * own.plain for w, own in terms), sum(w * own.value for w, own in terms)
        )

    def _add_decision(self):
        is_integer = self.rng.random() < 0.25
        value = float(self.rng.integers(-1, 2) if is_integer else self.rng.uniform(-1, 1))
        variable = self._variable(bounds=(-1, 1), within=pyo.Integers if is_integer else pyo.Reals)
        if self.rng.random() < 0.15:
            variable.fix(value)
        self.quantities.append(Quantity(variable, value))

    def _add_helpers(self):
        for _ in range(self.rng.integers(0, 4)):
            source = self._any() if self.rng.random() < 0.6 else self._sum(2)
            self.quantities.append(self._helper(source))

    def _helper(self, source, *, is_input=False):
        """A variable that equals `source` in other units."""
        rng = self.rng
        scale = float(rng.choice([1, 1, -1, 49, 1 / 3, 1e-3, -1e4]))
        offset = scale * float(rng.choice([0, 0, 0.1, -30]))
        value = scale * source.value + offset
        kind = rng.choice(["real", "integer", "fixed"], p=[0.87, 0.08, 0.05])
        if kind == "integer":
            scale, value = 4.0, round(4 * source.value)
            offset = value - scale * source.value
        ends = [value + sign * abs(scale) * float(rng.uniform(0.1, 2)) for sign in (-1, 1)]
        bounds = tuple(end if is_input or rng.random() < 0.35 else None for end in ends)
        variable = self._variable(
            bounds=bounds, within=pyo.Integers if kind == "integer" else pyo.Reals
        )
        if kind == "fixed":
            variable.fix(value)
        # A second row says the same, but for rounding.
        for factor in rng.choice([1, 1, -7, 1 / 49, 1e3], 1 + (rng.random() < 0.2)).tolist():
            self.model.rows.add(
                factor * variable == factor * scale * source.plain + factor * offset
            )
        return Quantity((variable - offset) / scale, source.value)

    def _add_call(self, network, path):
        """The bounds are given or derived. The output may feed back into an earlier quantity."""
        sources = [self._any() for _ in range(network.n_inputs)]
        point = np.array([own.value for own in sources])
        bounds = None
        if self.rng.random() < 0.5:
            sources = [self._helper(own, is_input=True) for own in sources]
        else:
            box = [(x - 0.7, x + 0.9) for x in point.tolist()]
            bounds = relumip.tighten(path, input_bounds=box, proc="lrr", jobs=1)
        outputs = relumip.embed(self.model, path, bounds, [own.plain for own in sources])
        values = network.evaluate(point[None])[0].tolist()
        self.quantities += map(Quantity, outputs, values)
        if self.rng.random() < 0.15:
            self.model.rows.add(sources[0].plain - outputs[0] == sources[0].value - values[0])
        elif self.rng.random() < 0.15:
            outputs[0].setub(values[0] + 0.05)
        elif self.rng.random() < 0.05:
            outputs[0].fix(values[0])

    def _add_row(self):
        body = self._sum(self.rng.integers(1, 4))
        kind = self.rng.choice(["equal", "below", "ranged", "away"], p=[0.3, 0.3, 0.3, 0.1])
        ends = {"equal": (0, 0), "below": (None, 0.2), "ranged": (-0.1, 0.3), "away": (1.5, None)}
        lower, upper = (None if end is None else body.value + end for end in ends[kind])
        row = self.model.rows.add((lower, body.plain, upper))
        if self.rng.random() < 0.1:
            row.deactivate()

    def _add_big_m(self):
        on, body = self._variable(within=pyo.Binary), self._sum(2)
        big = float(self.rng.choice([0.5, 10, 1000]))
        self.model.rows.add(body.plain <= body.value - 0.2 + big * (1 - on))
        self.quantities += [Quantity(on, 0.0)] * 3


def check_pyomo(seed, folder):
    model = RandomModel(seed, folder).model
    model.write(str(folder / "model.lp"))
    expected = highs_optimum(folder / "model.lp")
    result = relumip.solve(model, gap=1e-7, jobs=1, time_limit=60)
    if expected is None:
        assert result.status == "infeasible", result.status
        return
    assert result.status == "optimal", (result.status, result.reason)
    for found in (result.objective, pyo.value(model.goal)):
        assert abs(found - expected) <= 1e-4 * (1 + abs(expected)), (found, expected)
    assert_holds(model)


def assert_holds(model):
    """The model's values meet all its bounds and rows, those of the networks included."""
    for variable in model.component_data_objects(pyo.Var):
        room = 1e-5 * (1 + abs(variable.value))
        assert variable.lb is None or variable.value >= variable.lb - room, variable.name
        assert variable.ub is None or variable.value <= variable.ub + room, variable.name
        assert not variable.is_integer() or variable.value == round(variable.value), variable.name
    for row in model.component_data_objects(pyo.Constraint, active=True):
        terms = generate_standard_repn(row.body, quadratic=False)
        pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
        size = 1 + abs(terms.constant) + sum(abs(w) * (1 + abs(own.value)) for w, own in pairs)
        assert row.slack() >= -1e-5 * size, row.name
