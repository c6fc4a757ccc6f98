"""Terms: a product or a curve on its own, as a network."""

from functools import cache

import numpy as np

from relumip.network.activation import PRODUCT, Activation
from relumip.network.ir import Network


@cache
def term_network(activation: Activation) -> Network:
    size = 2 if activation == PRODUCT else 1
    layers = [
        (activation.name, np.eye(size), np.zeros(size)),
        ("output", np.ones((1, size)), np.zeros(1)),
    ]
    return Network.from_layers(activation.name, size, layers, [activation])


def term_of(network: Network) -> Activation | None:
    """The activation, if the network is just that."""
    if len(network.sizes) != 3 or network.n_nodes > 5 or not network.is_smooth:
        return None
    [activation] = network.activations
    return activation if network.sha256 == term_network(activation).sha256 else None
