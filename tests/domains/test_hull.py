"""Hulls and their slices, against an LP over all the samples."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from relumip.domains.frame import Frame
from relumip.domains.hull import Facets, Hull
from relumip.domains.vertices import vertices
from relumip.run import Run


def tied(random, n, noise=0.0):
    x = random.random((n, 2))
    return np.c_[x, 1 - x.sum(axis=1) + noise * random.uniform(-1, 1, n), np.full(n, 7.0)]


def one_hot(random, n):
    kind = random.integers(3, size=n)
    return np.c_[np.eye(3)[kind], random.random((n, 2)) + kind[:, None]]


CLOUDS = {
    "line": lambda random: random.random((30, 1)),
    "plane": lambda random: random.normal(size=(200, 2)),
    "space": lambda random: random.normal(size=(200, 3)),
    "six": lambda random: random.normal(size=(300, 6)),
    "fewer samples than inputs": lambda random: random.random((4, 7)),
    "one sample": lambda random: np.tile(random.random(3), (5, 1)),
    "collinear": lambda random: np.outer(random.random(40), [1, -2, 3]),
    "mixture": lambda random: tied(random, 100),
    "mixture in float32": lambda random: tied(random, 100).astype(np.float32).astype(float),
    "thin mixture": lambda random: tied(random, 100, 1e-5),
    "scaled": lambda random: random.random((100, 3)) * [1e-9, 1e9, 1] + [0, 0, 1e4],
    "duplicates": lambda random: np.repeat(random.random((30, 5)), 4, axis=0),
    "grid": lambda random: np.array([x for x in product(range(4), repeat=5) if sum(x) < 10], float),
    "one-hot": lambda random: one_hot(random, 90),
}


def lowest_mix(samples, constants, cost):
    """The least `cost` of a mix of scaled samples that has the constants, or None."""
    rows = [np.ones(len(samples)), *samples.T[list(constants)]]
    found = linprog(samples @ cost, A_eq=rows, b_eq=[1, *constants.values()])
    return found.fun if found.status == 0 else None


def lowest_in(region, lower, width, constants, cost):
    if not isinstance(region, Facets):
        return lowest_mix((region.samples - lower) / width, constants, cost)
    matrix, moved = region.matrix * width, region.matrix @ lower
    sides = np.r_[region.sides.upper - moved, moved - region.sides.lower]
    rows, kept = np.r_[matrix, -matrix], np.isfinite(sides)
    box = [(constants.get(i, 0), constants.get(i, 1)) for i in range(len(cost))]
    return linprog(cost, A_ub=rows[kept], b_ub=sides[kept], bounds=box).fun


@pytest.mark.parametrize("name", CLOUDS)
def test_a_region_has_the_samples_and_reaches_as_far_as_their_mixes(name):
    random = np.random.default_rng(1)
    samples = CLOUDS[name](random)
    hull, size = Hull(samples, Run()), samples.shape[1]
    lower, varies = samples.min(axis=0), np.ptp(samples, axis=0) > 0
    width = np.where(varies, np.ptp(samples, axis=0), 1.0)
    scaled = (samples - lower) / width
    for n_held, point in product(range(size), (samples[0], samples[:9].mean(axis=0))):
        region = hull.region(dict(enumerate(point[:n_held])), Run())
        constants = dict(enumerate(((point - lower) / width)[:n_held]))
        if isinstance(region, Facets):
            sums = (samples if n_held == 0 else point[None]) @ region.matrix.T
            assert np.all(region.sides.lower - 1e-9 <= sums)
            assert np.all(sums <= region.sides.upper + 1e-9)
        else:
            assert size - n_held > 3
        for cost in random.normal(size=(2, size)) * varies:
            expected = lowest_mix(scaled, constants, cost)
            found = lowest_in(region, lower, width, constants, cost)
            assert found == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("size", [3, 6])
def test_constants_leave_a_region_just_where_a_mix_has_them(size):
    random = np.random.default_rng(2)
    samples = random.normal(size=(60, size))
    hull, inside = Hull(samples, Run()), []
    for point in 1.2 * random.normal(size=(25, size - 1)):
        constants = dict(enumerate(point))
        inside.append(lowest_mix(samples, constants, np.zeros(size)) is not None)
        assert (hull.region(constants, Run()) is not None) == inside[-1]
    assert any(inside) and not all(inside)


def test_only_vertices_are_kept_of_many_samples():
    random = np.random.default_rng(3)
    corners = random.normal(size=(40, 6))
    corners /= np.linalg.norm(corners, axis=1, keepdims=True)
    samples = np.r_[corners, random.dirichlet(np.full(40, 0.1), 5000) @ corners]
    assert vertices(Frame.of(samples), Run()).tolist() == list(range(40))


def test_a_slice_of_many_vertices_is_exact():
    random = np.random.default_rng(4)
    samples = random.random((3000, 12))
    constants = dict.fromkeys(range(10), 0.45)
    region, cost = Hull(samples, Run()).region(constants, Run()), random.normal(size=12)
    assert isinstance(region, Facets)
    found = lowest_in(region, np.zeros(12), np.ones(12), constants, cost)
    assert found == pytest.approx(lowest_mix(samples, constants, cost), abs=1e-6)
