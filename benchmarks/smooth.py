"""Problems on tanh and sigmoid networks of 2 to 12 inputs, and the oil field with tanh networks."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from benchmarks import EXAMPLES
from benchmarks.examples import TABLE_7, write_field_networks
from benchmarks.physics import REACTOR_BOX, reactor
from benchmarks.problems import ripples, write_problem
from benchmarks.quadratics import unit_box
from benchmarks.training import sample, save, train

_LEAST = """\
# The least value of a network.
parameters:
  n: {n}
  file: f.onnx
networks:
  f: "{{file}}"
variables:
  x[1..n]: {{lower: -1, upper: 1}}
minimize: f(x)
"""

_REACTOR = """\
# The most profitable settings of a reactor, with a limit on the network's second output.
networks:
  reactor: reactor.onnx
variables:
  temperature: {{lower: 320, upper: 380}}
  feed: {{lower: 2, upper: 10}}
  catalyst: {{lower: 0.5, upper: 2}}
constraints:
  pure: reactor(temperature, feed, catalyst)[1] <= 8
maximize: 20 * reactor(temperature, feed, catalyst)[0] - 18 * feed - 25 * catalyst
"""


def write_tanh_field(folder: Path) -> None:
    """The bundled field, with networks of the sizes of its shallow ones."""
    write_field_networks(folder / "shallow", *TABLE_7["shallow"], activation="tanh")
    shutil.copyfile(EXAMPLES / "oil-field" / "problem.yaml", folder / "problem.yaml")


def write_least(folder: Path, n: int, hidden: Sequence[int], activation: str) -> None:
    points = sample(unit_box(n), 4000, seed=n)
    layers = train(points, ripples(points, seed=n), hidden, n, 3000, activation)
    save(layers, folder / "f.onnx", unit_box(n), activation)
    write_problem(folder, _LEAST, n=n)


def write_reactor(folder: Path, hidden: Sequence[int], activation: str) -> None:
    points = sample(REACTOR_BOX, 2000, seed=3)
    layers = train(points, reactor(points), hidden, 3, 3000, activation)
    save(layers, folder / "reactor.onnx", REACTOR_BOX, activation)
    write_problem(folder, _REACTOR)
