"""Random problems with smooth networks and nonlinear terms, each as a file and as a function."""

import json
import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tests.fuzz.grids import Landscape
from tests.fuzz.smooth_networks import NUMPY, Dense, random_layers, sigmoid

_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}


@dataclass(frozen=True)
class Term:
    """`at` takes an algebra, and each variable's values by its name."""

    text: str
    at: Callable

    def _with(self, sign, other):
        if not isinstance(other, Term):
            number = other if isinstance(other, int) else float(other)
            other = Term(f"({number!r})", lambda *_: number)
        combine = _OPERATORS[sign]
        return Term(
            f"({self.text} {sign} {other.text})",
            lambda m, x: combine(self.at(m, x), other.at(m, x)),
        )

    def __add__(self, other):
        return self._with("+", other)

    def __sub__(self, other):
        return self._with("-", other)

    def __mul__(self, other):
        return self._with("*", other)

    def __truediv__(self, other):
        return self._with("/", other)

    def __pow__(self, other):
        return self._with("**", other)

    def into(self, name):
        def at(m, x):
            value = self.at(m, x)
            return sigmoid(m, value) if name == "sigmoid" else getattr(m, name)(value)

        return Term(f"{name}({self.text})", at)


def _named(name):
    return Term(name, lambda _, x: x[name])


def _total(terms):
    return sum(terms[1:], terms[0])


class SmoothProblem:
    """The free variables span the landscape; each other one is defined by an equality.

    Costs and rows are of about size 1. The file has them multiplied, the cost by `factor`.
    With `raw`, it also has the nonlinear terms' arguments in units such as pascals.
    """

    def __init__(self, seed, folder, *, raw=False):
        self._rng = rng = np.random.default_rng([seed, 7])
        self._raw = np.random.default_rng([seed, 9]) if raw else None
        self._folder, self.path = folder, folder / "problem.yaml"
        self._is_disguised, self._is_wide = rng.random() < 0.3, rng.random() < 0.2
        self._file = {"networks": {}, "variables": {}, "constraints": {}}
        self._free, self._defined, self._rows, self._samples = {}, {}, [], {}
        flavours = ("networks", "terms", "mixed", "mixed", "chain", "budget")
        self.flavour = ("terms", "terms", "mixed")[seed % 3] if raw else flavours[seed % 6]
        self.has_blocks = self.flavour in ("chain", "budget")
        self._cost = {"chain": self._chain, "budget": self._budget}.get(self.flavour, self._few)()
        self.factor = float(rng.choice([1, -1]) * self._unit())
        self._file["minimize" if self.factor > 0 else "maximize"] = (self._cost * self.factor).text
        sections = {name: section for name, section in self._file.items() if section}
        self.path.write_text(json.dumps(sections, indent=1))
        lower, upper, is_integer = map(np.array, zip(*self._free.values(), strict=True))
        is_equality = np.array([is_equality for _, is_equality in self._rows], dtype=bool)
        self.landscape = Landscape(self.values, lower, upper, is_integer, is_equality)

    def values(self, points, m=NUMPY):
        """The cost and the rows, from a row of `points` for each free variable."""
        x = dict(zip(self._free, points, strict=True))
        for name, term in self._defined.items():
            x[name] = term.at(m, x)
        return self._cost_and_rows(m, x)

    def point(self, variables):
        return np.array([variables[name] for name in self._free], dtype=float)

    def evaluated(self, variables):
        """The cost of a solution, and the most by which it breaks anything."""
        x = {name: np.array([value], dtype=float) for name, value in variables.items()}
        values = self._cost_and_rows(NUMPY, x)
        errors = [self.landscape.excess(values)[0]]
        errors += [abs(term.at(NUMPY, x) - x[name])[0] for name, term in self._defined.items()]
        for name, (low, high, is_integer) in self._free.items():
            value = variables[name]
            errors.append(max(low - value, value - high) / (high - low or abs(high) or 1))
            errors.append(abs(value - round(value)) * is_integer)
        return values[0, 0], np.max(errors)

    def _cost_and_rows(self, m, x):
        return np.array([term.at(m, x) for term in (self._cost, *(row for row, _ in self._rows))])

    def _pick(self, options):
        return options[self._rng.integers(len(options))]

    def _number(self, low, high):
        return round(float(self._rng.uniform(low, high)), 3)

    def _unit(self):
        return 10.0 ** int(self._rng.integers(-4, 6)) if self._is_disguised else 1.0

    def _state(self, text):
        self._file["constraints"][f"c{len(self._file['constraints'])}"] = text

    def _declare(self, low, high, is_integer=False):
        name = f"x{len(self._free)}"
        self._free[name] = (float(low), float(high), is_integer)
        samples = self._rng.uniform(low, high, 300)
        self._samples[name] = samples.round() if is_integer else samples
        entry = {"lower": low, "upper": high} | ({"type": "integer"} if is_integer else {})
        if self._is_wide and self._rng.random() < 0.5:
            entry["upper"] = self._pick([1e6, 1e9]) * (high - low + 1) + high
            self._state(f"{name} <= {high!r}")
        self._file["variables"][name] = entry
        return _named(name)

    def _continuous(self, may_be_fixed=False):
        """A term that spans [-1, 1]."""
        if may_be_fixed and self._rng.random() < 0.08:
            return self._declare(*[self._number(-1, 1)] * 2)
        if not self._is_disguised:
            return self._declare(-1, 1)
        scale = self._unit()
        offset = scale * self._pick([0, 1, 300])
        return (self._declare(offset - scale, offset + scale) - offset) / scale

    def _integer(self):
        return self._declare(-2, 2, is_integer=True) * 0.5

    def _binary(self):
        switch = self._declare(0, 1, is_integer=True)
        self._file["variables"][switch.text] = "binary"
        return switch

    def _define(self, term, limit=None):
        """A variable that equals the term, within +-limit."""
        name = f"y{len(self._defined)}"
        self._defined[name], self._samples[name] = term, term.at(NUMPY, self._samples)
        entry = {"lower": -1e9, "upper": 1e9} if self._is_wide else "continuous"
        if limit is not None:
            entry = {"lower": -limit, "upper": limit}
            self._rows += [(_named(name) * sign - limit, False) for sign in (1, -1)]
        self._file["variables"][name] = entry
        self._state(f"{name} == {term.text}")
        return _named(name)

    def _require(self, term, sign, level, switch=None):
        unit = self._unit()
        text = f"{(term * unit).text} {sign} {float(level * unit)!r}"
        row = (term - level) * (-1 if sign == ">=" else 1)
        self._state(text if switch is None else f"implies({switch.text}, {text})")
        self._rows.append((row if switch is None else row * switch, sign == "=="))

    def _sized(self, term):
        """Shrunk to about size 1."""
        size = np.abs(term.at(NUMPY, self._samples)).max()
        return term * float(f"{1 / size:.2g}") if size > 2 else term

    def _network(self, n_inputs):
        """A function from terms to the terms of the outputs. The file may be in other units."""
        rng, name = self._rng, f"f{len(self._file['networks'])}"
        layers = random_layers(rng, n_inputs, self._pick([1, 2, 3]))
        weights, bias, last = layers[-1]
        size = np.abs(Dense(layers).outputs(NUMPY, rng.uniform(-1, 1, (n_inputs, 200)))).max()
        weights, bias = weights / max(size, 0.1), bias / max(size, 0.1)
        out_unit, in_unit = self._unit(), self._unit()
        if rng.random() < 0.15:
            last = self._pick(["softmax", "logsoftmax"]) if len(bias) > 1 else "sigmoid"
            weights, bias, out_unit = 2 * weights, 2 * bias, 1.0
        layers[-1] = (weights * out_unit, bias * out_unit, last)
        weights, bias, first = layers[0]
        offset = self._pick([0, 3]) * self._is_disguised
        layers[0] = (weights / in_unit, bias - offset * weights.sum(axis=1), first)
        network = Dense(layers, self._pick([np.float32, np.float32, np.float64]))
        network.save(self._folder / f"{name}.onnx")
        self._file["networks"][name] = f"{name}.onnx"

        def output(arguments, k):
            def at(m, x):
                return network.outputs(m, np.array([term.at(m, x) for term in arguments]))[k]

            term = Term(f"{name}({', '.join(term.text for term in arguments)})[{k}]", at)
            return term / out_unit if self._is_disguised else term

        def call(*arguments):
            if self._is_disguised:
                arguments = [(term + offset) * in_unit for term in arguments]
            return [output(arguments, k) for k in range(network.n_outputs)]

        return call

    def _positive(self, term):
        """Plainly above 0, whatever the term's bounds are."""
        shapes = [term**2, term.into("abs"), term.into("sigmoid"), term.into("tanh") + 1]
        return self._pick(shapes) + self._pick([0.05, 0.5, 1])

    def _raw_unit(self):
        return 10.0 ** int(self._raw.integers(-8, 9))

    def _power(self, base, exponent):
        plain = base.into("sqrt") if exponent == "sqrt" else base**exponent
        if self._raw is None:
            return plain
        unit, exponent = self._raw_unit(), 0.5 if exponent == "sqrt" else exponent
        return Term(((base * unit) ** exponent / unit**exponent).text, plain.at)

    def _ratio(self, a, b):
        if self._raw is None:
            return a / b
        unit = self._raw_unit()
        return Term((a / (b * unit) * unit).text, (a / b).at)

    def _product(self, a, b):
        if self._raw is None:
            return a * b
        first, second = self._raw_unit(), self._raw_unit()
        return Term(((a * first) * (b * second) / (first * second)).text, (a * b).at)

    def _log(self, a):
        if self._raw is None:
            return a.into("log")
        unit = self._raw_unit()
        return Term(((a * unit).into("log") - np.log(unit)).text, a.into("log").at)

    def _exp(self, a):
        if self._raw is None:
            return a.into("exp")
        unit = self._raw_unit() ** 2
        return Term(((a + np.log(unit)).into("exp") / unit).text, a.into("exp").at)

    def _nonlinear(self, terms, spans):
        """One operation on some of `terms`. Those in `spans` lie within [-1, 1]."""
        a, b = self._pick(terms), self._pick(terms)
        shifted = self._pick(spans) + self._pick([1.01, 1.5, 3])
        positive = self._pick([self._positive(b), shifted])
        # In other units, rounding could take this a hair below 0.
        from_zero = positive if self._is_disguised or self._raw else self._pick(spans) + 1
        options = [
            self._product(a, b),
            self._product(a, b),
            (a + self._number(-1, 1)) * (b - self._pick(terms) * 0.5),
            self._ratio(a, positive),
            self._ratio(a, positive * -1),
            self._power(a - self._number(-1, 1), 2),
            self._power(a, self._pick([3, 4, 5])),
            self._power(positive, self._pick([-2, -1, -0.5, 0.3, 1.5])),
            self._power(from_zero, self._pick([0.5, 0.7, 1.5, 2.5])),
            self._power(self._pick([positive, from_zero]), "sqrt"),
            self._log(positive),
            self._exp(a * self._number(-2, 2)),
            (a * self._number(1, 6)).into(self._pick(["tanh", "sigmoid"])),
            (a - b * 0.5).into("abs"),
        ]
        return self._sized(self._pick(options))

    def _mix(self, terms, count):
        order = self._rng.permutation(len(terms))[:count]
        return _total([terms[k] * (self._number(0.3, 1) * self._pick([1, -1])) for k in order])

    def _limit(self, term, signs, switch=None):
        """A row that cuts through the samples, or that lies beyond all of them."""
        sign, values = self._pick(signs), term.at(NUMPY, self._samples)
        level = np.quantile(values, self._rng.uniform(0.15, 0.85))
        if self._rng.random() < 0.12:
            beyond = self._pick([0.02, 0.3]) * np.ptp(values)
            level = values.max() + beyond if sign == ">=" else values.min() - beyond
        # Where a term is level, as x ** 5 is at 0, the rows' tolerance decides everything.
        if np.ptp(values) > 1e-2 and not (self._raw and abs(level) < 1e-5):
            self._require(term, sign, round(float(level), 5), switch)

    def _few(self):
        """Up to four variables, which all calls and terms share."""
        rng = self._rng
        spans = [self._continuous(may_be_fixed=k > 0) for k in range(self._pick([1, 2, 2, 3]))]
        if rng.random() < 0.3:
            spans.append(self._integer())
        switch = self._binary() if len(spans) < 4 and rng.random() < 0.3 else None
        made = []

        def add_terms(count):
            for _ in range(count):
                term = self._nonlinear(spans + made, spans)
                made.append(self._define(term) if rng.random() < 0.2 else term)

        add_terms({"networks": 0, "terms": rng.integers(2, 5), "mixed": 1}[self.flavour])
        for _ in range(0 if self.flavour == "terms" else self._pick([1, 1, 2])):
            n_inputs = rng.integers(1, len(spans) + 1)
            call = self._network(n_inputs)
            for _ in range(self._pick([1, 1, 1, 2])):
                arguments = [spans[k] for k in rng.permutation(len(spans))[:n_inputs]]
                if rng.random() < 0.4:
                    arguments[0] = self._pick([*made, self._mix(spans, 2), arguments[-1]])
                made += call(*arguments)
        add_terms(self._pick([0, 1, 2]) if self.flavour == "mixed" else 0)
        for number in range(self._pick([0, 1, 1, 2])):
            term = self._mix(made, self._pick([1, 1, 2]))
            signs = ["<=", ">="] if number else ["<=", ">=", "=="]
            self._limit(term, signs, switch if rng.random() < 0.4 else None)
        cost = self._mix(made[-4:], 3)
        if switch is not None:
            cost += switch * (self._pick(made) + self._number(-0.5, 0.5))
        return cost + self._mix(spans, 2) * 0.3 if rng.random() < 0.6 else cost

    def _chain(self):
        """A state passes through a few periods: as a stock, or as an input of the network."""
        is_fed_back, is_switched = self._rng.random() < 0.5, self._rng.random() < 0.25
        n_controls = 1 if is_fed_back else self._pick([1, 1, 2])
        call, is_squared = self._network(n_controls + is_fed_back), self._rng.random() < 0.5
        state, costs = self._declare(*[self._number(-0.5, 0.5)] * 2), []
        for _ in range(self._rng.integers(3, 6)):
            controls = [self._continuous() for _ in range(n_controls)]
            outputs = call(*controls, *[state] * is_fed_back)
            change = outputs[0] * self._binary() if is_switched else outputs[0]
            usual = float(np.median(change.at(NUMPY, self._samples)))
            state = self._define(state * self._pick([1, 0.9]) + change - round(usual, 3), limit=1)
            effort = controls[0] ** 2 if is_squared else controls[0]
            costs.append(effort * self._number(0.1, 1) + outputs[-1] * self._number(-1, 1))
        if self._rng.random() < 0.6:
            self._limit(state, ["<=", ">=", "=="])
        return _total(costs) + (state - 0.3) ** 2 if is_squared else _total(costs)

    def _budget(self):
        """Blocks that share nothing but a row or two."""
        n_inputs, is_priced = self._pick([1, 1, 2]), self._rng.random() < 0.4
        call, costs, spent, made = self._network(n_inputs), [], [], []
        for _ in range(self._rng.integers(3, 7)):
            own = self._integer() if self._rng.random() < 0.15 else self._continuous()
            outputs = call(own, *(self._continuous() for _ in range(n_inputs - 1)))
            gain = outputs[0] * (own + 1.5) if is_priced else outputs[0]
            costs.append(gain * self._number(0.3, 1))
            spent.append(own * self._number(0.5, 1))
            made.append(outputs[-1])
        self._limit(_total(spent), ["<=", ">=", "=="])
        if self._rng.random() < 0.3:
            self._limit(_total(made), ["<=", ">="])
        return _total(costs)
