"""Compares an import with the predictions of the object that was exported."""

import warnings
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats
from relumip.errors import InputError
from relumip.importer.imported import Imported, Port
from relumip.importer.load import SPREADS, busy_box
from relumip.importer.objects.original import Original, cause
from relumip.importer.replay import ModelReplay

_ROWS = 6
#: Exporters keep some constants in float32 even in a graph of float64, such as a LeakyRelu's slope.
#: So beyond the graph's rounding, an output may be off by these shares of its range and its value.
_OF_RANGE, _OF_VALUE = 1e-5, 2e-7


@dataclass(frozen=True, eq=False)
class Predictions:
    """What an object gave, for a batch at each of the graph's inputs."""

    feeds: list[np.ndarray]
    outputs: Floats

    def still_hold(self, original: Original) -> bool:
        return np.array_equal(_predicted(original, self.feeds), self.outputs, equal_nan=True)


def compare(imported: Imported, original: Original) -> Predictions:
    """An error, unless the network gives what the object does."""
    network, points = imported.network, _points(imported, original)
    feeds = _feeds(imported.inputs, points)
    theirs = _predicted(original, feeds)
    if theirs.shape[1] != network.n_outputs:
        raise _mismatch(
            original, f"{network.n_outputs} outputs where the model gives {theirs.shape[1]}"
        )
    with np.errstate(all="ignore"):
        ours = network.evaluate(points)
        ranges = np.ptp(theirs.reshape(-1, _ROWS, network.n_outputs), axis=1).repeat(_ROWS, axis=0)
        tolerance = imported.replay.tolerance(points) + _OF_RANGE * ranges + _OF_VALUE * abs(theirs)
        comparable = np.isfinite(tolerance)  # an exponential may overflow far from the data
        wrong = comparable & ~(abs(ours - theirs) <= tolerance)
    if not comparable.any(axis=0).all():
        raise InputError(f"{original.name}: its predictions are not finite; train it again")
    for row, output in np.argwhere(wrong):
        point = ", ".join(f"{value:.6g}" for value in points[row, :8])
        raise _mismatch(
            original,
            f"{ours[row, output]:.9g} for output {output} where the model gives "
            f"{theirs[row, output]:.9g}, at ({point}{', ...' * (network.n_inputs > 8)})",
        )
    return Predictions(feeds, theirs)


def _mismatch(original: Original, found: str) -> InputError:
    return InputError(
        f"{original.name}: is refused, as its export by {original.exporter} gives {found}; look "
        "for a step of your own, a random one, or an option that the exporter passes over"
    )


def _points(imported: Imported, original: Original) -> Floats:
    """Groups of rows, ever further from the data, from where neurons switch, and from 0."""
    boxes = [busy_box(imported.network), (np.zeros(1), np.ones(1))]
    if original.scale is not None:
        free = np.concatenate([np.isin(range(port.size), port.free) for port in imported.inputs])
        boxes.insert(0, (original.scale[0][free], original.scale[1][free]))
    rng, shape = np.random.default_rng(0), (_ROWS, imported.network.n_inputs)
    groups = [
        centre + spread * reach * rng.normal(size=shape)
        for centre, reach in boxes
        for spread in SPREADS
    ]
    assert isinstance(imported.replay, ModelReplay)
    return imported.replay.rounded(np.vstack(groups))


def _feeds(ports: tuple[Port, ...], points: Floats) -> list[np.ndarray]:
    parts = np.split(points, np.cumsum([port.n_free for port in ports])[:-1], axis=1)
    return [
        port.filled(part.astype(object) if port.fixed else part).reshape(-1, *port.shape[1:])
        for port, part in zip(ports, parts, strict=True)
    ]


def _predicted(original: Original, feeds: list[np.ndarray]) -> Floats:
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            outputs = original.predict([feed.copy() for feed in feeds])
        return np.hstack([np.asarray(part, float).reshape(len(feeds[0]), -1) for part in outputs])
    except Exception as error:  # the model's own code may raise anything
        raise InputError(
            f"{original.name}: the import cannot be checked, as the model's own prediction fails "
            f"({cause(error)})"
        ) from error
