"""The cuts that make a single neuron's formulation ideal (Anderson et al., 2020).

Let each term of `t = b + sum of w a` lie in [low, high]. For any set I of terms, the activation x
and the binary z of the neuron meet

    x <= sum over I of (w a - low (1 - z)) + (b + sum over the others of high) z

The most violated of these takes into I each term that is under `low (1 - z) + high z`.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices, group_sums
from relumip.milp.big_m import Embedding
from relumip.network.bounds import Bounds

#: Columns, their weights, and the most that the sum may be.
Cut = tuple[Indices, Floats, float]

_VIOLATED = 1e-2
_PER_ROUND = 50


class IdealCuts:
    def __init__(self, embeddings: Sequence[Embedding], columns: Bounds) -> None:
        blocks = []
        biases = []
        activations = []
        binaries = []
        for embedding in embeddings:
            nodes = np.flatnonzero(embedding.active >= 0)
            entries = embedding.network.weights[nodes].tocoo()
            sources = embedding.positive[entries.col]
            layout = (
                entries.data[sources >= 0],
                (entries.row[sources >= 0], sources[sources >= 0]),
            )
            blocks.append(sparse.csr_array(layout, shape=(len(nodes), len(columns))))
            biases.append(embedding.network.bias[nodes])
            activations.append(embedding.positive[nodes])
            binaries.append(embedding.active[nodes])
        matrix = self._matrix = sparse.vstack(blocks, format="csr")
        self._bias: Floats = np.concatenate(biases)
        self._x: Indices = np.concatenate(activations)
        self._z: Indices = np.concatenate(binaries)
        self._rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        ends = matrix.data * np.stack(
            [columns.lower[matrix.indices], columns.upper[matrix.indices]]
        )
        self._low, self._high = ends.min(axis=0), ends.max(axis=0)
        self._scale = columns.upper[self._x]

    def violated(self, values: Floats) -> list[Cut]:
        matrix = self._matrix
        z = values[self._z]
        size = len(self._bias)
        terms = matrix.data * values[matrix.indices]
        share = z[self._rows]
        inside = terms < self._low * (1 - share) + self._high * share
        lows = group_sums(self._rows, self._low * inside, size)
        on_z = self._bias + lows + group_sums(self._rows, self._high * ~inside, size)
        excess = (
            values[self._x] - group_sums(self._rows, terms * inside, size) + lows - on_z * z
        ) / self._scale
        cuts = []
        for i in np.argsort(-excess)[: min(_PER_ROUND, int((excess > _VIOLATED).sum()))]:
            entries = matrix.indptr[i] + np.flatnonzero(
                inside[matrix.indptr[i] : matrix.indptr[i + 1]]
            )
            columns = np.append(matrix.indices[entries], [self._x[i], self._z[i]])
            cuts.append(
                (columns, np.append(-matrix.data[entries], [1.0, -on_z[i]]), float(-lows[i]))
            )
        return cuts
