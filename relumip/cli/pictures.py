"""The pictures that `plot` draws."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from relumip.api.common import check_destinations
from relumip.batch.record import FINISHED, Record, read_records
from relumip.batch.summary import grouped, summarise
from relumip.errors import InputError
from relumip.files import write_atomically
from relumip.network.bounds import Bounds
from relumip.network.bounds_file import parse_bounds
from relumip.network.tightened import Tightened
from relumip.report import sweep
from relumip.report.canvas import encoded, figure_of, styled
from relumip.report.course import course_pictures
from relumip.report.pictures import result_pictures, sweep_pictures
from relumip.report.words import visible
from relumip.solving.answer.result import FORMAT, Result, parse_result
from relumip.text.json import read_json

_PANELS_A_ROW = 4


def draw(files: Sequence[Path], output: Path) -> None:
    kind = output.suffix.lower().lstrip(".")
    if kind not in ("png", "svg"):
        raise InputError(f"{output}: a picture's name ends in .png or .svg")
    check_destinations([output], files)
    read = {path: _read(path) for path in files}
    painters = {painter for painter, _ in read.values()}
    if len(painters) > 1:
        raise InputError(
            "one picture shows bounds files, results, sweeps or batches; give one kind"
        )
    with styled():
        figure = painters.pop()({path: content for path, (_, content) in read.items()})
        write_atomically(output, encoded(figure, kind))


def _read(path: Path) -> tuple[Callable[[Any], Figure], Any]:
    """What draws files of its kind, and its content."""
    if path.is_dir() or path.suffix.lower() == ".jsonl":
        return _batch, read_records(path)
    document = read_json(path)
    kind = document.get("format") if isinstance(document, dict) else None
    if kind == FORMAT:
        return _results, parse_result(document, path)
    if kind == sweep.FORMAT:
        return _sweeps, sweep.parse_sweep(document, path)
    return _intervals, parse_bounds(document, path)


def _results(files: Mapping[Path, Result]) -> Figure:
    """All the pictures of one result, or the courses of several."""
    for path, result in files.items():
        pictures = result_pictures(result) if len(files) == 1 else course_pictures({"": result})
        if not pictures:
            raise InputError(
                f"{path}: has no objective or bound to draw; its status is {result.status}"
            )
    if len(files) > 1:
        are_distinct = len({path.name for path in files}) == len(files)
        names = [path.name if are_distinct else str(path) for path in files]
        pictures = course_pictures(dict(zip(names, files.values(), strict=True)))
    return figure_of(pictures, titled=True)


def _sweeps(files: Mapping[Path, sweep.Runs]) -> Figure:
    """The runs of several files are taken together."""
    pictures = sweep_pictures([run for runs in files.values() for run in runs])
    if not pictures:
        raise InputError(f"{next(iter(files))}: has no run with a solution to draw")
    return figure_of(pictures, titled=True)


def _intervals(files: Mapping[Path, Tightened]) -> Figure:
    """A panel for each layer. Tighter files are drawn over looser ones, in thinner bars."""
    ordered = sorted(files.items(), key=lambda item: -item[1].stats.mad)
    first = ordered[0][1]
    for path, other in ordered:
        if other.sizes != first.sizes:
            raise InputError(
                f"{path}: has other layers than {ordered[0][0]}; give files of one network"
            )
    n_columns = min(_PANELS_A_ROW, len(first.sizes))
    n_rows = math.ceil(len(first.sizes) / n_columns)
    figure = Figure(layout="constrained", dpi=130)
    figure.set_size_inches(max(7, 2.6 * n_columns), min(200, 0.9 + 2.1 * n_rows))
    for k, name in enumerate(first.layer_names):
        axes = figure.add_subplot(n_rows, n_columns, k + 1)
        for rank, (path, tightened) in enumerate(ordered):
            label = (
                f"{visible(path.name)}: {tightened.procedure}, mean width {tightened.stats.mad:.4g}"
            )
            bounds = tightened.layers[k].bounds
            if k == 0:  # inputs come in different units
                box = first.domain.inputs
                scale = 100 / np.where(box.width > 0, box.width, np.inf)
                bounds = Bounds(
                    *((end - box.lower) * scale for end in (bounds.lower, bounds.upper))
                )
            _bars(axes, bounds, 0.9 - 0.4 * rank / len(ordered), color=f"C{rank}", label=label)
        axes.use_sticky_edges = False
        axes.set_title(visible(name[-40:]) + ", % of its domain" * (k == 0))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        if k == 0 and (names := first.domain.input_names) and len(names) <= 8:
            axes.set_xticks(range(len(names)), map(visible, names), rotation=20, ha="right")
        if first.layers[k].kind == "relu":
            axes.axhline(0, color="black", lw=0.6)
    before = "the ReLU" if set(first.activations) <= {"relu"} else "its activation"
    figure.suptitle(visible(f"Bounds on each node of {first.network_name}, before {before}"))
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=min(3, len(files))
    )
    return figure


def _bars(axes: Any, bounds: Bounds, width: float, **style: str) -> None:
    nodes = np.arange(len(bounds))
    if len(nodes) > 300:
        axes.fill_between(nodes, bounds.lower, bounds.upper, step="mid", lw=0, **style)
    else:
        axes.bar(nodes, bounds.width, width, bounds.lower, ec=style["color"], lw=0.5, **style)


def _batch(files: Mapping[Path, list[Record]]) -> Figure:
    """A group of bars for each method. A bar with an unfinished job is hatched and says why."""
    rows = summarise([record for records in files.values() for record in records])
    if not rows:
        raise InputError(f"{next(iter(files))}: has no jobs to draw")
    methods = grouped(rows, lambda row: row.method)
    subjects = list(grouped(rows, lambda row: row.subject))
    figure = Figure(layout="constrained", dpi=130)
    figure.set_size_inches(10, min(100, 1.8 + 0.2 * len(methods) + 0.1 * len(rows)))
    mads, times = figure.subplots(1, 2, sharey=True)
    colors = matplotlib.colormaps["tab10" if len(subjects) <= 10 else "tab20"]
    top, middles, bars = 0, [], {}
    for own in methods.values():
        for place, row in enumerate(own, top):
            unfinished = ", ".join(status for status in row.statuses if status not in FINISHED)
            seconds = (row.t_bt or 0.0) + (row.t_opt or 0.0) or row.seconds or math.nan
            color = colors(subjects.index(row.subject) % colors.N)
            bars[visible(row.subject)] = mads.barh(place, row.mad or 0.0, 1, color=color)
            times.barh(place, seconds, 1, facecolor=color, hatch="///" * bool(unfinished))
            times.text(
                1, place, unfinished, va="center", transform=times.get_yaxis_transform(), size=7
            )
        middles.append(top + (len(own) - 1) / 2)
        top += len(own) + 1
    mads.set_yticks(middles, list(map(visible, methods)))
    mads.invert_yaxis()
    mads.set_xlabel("MAD: the bounds' mean width")
    times.set(xlabel="Seconds (T_BT + T_OPT)", xscale="log")
    times.xaxis.set_major_formatter("{x:g}")
    times.xaxis.set_minor_formatter(LogFormatter())
    for axes in (mads, times):
        axes.grid(axis="x", alpha=0.3)
    figure.legend(bars.values(), bars.keys(), loc="outside lower center", ncols=min(3, len(bars)))
    return figure
