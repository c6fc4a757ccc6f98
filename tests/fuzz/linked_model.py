"""A problem built term by term, then written for relumip, solved by HiGHS, or evaluated.

Everything is held in plain units, in which values are about 1. Only the files have other units.
"""

from dataclasses import dataclass

import highspy
import numpy as np

from relumip.network.ir import Network
from tests.support.networks import save

SIGNS = {"<=": (1,), ">=": (-1,), "==": (1, -1)}


@dataclass(frozen=True, eq=False)
class Column:
    """A variable or a call's output. In the file it is `text`, and `unit` times as large."""

    text: str
    unit: float
    low: float
    high: float
    planted: float
    integer: bool = False


class Sum:
    """An affine function of columns. Its constant is the sum of its `addends`."""

    def __init__(self, terms=(), constant=0.0, addends=None):
        self.terms = {column: float(w) for column, w in dict(terms).items() if w}
        self.constant = float(constant)
        self.addends = addends or ((self.constant,) if constant else ())

    def __add__(self, other):
        if not isinstance(other, Sum):
            other = Sum(constant=other)
        added = {column: self.terms.get(column, 0) + w for column, w in other.terms.items()}
        return Sum(self.terms | added, self.constant + other.constant, self.addends + other.addends)

    def __mul__(self, factor):
        terms = {column: factor * w for column, w in self.terms.items()}
        return Sum(terms, factor * self.constant, tuple(float(factor * a) for a in self.addends))

    def __sub__(self, other):
        return self + -1 * other

    def __rsub__(self, other):
        return -1 * self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def at(self, values):
        return self.constant + sum(w * values[column] for column, w in self.terms.items())

    @property
    def planted(self):
        """The value at the point that the problem is built around."""
        return self.at({column: column.planted for column in self.terms})

    @property
    def high(self):
        return self.at({c: c.high if w > 0 else c.low for c, w in self.terms.items()})

    @property
    def low(self):
        return -(-1 * self).high

    def text(self, unit):
        weights = {column: w * (unit / column.unit) for column, w in self.terms.items()}
        parts = [c.text if w == 1 else f"{w!r} * {c.text}" for c, w in weights.items()]
        if self.constant or not parts:
            parts.append(repr(self.constant * unit))
        return " + ".join(parts)


@dataclass(frozen=True, eq=False)
class Net:
    """Dense layers as (weights, biases), with a ReLU after each but the last."""

    name: str
    layers: list
    input_units: list
    output_units: list

    def __call__(self, point):
        for weights, bias in self.layers[:-1]:
            point = np.maximum(weights @ point + bias, 0)
        weights, bias = self.layers[-1]
        return weights @ point + bias

    def intervals(self, arguments):
        """The least and greatest value that interval arithmetic gives each layer's sums."""
        low, high = np.array([(argument.low, argument.high) for argument in arguments]).T
        for weights, bias in self.layers:
            centre = weights @ (low + high) / 2 + bias
            radius = np.abs(weights) @ (high - low) / 2
            yield centre - radius, centre + radius
            low, high = np.maximum(centre - radius, 0), np.maximum(centre + radius, 0)

    def save(self, folder):
        layers = [["relu", *layer] for layer in self.layers]
        layers[0][1] = layers[0][1] / self.input_units
        _, weights, bias = layers[-1]
        units = np.array(self.output_units)
        layers[-1] = ["output", units[:, None] * weights, units * bias]
        network = Network.from_layers(self.name, len(self.input_units), layers)
        save(network, folder / f"{self.name}.onnx")


@dataclass(frozen=True)
class Row:
    """`excess` stands in `relation` to 0, wherever `when` (a binary, or 1 less one) is 1."""

    excess: Sum
    relation: str
    unit: float
    when: Sum | None

    def sides(self):
        """Functions that are at most 0 where the row holds, with a big-M for the condition."""
        for sign in SIGNS[self.relation]:
            side = sign * self.excess
            yield side if self.when is None else side - max(side.high, 0) * (1 - self.when)

    def lines(self, big_m):
        if self.when is not None and big_m:
            return [f"{side.text(self.unit)} <= 0" for side in self.sides()]
        left = Sum(self.excess.terms).text(self.unit)
        # Bare rounding would be taken at its word, and HiGHS would solve another problem.
        constant = self.excess.constant
        addends = self.excess.addends if 0 < abs(constant) < 1e-14 else [constant]
        line = f"{left} {self.relation} {' + '.join(repr(-a * self.unit) for a in addends)}"
        if self.when is None:
            return [line]
        [binary] = self.when.terms
        return [f"implies({'1 - ' * bool(self.when.constant)}{binary.text}, {line})"]


class Model:
    """It minimises `cost`. Its file may maximise the opposite."""

    def __init__(self):
        self.variables = {}  # name -> index -> column
        self.declared = {}  # name -> the bounds in the file, where they are not the column's
        self.calls = []
        self.rows = []
        self.cost = Sum()

    def variable(self, name, index, ends, planted, unit=1.0, integer=False):
        """Variables of one name share their bounds, their unit and their type."""
        column = Column(f"{name}[{index}]", 1.0 if integer else unit, *ends, planted, integer)
        self.variables.setdefault(name, {})[index] = column
        return Sum({column: 1})

    def binary(self, name, index, planted):
        return self.variable(name, index, (0, 1), planted, integer=True)

    def call(self, net, arguments):
        texts = map(Sum.text, arguments, net.input_units)
        text = f"{net.name}({', '.join(texts)})"
        *_, (low, high) = net.intervals(arguments)
        planted = net(np.array([argument.planted for argument in arguments]))
        facts = zip(net.output_units, low.tolist(), high.tolist(), planted.tolist(), strict=True)
        outputs = [Column(f"{text}[{k}]", *fact) for k, fact in enumerate(facts)]
        self.calls.append((net, arguments, outputs))
        return [Sum({output: 1}) for output in outputs]

    def hold(self, left, relation, right, unit=1.0, when=None):
        self.rows.append(Row(left - right, relation, unit, when))

    def write(self, path, factor, big_m, ordered):
        """The objective is `factor` times the cost. `ordered` puts any list in the file's order."""
        nets = dict.fromkeys(net for net, _, _ in self.calls)
        for net in nets:
            net.save(path.parent)
        rows = ordered([line for row in self.rows for line in row.lines(big_m)])
        sections = {
            "sets": [f"{name}_set: {ordered(list(own))}" for name, own in self.variables.items()],
            "networks": [f"{net.name}: {net.name}.onnx" for net in nets],
            "variables": [self._declaration(name) for name in self.variables],
            "constraints": [f"c{k}: {line}" for k, line in enumerate(rows)],
        }
        text = "".join(
            f"{section}:\n" + "".join(f"  {line}\n" for line in ordered(lines))
            for section, lines in sections.items()
        )
        sense = "minimize" if factor > 0 else "maximize"
        path.write_text(f"{text}{sense}: {self.cost.text(factor)}\n")

    def _declaration(self, name):
        column, *_ = self.variables[name].values()
        kind = "integer" if column.integer else "continuous"
        if column.integer and (column.low, column.high) == (0, 1):
            return f"{name}[{name}_set]: binary"
        low, high = self.declared.get(name, (column.low * column.unit, column.high * column.unit))
        ends = {"lower": low, "upper": high}
        bounds = "".join(f", {key}: {end!r}" for key, end in ends.items() if np.isfinite(end))
        return f"{name}[{name}_set]: {{type: {kind}{bounds}}}"

    def _columns(self):
        return [column for family in self.variables.values() for column in family.values()]

    def evaluated(self, variables):
        """The cost of a result's variables, and the most by which they break a bound or a row."""
        values = {column: variables[column.text] / column.unit for column in self._columns()}
        excesses = [max(column.low - x, x - column.high) for column, x in values.items()]
        excesses += [np.inf for column, x in values.items() if column.integer and x != round(x)]
        for net, arguments, outputs in self.calls:
            point = np.array([argument.at(values) for argument in arguments])
            values.update(zip(outputs, net(point), strict=True))
        for row in self.rows:
            if row.when is None or row.when.at(values) == 1:
                excesses += [sign * row.excess.at(values) for sign in SIGNS[row.relation]]
        return self.cost.at(values), np.max(excesses)

    def least(self, room):
        """The least cost by HiGHS, with `room` in every row. It is infinite with no solution."""
        columns, sides = self._columns(), []
        for call in self.calls:
            _embed(*call, columns, sides)
        sides += [side - room for row in self.rows for side in row.sides()]
        return _least(self.cost, columns, sides)


def _embed(net, arguments, outputs, columns, sides):
    """For y = max(t, 0) with t in [L, U] and a binary z: t <= y <= t - L (1 - z) and y <= U z."""
    layer = arguments
    for (weights, bias), ends in zip(net.layers, net.intervals(arguments), strict=True):
        totals = [
            sum(map(Sum.__mul__, layer, row), Sum(constant=b))
            for row, b in zip(weights, bias, strict=True)
        ]
        if weights is net.layers[-1][0]:
            break
        layer = []
        for total, low, high in zip(totals, *(end.tolist() for end in ends), strict=True):
            columns += [Column("y", 1, 0, max(high, 0), 0), Column("z", 1, 0, 1, 0, integer=True)]
            y, z = (Sum({column: 1}) for column in columns[-2:])
            sides += [total - y, y - total + low * (1 - z), y - high * z]
            layer.append(y)
    columns += outputs
    for total, output in zip(totals, outputs, strict=True):
        sides += [sign * (total - Sum({output: 1})) for sign in SIGNS["=="]]


def _least(cost, columns, sides):
    """The least `cost` where all `sides` are at most 0."""
    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "mip_rel_gap": 1e-9,
        "mip_abs_gap": 1e-9,
        "mip_feasibility_tolerance": 1e-8,
    }
    for option, value in options.items():
        highs.setOptionValue(option, value)
    number = {column: j for j, column in enumerate(columns)}
    for column, j in number.items():
        highs.addCol(cost.terms.get(column, 0.0), column.low, column.high, 0, [], [])
        if column.integer:
            highs.changeColIntegrality(j, highspy.HighsVarType.kInteger)
    for side in sides:
        indices = [number[column] for column in side.terms]
        highs.addRow(-np.inf, -side.constant, len(indices), indices, list(side.terms.values()))
    highs.run()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return np.inf
    assert status == highspy.HighsModelStatus.kOptimal, f"HiGHS: {status}"
    return highs.getObjectiveValue() + cost.constant
