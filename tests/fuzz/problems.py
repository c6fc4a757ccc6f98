"""Random problems, each as files for relumip and as a circuit for the oracle."""

from dataclasses import replace
from itertools import product

import numpy as np

from relumip.network.ir import Network
from tests.support.networks import KINDS, random_network, rescaled, save
from tests.support.oracle import Circuit

FLAVOURS = (
    "free",
    "level",
    "infeasible",
    "integer",
    "flat",
    "nested",
    "single",
    "implies",
    "kinks",
)


class RandomProblem:
    """A `disguised` one has large offsets, odd units and rescaled neurons in its files.

    A `wide` one declares bounds of 1e3 to 1e12 that do not bind, which the oracle never sees.
    """

    fewest_variables = 1
    #: Declarations of variables that the oracle does not have.
    others = ""

    def __init__(self, seed, folder, wide=False):
        self._rng = rng = np.random.default_rng([seed, 1])
        self._folder, self._networks = folder, []
        self.flavour, self.disguised = FLAVOURS[seed % len(FLAVOURS)], rng.random() < 0.3
        n = int(rng.integers(self.fewest_variables, 4))
        integer = [self.flavour == "integer" and (i == 0 or rng.random() < 0.3) for i in range(n)]
        lower = [
            -1.0 if whole or rng.random() < 0.6 else round(rng.uniform(-1, 0.5), 2)
            for whole in integer
        ]
        upper = [low if rng.random() < 0.05 else 1.0 for low in lower]
        if self.flavour == "implies":
            lower, upper, integer = [*lower, 0.0], [*upper, 1.0], [*integer, True]
        self.circuit = circuit = Circuit(lower, upper, integer)
        self.units = [(0.0, 1.0) if whole else self._units() for whole in integer]
        self._x = [
            (
                f"((x{i} - {offset!r}) / {scale!r})" if self.disguised else f"x{i}",
                circuit.variables[i],
            )
            for i, (offset, scale) in enumerate(self.units)
        ]
        inside = rng.uniform(lower, upper)
        self._inside = np.where(integer, np.rint(inside), inside)
        self.constraints, self._lines = [], []
        text, self.objective = self._build()
        self.factor = float(rng.choice([-1, 1]) * self._units()[1])
        if wide:
            text, lower, upper = self._widened(text)
        variables = "".join(
            f"  x{i}: {{type: {'integer' if integer[i] else 'continuous'}, "
            f"lower: {offset + scale * lower[i]!r}, upper: {offset + scale * upper[i]!r}}}\n"
            for i, (offset, scale) in enumerate(self.units)
        )
        self.path = folder / "problem.yaml"
        self.path.write_text(
            "networks:\n"
            + "".join(f"  {name}: {name}.onnx\n" for name in self._networks)
            + f"variables:\n{variables}{self.others}constraints:\n"
            + "".join(f"  c{k}: {line}\n" for k, line in enumerate(self._lines))
            + f"{'minimize' if self.factor > 0 else 'maximize'}: {self.factor!r} * ({text})\n"
        )

    def point(self, variables):
        return [
            (variables[f"x{i}"] - offset) / scale for i, (offset, scale) in enumerate(self.units)
        ]

    def _build(self):
        rng, flavour = self._rng, self.flavour
        first = self._call(self._x)
        arguments = (
            self._x
            if rng.random() < 0.6
            else [self._mix(self._x) for _ in range(rng.integers(1, 3))]
        )
        second = self._call([first[0], self._x[0]] if flavour == "nested" else arguments)
        goal, held = (
            self._mix([first[0], second[-1]] if rng.random() < 0.5 else [first[0]]),
            second[0],
        )
        return self._constrained(goal, held, first)

    def _constrained(self, goal, held, first):
        """The objective, after the flavour's constraints on `held` and on the `first` call."""
        circuit, rng, flavour = self.circuit, self._rng, self.flavour
        level = circuit.value(held[1], self._inside)
        if flavour in ("infeasible", "single"):
            level = circuit.least([held[1]])[0] - (flavour == "infeasible") * 10.0 ** rng.integers(
                -3, 1
            )
            self._hold(held, "<=", level)
        elif flavour == "implies":
            self._hold(held, "==", level, (len(self._x) - 1, 1))
            self._hold(
                self._mix([*self._x, first[-1]]), ">=", rng.uniform(-1, 1), (len(self._x) - 1, 0)
            )
        elif flavour == "flat":
            floor = circuit.value(goal[1], self._inside)
            goal = f"max({goal[0]}, {floor!r})", circuit.maximum(goal[1], floor * circuit.one)
        elif flavour == "kinks":
            other = self._mix(self._x)
            size = f"abs({other[0]})", circuit.maximum(other[1], -other[1])
            low = f"min({held[0]}, {goal[0]})", -circuit.maximum(-held[1], -goal[1])
            goal, both = self._mix([goal, size]), self._mix([low, size])
            self._hold(
                both, str(rng.choice(["<=", ">=", "=="])), circuit.value(both[1], self._inside)
            )
        elif flavour != "free":
            self._hold(held, "==", level if rng.random() < 0.7 else round(level))
        if rng.random() < 0.3:
            row = self._mix([*self._x, first[-1]])
            self._hold(row, "<=", circuit.value(row[1], self._inside) + rng.uniform(-0.1, 0.3))
        return goal

    def _widened(self, text):
        """The objective's text and the declared bounds, after something else holds the box."""
        circuit, rng = self.circuit, self._rng
        free = np.flatnonzero(~circuit.integer & (circuit.upper > circuit.lower))
        lower, upper = circuit.lower.copy(), circuit.upper.copy()
        way = rng.choice(["network", "rows", "cost"]) if len(free) else None
        if way == "cost" and circuit.least([0 * circuit.one], self.constraints)[0] < np.inf:
            text = self._charge_for_distance(text, free)
        elif way == "rows":
            self._hold_in_diamond(free)
        elif way is not None:
            self._hold_by_network(free)
        reach = 10.0 ** rng.integers(3, 13, len(free) if rng.random() < 0.3 else 1)
        lower[free], upper[free] = -reach, reach
        return text, lower.tolist(), upper.tolist()

    def _hold_by_network(self, free):
        """Its output is the distance from the box, so only a search can tell that it is bounded."""
        axes, ends = np.eye(len(free)), (self.circuit.lower[free], -self.circuit.upper[free])
        layers = [
            ("relu", np.vstack([-axes, axes]), np.concatenate(ends)),
            ("output", np.ones((1, 2 * len(free))), [0.0]),
        ]
        save(Network.from_layers("fence", len(free), layers), self._folder / "fence.onnx")
        self._networks.append("fence")
        self._lines.append(f"fence({', '.join(self._x[i][0] for i in free)}) <= 0")

    def _hold_in_diamond(self, free):
        """No row bounds a variable on its own."""
        low, high = self.circuit.lower[free].tolist(), self.circuit.upper[free].tolist()
        for signs in product((-1, 1), repeat=len(free)):
            weights = [2 * sign / (b - a) for sign, a, b in zip(signs, low, high, strict=True)]
            pairs = [(w, self._x[i]) for w, i in zip(weights, free, strict=True)]
            text = " + ".join(f"{w!r} * {part[0]}" for w, part in pairs)
            level = 1 + np.dot(weights, np.add(low, high)) / 2
            self._hold((f"({text})", sum(w * part[1] for w, part in pairs)), "<=", level)

    def _charge_for_distance(self, text, free):
        """Each step from the origin costs at least twice what it can gain.

        There is a solution in [-1, 1], so none better is beyond 20, where the oracle's box ends.
        """
        circuit = self.circuit
        price = round(2 * circuit.steepness(self.objective) + 1, 1)
        for i in free:
            name, variable = self._x[i]
            text += f" + {price!r} * abs({name})"
            self.objective = self.objective + price * circuit.maximum(variable, -variable)
        circuit.lower[free], circuit.upper[free] = -20.0, 20.0
        return text

    def _units(self):
        if not self.disguised:
            return 0.0, 1.0
        scale = float(10.0 ** self._rng.integers(-6, 8))
        return scale * float(self._rng.choice([0, 3, 1000])), scale

    def _call(self, arguments):
        rng = self._rng
        hidden = [(4,), (6,), (4, 3), (5, 4), (3, 3, 3)][rng.integers(5)]
        sizes = (len(arguments), *hidden, int(rng.choice([1, 1, 2])))
        network = random_network(int(rng.integers(1 << 30)), sizes, str(rng.choice(KINDS)))
        return self._declared(network)(arguments)

    def _declared(self, network):
        """Save the network, and return the function that calls it."""
        rng, name = self._rng, f"f{len(self._networks)}"
        inputs, (offset, scale) = [self._units() for _ in range(network.n_inputs)], self._units()
        neurons = 10.0 ** (rng.integers(-4, 5, network.n_neurons) * self.disguised)
        save(
            rescaled(network, np.transpose(inputs), (offset, scale), neurons),
            self._folder / f"{name}.onnx",
        )
        self._networks.append(name)

        def called(arguments):
            texts = (
                f"{o!r} + {s!r} * {text}"
                for (o, s), (text, _) in zip(inputs, arguments, strict=True)
            )
            call = f"{name}({', '.join(texts)})"
            outputs = self.circuit.call(network, [function for _, function in arguments])[
                network.outputs
            ]
            return [
                (f"(({call}[{i}] - {offset!r}) / {scale!r})", output)
                for i, output in enumerate(outputs)
            ]

        return called

    def _mix(self, parts):
        weights = (
            self._rng.choice([-1, 1], len(parts)) * self._rng.uniform(0.3, 1.5, len(parts))
        ).round(1)
        pairs = list(zip(weights.tolist(), parts, strict=True))
        text = " + ".join(f"{weight} * {text}" for weight, (text, _) in pairs)
        return f"({text})", sum(weight * function for weight, (_, function) in pairs)

    def _hold(self, part, relation, level, switch=None):
        scale, excess = self._units()[1], part[1] - level * self.circuit.one
        line = f"{scale!r} * {part[0]} {relation} {scale * float(level)!r}"
        self._lines.append(
            line if switch is None else f"implies(x{switch[0]} == {switch[1]}, {line})"
        )
        signs = {"<=": [1], ">=": [-1], "==": [1, -1]}[relation]
        self.constraints += [(sign * excess, switch) for sign in signs]


class MergedProblem(RandomProblem):
    """Calls that share their inputs, of which the problem sees combinations."""

    fewest_variables = 2
    SHAPES = ("twins", "ensemble", "shifted", "chained", "subset")

    def __init__(self, seed, folder):
        self.shape = self.SHAPES[seed % len(self.SHAPES)]
        super().__init__(seed, folder)

    def _build(self):
        rng = self._rng
        arguments = self._x if rng.random() < 0.7 else [self._mix(self._x) for _ in range(2)]
        calls = getattr(self, f"_{self.shape}")(arguments)
        (first, one), (last, other) = calls[0][0], calls[-1][0]
        goal = f"({first} - {last})", one - other
        if self.shape == "ensemble":
            goal = self._mix([outputs[0] for outputs in calls])
        if rng.random() < 0.3:
            goal = f"(-abs({goal[0]}))", -self.circuit.maximum(goal[1], -goal[1])
        held = [calls[0][-1], self._mix([outputs[-1] for outputs in calls])][rng.integers(2)]
        return self._constrained(goal, held, calls[0])

    def _twins(self, arguments):
        """The second has all its weights changed a little, or only its outputs'."""
        rng, network = self._rng, self._small(len(arguments))
        weights = network.weights.copy()
        changed = slice(weights.indptr[network.outputs.start] * rng.integers(2), None)
        noise = rng.normal(0, 10.0 ** rng.integers(-4, 0), weights.nnz)
        weights.data[changed] *= 1 + noise[changed]
        return [self._declared(n)(arguments) for n in (network, replace(network, weights=weights))]

    def _ensemble(self, arguments):
        return [self._declared(self._small(len(arguments), 3))(arguments) for _ in range(3)]

    def _shifted(self, arguments):
        """The step is a constant or follows a variable, and may pass through one of the user's."""
        rng, call = self._rng, self._declared(self._small(len(arguments)))
        step = float(10.0 ** rng.integers(-3, 1))
        by = self._x[-1] if rng.random() < 0.7 else ("1", self.circuit.one)
        text, function = f"({arguments[0][0]} + {step} * {by[0]})", arguments[0][1] + step * by[1]
        if rng.random() < 0.4:
            self._lines.append(f"moved == {text}")
            self.others = "  moved: {lower: -10, upper: 10}\n"
            text = "moved"
        return [call([(text, function), *arguments[1:]]), call(arguments)]

    def _chained(self, arguments):
        first = self._declared(self._small(len(arguments)))(arguments)
        passed = first[0] if self._rng.random() < 0.5 else self._mix([first[0], arguments[0]])
        return [first, self._declared(self._small(len(arguments) + 1))([*arguments, passed])]

    def _subset(self, arguments):
        parts = arguments, [arguments[-1], ("0.25", 0.25 * self.circuit.one), *arguments[1:-1]]
        return [self._declared(self._small(len(part)))(part) for part in parts]

    def _small(self, n_inputs, n_shapes=5):
        rng = self._rng
        hidden = [(4,), (5,), (3, 2), (4, 3), (3, 3, 2)][rng.integers(n_shapes)]
        sizes = (n_inputs, *hidden, int(rng.choice([1, 1, 2])))
        return random_network(int(rng.integers(1 << 30)), sizes, str(rng.choice(KINDS)))


class DeepProblem(RandomProblem):
    """Deep networks of two or three variables, whose relaxations leave a tree to search."""

    fewest_variables = 2

    def _call(self, arguments):
        rng = self._rng
        hidden = [(5, 5), (4, 4, 4), (5, 4, 3)][rng.integers(3)]
        kind = str(rng.choice(["plain", "plain", "skips", "twins", "integer"]))
        network = random_network(int(rng.integers(1 << 30)), (len(arguments), *hidden, 1), kind)
        return self._declared(network)(arguments)
