"""Charts of an indexed table: a panel for each column, along the table's longest set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from relumip.arrays import Floats
from relumip.report.canvas import BLUE, COLORS, Picture, flatten_noise, label, legend, letters_along
from relumip.report.tables import Cell, Column, Table
from relumip.report.words import rounded, shortened, visible

_MOST_PANELS = 24
#: Up to so many members are bars. More are taken for periods.
_MOST_BARS = 12
#: About one for each two pixels. Longer schedules are drawn by stretches of periods.
_MOST_POINTS = 400


@dataclass(frozen=True)
class _Grid:
    """Where each row of a table goes: at which of `members`, and in which of `series`."""

    along: str
    members: list[Cell]
    across: str
    series: list[str]
    places: tuple[list[int], list[int]]


def schedule_pictures(table: Table, n_parameters: int = 0) -> list[Picture]:
    """One picture, or none for a single row. A sweep's parameters tell the series apart."""
    if len(table.rows) < 2:
        return []
    grid = _grid(table, n_parameters)
    panels = []
    for k, column in enumerate(table.columns[:_MOST_PANELS], len(table.index)):
        cells = [row[k] for row in table.rows]
        values = np.full((len(grid.series), len(grid.members)), np.nan)
        values[grid.places] = np.array(cells, dtype=float)
        is_integer = all(cell is None or isinstance(cell, int) for cell in cells)
        if np.isfinite(values).any():
            panels.append(partial(_panel, grid, column, values, is_integer))
    notes = []
    if len(table.columns) > _MOST_PANELS:
        notes.append(f"The first {_MOST_PANELS} of {len(table.columns):,} columns are drawn.")
    if (stretch := _stretch(len(grid.members))) > 1:
        notes.append(f"Each step is the mean of {stretch} periods, and a band is their range.")
    is_narrow = len(grid.members) <= _MOST_BARS and len(grid.series) <= 2 and len(panels) > 1
    columns = 2 if is_narrow else 1
    if len(grid.members) <= 3 and len(grid.series) == 1:
        columns = 4 if len(panels) > 3 else 3
    height = 2.0 if columns > 1 or len(grid.series) > 1 else 1.75
    return [Picture(table.title, panels, columns, height, " ".join(notes))] * bool(panels)


def _grid(table: Table, n_parameters: int) -> _Grid:
    n = len(table.index)
    axis = max(range(n_parameters, n), key=lambda k: len({row[k] for row in table.rows}))
    others = [k for k in range(n) if k != axis]
    members: dict[Cell, int] = {}
    series: dict[tuple[Cell, ...], int] = {}
    across = [series.setdefault(tuple(row[k] for k in others), len(series)) for row in table.rows]
    along = [members.setdefault(row[axis], len(members)) for row in table.rows]
    return _Grid(
        table.index[axis],
        list(members),
        ", ".join(table.index[k] for k in others),
        [", ".join(map(str, key)) for key in series],
        (across, along),
    )


def _panel(grid: _Grid, column: Column, values: Floats, is_integer: bool, axes: Axes) -> None:
    is_binary = is_integer and bool(np.isin(values[np.isfinite(values)], (0, 1)).all())
    title = column.heading + f": {column.description}" * bool(column.description)
    if len(values) > len(COLORS) or (is_binary and len(values) > 1):
        _lanes(axes, grid, values, is_binary)
        scale = f"{rounded(np.nanmin(values), 4)} (light) to {rounded(np.nanmax(values), 4)} (dark)"
        key = ", dark where 1" if is_binary else f", from {scale}"
        room = letters_along(axes)[0] - len(key) - min(24, len(grid.across) + 5)
        title = shortened(title, max(10, room)) + key
    else:
        is_bars = len(grid.members) <= _MOST_BARS and not is_binary
        handles = _bars(axes, values) if is_bars else _lines(axes, values, is_integer, is_binary)
        if len(values) > 1:
            first = grid.series[0] if ", " in grid.across else f"{grid.across} {grid.series[0]}"
            title = shortened(title, legend(axes, handles, [first, *grid.series[1:]]))
        if is_binary:
            axes.set(yticks=[0, 1], ylim=(0, 1.1))
        elif is_integer:
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        elif not is_bars:
            flatten_noise(axes, values)
    label(axes, title, grid.along)
    name_members(axes, grid.members)


def _bars(axes: Axes, values: Floats) -> list[object]:
    width = 0.7 / len(values)
    lefts = np.arange(values.shape[1]) - 0.35
    return [
        axes.bar(lefts + k * width, own, width, align="edge", color=COLORS[k])
        for k, own in enumerate(values)
    ]


def _lines(axes: Axes, values: Floats, is_integer: bool, is_binary: bool) -> list[object]:
    edges, lowest, mean, highest = _stretches(values)
    is_thinned = len(edges) <= values.shape[1]
    handles: list[object] = []
    for k, color in enumerate(COLORS[: len(values)]):
        hides_another = any(np.allclose(mean[k], earlier, atol=0) for earlier in mean[:k])
        dashes = (2 * k, (3, 4)) if hides_another else "-"
        line: dict[str, Any] = {"color": color, "lw": 1.4, "ls": dashes}
        if is_binary:
            axes.stairs(mean[k], edges, fill=True, color=color, alpha=0.25, lw=0)
        elif is_thinned:
            axes.stairs(highest[k], edges, baseline=lowest[k], fill=True, color=color, alpha=0.2)
            axes.use_sticky_edges = False
        if is_integer or is_thinned:
            handles.append(axes.stairs(mean[k], edges, baseline=None, **line))
        else:
            dots = "o" if values.shape[1] <= 48 or np.isnan(values[k]).any() else ""
            handles += axes.plot(values[k], marker=dots, ms=3, **line)
    return handles


def _lanes(axes: Axes, grid: _Grid, values: Floats, is_binary: bool) -> None:
    """A lane for each series, coloured by its values."""
    edges, _, mean, _ = _stretches(values)
    shades = LinearSegmentedColormap.from_list("shades", ["#eef3f8", BLUE])
    lowest, highest = (0, 1) if is_binary else (np.nanmin(values), np.nanmax(values))
    borders = np.arange(len(values) + 1) - 0.5
    is_small = mean.size <= 200
    axes.pcolormesh(
        edges,
        borders,
        mean,
        cmap=shades,
        vmin=lowest,
        vmax=highest,
        edgecolors="white" if is_small else "none",
        rasterized=not is_small,
    )
    shown = range(0, len(values), math.ceil(len(values) / 8))
    axes.set_yticks(shown, [shortened(grid.series[k], 11) for k in shown])
    axes.set_title(shortened(f"by {grid.across}", 24), loc="right", y=1)
    axes.invert_yaxis()
    axes.grid(False)


def _stretch(n_periods: int) -> int:
    """A multiple of 24 where that is near, so that hourly data is drawn by whole days."""
    least = math.ceil(n_periods / _MOST_POINTS)
    return 24 * math.ceil(least / 24) if least > 12 else least


def _stretches(values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The edges of the stretches, and each series' least, mean and greatest value in them."""
    n = values.shape[1]
    starts = np.arange(0, n, _stretch(n))
    counts = np.add.reduceat(np.isfinite(values).astype(float), starts, axis=1)
    sums = np.add.reduceat(np.nan_to_num(values), starts, axis=1)
    return (
        np.append(starts, n).astype(float) - 0.5,
        np.fmin.reduceat(values, starts, axis=1),
        sums / np.where(counts > 0, counts, np.nan),
        np.fmax.reduceat(values, starts, axis=1),
    )


def name_members(axes: Axes, members: Sequence[Cell]) -> None:
    """Members stand at 0, 1, 2 and so on. As many are named as there is room for."""
    names = [visible(member) for member in members]
    room = letters_along(axes)[0]
    length = min(max(map(len, names)), 20)
    if len(names) <= _MOST_BARS:
        length = min(length, max(6, room // len(names) - 1))
    fitting = max(1, min(24, room // (length + 1)))
    step = math.ceil(len(names) / fitting)
    first = 0
    if step > 1 and all(isinstance(member, int) for member in members):
        step = next((n for n in (2, 4, 6, 12, 24, 48, 168, 720) if n >= step), round(step + 49, -2))
        first = next((k for k, own in enumerate(names[:step]) if int(own) % step == 0), 0)
    shown = range(first, len(names), step)
    axes.set_xticks(shown, [shortened(names[k], length) for k in shown])
    axes.set_xlim(-0.5, len(names) - 0.5)
