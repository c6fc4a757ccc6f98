"""Loads the kernels for one kind of work, or compiles them: nobody waits for those of another."""

from dataclasses import replace

import numpy as np

from relumip.geometry.box_processor import BoxProcessor
from relumip.geometry.cells import Cells
from relumip.geometry.cover import load_cover
from relumip.geometry.curves import Precision, envelope
from relumip.geometry.dive import load_dive
from relumip.geometry.graph import Graph, ScratchMeshes
from relumip.geometry.nearest import nearest
from relumip.geometry.packed import pack
from relumip.network.activation import Activation
from relumip.network.bounds import Bounds
from relumip.network.ir import Network

_NETWORK = Network.from_layers("", 1, [("relu", [[1.0]], [0.0]), ("output", [[1.0]], [0.0])])
_BOUNDS = Bounds(-np.ones(3), np.ones(3))


def _call_regions() -> None:
    BoxProcessor(pack(_NETWORK, _BOUNDS).dense, np.ones(3)).call_kernels()


def _call_graphs() -> None:
    Graph(_NETWORK, _BOUNDS, np.ones(2), 1e-9, ScratchMeshes()).call_kernels()


def _call_smooth_graphs() -> None:
    network = replace(_NETWORK, activations=(Activation("tanh"),))
    graph = Graph(network, _BOUNDS, np.ones(2), 1e-9, ScratchMeshes())
    graph.call_kernels()
    nearest(np.eye(2), np.zeros(2), np.ones(2))


def _call_curves() -> None:
    Cells.of(pack(_NETWORK, _BOUNDS).dense, np.zeros(1), ScratchMeshes().of(1))
    envelope(np.array([[0.0, 1.0, 0.0, 1.0]]), Precision(0.0, 0.0, 0.0))


#: For each kind of work, a function that calls all its kernels.
CALLS = {
    "regions": _call_regions,
    "cover": load_cover,
    "graphs": _call_graphs,
    "smooth graphs": _call_smooth_graphs,
    "curves": _call_curves,
    "neurons": load_dive,
}
