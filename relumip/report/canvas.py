"""Pictures as grids of panels, and how they become SVG or PNG.

Margins are fixed, in inches. So panels above one another share their axis, and a figure is drawn
once, where a layout engine would draw it three times.
"""

import contextlib
import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from relumip.arrays import Floats
from relumip.report.words import rounded, shortened

BLUE, ORANGE, GREEN, GREY = "#1f63a8", "#d9581e", "#2e8b57", "#59636e"
COLORS = (BLUE, ORANGE, GREEN, "#8a56b0", "#c79a00", "#1aa3b5", "#c4457f", GREY)

_STYLE: dict[str, Any] = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.edgecolor": "#8c959f",
    "axes.titlesize": 9.5,
    "font.size": 9,
    "grid.color": "#e3e7eb",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "legend.frameon": False,
    "svg.hashsalt": "relumip",
    "svg.fonttype": "none",  # the viewer's fonts have letters that ours lack
}
_WIDTH = 10.4
_LEFT, _RIGHT, _ABOVE, _BELOW, _HEADING = 0.85, 0.2, 0.3, 0.48, 0.4
_LETTERS_AN_INCH = 13
#: In letters: a legend's key with its gaps, and what a title beside a legend is sure of.
_KEY, _LEAST_TITLE = 4, 14

Panel = Callable[[Axes], None]


@dataclass(frozen=True)
class Picture:
    """`panels` fill rows of `columns`, each `height` inches high. None leaves a place empty."""

    title: str
    panels: Sequence[Panel | None]
    columns: int = 1
    height: float = 2.0
    note: str = ""

    @property
    def inches(self) -> float:
        return self.height * math.ceil(len(self.panels) / self.columns)


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Whatever the user's matplotlibrc says: with `text.usetex`, names would be run as TeX."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def figure_of(pictures: Sequence[Picture], titled: bool) -> Figure:
    total = sum(picture.inches + _HEADING * titled for picture in pictures)
    figure = Figure(figsize=(_WIDTH, total), dpi=130)
    top = total
    for picture in pictures:
        if titled:
            top -= _HEADING
            title = shortened(picture.title, 45 if picture.note else 100)
            figure.text(0.012, (top + 0.05) / total, title, size=11, weight="bold")
            note = shortened(picture.note, 90)
            figure.text(0.98, (top + 0.05) / total, note, size=8, color=GREY, ha="right")
        width = _WIDTH / picture.columns
        for place, panel in enumerate(picture.panels):
            if panel is None:
                continue
            row, column = divmod(place, picture.columns)
            box = (
                (column * width + _LEFT) / _WIDTH,
                (top - (row + 1) * picture.height + _BELOW) / total,
                (width - _LEFT - _RIGHT) / _WIDTH,
                (picture.height - _ABOVE - _BELOW) / total,
            )
            axes = figure.add_axes(box)
            axes.grid(axis="y")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(_tick)
            axes.locator_params(axis="y", nbins=int(2.8 * picture.height), steps=[1, 2, 5, 10])
            axes.locator_params(axis="x", nbins=max(4, 10 // picture.columns), steps=[1, 2, 5, 10])
            panel(axes)
        top -= picture.inches
    return figure


def _tick(value: float, _: object) -> str:
    """Millions are written as 12.5e6, so that they fit the margin."""
    if abs(value) < 1e6:
        return rounded(value, 8)
    exponent = 3 * int(math.log10(abs(value)) // 3)
    return f"{value / 10.0**exponent:.8g}e{exponent}"


def flatten_noise(axes: Axes, values: Floats) -> None:
    """Values that differ only by the solver's tolerance are drawn as the constant that they are."""
    known = values[np.isfinite(values)]
    if len(known) and np.ptp(known) <= 1e-6 * (size := np.abs(known).max()):
        margin = 0.1 * (size or 1.0)
        axes.set_ylim(known[0] - margin, known[0] + margin)


def letters_along(axes: Axes) -> tuple[int, int]:
    """About how many fit a panel's width, and its height."""
    scale = _LETTERS_AN_INCH / axes.figure.dpi
    return int(axes.bbox.width * scale), int(axes.bbox.height * scale)


def label(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Each is cut to the room that it has."""
    width, height = letters_along(axes)
    axes.set_title(shortened(title, width), loc="left", y=1)
    axes.set_xlabel(shortened(x, width + 6))
    axes.set_ylabel(shortened(y, height + 8))


def legend(axes: Axes, handles: Sequence[Any], names: Sequence[str]) -> int:
    """In one row, above the panel's right end. Gives the letters that are left for a title."""
    room = letters_along(axes)[0]
    length = max(5, (room - _LEAST_TITLE) // len(names) - _KEY)
    # matplotlib leaves out a name that begins with an underscore.
    shown = [" " * name.startswith("_") + shortened(name, length) for name in names]
    axes.legend(
        handles,
        shown,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=len(names),
        borderpad=0,
        borderaxespad=0.3,
        handlelength=1.4,
        handletextpad=0.4,
        columnspacing=1,
    )
    return max(_LEAST_TITLE, room - sum(len(name) + _KEY for name in shown))


def encoded(figure: Figure, kind: str) -> bytes:
    """`kind` is png or svg."""
    content = io.BytesIO()
    if kind == "png":
        _find_letters(figure)
    metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if kind == "svg" else {}
    figure.savefig(content, format=kind, metadata=metadata)
    return content.getvalue()


def inline_svg(picture: Picture) -> str:
    with styled():
        document = encoded(figure_of([picture], titled=False), "svg").decode()
    return document[document.index("<svg") :]


def _find_letters(figure: Figure) -> None:
    """Add the installed fonts that have the letters needed. One that none has is written U+6C34."""
    texts = figure.findobj(Text)
    missing = {ord(letter) for text in texts for letter in text.get_text()}
    missing -= _letters(font_manager.findfont("DejaVu Sans"))
    if not missing:
        return
    families = ["DejaVu Sans"]
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        is_plain = font.style == "normal" and font.weight in (400, "normal")
        is_placeholder = font.name.replace(" ", "").lstrip(".").startswith("LastResort")
        if missing and is_plain and not is_placeholder and (own := missing & _letters(font.fname)):
            families.append(font.name)
            missing -= own
    codes = {code: f"[U+{code:04X}]" for code in missing}
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):  # their texts are made again as they are drawn
            names = [text.get_text() for text in axis.get_ticklabels()]
            if any(name != name.translate(codes) for name in names):
                axis.set_ticks(axis.get_ticklocs(), [name.translate(codes) for name in names])
    for text in texts:
        text.set_fontfamily(families)
        text.set_text(text.get_text().translate(codes))


def _letters(font_file: str) -> set[int]:
    try:
        return set(font_manager.get_font(font_file).get_charmap())
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or damaged
        return set()
