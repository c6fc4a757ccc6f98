"""Loads all the kernels, or compiles them all: a user waits once, whichever command comes first."""

import numpy as np

from relumip.geometry.compiler import prepare
from relumip.geometry.curves import Precision, envelope
from relumip.geometry.desk import Desk
from relumip.geometry.graph import Graph, Workshop
from relumip.geometry.packed import pack
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.run import Run


def load_kernels(run: Run) -> bool:
    """False if the run ended first."""
    return prepare(_call_each, run)


def _call_each() -> None:
    network = Network.from_layers("", 1, [("relu", [[1.0]], [0.0]), ("output", [[1.0]], [0.0])])
    bounds = Bounds(-np.ones(3), np.ones(3))
    Desk(pack(network, bounds).dense, np.ones(3)).call_kernels()
    Graph(network, bounds, np.ones(2), 1e-9, Workshop()).call_kernels()
    envelope(np.array([[0.0, 1.0, 0.0, 1.0]]), Precision(0.0, 0.0, 0.0))
