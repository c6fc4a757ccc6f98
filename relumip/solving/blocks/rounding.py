"""How finely each stage of an elimination tells states and costs apart."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.cells import TooLarge
from relumip.geometry.curves import Precision
from relumip.solving.blocks.moves import Move

#: As shares of the states' range and of the costs' size: see `Precision`.
_SAME, _NEAR, _ERROR = 1e-12, 1e-10, 1e-12
#: Curves that grow are straightened, by up to this share of their height.
_COARSEST = 1e-4
#: States that have drifted by more than this share of their range prove nothing.
_MAX_DRIFT = 1e-6
#: States are merged over at most this share of a period's change, or else their rounding.
_SLIGHT = 1e-8
#: A few roundings change a state by less than this share of the range.
_ROUNDED = 1e-15


class TooWide(TooLarge):
    """The state's range is so wide that its rounding hides what a stage does."""


class TooManyStates(TooLarge):
    """There are too many curves, or they have too many segments."""


@dataclass
class Rounding:
    """Follows one pass. Its methods raise `TooLarge` once too much has been rounded away.

    A stage moves a state by up to `same`, which is a share of the range that goes out. The next
    stage may use only a small part of that range, of which it is then a larger share. These shares
    add up to the drift, which `near` must cover.

    No error is counted for what such a move costs later. So it must be slight beside one period's
    change too, however wide the range is.
    """

    n_stages: int
    #: An error in the costs that does no harm.
    allowance: float = 0.0
    _coarseness: float = _ERROR
    _drift: float = 0.0
    _last_same: float = 0.0

    def next_stage(self, curves: Collection[Floats], moves: list[Move], change: float) -> Precision:
        ends = [float(x) for curve in curves for x in (curve[0, 0], curve[-1, 1])]
        incoming = max(ends) - min(ends) + 1e-3 * max(map(abs, ends))
        added = max(_range(move.adds) for move in moves)
        outgoing = abs(moves[0].carried) * incoming + added
        scale = max(incoming + added, outgoing)
        if moves[0].takes is None:
            used = outgoing / abs(moves[0].carried) if moves[0].carried else np.inf
        else:
            used = _range(np.concatenate([move.takes for move in moves]))
        if used := min(used or scale, scale):
            self._drift += self._last_same / used
        if self._drift > _MAX_DRIFT:
            raise TooWide
        drift = max(self._drift, self.n_stages * _SAME)
        blur = max(move.blur for move in moves)
        near = (_NEAR + 2 * drift) * scale + 4 * blur
        self._last_same = _SAME * outgoing
        noise = max(blur, _ROUNDED * outgoing)
        if noise > _MAX_DRIFT * change:
            raise TooWide
        same = min(self._last_same, max(noise, _SLIGHT * change))

        height = max(float(curve[:, 2:].max()) for curve in curves)
        cost = max(float(np.abs(move.costs).max()) for move in moves)
        error = self._coarseness * (min(height, 1e3 * cost or height) + cost)
        return Precision(same, near, max(error, self.allowance))

    def coarsen(self) -> None:
        self._coarseness *= 30
        if self._coarseness > _COARSEST:
            raise TooManyStates


def _range(values: Floats) -> float:
    """The values' spread, or a share of their size where they are far from zero."""
    low, high = float(values.min()), float(values.max())
    return high - low + 1e-3 * max(high, -low)
