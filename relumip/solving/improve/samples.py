"""Starts for the local search: many random points, the best of which slide downhill together."""

import numpy as np

from relumip.arrays import Floats
from relumip.network.bounds import Bounds
from relumip.problem.model import Batch, Problem
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.products import SPARSE_FACTOR, Products

#: Points are evaluated in groups of about this many numbers, which stay in the cache.
_CHUNK = 400_000
#: What a batch costs however few its points are, in the units of `Products.work`.
_BATCH_WORK = 2e6
#: A row or a column costs about this much for each point, in the same units.
_ROW_WORK = 200
_FEWEST = 64
#: So many of the best samples slide, in so many steps. The first step is a share of the widths: the
#: distance between samples, but at most `_FIRST_STEP`.
_SLIDING = 48
_SLIDES = 24
_FIRST_STEP = 0.25
_SHRINK = 0.85
_MOMENTUM = 0.6
#: The slides zigzag along ridges, and end about this share of their first step short.
_LEFT_TO_GO = 0.2
#: Starts differ in some variable by this share of its width.
_APART = 0.05
#: An excess under this many units is a rounding error, and has no slope.
_NOISE = 1e-9


def finite_box(columns: Bounds) -> Bounds:
    """The same bounds, but a column without both ends stays near 0."""
    finite = np.isfinite(columns.width)
    near = columns.nearest_zero
    return Bounds(np.where(finite, columns.lower, near), np.where(finite, columns.upper, near))


def are_telling(problem: Problem) -> bool:
    """Whether a sample's merit tells of the solutions near it."""
    is_equality = problem.linear.rows.width[: problem.n_constraints] == 0
    return bool(is_equality.sum() <= thresholds.SAMPLED_EQUALITIES)


class Samples:
    """A sample is a column of shares: for each variable, how far up its range it lies.

    Its merit, to be minimised, is cost / (the cost's range) + the excesses of the rows and the
    columns over their bounds, in their units. It is infinite where any value is not finite.
    """

    def __init__(self, incumbent: Incumbent, run: Run, effort: float = 1.0, seed: int = 0) -> None:
        """`effort` multiplies the number of samples, and the work that they may take."""
        self._run = run
        self._seed = seed
        self._problem = problem = incumbent.problem
        self._model = model = incumbent.model
        self._scaling = incumbent.scaling
        self._box = finite_box(model.columns[: problem.n_variables])
        self._integer = model.integer[: problem.n_variables]
        self._cost = model.cost / (float(np.abs(model.cost * self._scaling.units).sum()) or 1.0)
        self._transposed = model.matrix.T
        networks = [call.network for call in problem.calls]
        self._products = {network: Products(network) for network in dict.fromkeys(networks)}
        n_neurons = sum(network.n_neurons for network in networks)
        self._size = model.n_columns + model.n_rows + sum(network.n_nodes for network in networks)
        self._work = sum(self._products[network].work for network in networks)
        self._work += SPARSE_FACTOR * model.matrix.nnz
        self._work += _ROW_WORK * (model.n_columns + model.n_rows)
        self._is_telling = are_telling(problem)
        self._n_affordable = int(effort * thresholds.SAMPLING_WORK / self._work)
        per_neuron = thresholds.SAMPLES_PER_NEURON if self._is_telling else 0
        n_wanted = int(effort * per_neuron * n_neurons)
        self._n_drawn = max(1, min(max(n_wanted, _FEWEST), self._n_affordable))
        spacing = self._n_drawn ** (-1 / max(1, int((self._box.width > 0).sum())))
        self._first_step: float = min(_FIRST_STEP, spacing)

    @property
    def radius(self) -> float:
        """How far a start may be from its local optimum, as a share of the variables' widths."""
        return _LEFT_TO_GO * self._first_step

    def starts(self, count: int) -> list[Floats]:
        """Up to so many points that lie apart, the best first. All their values are finite."""
        with np.errstate(all="ignore"):  # a sample may leave a term's domain, or overflow
            return [point for point in self._starts(count) if np.isfinite(point).all()]

    def _starts(self, count: int) -> list[Floats]:
        # A slide goes through the networks twice, and all slides get as much work as the draws.
        n_fixed = _BATCH_WORK * len(self._problem.groups) / self._work
        n_sliding = min(_SLIDING, int(self._n_affordable / (2 * _SLIDES) - n_fixed))
        shares = self._best_of(max(count, self._n_drawn), max(count, n_sliding))
        if self._is_telling and n_sliding > 0:
            shares[:, :n_sliding] = self._slid(shares[:, :n_sliding])
        chosen: list[int] = []
        for k in range(shares.shape[1]):
            distances = np.abs(shares[:, chosen] - shares[:, [k]])[self._box.width > 0]
            if len(chosen) < count and (distances > _APART).any(axis=0).all():
                chosen.append(k)
        return [self._completed(shares[:, [k]])[0][:, 0] for k in chosen if not self._run.over]

    def _best_of(self, n_drawn: int, n_kept: int) -> Floats:
        random = np.random.default_rng(self._seed)
        best, merits = np.empty((len(self._box), 0)), np.empty(0)
        size = max(1, _CHUNK // self._size)
        for start in range(0, n_drawn, size):
            if self._run.over:
                break
            drawn = random.random((len(self._box), min(size, n_drawn - start)))
            merits = np.concatenate([merits, self._merits(self._completed(drawn)[0])[0]])
            order = np.argsort(merits, kind="stable")[:n_kept]
            best = np.hstack([best, drawn])[:, order]
            merits = merits[order]
        return best

    def _slid(self, shares: Floats) -> Floats:
        """The best point on each sample's way, in order of merit.

        Every continuous variable takes a shrinking step against the sign of its recent slopes.
        """
        best, least = shares.copy(), np.full(shares.shape[1], np.inf)
        widths = (self._box.width * ~self._integer)[:, None]
        trend = np.zeros(shares.shape)
        step = self._first_step
        for _ in range(_SLIDES):
            if self._run.over:
                break
            values, traces = self._completed(shares)
            merits, partials = self._merits(values)
            better = merits < least
            best[:, better] = shares[:, better]
            least[better] = merits[better]
            slopes = widths * self._slopes(values, traces, partials)
            trend = _MOMENTUM * trend + np.nan_to_num(slopes)
            shares = np.clip(shares - step * np.sign(trend), 0.0, 1.0)
            step *= _SHRINK
        return best[:, np.argsort(least, kind="stable")]

    def _completed(self, shares: Floats) -> tuple[Floats, list[Floats]]:
        """All columns, and each group's traces or the pieces of its maxima."""
        box, integer = self._box, self._integer[:, None]
        steps = shares * (box.width[:, None] + integer)
        values = np.zeros((self._model.n_columns, shares.shape[1]))
        values[: len(box)] = box.lower[:, None] + np.where(integer, np.floor(steps), steps)
        inner = []
        for group in self._problem.groups:
            if isinstance(group, Batch):
                network = group.calls[0].network
                inputs = values[group.inputs.T].reshape(network.n_inputs, -1)
                inner.append(self._products[network].trace(inputs))
                outputs = inner[-1][network.outputs]
                values[group.outputs.T] = outputs.reshape(*group.outputs.T.shape, -1)
            else:
                inner.append(group.matrix @ values + group.constants[:, None])
                values[group.columns] = group.largest(inner[-1], values)
        return values, inner

    def _merits(self, values: Floats) -> tuple[Floats, Floats]:
        """Each point's merit, and its slope in each column while the others stand still."""
        model, scaling = self._model, self._scaling
        row_excess, row_slopes = _excess(model.matrix @ values, model.rows, scaling.row_units)
        column_excess, column_slopes = _excess(values, model.columns, scaling.units)
        merits = self._cost @ values + row_excess + column_excess
        merits[~(np.isfinite(merits) & np.isfinite(values).all(axis=0))] = np.inf
        slopes = self._cost[:, None] + self._transposed @ row_slopes + column_slopes
        return merits, slopes

    def _slopes(self, values: Floats, inner: list[Floats], partials: Floats) -> Floats:
        """The merit's slopes in the variables, by the chain rule from the last group back."""
        pull = partials.copy()
        for group, own in zip(self._problem.groups[::-1], inner[::-1], strict=True):
            if isinstance(group, Batch):
                network = group.calls[0].network
                weights = pull[group.outputs.T].reshape(network.n_outputs, -1)
                slopes = self._products[network].slopes(own, weights)
                np.add.at(pull, group.inputs.T, slopes.reshape(*group.inputs.T.shape, -1))
            else:
                columns = np.repeat(group.columns, np.diff(group.starts, append=len(own)))
                pull += group.matrix.T @ (pull[columns] * (own == values[columns]))
        return pull[: len(self._box)]


def _excess(values: Floats, bounds: Bounds, units: Floats) -> tuple[Floats, Floats]:
    """How far each point's values lie outside their bounds in all, and the slopes of that."""
    outside = values - np.clip(values, bounds.lower[:, None], bounds.upper[:, None])
    outside /= units[:, None]
    sizes = np.abs(outside)
    return sizes.sum(axis=0), np.sign(outside) * (sizes > _NOISE) / units[:, None]
