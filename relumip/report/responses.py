"""Each network's response to each of its inputs, around the solution."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from relumip.report.canvas import BLUE, ORANGE, Panel, Picture, label
from relumip.report.words import rounded
from relumip.solving.answer.result import Result

#: A panel takes about 30 ms to draw and 6 kB to store.
_MOST_PANELS, _MOST_OUTPUTS, _MOST_COLUMNS = 72, 6, 4
_HEIGHT = 2.1
_SHADE = "#2e8b5720"

Entry = Mapping[str, Any]


def response_pictures(result: Result) -> tuple[list[Picture], str]:
    """A picture for each network, and what was left out. Networks of one curve share a picture."""
    calls = {call.get("name"): call for call in result.calls}
    pictures: list[Picture] = []
    single: list[Panel] = []
    room, n_curves = _MOST_PANELS, 0
    for network in result.networks:
        call = calls.get(network.get("call"), {})
        responses = network.get("responses") or []
        n_curves += len(network["inputs"]) * len(network["outputs"])
        if not responses or "inputs" not in call or room <= 0:
            continue
        if None in (*call["inputs"], *call["outputs"]):
            continue
        responses = responses[:room]
        n_outputs = min(len(responses[0]["y"]), _MOST_OUTPUTS, room // len(responses))
        room -= n_outputs * len(responses)
        if len(network["inputs"]) == len(network["outputs"]) == 1:
            single.append(partial(_response, network, call, responses[0], 0, network["name"]))
            continue
        columns = _columns(len(responses), n_outputs)
        panels: list[Panel | None] = []
        for output in range(n_outputs):
            panels += [partial(_response, network, call, own, output, "") for own in responses]
            panels += [None] * (-len(responses) % columns if len(responses) > 2 else 0)
        title = f"Around {call['name']}"
        pictures.append(Picture(title, panels, columns, _HEIGHT))
    if single:
        pictures.insert(
            0, Picture("Networks of one input", single, _columns(len(single), 1), _HEIGHT)
        )
    n_drawn = _MOST_PANELS - room
    return pictures, f"{n_drawn:,} of {n_curves:,} curves are drawn." * (0 < n_drawn < n_curves)


def _columns(n_inputs: int, n_outputs: int) -> int:
    """Panels of one output stay in one row, where they fit."""
    if n_inputs <= 2:
        return _MOST_COLUMNS if n_inputs * n_outputs > 3 else max(2, n_inputs * n_outputs)
    return 3 if n_inputs in (3, 5, 6, 9) else _MOST_COLUMNS


def _response(
    network: Entry, call: Entry, response: Entry, output: int, title: str, axes: Axes
) -> None:
    position = response["input"]
    name = network["inputs"][position]
    x, y = call["inputs"][position], call["outputs"][output]
    axes.plot(_floats(response["x"]), _floats(response["y"][output]), color=BLUE, lw=1.6)
    axes.plot([x], [y], "o", color=ORANGE, mec="white", ms=8, clip_on=False)
    left, right = axes.get_xlim()
    if data := network.get("data"):
        lower, upper = data["lower"][position], data["upper"][position]
        ends = (left if lower is None else lower, right if upper is None else upper)
        axes.axvspan(*ends, color=_SHADE, lw=0, zorder=0)
        axes.set_xlim(left, right)
    # One scale for an output shows which inputs matter to it.
    reach = _floats([y, *(value for own in network["responses"] for value in own["y"][output])])
    lowest, highest = np.nanmin(reach), np.nanmax(reach)
    if (margin := 0.07 * (highest - lowest)) > 1e-7 * abs(highest):
        axes.set_ylim(lowest - margin, highest + margin)
    label(axes, title, f"{name} = {rounded(x, 4)}", network["outputs"][output])
    if name in call.get("at_edge", ()):
        remark = "at the edge" if title else "at the edge of the data"
        if network.get("trust") == "hull":
            remark = "on the hull"
        axes.set_title(remark, loc="right", y=1, color=ORANGE, size=8.5)


def _floats(values: list[float | None]) -> np.ndarray:
    return np.array(values, dtype=float)
