"""A sweep's objective, and its other values without an index, against the swept parameter."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from relumip.arrays import Floats
from relumip.report.canvas import COLORS, GREY, Picture, flatten_noise, label, legend
from relumip.report.schedules import name_members
from relumip.report.sweep import Runs, overview
from relumip.report.tables import Cell

_MOST_PANELS = 24


@dataclass(frozen=True)
class _Axis:
    """Where each run stands. Runs that agree in all other parameters are one of the `lines`."""

    name: str
    places: Floats
    members: list[Cell] | None
    lines: dict[str, list[int]]
    statuses: list[str]


def tradeoff_pictures(runs: Runs) -> list[Picture]:
    table = overview(runs)
    n = len(table.index)
    if not n or all(result.objective is None for _, result in runs):
        return []
    swept = max(range(n), key=lambda k: len({row[k] for row in table.rows}))
    varied = [k for k in range(n) if k != swept and len({row[k] for row in table.rows}) > 1]
    settings = [row[swept] for row in table.rows]
    is_numeric = all(isinstance(setting, int | float) for setting in settings)
    members = None if is_numeric else list(dict.fromkeys(settings))
    places = np.array(settings if members is None else list(map(members.index, settings)), float)
    lines: dict[str, list[int]] = {}
    for run in np.argsort(places, kind="stable").tolist():
        name = ", ".join(f"{table.index[k]} {table.rows[run][k]}" for k in varied)
        lines.setdefault(name, []).append(run)
    axis = _Axis(table.index[swept], places, members, lines, [own.status for _, own in runs])

    objective = partial(_curve, axis, "Objective", [own.objective for _, own in runs], True)
    pictures = [Picture("The trade-off", [objective], 1, 3.2)]
    panels = [
        partial(_curve, axis, column.heading, [row[k] for row in table.rows], False)
        for k, column in enumerate(table.columns, n)
        if column.kind in ("variable", "expression")
    ]
    if panels:
        note = f"The first {_MOST_PANELS} are drawn." * (len(panels) > _MOST_PANELS)
        pictures.append(Picture("The best settings", panels[:_MOST_PANELS], 3, 2.1, note))
    return pictures


def _curve(axis: _Axis, title: str, cells: list[Cell], has_legend: bool, axes: Axes) -> None:
    values = np.array(cells, dtype=float)
    style = "-o" if axis.members is None else "o"
    keys = {}
    for rank, (name, own) in enumerate(axis.lines.items()):
        color = COLORS[rank % len(COLORS)]
        [keys[name]] = axes.plot(axis.places[own], values[own], style, color=color, ms=5)
    keys = dict(list(keys.items())[: len(COLORS)]) if len(keys) > 1 else {}
    statuses = np.array(axis.statuses)
    is_missing = np.isnan(values)
    if (unproven := ~is_missing & (statuses != "optimal")).any():
        [keys["not proven"]] = axes.plot(
            axis.places[unproven], values[unproven], "o", mfc="white", mec=GREY, ms=7
        )
    is_infeasible = statuses == "infeasible"
    for name, marked, marker in (
        ("infeasible", is_infeasible, "x"),
        ("no solution found", is_missing & ~is_infeasible & (statuses != "optimal"), "s"),
    ):
        if marked.any():
            [keys[name]] = axes.plot(
                axis.places[marked],
                np.zeros(marked.sum()),
                marker,
                color="#c62828",
                mfc="white",
                clip_on=False,
                transform=axes.get_xaxis_transform(),
            )
    flatten_noise(axes, values)
    label(axes, title, axis.name)
    if axis.members is not None:
        name_members(axes, axis.members)
    if has_legend and keys:
        legend(axes, list(keys.values()), list(keys))
