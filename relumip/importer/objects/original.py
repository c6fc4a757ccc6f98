"""What is needed of a model object, whichever framework it is from."""

import contextlib
import importlib.util
import logging
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx

from relumip.arrays import Floats
from relumip.errors import InputError


@dataclass(frozen=True, eq=False)
class Original:
    """The user's model. Inputs are counted flattened, with any categories among them."""

    name: str
    #: Weights and settings, to be pickled: a model that is trained further has another state.
    state: object
    #: The model's own outputs, from a batch for each of the graph's inputs.
    predict: Callable[[list[np.ndarray]], Sequence[Any]]
    #: The exporter's name, and ways to run it, the most precise first.
    exporter: str
    exports: Sequence[Callable[[], onnx.ModelProto]]
    #: The centre and the spread of each input in the training data, where the model keeps them.
    scale: tuple[Floats, Floats] | None = None
    input_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def require(package: str, extra: str, name: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise InputError(
            f"{name}: its exporter needs the package {package}; install it with "
            f"`pip install 'relumip-scip[{extra}]'`"
        )


def cause(error: BaseException) -> str:
    """The gist of a framework's error, which may be pages long, and wrap the real one."""
    while error.__cause__ is not None:
        error = error.__cause__
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().split("\n\n")[0]
    return f"{type(error).__name__}: {' '.join(text.split())[:300]}"


class _Muted:
    """Stands in for a stream. A logger that is made meanwhile keeps it, so it works afterwards."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.is_muted = True

    def write(self, text: str) -> int:
        return len(text) if self.is_muted or self._stream is None else self._stream.write(text)

    def flush(self) -> None:
        if self._stream is not None:  # a program with a window may have none
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Exporters print, log and warn, and TensorFlow writes to the error stream from C++."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        for name in ("stdout", "stderr"):
            muted = _Muted(getattr(sys, name))
            stack.callback(setattr, sys, name, getattr(sys, name))
            stack.callback(setattr, muted, "is_muted", False)
            setattr(sys, name, muted)
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        with contextlib.suppress(OSError):
            saved = os.dup(2)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, 2)
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, 2)
            os.close(nowhere)
        yield
