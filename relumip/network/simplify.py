"""A network without its stable neurons."""

import numpy as np
from scipy import sparse

from relumip.network.bounds import Bounds, stability
from relumip.network.ir import Network


def without_stable(network: Network, bounds: Bounds) -> Network:
    """Drop the dead neurons and merge the active ones into their users, as skip terms.

    The result equals the network wherever the bounds hold.
    """
    _, active, kept = stability(bounds)
    active &= network.is_relu
    kept |= ~network.is_relu
    # What each node so far passes on, in terms of the activations that are kept.
    passed = sparse.eye_array(network.n_inputs, network.n_nodes, format="csr")
    offsets = np.zeros(network.n_inputs)
    layers = []
    for name, layer, rows in list(
        zip(network.layer_names, network.layers, network.layer_weights, strict=True)
    )[1:]:
        earlier = rows[:, : layer.start]
        weights = earlier @ passed
        bias = earlier @ offsets + network.bias[layer]
        if kept[layer].any():
            sources = np.flatnonzero(kept[: layer.start])
            layers.append((name, weights[kept[layer]][:, sources], bias[kept[layer]]))
        unchanged = sparse.diags_array(1.0 * kept[layer], offsets=layer.start, shape=weights.shape)
        merged = sparse.diags_array(1.0 * active[layer]) @ weights
        passed = sparse.vstack([passed, unchanged + merged], format="csr")
        offsets = np.concatenate([offsets, active[layer] * bias])
    hidden = zip(network.layers[1:-1], network.activations, strict=True)
    activations = [activation for layer, activation in hidden if kept[layer].any()]
    return Network.from_layers(network.name, network.n_inputs, layers, activations)
