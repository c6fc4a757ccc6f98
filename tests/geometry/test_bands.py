"""Every entry of the table of curves against 50 digits, on arrays and in the kernels."""

import mpmath
import numpy as np
import pytest

from relumip.geometry.linear import forward, relax
from relumip.geometry.packed import pack
from relumip.geometry.relaxation import (
    HIGH,
    LOW,
    OVER_OFFSET,
    OVER_SLOPE,
    UNDER_OFFSET,
    new_relaxation,
)
from relumip.network.activation import PRODUCT, RELU, Activation
from relumip.network.bounds import Bounds
from relumip.network.curves import CURVES
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.network.samples import sample_box
from relumip.run import Run
from relumip.tightening.crown import tighten_crown
from relumip.tightening.interval import initial_bounds
from tests.support.smooth import FORMULAS, TRAINED, smooth_network

POWERS = [Activation("power", c) for c in (2.0, 3.0, 0.5, 0.1, 1.7, -1.0, -0.5)]
ALL = [*TRAINED, Activation("elu", 0.3), Activation("exp"), Activation("log"), *POWERS]


def intervals(activation):
    """From 1e-12 to 1e6 wide: around the bends, ending on them, and far from them."""
    random = np.random.default_rng(0)
    widths = np.repeat(10.0 ** np.arange(-12, 7), 5)
    anchors = random.choice([0.0, *CURVES[activation.name].bends], len(widths))
    anchors += np.tile([0, 0, 0, 2, 30], 19) * random.normal(size=len(widths))
    lower = anchors - widths * np.where(np.arange(95) % 5, random.random(95), 0.0)
    if activation.name == "log" or activation.parameter < 0:
        lower = np.abs(lower) + 1e-9
    if activation.name == "power" and activation.parameter % 1:
        lower = np.abs(lower)
    if activation.name == "exp":
        lower = np.minimum(lower, 300 - widths)
    return Bounds(lower, lower + widths)


def in_kernel(activation, bounds):
    """The band that `relax` finds, in a network whose neuron's bounds are about these."""
    layers = [("own", [[1.0]], [0.0]), ("output", [[1.0]], [0.0])]
    network = Network.from_layers("", 1, layers, [activation])
    dense = pack(network, Bounds(-np.ones(3), np.ones(3))).dense
    state, bands = new_relaxation(dense), []
    for box in np.column_stack([bounds.lower, bounds.upper]):
        relax(dense, state, box)
        bands.append(state.enclosures[2, [OVER_SLOPE, UNDER_OFFSET, OVER_OFFSET, LOW, HIGH]])
    return bands


def telling_points(activation, slope, low, high):
    """The ends, the bends, and where f(x) - slope * x is least and most on ever finer grids."""
    points = [low, high, *(x for x in CURVES[activation.name].bends if low < x < high)]
    for sign in (-1, 1):
        grid = np.union1d(np.linspace(low, high, 50), np.clip(np.linspace(-20, 20, 81), low, high))
        for _ in range(5):
            best = np.argmax(sign * (activation.values(grid) - slope * grid))
            points.append(grid[best])
            grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 41)
        del points[-5:-1]
    return points


def test_every_entry_is_tested():
    assert {activation.name for activation in ALL} == set(CURVES) == set(FORMULAS)


@pytest.mark.parametrize("activation", ALL, ids=str)
def test_bands_enclose_the_curve_and_are_tight(activation):
    bounds, formula = intervals(activation), FORMULAS[activation.name]
    on_arrays = np.transpose(activation.band(bounds))
    for bands in (on_arrays, in_kernel(activation, bounds)):
        for low, high, band in zip(bounds.lower, bounds.upper, bands, strict=True):
            slope, under, over, least, most = band.tolist()
            xs = telling_points(activation, slope, low, high)
            xs += telling_points(activation, 0.0, low, high)
            with mpmath.workdps(50):
                values = [formula(mpmath.mpf(x), activation.parameter) for x in xs]
                heights = [f - mpmath.mpf(slope) * x for f, x in zip(values, xs, strict=True)]
                assert under <= min(heights) <= max(heights) <= over, (low, high)
                assert least <= min(values) <= max(values) <= most, (low, high)
                rounding = 1e-9 * (max(map(abs, values)) + abs(slope * high) + abs(slope * low))
                if bands is on_arrays:
                    assert over - under <= 1.1 * (max(heights) - min(heights)) + rounding + 1e-290


@pytest.mark.parametrize("activation", ALL, ids=str)
def test_values_and_slopes_follow_the_formulas(activation):
    xs = np.abs(np.random.default_rng(1).normal(size=12)) * np.resize([1e-6, 1, 3, 10], 12)
    if activation.name != "log" and not (activation.name == "power" and activation.parameter % 1):
        xs = np.concatenate([xs, -xs])

    def formula(x):
        return FORMULAS[activation.name](x, activation.parameter)

    with mpmath.workdps(50):
        values = [float(formula(mpmath.mpf(x))) for x in xs]
        slopes = [float(mpmath.diff(formula, mpmath.mpf(x))) for x in xs]
    assert activation.values(xs) == pytest.approx(values, rel=3e-13, abs=1e-300)
    assert activation.slopes(xs) == pytest.approx(slopes, rel=1e-12, abs=1e-15)


@pytest.mark.parametrize("activation", [*TRAINED, PRODUCT, POWERS[0], Activation("exp")], ids=str)
@pytest.mark.parametrize("width", [2.0, 0.01])
def test_linear_bounds_hold_on_mixed_networks(activation, width):
    network = smooth_network(3, (3, 8, 6, 4, 2), [activation, RELU, activation])
    box = Bounds(np.full(3, -0.2 * width), np.full(3, 0.3 * width))
    points = sample_box(box, 500)
    values = network.trace(points)
    start = initial_bounds(network, Domain(box, Bounds.unbounded(2))).bounds
    packed = pack(network, start)
    state = new_relaxation(packed.dense, every_node=True)
    relax(packed.dense, state, np.concatenate([box.lower, box.upper]))
    by_kernel = packed.unpack(state.lower, state.upper, start)
    reached = Bounds(values.min(axis=0), values.max(axis=0))
    for bounds in (by_kernel, tighten_crown(network, start, Run()).bounds):
        assert bounds.covers(reached)
        if width < 1:
            assert bounds.width.sum() < 1.1 * reached.width.sum()
    terms = np.column_stack([np.ones(len(points)), points])
    assert (terms @ state.below <= values - packed.origin + 1e-14).all()
    assert (terms @ state.above >= values - packed.origin - 1e-14).all()
    own = np.concatenate([points[0], np.zeros(network.n_nodes - 3)])
    forward(packed.dense, own)
    assert own + packed.origin == pytest.approx(values[0])


@pytest.mark.parametrize("activation", [*TRAINED, PRODUCT], ids=str)
def test_slopes_match_differences(activation):
    network = smooth_network(4, (3, 8, 6, 1), [activation, activation])
    point, aim = np.array([0.3, -0.6, 0.1]), np.eye(network.n_nodes)[[-1]]
    steps = 1e-6 * np.eye(3)
    differences = (network.evaluate(point + steps) - network.evaluate(point - steps)) / 2e-6
    assert network.slopes(network.trace(point), aim) == pytest.approx(differences.T, abs=1e-7)
