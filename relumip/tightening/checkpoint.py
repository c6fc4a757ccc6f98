"""The file from which a long run of `tighten` carries on after it was killed.

It belongs to one network, domain and settings, and to one version of relumip. Any other is ignored.
"""

import contextlib
import hashlib
import io
import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from relumip import __version__
from relumip.errors import RelumipError
from relumip.files import write_atomically
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.run import Run
from relumip.tightening.method import State
from relumip.tightening.settings import Settings

_EVERY = 2.0
#: Saving takes no more than this share of the time.
_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Saved:
    """Where a run was: the step of its chain, the bounds, and the state of that step's method."""

    step: int
    bounds: Bounds
    state: State = field(default_factory=dict)


class Checkpoint:
    def __init__(self, path: Path, network: Network, domain: Domain, settings: Settings, run: Run):
        ends = Bounds.join([domain.inputs, domain.outputs])
        identity = repr((__version__, network.sha256, settings)).encode()
        self._key = hashlib.sha256(
            identity + ends.lower.tobytes() + ends.upper.tobytes()
        ).hexdigest()
        self._path = path
        self._run = run
        self._due = time.monotonic() + _EVERY

    def load(self) -> Saved | None:
        with (
            contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
            self._path.open("rb") as file,
        ):
            arrays = dict(np.load(file))
            if str(arrays.pop("_key")) == self._key:
                return Saved(int(arrays.pop("_step")), Bounds(*arrays.pop("_bounds")), arrays)
        return None

    def offer(self, step: int, bounds: Bounds, state: Callable[[], State]) -> bool:
        """Save if it is time to. Returns whether it did."""
        started = time.monotonic()
        if started < self._due:
            return False
        content = io.BytesIO()
        header = {"_key": self._key, "_step": step, "_bounds": [bounds.lower, bounds.upper]}
        np.savez(content, **{**state(), **header})  # type: ignore[arg-type]
        try:
            write_atomically(self._path, content.getvalue())
        except RelumipError as error:
            self._run.warn(f"{error}; the run goes on without saving")
            self._due = float("inf")
            return False
        self._due = started + max(_EVERY, (time.monotonic() - started) / _SHARE)
        return True

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink(missing_ok=True)
