"""Problems of other kinds than the paper's, so that the solver's choices are tried widely."""

from pathlib import Path

import numpy as np
from scipy.optimize import linprog

from benchmarks.quadratics import unit_box
from benchmarks.training import Layers, evaluate, sample, save, train
from relumip.arrays import Floats

_CONTROL = """\
# Swing a pendulum towards an angle with little torque. The network gives the next state.
sets:
  T: 0..{steps}
  Steps: 1..{steps}
networks:
  step: pendulum.onnx
variables:
  angle[T]: {{lower: -3, upper: 3}}
  speed[T]: {{lower: -3, upper: 3}}
  torque[Steps]: {{lower: -1, upper: 1}}
constraints:
  start_angle: angle[0] == -0.5
  start_speed: speed[0] == 0
  turn[t in Steps]: angle[t] == step(angle[t - 1], speed[t - 1], torque[t])[0]
  spin[t in Steps]: speed[t] == step(angle[t - 1], speed[t - 1], torque[t])[1]
minimize: abs(angle[{steps}] - 2) + 0.05 * sum(abs(torque[t]) for t in Steps)
"""

_ENSEMBLE = """\
# The least of the mean of networks that learnt one function from different noisy samples.
sets:
  I: 1..{n}
  Members: 1..{members}
networks:
  member[m in Members]: member_{{m}}.onnx
variables:
  x[I]: {{lower: -1, upper: 1}}
minimize: sum(member[m](x) for m in Members) / {members}
"""

_DESIGN = """\
# A design with many settings, of which some come in whole steps, under a budget.
sets:
  Dials: 1..{dials}
  Counts: 1..{counts}
networks:
  loss: loss.onnx
variables:
  x[Dials]: {{lower: -1, upper: 1}}
  k[Counts]: {{type: integer, lower: 0, upper: 4}}
constraints:
  budget: sum(k[j] for j in Counts) <= {budget}
minimize: loss({arguments})
"""

_ADVERSARIAL = """\
# The image within `radius` of a given one that most favours a wrong class over the right one.
sets:
  Pixels: 1..784
parameters:
  radius: {radius}
  image[Pixels]: {image}
networks:
  logits: classifier.onnx
variables:
  x[i in Pixels]:
    lower: max(0, image[i] - radius)
    upper: min(1, image[i] + radius)
maximize: logits(x)[{wrong}] - logits(x)[{right}]
"""

_LATTICE = """\
# The highest of many roofs, each the least of some planes. An LP for each roof gives {optimum:.9f}.
networks:
  height: lattice.onnx
variables:
  x: {{lower: -1, upper: 1}}
  y: {{lower: -1, upper: 1}}
maximize: height(x, y)
"""


def write_problem(folder: Path, template: str, **fields: object) -> None:
    (folder / "problem.yaml").write_text(template.format(**fields))


def ripples(points: Floats, seed: int) -> Floats:
    """A smooth function with many local minima: a sum of waves in random directions."""
    random, n = np.random.default_rng(seed), points.shape[1]
    directions = random.normal(0, 2.5 / np.sqrt(n), (n, 8))
    return np.sin(points @ directions + random.uniform(0, 2 * np.pi, 8)).sum(axis=1)


def write_control(folder: Path, steps: int) -> None:
    box = {"angle": (-3.0, 3.0), "speed": (-3.0, 3.0), "torque": (-1.0, 1.0)}
    points = sample(box, 4000, seed=2)
    angle, speed, torque = points.T
    for _ in range(10):
        speed = speed + 0.05 * (0.6 * torque - 1.5 * np.sin(angle) - 0.1 * speed)
        angle = angle + 0.05 * speed
    layers = train(points, np.column_stack([angle, speed]), (16, 12), seed=2)
    save(layers, folder / "pendulum.onnx", box)
    write_problem(folder, _CONTROL, steps=steps)


def write_ensemble(folder: Path, n: int, members: int) -> None:
    for member in range(1, members + 1):
        points = sample(unit_box(n), 1000, seed=member)
        noise = np.random.default_rng(member).normal(0, 0.3, len(points))
        layers = train(points, ripples(points, seed=3) + noise, (20, 20), member, steps=1500)
        save(layers, folder / f"member_{member}.onnx", unit_box(n))
    write_problem(folder, _ENSEMBLE, n=n, members=members)


def write_design(
    folder: Path, dials: int, counts: int, hidden: tuple[int, ...], activation: str = "relu"
) -> None:
    """A network of `dials` continuous inputs and `counts` integer ones."""
    box = {**unit_box(dials), **{f"k{j}": (0.0, 4.0) for j in range(1, counts + 1)}}
    points = sample(box, 6000, seed=dials)
    centred = np.column_stack([points[:, :dials], points[:, dials:] / 2 - 1])
    layers = train(points, ripples(centred, dials), hidden, dials, 2000, activation)
    save(layers, folder / "loss.onnx", box, activation)
    arguments = [f"x[{i + 1}]" for i in range(dials)] + [f"k[{j + 1}]" for j in range(counts)]
    fields = {"budget": 3 * counts // 2, "arguments": ", ".join(arguments)}
    write_problem(folder, _DESIGN, dials=dials, counts=counts, **fields)


def write_adversarial(folder: Path, radius: float) -> None:
    """A classifier of scikit-learn's handwritten digits (Alpaydin and Kaynak), at 28x28."""
    from scipy.ndimage import zoom
    from sklearn.datasets import load_digits

    digits = load_digits()
    images = zoom(digits.images / 16, (1, 3.5, 3.5), order=1).reshape(-1, 784)
    # Noise keeps the blank border from getting huge weights when the pixels are standardised.
    noisy = images + np.random.default_rng(4).normal(0, 0.1, images.shape)
    layers = train(noisy[1:], np.eye(10)[digits.target[1:]], (32, 24), seed=4, steps=1000)
    save(layers, folder / "classifier.onnx")
    wrong, right = np.argsort(evaluate(layers, images[0]))[-2:]
    image = images[0].round(3).tolist()
    write_problem(folder, _ADVERSARIAL, radius=radius, image=image, wrong=wrong, right=right)


def roofs(n_roofs: int, n_planes: int) -> Floats:
    """For each roof and plane, two slopes and a constant: tangents to a dome of its own.

    They are multiples of 2 ** -12, so that the network's float32 weights are exact.
    """
    random = np.random.default_rng(5)
    centres = random.uniform(-1, 1, (n_roofs, 1, 2))
    offsets = random.normal(0, 0.4, (n_roofs, n_planes, 2))
    heights = random.uniform(-1, -0.8, (n_roofs, 1)) - (offsets**2).sum(axis=2)
    constants = heights + (2 * offsets * (centres + offsets)).sum(axis=2)
    return np.round(np.dstack([-2 * offsets, constants]) * 2**12) / 2**12


def highest_roof(planes: Floats) -> float:
    """The greatest height h on the unit box that is under all the planes of some roof."""
    box, heights = [(-1, 1), (-1, 1), (None, None)], []
    for roof in planes:
        rows = np.column_stack([-roof[:, :2], np.ones(len(roof))])
        heights.append(-linprog([0, 0, -1], rows, roof[:, 2], bounds=box).fun)
    return max(heights)


def lattice(planes: Floats) -> Layers:
    """The maximum over roofs of the minimum over planes, in pairs. Both counts are powers of two.

    The greater or lesser of a and b is (a + b +- |a - b|) / 2, which takes four neurons.
    """
    weights, bias, layers = planes[..., :2].reshape(-1, 2), planes[..., 2].ravel(), []
    while len(bias) > 1:
        pairs, sign = np.eye(len(bias) // 2), -1 if len(bias) > len(planes) else 1
        neurons = np.kron(pairs, [[1, 1], [-1, -1], [1, -1], [-1, 1]])
        layers.append((neurons @ weights, neurons @ bias))
        weights, bias = np.kron(pairs, [1, -1, sign, sign]) / 2, np.zeros(len(pairs))
    return [*layers, (weights, bias)]


def write_lattice(folder: Path, n_roofs: int, n_planes: int) -> None:
    planes = roofs(n_roofs, n_planes)
    save(lattice(planes), folder / "lattice.onnx", unit_box(2))
    write_problem(folder, _LATTICE, optimum=highest_roof(planes))
