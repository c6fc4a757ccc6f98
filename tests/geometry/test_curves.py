"""Envelopes and convolutions, against values at many points."""

import numpy as np
import pytest

from relumip.geometry import curves

PRECISION = curves.Precision(same=1e-12, near=1e-10, error=1e-12)


def random_segments(rng, count):
    """On a grid half of the time, for ties, jumps and lone points."""
    ends = rng.uniform(-3, 3, (4, count))
    ends[1] = ends[0] + rng.uniform(-1, 1, count)
    return curves.segments(*(np.round(ends * 2) / 2 if rng.random() < 0.5 else ends))


def lowest_at(rows, x):
    x0, x1, y0, y1 = rows.T
    share = np.clip((x - x0) / np.where(x1 > x0, x1 - x0, 1), 0, 1)
    held = (x0 - 1e-11 <= x) & (x <= x1 + 1e-11)
    return np.min((y0 + share * (y1 - y0))[held], initial=np.inf)


def flat_points(rows):
    """A segment without width counts by its lower end."""
    rows, lone = rows.copy(), rows[:, 0] == rows[:, 1]
    rows[lone, 2:] = rows[lone, 2:].min(axis=1, keepdims=True)
    return rows


@pytest.mark.parametrize("seed", range(30))
def test_an_envelope_is_the_least_of_its_segments(seed):
    rng = np.random.default_rng(seed)
    rows = random_segments(rng, rng.integers(1, 60))
    curve = curves.envelope(rows.copy(), PRECISION, -2.0, 2.5)
    for x in [*rng.uniform(-4, 4, 100), *rows[:, :2].ravel()]:
        wanted = lowest_at(flat_points(rows), x) if -2 <= x <= 2.5 else np.inf
        assert lowest_at(curve, x) == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_a_convolution_is_the_least_sum(seed):
    rng = np.random.default_rng(seed)
    first, second = (curves.envelope(random_segments(rng, 6), PRECISION) for _ in range(2))
    both = curves.envelope(curves.convolved(first, second), PRECISION)
    for x in rng.uniform(-5, 5, 20):
        splits = [*np.linspace(-4, 4, 41), *first[:, :2].ravel(), *(x - second[:, :2].ravel())]
        wanted = min(lowest_at(first, a) + lowest_at(second, x - a) for a in splits)
        assert lowest_at(both, x) == pytest.approx(wanted, abs=1e-8)


def test_straightening_stays_within_its_error():
    x = np.linspace(0, 1, 1001)
    rows = curves.segments(x[:-1], x[1:], np.sin(9 * x[:-1]), np.sin(9 * x[1:]))
    curve = curves.envelope(rows.copy(), curves.Precision(1e-12, 1e-10, 1e-3))
    assert len(curve) < 100
    assert max(abs(lowest_at(curve, at) - np.sin(9 * at)) for at in x) <= 1.0001e-3
