"""The paper's problems Qn (section 5.2): networks trained on random quadratics."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.training import Box, Layers, sample, save, train

#: The hidden layers and the number of training samples for each n (the paper's table 4).
TABLE_4 = {
    1: ((10, 5), 100),
    2: ((20, 10), 500),
    3: ((40, 20), 2000),
    4: ((50, 20), 5000),
    5: ((50, 30, 30), 10_000),
    6: ((80, 40, 40), 20_000),
}

_PROBLEM = """\
# Problem Q{n} of Grimstad and Andersson (2019): the least of one network on a level set of another.
sets:
  I: 1..{n}

networks:
  f: cost.onnx
  g: level.onnx

variables:
  x[I]: {{lower: -1, upper: 1}}

constraints:
  on_level: g(x) == 0

minimize: f(x)
"""


def unit_box(n: int) -> Box:
    return {f"x{i}": (-1.0, 1.0) for i in range(1, n + 1)}


def quadratic_network(
    n: int, hidden: Sequence[int], samples: int, seed: int, activation: str
) -> Layers:
    """A network for x'Ax + b'x. Its values are standardised, so the level 0 is always met."""
    random = np.random.default_rng([n, seed])
    square, linear = random.normal(0, np.sqrt(5), (n, n)), random.normal(0, 1, n)
    points = sample(unit_box(n), samples, seed)
    values = ((points @ square) * points).sum(axis=1) + points @ linear
    return train(points, (values - values.mean()) / values.std(), hidden, seed, 2000, activation)


def write_quadratic(
    folder: Path,
    n: int,
    instance: int,
    hidden: Sequence[int] | None = None,
    activation: str = "relu",
) -> None:
    """One instance of Qn, with table 4's layers unless others are given."""
    layers, samples = TABLE_4.get(n, TABLE_4[6])
    for seed, name in enumerate(("cost", "level"), 2 * instance):
        network = quadratic_network(n, hidden or layers, samples, seed, activation)
        save(network, folder / f"{name}.onnx", unit_box(n), activation)
    (folder / "problem.yaml").write_text(_PROBLEM.format(n=n))
