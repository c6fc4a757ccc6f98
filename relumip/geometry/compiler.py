"""Compiles the kernels once, and keeps them on disk where a folder can be written."""

import contextlib
import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from relumip.collector import collector_paused
from relumip.errors import InputError
from relumip.files import make_folder
from relumip.run import Run, Stopped
from relumip.waiting import awaited

with collector_paused():
    import numba
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.registry import cpu_target
    from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

# numba compiles a function again for each literal that it is given, unless that is wrapped in
# these.
whole: Any = np.int64
flag: Any = np.bool_

# Kernels allocate nothing, so they need no reference counts. Fused multiply-adds are the only
# liberty taken with IEEE arithmetic; they round less, so the error bounds hold.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}

_kernels: list[Any] = []
_loaded: set[object] = set()


class _OptionalCache(FunctionCache):
    """A cache whose faults, such as a full disk or a damaged file, only cost a compilation."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        """The folder's name vouches for the source, so its place and date do not matter.

        A cache then outlives a fresh install of the same version, as in CI.
        """
        super().__init__(function)
        self._cache_file = IndexDataCacheFile(str(folder), self._impl.filename_base, folder.name)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Unlike numba's own, this does not first import all that the compiler could need.

        That takes longer than a small solve. It would also start the runtime for reference counts,
        which no kernel calls. A compilation does both for itself.
        """
        with contextlib.suppress(Exception):
            return self._load_overload(sig, target_context)
        with contextlib.suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


@cache
def _cache_folder() -> Path | None:
    """The first writable place for this version of the kernels, on this kind of processor.

    numba notices a change only in a kernel's own file, not in those that it calls, so the folder
    is named after the digest of them all. numba does index its files by processor, but numbers them
    without a lock: two machines that compile at once take the same number, and one then loads the
    other's instructions. So they must not share a folder.
    """
    here = Path(__file__).parent
    tables = [here.parent / "network" / f"{name}.py" for name in ("activation", "bands", "curves")]
    sources = b"".join(path.read_bytes() for path in [*sorted(here.glob("*.py")), *tables])
    processor = cpu_target.target_context.codegen().magic_tuple()  # system, model and features
    target = repr((numba.__version__, sys.implementation.cache_tag, processor))
    name = f"kernels-{hashlib.sha256(sources + target.encode()).hexdigest()[:16]}"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    roots = [Path(chosen)] if chosen else [here / "__pycache__", Path(user_cache, "relumip")]
    for root in roots:
        with contextlib.suppress(InputError):
            make_folder(root / name)
            return root / name
    return None


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options = {**_OPTIONS, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def spliced(function: Function) -> Function:
    """A helper with one caller, which is compiled as a part of that.

    All that a function calls is optimised again with it, so each level above a large kernel would
    take as long to compile as that kernel.
    """
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def compiled_as(function: Callable[..., Any], stand_in: Callable[..., Any]) -> None:
    """Let kernels call a plain function. They get `stand_in`, which may be the function itself."""
    options: Any = {name: value for name, value in _OPTIONS.items() if name != "nogil"}
    overload(function, jit_options=options, strict=False)(lambda *_: stand_in)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it with all that it calls."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    _kernels.append(dispatcher)
    if folder := _cache_folder():
        config: Any = numba.config
        usual = config.CACHE_DIR
        config.CACHE_DIR = str(folder)
        try:
            with contextlib.suppress(RuntimeError):
                dispatcher._cache = _OptionalCache(function, folder)
        finally:
            config.CACHE_DIR = usual
    return cast(Function, dispatcher)


def prepare(load: Callable[[], object], run: Run) -> bool:
    """Load or compile the kernels that `load` calls. False if the run ended before that did.

    Each kernel is saved as soon as it is compiled, so the next run goes on from there.
    """
    if load in _loaded:
        return True
    misses = _cache_misses()
    announced = False

    def announce() -> None:
        nonlocal announced
        if not announced and _cache_misses() > misses:
            announced = True
            kept = "once" if _cache_folder() else "(no folder to keep them in can be written)"
            run.notify(f"compiling the kernels {kept}; this may take a minute")
            run.step("compiling the kernels")

    try:
        awaited(lambda _: load(), run, announce)
    except Stopped:
        if announced and not run.interrupted:
            run.warn(_cut_off_warning())
        return False
    _loaded.add(load)
    return True


def _cut_off_warning() -> str:
    """Each kind of work has its own kernels, so another run may not compile these.

    The run goes on without them, and may still reach its goal.
    """
    advice = (
        "repeat this same run with a longer limit or none: each kernel is kept once compiled"
        if _cache_folder()
        else "set NUMBA_CACHE_DIR to a folder that can be written, so that they can be kept"
    )
    return (
        "the time limit is too short to compile the kernels, so the fastest methods were left "
        f"out. An optimal or exact result holds all the same; to improve on another, {advice}"
    )


def _cache_misses() -> int:
    return sum(len(dispatcher.stats.cache_misses) for dispatcher in _kernels)
