"""The course of the best solution and the bound through a solve."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from relumip.report.canvas import COLORS, Picture, flatten_noise, label, legend
from relumip.report.words import shortened
from relumip.solving.answer.result import Result


def course_pictures(results: Mapping[str, Result]) -> list[Picture]:
    """One picture for all the results, by their names, or none if there is nothing to draw."""
    drawn = {
        name: result
        for name, result in results.items()
        if any(
            moment.objective is not None or moment.bound is not None for moment in result.history
        )
    }
    if not drawn:
        return []
    note = "No solution is better than the bound. The optimum is proven when they meet."
    return [Picture("The best solution and the bound", [partial(_course, drawn)], 1, 3.0, note)]


def _course(results: Mapping[str, Result], axes: Axes) -> None:
    late: list[float] = []
    lines, names = [], []
    for rank, (name, result) in enumerate(results.items()):
        times = [moment.seconds for moment in result.history]
        for what, style in (("objective", "-"), ("bound", "--")):
            values = np.array([getattr(moment, what) for moment in result.history], dtype=float)
            known = values[np.isfinite(values)]
            if not len(known):
                continue
            is_bound = what == "bound"
            color = COLORS[rank % len(COLORS) if len(results) > 1 else is_bound]
            end: dict[str, Any] = {"marker": "o", "ms": 4 if is_bound else 8, "markevery": [-1]}
            lines += axes.step(times, values, style, where="post", color=color, **end)
            names.append(f"{name}: " * (len(results) > 1) + ("bound" if is_bound else "incumbent"))
            late += list(known[len(known) // 8 :] if is_bound else known)
    if (spread := max(late) - min(late)) > 0:  # the first bounds are far off
        axes.set_ylim(min(late) - 0.15 * spread, max(late) + 0.15 * spread)
    flatten_noise(axes, np.array(late))
    axes.set_xlim(left=0)
    label(axes, "Objective", x="Seconds")
    if len(results) > 1:
        axes.legend(lines, [" " + shortened(name, 60) for name in names])
    else:
        legend(axes, lines, names)
