"""Train the networks of the bundled examples again, and print how well they fit."""

from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np

from benchmarks import EXAMPLES
from benchmarks.many_calls import daily_demands, daily_prices
from benchmarks.physics import REACTOR_BOX, RISER_BOX, Well, reactor, riser_outlet
from benchmarks.quadratics import write_quadratic
from benchmarks.training import Box, evaluate, sample, save, train
from relumip.arrays import Floats

#: The example's problem file repeats `shut_in` + 3 as `p_max`.
WELLS = (
    Well(reservoir=300, shut_in=132, open_flow=2300),
    Well(reservoir=280, shut_in=120, open_flow=2900),
    Well(reservoir=310, shut_in=141, open_flow=1700),
    Well(reservoir=270, shut_in=112, open_flow=1900),
    Well(reservoir=260, shut_in=98, open_flow=1300),
    Well(reservoir=250, shut_in=90, open_flow=2700),
    Well(reservoir=295, shut_in=127, open_flow=2400),
    Well(reservoir=245, shut_in=84, open_flow=3400),
)
#: The hidden layers of the wells and of the riser (the paper's table 7).
TABLE_7 = {"shallow": ((20, 20), (50, 50)), "deep": ((10,) * 4, (20,) * 5)}


def _fit(
    path: Path,
    box: Box,
    points: Floats,
    values: Floats,
    hidden: Sequence[int],
    steps: int,
    activation: str = "relu",
) -> None:
    layers = train(points, values, hidden, seed=1, steps=steps, activation=activation)
    save(layers, path, box, activation)
    values = values.reshape(len(points), -1)
    error = np.abs(evaluate(layers, points, activation) - values) / np.ptp(values, axis=0)
    report = f"{path.parent.name}/{path.name}: mean error {error.mean():.2%} of the range"
    click.echo(report, err=True)


def write_plant(folder: Path) -> None:
    points = sample(REACTOR_BOX, 2000, seed=0)
    _fit(folder / "reactor.onnx", REACTOR_BOX, points, reactor(points), (16, 16), steps=8000)


def write_schedule(folder: Path) -> None:
    """The plant's reactor with 1.2 kg/m3 of catalyst, and a week of prices and demand."""
    box = {name: REACTOR_BOX[name] for name in ("temperature", "feed")}
    points = sample(box, 2000, seed=0)
    values = reactor(np.column_stack([points, np.full(len(points), 1.2)]))
    _fit(folder / "reactor.onnx", box, points, values, (12, 12), steps=8000)
    hours = np.arange(1.0, 169)
    table = np.column_stack([hours, daily_prices(hours, seed=1), daily_demands(hours, 7, seed=2)])
    header = "hour,heat_price,demand"
    np.savetxt(folder / "week.csv", table, "%g", ",", header=header, comments="")


def write_smooth(folder: Path) -> None:
    """The plant's reactor, learnt by a tanh network."""
    points = sample(REACTOR_BOX, 2000, seed=0)
    _fit(folder / "reactor.onnx", REACTOR_BOX, points, reactor(points), (12, 12), 8000, "tanh")


def write_field_networks(
    folder: Path, well_layers: Sequence[int], riser_layers: Sequence[int], activation: str = "relu"
) -> None:
    flows = sample(RISER_BOX, 4000, seed=0)
    outlets = np.array([riser_outlet(*flow) for flow in flows.tolist()])
    _fit(folder / "riser.onnx", RISER_BOX, flows, outlets, riser_layers, 8000, activation)
    for number, well in enumerate(WELLS, 1):
        box = {"pressure": (30.0, well.shut_in + 3)}
        pressures = np.linspace(*box["pressure"], 50)
        rates = np.array([well.oil_rate(pressure) for pressure in pressures])
        path = folder / f"well_{number}.onnx"
        _fit(path, box, pressures[:, None], rates, well_layers, 800, activation)


if __name__ == "__main__":
    write_plant(EXAMPLES / "plant")
    write_quadratic(EXAMPLES / "quadratic", n=4, instance=0)
    write_schedule(EXAMPLES / "schedule")
    write_smooth(EXAMPLES / "smooth")
    for depth, layers in TABLE_7.items():
        write_field_networks(EXAMPLES / "oil-field" / depth, *layers)
