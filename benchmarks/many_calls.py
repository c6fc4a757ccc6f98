"""Problems that call a small network many times, with the calls linked in different ways."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import physics
from benchmarks.problems import write_problem
from benchmarks.training import Box, sample, save, train
from relumip.arrays import Floats

_SCHEDULE = """\
# Run a reactor through changing heat prices, with a tank between it and the demand.
sets:
  T: 1..{periods}
parameters:
  heat_price[T]: {prices}
  demand[T]: {demands}
networks:
  reactor: reactor.onnx
variables:
  temperature[T]: {{lower: 320, upper: 380}}
  feed[T]: {{lower: 2, upper: 10}}
  stock[T]: {{lower: 0, upper: 6}}
constraints:
  first: stock[1] == 3 + reactor(temperature[1], feed[1], 1)[0] - demand[1]
  tank[t in T if t > 1]:
    stock[t] == stock[t - 1] + reactor(temperature[t], feed[t], 1)[0] - demand[t]
  pure[t in T]: reactor(temperature[t], feed[t], 1)[1] <= 9
  last: stock[{periods}] >= 3
minimize: sum(heat_price[t] * (temperature[t] - 320) + 10 * feed[t] for t in T)
"""

_BATTERY = """\
# Trade with a battery by the half hour. Its losses depend on the power and on the charge.
sets:
  T: 1..{periods}
  Ends: 0..{periods}
parameters:
  price[T]: {prices}
networks:
  gain: gain.onnx
variables:
  power[T]: {{lower: -4, upper: 4}}
  charge[Ends]: {{lower: 1, upper: 9}}
constraints:
  first: charge[0] == 5
  store[t in T]: charge[t] == charge[t - 1] + gain(power[t], charge[t - 1])
  last: charge[{periods}] >= 5
minimize: sum(0.5 * price[t] * power[t] for t in T)
"""

_TWO_TANKS = """\
# A well fills a cistern, and a booster lifts from there to the tower that serves the demand.
sets:
  T: 1..{periods}
  Ends: 0..{periods}
parameters:
  price[T]: {prices}
  demand[T]: {demands}
networks:
  pump: pump.onnx
variables:
  well[T]: {{lower: 0, upper: 1}}
  booster[T]: {{lower: 0, upper: 1}}
  cistern[Ends]: {{lower: 0, upper: 10}}
  tower[Ends]: {{lower: 0, upper: 10}}
constraints:
  first_below: cistern[0] == 5
  first_above: tower[0] == 5
  below[t in T]:
    cistern[t] == cistern[t - 1] + pump(well[t], 16)[0] - pump(booster[t], 10 + tower[t - 1])[0]
  above[t in T]: tower[t] == tower[t - 1] + pump(booster[t], 10 + tower[t - 1])[0] - demand[t]
  last_below: cistern[{periods}] >= 5
  last_above: tower[{periods}] >= 5
minimize:
  sum(price[t] * (pump(well[t], 16)[1] + pump(booster[t], 10 + tower[t - 1])[1]) for t in T)
"""

_SITES = """\
# Place masts for the best mean signal. Each customer takes that of one mast.
sets:
  Sites: 1..{sites}
  Customers: 1..{customers}
parameters:
  home_x[Customers]: {home_x}
  home_y[Customers]: {home_y}
networks:
  signal: signal.onnx
variables:
  x[Sites]: {{lower: 0, upper: 10}}
  y[Sites]: {{lower: 0, upper: 10}}
  serves[Sites, Customers]: binary
  east[Customers]: {{lower: -10, upper: 10}}
  north[Customers]: {{lower: -10, upper: 10}}
constraints:
  served[c in Customers]: sum(serves[s, c] for s in Sites) == 1
  across[s in Sites, c in Customers]: implies(serves[s, c], east[c] == home_x[c] - x[s])
  along[s in Sites, c in Customers]: implies(serves[s, c], north[c] == home_y[c] - y[s])
  order[s in Sites if s > 1]: x[s - 1] <= x[s]
maximize: sum(signal(east[c], north[c]) for c in Customers) / {customers}
"""

_TRACKING = """\
# Steer a system with two stable rests along a path that leads from one to the other and back.
sets:
  T: 1..{steps}
  Ends: 0..{steps}
parameters:
  path[T]: {path}
networks:
  step: step.onnx
variables:
  state[Ends]: {{lower: -2, upper: 2}}
  control[T]: {{lower: -1, upper: 1}}
constraints:
  start: state[0] == -1
  next[t in T]: state[t] == step(state[t - 1], control[t])
minimize: sum((state[t] - path[t])**2 + 0.5 * control[t]**2 for t in T)
"""


def _learn(
    path: Path, simulator: Callable[[Floats], Floats], box: Box, seed: int, activation: str = "relu"
) -> None:
    points = sample(box, 3000, seed)
    layers = train(points, simulator(points), (12, 12), seed, activation=activation)
    save(layers, path, box, activation)


def _two_rests(points: Floats) -> Floats:
    """The state after half a unit of time of x' = x - x^3 + u."""
    state, control = points.T
    for _ in range(20):
        state = state + 0.025 * (state - state**3 + control)
    return state


def daily_prices(hours: Floats, seed: int) -> Floats:
    """About 1, with a peak each morning and a higher one each evening."""
    phase = 2 * np.pi * hours / 24
    noise = np.random.default_rng(seed).normal(0, 0.08, len(hours))
    return (1 - 0.35 * np.cos(phase - 0.6) - 0.3 * np.cos(2 * phase - 0.8) + noise).round(2)


def daily_demands(hours: Floats, mean: float, seed: int) -> Floats:
    """Highest in the afternoon."""
    noise = np.random.default_rng(seed).normal(0, 0.05, len(hours))
    return (mean * (1 - 0.25 * np.cos(2 * np.pi * (hours - 3) / 24) + noise)).round(2)


def write_battery(folder: Path, periods: int) -> None:
    """A chain whose state is an input of every call."""
    _learn(folder / "gain.onnx", physics.battery_gain, physics.BATTERY_BOX, seed=5)
    prices = daily_prices(np.arange(periods) / 2, seed=5)
    write_problem(folder, _BATTERY, periods=periods, prices=prices.tolist())


def write_two_tanks(folder: Path, periods: int) -> None:
    """A chain with two continuous states, and two calls in each period."""
    _learn(folder / "pump.onnx", physics.pump, physics.PUMP_BOX, seed=6)
    hours = np.arange(periods, dtype=float)
    prices = daily_prices(hours, seed=6).tolist()
    demands = daily_demands(hours, mean=2, seed=7).tolist()
    write_problem(folder, _TWO_TANKS, periods=periods, prices=prices, demands=demands)


def write_tanh_schedule(folder: Path, periods: int) -> None:
    """A chain of smooth blocks, each of which adds to the state."""
    _learn(folder / "reactor.onnx", physics.reactor, physics.REACTOR_BOX, 9, "tanh")
    hours = np.arange(periods, dtype=float)
    prices = daily_prices(hours, seed=9).tolist()
    demands = daily_demands(hours, mean=7, seed=10).tolist()
    write_problem(folder, _SCHEDULE, periods=periods, prices=prices, demands=demands)


def write_tracking(folder: Path, steps: int) -> None:
    """A chain whose state is an input of a sigmoid network, with a squared cost."""
    _learn(folder / "step.onnx", _two_rests, {"state": (-2, 2), "control": (-1, 1)}, 11, "sigmoid")
    path = -1.2 * np.cos(2 * np.pi * np.arange(1, steps + 1) / 15)
    write_problem(folder, _TRACKING, steps=steps, path=path.round(2).tolist())


def write_sites(folder: Path, sites: int, customers: int) -> None:
    """No chain: a few continuous variables reach every call."""
    _learn(folder / "signal.onnx", physics.signal, physics.SIGNAL_BOX, seed=8)
    x, y = np.random.default_rng(8).uniform(0, 10, (2, customers)).round(2).tolist()
    write_problem(folder, _SITES, sites=sites, customers=customers, home_x=x, home_y=y)
