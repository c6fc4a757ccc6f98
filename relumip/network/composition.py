"""One network from several, joined by affine maps, with a bound on what rounding has changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from relumip.arrays import Floats, Indices, power_of_two, roundoff
from relumip.network.activation import PRODUCT, RELU, Activation
from relumip.network.bounds import Bounds
from relumip.network.curves import CURVES
from relumip.network.ir import Network
from relumip.network.samples import sample_box

_SAMPLES = 32
_TANH = Activation("tanh")
_SIGMOID = Activation("sigmoid")
#: A neuron that is written beside another takes up to so many.
_PAIRED = 6
#: Slopes are taken this far to either side of a bend, which may be a kink.
_BESIDE = 1e-9
#: An argument whose size is within this factor of 1 keeps its units.
_USUAL = 16


@dataclass(frozen=True, eq=False)
class Values:
    """Each row of `weights` is a constant, then a weight for each activation of a composition.

    On the box, each exact value is within its entry of `errors` of what its row gives.
    """

    weights: Floats
    errors: Floats

    @staticmethod
    def join(parts: Sequence["Values"]) -> "Values":
        weights = np.vstack([part.weights for part in parts])
        return Values(weights, np.concatenate([part.errors for part in parts]))

    def __getitem__(self, which: slice | Indices) -> "Values":
        return Values(self.weights[which], self.errors[which])

    def times(self, factors: Floats) -> "Values":
        """For factors that are powers of two."""
        return Values(self.weights * factors[:, None], self.errors * factors)


class Composition:
    """A network in the making, on a `box` of inputs, with room for `n_neurons`.

    A ReLU, tanh or sigmoid that differs from an earlier call's by less than the share `near` of its
    size is written as that one and a small difference.
    """

    def __init__(self, box: Bounds, n_neurons: int, near: float = 0.0) -> None:
        n_neurons *= _PAIRED if near else 1
        self._near = near
        self._n_inputs = len(box)
        self._width = 1 + len(box) + n_neurons
        #: For each activation: the size that it cannot exceed, its bounds, and its layer.
        self._sizes = np.concatenate([[1.0], box.size, np.zeros(n_neurons)])
        self._bounds = Bounds.join([Bounds.at(np.ones(1)), box, Bounds.at(np.zeros(n_neurons))])
        self._layers = np.zeros(self._width, dtype=np.int64)
        self._neurons: list[Floats] = []
        self._kinds: list[Activation] = []
        self._positions: dict[tuple[Activation, bytes], int] = {}
        #: Each activation at some points, and the neurons that others may be written beside.
        self._sampled = np.zeros((self._width, _SAMPLES))
        self._sampled[0] = 1.0
        self._sampled[1 : 1 + len(box)] = sample_box(box, _SAMPLES).T
        self._partners: dict[Activation, list[int]] = {RELU: [], _TANH: [], _SIGMOID: []}
        self.one = self._activations([0], np.zeros(1))
        self.inputs = self._activations(range(1, 1 + len(box)), np.zeros(len(box)))

    def affine(self, matrix: Floats, values: Values, constants: Floats) -> Values:
        """`matrix @ values + constants`, where the matrix and constants may be rounded once."""
        weights = matrix @ values.weights
        weights[:, 0] += constants
        share = roundoff(matrix.shape[1] + 1)
        sizes = np.abs(values.weights) @ self._sizes
        inherited = (1 + share) * (np.abs(matrix) @ values.errors)
        return Values(weights, inherited + share * (np.abs(matrix) @ sizes + np.abs(constants)))

    def relu(self, values: Values) -> Values:
        """No error grows, as |relu(a) - relu(b)| <= |a - b|."""
        return self._activations(self._add(RELU, values.weights[:, None]), values.errors)

    def curve(self, activation: Activation, values: Values) -> Values:
        """An error grows by the steepest slope, which is at an end or beside a bend."""
        reach = self._reach(values.weights).widened(values.errors)
        bends = np.add.outer(CURVES[activation.name].bends, [-_BESIDE, 0.0, _BESIDE]).reshape(-1, 1)
        points = np.vstack([reach.lower, reach.upper, np.clip(bends, reach.lower, reach.upper)])
        slopes = np.abs(activation.slopes(points)).max(axis=0)
        # Where a curve levels out, its slope is only accurate beside 1.
        steepest = slopes + 8 * _BESIDE * (1 + slopes)
        positions = self._add(activation, values.weights[:, None])
        return self._activations(positions, steepest * values.errors)

    def products(self, values: Values) -> Values:
        """Half the product of rows 2k and 2k + 1, for each of the two.

        With the errors d and e, |(a + d)(b + e) - a b| <= |a| e + (|b| + e) d.
        """
        positions = self._add(PRODUCT, values.weights.reshape(-1, 2, self._width))
        a, b = self._reach(values.weights).size.reshape(-1, 2).T
        d, e = values.errors.reshape(-1, 2).T
        whole = self._activations(positions, (1 + roundoff(4)) * (a * e + (b + e) * d))
        return Values(whole.weights.repeat(2, axis=0) / 2, whole.errors.repeat(2) / 2)

    def call(self, network: Network, arguments: Values) -> Values:
        """The network's outputs at these arguments."""
        passed = arguments
        partners = {
            kind: np.unique(positions).astype(np.int64)
            for kind, positions in self._partners.items()
        }
        for k, activation in enumerate([*network.activations, None], start=1):
            layer = network.layers[k]
            weights = network.layer_weights[k][:, : layer.start].toarray()
            values = self.affine(weights, passed, network.bias[layer])
            if activation in partners:
                values = self._activated(activation, values, partners[activation])
            elif activation is not None:
                values = self._smooth(activation, values)
            passed = Values.join([passed, values])
        return values

    def network(self, name: str, outputs: Values) -> Network:
        """The network with these outputs, less the neurons that they do not depend on."""
        first = 1 + self._n_inputs
        count = len(self._neurons)
        rows = np.vstack([*self._neurons, outputs.weights])
        # So far, the first factor has stood for the whole product.
        factors = first + np.flatnonzero([kind == PRODUCT for kind in self._kinds])
        rows[:, factors[1::2]] = rows[:, factors[::2]]
        used = np.count_nonzero(rows[count:], axis=0) > 0
        for neuron in reversed(range(count)):
            if used[first + neuron]:
                used |= rows[neuron] != 0
        members: dict[tuple[int, Activation], list[int]] = {}
        for position in (first + np.flatnonzero(used[first:])).tolist():
            key = self._layers[position], self._kinds[position - first]
            members.setdefault(key, []).append(position)
        keys = sorted(members, key=lambda key: key[0])
        sources = np.arange(1, first)
        layers: list[tuple[str, Floats, Floats]] = []
        for key in keys:
            block = rows[np.array(members[key]) - first]
            layers.append((f"layer{len(layers) + 1}", block[:, sources], block[:, 0]))
            sources = np.concatenate([sources, members[key]])
        last = "output", rows[count:, sources], rows[count:, 0]
        return Network.from_layers(name, self._n_inputs, [*layers, last], [key[1] for key in keys])

    def _smooth(self, activation: Activation, values: Values) -> Values:
        """Products and whole powers are taken of arguments of about size 1, and scaled back.

        A search splits the inputs by the neurons' sizes, so a square of pascals would get all its
        splits. The units are powers of two, which round nothing.
        """
        is_whole_power = activation.name == "power" and float(activation.parameter).is_integer()
        if activation != PRODUCT and not is_whole_power:
            return self.curve(activation, values)
        sizes = self._reach(values.weights).size
        is_odd = np.isfinite(sizes) & (sizes > 0) & ((sizes > _USUAL) | (sizes < 1 / _USUAL))
        units = power_of_two(np.where(is_odd, sizes, 1.0))
        if is_whole_power:
            return self.curve(activation, values.times(1 / units)).times(
                units**activation.parameter
            )
        both = units.reshape(-1, 2).prod(axis=1).repeat(2)
        return self.products(values.times(1 / units)).times(both)

    def _add(self, activation: Activation, units: Floats) -> list[int]:
        """Place each unit: the rows of one neuron, or of two factors. Equal units are one."""
        positions = []
        layer = 1 + self._layers[units.any(axis=(0, 1))].max(initial=0)
        for rows in units + 0.0:  # adding 0.0 turns -0.0 into 0.0
            new = 1 + self._n_inputs + len(self._neurons)
            positions.append(self._positions.setdefault((activation, rows.tobytes()), new))
            if positions[-1] == new:
                self._neurons.extend(rows)
                self._kinds.extend([activation] * len(rows))
                self._layers[new : new + len(rows)] = layer
                self._sampled[new] = activation.values(rows @ self._sampled).sum(axis=0)
                passed = activation.reach(self._reach(rows))
                self._bounds.lower[new] = passed.lower.sum()
                self._bounds.upper[new] = passed.upper.sum()
                self._sizes[new] = passed.size.sum()
        return positions

    def _reach(self, rows: Floats) -> Bounds:
        """Bounds on what these rows give."""
        ends = rows * self._bounds.lower, rows * self._bounds.upper
        reach = Bounds(np.minimum(*ends).sum(axis=1), np.maximum(*ends).sum(axis=1))
        return reach.widened(roundoff(self._width) * (np.abs(rows) @ self._sizes))

    def _activated(self, activation: Activation, values: Values, partners: Indices) -> Values:
        """The activation of each value, beside the nearest of the `partners` if that is near."""
        passed = self.relu(values) if activation == RELU else self.curve(activation, values)
        positions = passed.weights.argmax(axis=1)
        close = np.empty(0, dtype=np.int64)
        if len(partners):
            rows = np.array([self._neurons[k - 1 - self._n_inputs] for k in partners])
            theirs = rows @ self._sampled
            ours = values.weights @ self._sampled
            distances = np.array([np.abs(theirs - one).max(axis=1) for one in ours])
            is_near = distances.min(axis=1) < self._near * np.abs(ours).max(axis=1)
            close = np.flatnonzero(is_near & ~np.isin(positions, partners))
        if self._near:
            self._partners[activation] += np.delete(positions, close).tolist()
        if not len(close):
            return passed
        # Rows are taken as exact here. What they were off by is added at the end.
        nearest = distances[close].argmin(axis=1)
        exact = np.zeros(len(close))
        beside = self._beside if activation == RELU else partial(self._curve_beside, activation)
        paired = beside(
            (Values(rows[nearest], exact), self._activations(partners[nearest].tolist(), exact)),
            (Values(values.weights[close], exact), Values(passed.weights[close], exact)),
        )
        errors = passed.errors.copy()
        passed.weights[close] = paired.weights
        errors[close] += paired.errors
        return Values(passed.weights, errors)

    def _beside(self, first: tuple[Values, Values], second: tuple[Values, Values]) -> Values:
        """relu(b), from (a, relu(a)) and (b, relu(b)). With d = b - a and p = relu(d), it is

            relu(a) + d - relu(p - relu(b)) + relu(p - d - relu(a))

        The last two neurons never exceed |d|, so linear bounds on relu(b) - relu(a) are off by
        about |d|, and not by the neurons' own ranges.
        """
        (a, relu_a), (b, relu_b) = first, second
        d = self._sum([b], [a])
        p = self.relu(d)
        under = self.relu(self._sum([p], [relu_b]))
        over = self.relu(self._sum([p], [d, relu_a]))
        return self._sum([relu_a, d, over], [under])

    def _curve_beside(
        self, curve: Activation, first: tuple[Values, Values], second: tuple[Values, Values]
    ) -> Values:
        """f(b), from (a, f(a)) and (b, f(b)). With d = b - a, what is added to f(a) is as small:

        tanh:     f(a) + tanh(d) (1 - f(a) f(b))
        sigmoid:  f(a) + tanh(d / 2) (f(a) + f(b) - 2 f(a) f(b))
        """
        (a, f_a), (b, f_b) = first, second
        d = self._sum([b], [a])
        both = self._times(f_a, f_b)
        if curve == _TANH:
            rest = self.affine(-np.eye(len(d.errors)), both, np.ones(len(d.errors)))
        else:
            d = Values(d.weights / 2, d.errors / 2)
            rest = self._sum([f_a, f_b], [both, both])
        return self._sum([f_a, self._times(self.curve(_TANH, d), rest)], [])

    def _times(self, first: Values, second: Values) -> Values:
        order = np.arange(2 * len(first.errors)).reshape(2, -1).T.ravel()
        halves = self.products(Values.join([first, second])[order])[::2]
        return Values(2 * halves.weights, 2 * halves.errors)

    def _sum(self, plus: Sequence[Values], minus: Sequence[Values]) -> Values:
        count = len(plus[0].errors)
        matrix = np.kron([1.0] * len(plus) + [-1.0] * len(minus), np.eye(count)).astype(float)
        return self.affine(matrix, Values.join([*plus, *minus]), np.zeros(count))

    def _activations(self, positions: Sequence[int], errors: Floats) -> Values:
        weights = np.zeros((len(positions), self._width))
        weights[np.arange(len(positions)), positions] = 1.0
        return Values(weights, errors)
