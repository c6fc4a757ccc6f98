"""Time the linear-bound kernel against the same matrix products in NumPy's BLAS."""

import time
from collections.abc import Callable
from functools import partial

import click
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.training import he_initialised
from relumip.arrays import Floats
from relumip.geometry.linear import relax
from relumip.geometry.packed import Dense, pack
from relumip.geometry.relaxation import FOLDED, Relaxation, new_relaxation
from relumip.network.bounds import Bounds
from relumip.network.ir import Network

_SHAPES = ((3, 128), (4, 250), (3, 500))
_INPUTS, _BOXES = 4, 10

#: The rows, the inner dimension and the columns of a product.
Shape = tuple[int, int, int]


def _products(dense: Dense, state: Relaxation) -> list[Shape]:
    """The products that give every node its linear bounds, on the box that was last relaxed."""
    shapes, widths = [], np.diff(dense.starts)
    n_terms = state.n_terms[dense.starts[:-1]]
    for k in range(2, len(widths)):
        n_folded = (state.role[dense.starts[k - 1] : dense.starts[k]] == FOLDED).sum()
        shapes.append((n_terms[k - 1], n_folded, widths[k]))
        shapes += [(n_terms[j], n_terms[j + 1] - n_terms[j], 2 * widths[k]) for j in range(1, k)]
    return shapes


def _multiply(operands: list[tuple[Floats, Floats, Floats]]) -> None:
    for left, right, product in operands:
        np.matmul(left, right, out=product)


def _seconds(work: Callable[[], None]) -> float:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _measure(dense: Dense, share: int) -> Floats:
    """Means over boxes: unstable neurons, and the seconds of BLAS, all nodes and the outputs."""
    random, rows = np.random.default_rng(0), []
    states = new_relaxation(dense, every_node=True), new_relaxation(dense)
    for low in random.uniform(-1, 1 - 2 / share, (_BOXES, _INPUTS)):
        box = np.concatenate([low, low + 2 / share])
        ours = [_seconds(partial(relax, dense, state, box)) for state in states]
        operands = [
            (random.random((m, k)), random.random((k, n)), np.empty((m, n)))
            for m, k, n in _products(dense, states[0])
        ]
        n_unstable = states[0].n_terms[-1] - 1 - _INPUTS
        rows.append([n_unstable, _seconds(partial(_multiply, operands)), *ours])
    return np.mean(rows, axis=0)


@click.command(help=__doc__)
def main() -> None:
    click.echo("| Layers | Box | Unstable | BLAS, µs | All nodes | Ratio | Outputs | Ratio |")
    click.echo("|---" * 8 + "|")
    for depth, width in _SHAPES:
        layers = he_initialised((_INPUTS, *[width] * depth, 1), seed=0)
        network = Network.from_layers("", _INPUTS, [("", *layer) for layer in layers])
        bounds = Bounds.unbounded(network.n_nodes)
        bounds.lower[network.inputs], bounds.upper[network.inputs] = -1.0, 1.0
        for share in (8, 25, 100):
            with threadpool_limits(1):
                n_unstable, blas, *ours = _measure(pack(network, bounds).dense, share)
            cells = [f"{depth} x {width}", f"1/{share}", f"{n_unstable:.0f}", f"{1e6 * blas:.0f}"]
            for seconds in ours:
                cells += [f"{1e6 * seconds:.0f}", f"{seconds / blas:.2f}"]
            click.echo(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
