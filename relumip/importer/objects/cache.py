"""The latest imports of objects, as an export takes seconds and a schedule embeds one many times.

An import is used again only if the object has the same state, and also gives the same predictions
as at the check. Those show a change that is not in its state, such as in a global variable.
"""

import hashlib
import io
import pickle
import sys
import threading
from collections.abc import Callable
from types import FunctionType, ModuleType

from relumip.importer.imported import Imported
from relumip.importer.objects.check import Predictions
from relumip.importer.objects.original import Original

_KEPT = 32
#: Oldest first. An entry holds its original, so that the ids in its key are not given to others.
_entries: dict[bytes, tuple[Imported, Predictions, Original]] = {}
#: Exporters, and the silencing of them, change the state of the whole process.
LOCK = threading.RLock()


def cached(original: Original, load: Callable[[], tuple[Imported, Predictions]]) -> Imported:
    if (key := _digest(original.state)) is None:
        return load()[0]
    entry = _entries.pop(key, None)
    if entry is None or not entry[1].still_hold(original):
        entry = (*load(), original)
    _entries[key] = entry
    if len(_entries) > _KEPT:
        del _entries[next(iter(_entries))]
    return entry[0]


class _StatePickler(pickle.Pickler):
    """Takes code by its identity, as a lambda has no name, and tensors by their values alone."""

    def persistent_id(self, item: object) -> object:
        if isinstance(item, type | FunctionType | ModuleType):
            return id(item)
        if (torch := sys.modules.get("torch")) and isinstance(item, torch.Tensor):
            return str(item.dtype), item.detach().cpu().double().numpy()
        return None


def _digest(state: object) -> bytes | None:
    stream = io.BytesIO()
    try:
        _StatePickler(stream).dump(state)
    except Exception:  # a part that cannot be pickled may raise anything
        return None
    return hashlib.sha256(stream.getbuffer()).digest()
