"""Notices names that a problem lists in another order than its table of samples has them."""

from collections.abc import Sequence

import numpy as np

from relumip.arrays import Floats
from relumip.errors import InputError
from relumip.network.ir import Network
from relumip.text.table import Table

_ROWS = 500


def order_doubt(
    table: Table, network: Network, inputs: Sequence[int], outputs: Sequence[int], samples: Floats
) -> str:
    """`inputs` and any `outputs` are the columns as listed, and `samples` the inputs' values.

    A network is mostly trained on its table's order. Another order passes if the model has those
    names itself, or if the network follows the table's targets better that way.
    """
    sides = {
        "inputs": [] if network.input_names else list(inputs),
        "outputs": [] if network.output_names else list(outputs),
    }
    moved = {side: own for side, own in sides.items() if own != sorted(own)}
    targets = outputs or [i for i in range(len(table.names)) if i not in inputs]
    if not moved or _fits_as_listed(table, network, inputs, targets, samples):
        return ""
    side, columns = next(iter(moved.items()))
    return (
        f"{table.path} has {table.titles(sorted(columns))}, but `{side}` lists them in another "
        f"order; the names are given to the {side} of {network.name} as listed, so check that it "
        "was trained in that order"
    )


def _fits_as_listed(
    table: Table, network: Network, inputs: Sequence[int], outputs: Sequence[int], samples: Floats
) -> bool:
    if len(outputs) != network.n_outputs:
        return False
    step = max(1, len(samples) // _ROWS)
    try:
        targets = np.column_stack([table.numbers(column) for column in outputs])[::step]
    except InputError:
        return False
    listed = _agreement(network.evaluate(samples[::step]), targets)
    in_table_order = network.evaluate(samples[::step, np.argsort(inputs)])
    return listed > _agreement(in_table_order, targets[:, np.argsort(outputs)])


def _agreement(predicted: Floats, targets: Floats) -> float:
    """The sum of the outputs' correlations, which no scaling of the targets changes."""
    first, second = (values - values.mean(axis=0) for values in (predicted, targets))
    spreads = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return float(((first * second).sum(axis=0) / np.where(spreads > 0, spreads, 1.0)).sum())
