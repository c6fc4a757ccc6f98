"""A run that carries on from a checkpoint gives the bounds of one that was never stopped."""

import numpy as np
import pytest

from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.run import Run
from relumip.tightening import checkpoint
from relumip.tightening.chain import tighten_network
from relumip.tightening.settings import Settings
from tests.support.networks import random_network, rescaled


@pytest.mark.parametrize("proc", ["no-r", "auto", "lr"])
def test_inputs_far_from_zero_that_the_outputs_narrow(proc, tmp_path, monkeypatch):
    network = rescaled(random_network(0, (2, 100, 100, 100, 1)), inputs=(310.0, 10.0))
    points = np.random.default_rng(0).uniform(300.0, 320.0, (2000, 2))
    values = network.trace(points)
    level = np.quantile(values[:, -1], 0.95)
    inputs = Bounds(np.full(2, 300.0), np.full(2, 320.0))
    domain = Domain(inputs, Bounds(np.array([level]), np.array([np.inf])))
    path = tmp_path / "checkpoint"
    monkeypatch.setattr(checkpoint, "_EVERY", 0.0)
    monkeypatch.setattr(checkpoint, "_SHARE", np.inf)

    first = Run()

    def stop_once_narrowed(saved):
        if proc == "lr" or not saved.bounds[network.inputs].covers(inputs):
            first.interrupt.set()

    settings = Settings(proc)
    stopped = tighten_network(
        network, domain, settings, first, checkpoint=path, on_save=stop_once_narrowed
    )
    assert stopped.status == "stopped"
    assert path.exists()

    resumed = tighten_network(network, domain, settings, Run(), checkpoint=path)
    reached = values[values[:, -1] >= level]
    assert resumed.status == ("valid" if proc == "lr" else "exact")
    assert resumed.bounds.covers(Bounds(reached.min(axis=0), reached.max(axis=0)))
    whole = tighten_network(network, domain, settings, Run())
    np.testing.assert_allclose(resumed.bounds.width, whole.bounds.width, atol=1e-5)
