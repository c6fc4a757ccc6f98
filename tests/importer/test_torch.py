"""PyTorch modules, against their own outputs."""

import copy

import numpy as np
import pytest

import relumip
from relumip.api.networks import as_imported

torch = pytest.importorskip("torch")
nn = torch.nn


class Own(nn.Module):
    def __init__(self, function, *layers):
        super().__init__()
        self.function, self.layers = function, nn.ModuleList(layers)

    def forward(self, x):
        return self.function(x, *self.layers)


class Pair(nn.Bilinear):
    def forward(self, a, b):
        return {"sum": a.sum(1) + b.sum(1), "first": (a * self.bias).relu()}


def dense(*middle):
    return nn.Sequential(nn.Linear(3, 4), *middle, nn.Linear(4, 2))


def convolution():
    return nn.Sequential(nn.Conv1d(1, 2, 3), nn.ReLU(), nn.Flatten(), nn.Linear(8, 1))


MODULES = {
    "normalised": lambda: nn.Sequential(nn.BatchNorm1d(3), dense(nn.LeakyReLU(), nn.Dropout())),
    "smooth": lambda: dense(nn.GELU(), nn.Linear(4, 4), nn.SiLU(), nn.Softmax(1)),
    "float32 within": lambda: Own(lambda x, net: net(x.float()).squeeze(), dense(nn.Tanh())),
    "split": lambda: Own(
        lambda x, a, b: a(x[:, :2]) + b(x[:, 2:]), nn.Linear(2, 1), nn.Linear(1, 1)
    ),
    "weight norm": lambda: dense(nn.utils.weight_norm(nn.Linear(4, 4)), nn.ReLU()),
    "script": lambda: torch.jit.script(dense(nn.ReLU())),
}


@pytest.mark.parametrize("case", MODULES)
def test_a_module_gives_its_own_outputs_and_is_left_as_it_was(case, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module, points = MODULES[case](), 5 + 2 * torch.randn(20, 3)
    module(points)
    before, random = copy.deepcopy(module.state_dict()), torch.get_rng_state()
    network = relumip.load(module)
    assert as_imported(module) is as_imported(network)
    assert all(part.training for part in module.modules())
    torch.testing.assert_close(module.state_dict(), before, rtol=0, atol=0)
    assert torch.equal(torch.get_rng_state(), random)
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())
    expected = module.eval()(points).detach().numpy()
    assert network.evaluate(points.numpy()) == pytest.approx(expected, abs=1e-5)


def test_a_shape_is_asked_for_where_the_layers_do_not_tell():
    module, points = convolution(), torch.randn(5, 1, 6)
    for unclear in (module, Pair(1, 1, 1), Own(lambda x, a: a(x[:, :3]), dense())):
        with pytest.raises(relumip.InputError, match="input_shape="):
            relumip.load(unclear)
    with pytest.raises(relumip.InputError, match="does not run on one sample"):
        relumip.load(module, input_shape=(1, 7))
    found = relumip.load(module, input_shape=(1, 6)).evaluate(points[:, 0].numpy())
    assert found == pytest.approx(module(points).detach().numpy(), abs=1e-5)
    pair = Pair(1, 1, 1)
    found = relumip.load(pair, input_shape=[(1,), (2,)]).evaluate([-1, 2, 3])
    assert found == pytest.approx([4, max(0, -pair.bias.item())])


def test_a_changed_module_is_imported_again():
    module = dense(nn.ReLU())
    first = relumip.load(module).evaluate(np.ones(3))
    module[-1].bias.data += 1
    assert relumip.load(module).evaluate(np.ones(3)) == pytest.approx(first + 1, abs=1e-6)


def test_a_state_dict_is_refused_among_a_problems_networks():
    weights = dense().state_dict()
    problem = {"variables": {"x": {"lower": 0, "upper": 1}}, "minimize": "f(x, x, x)[0]"}
    for given in (weights, {"epoch": 3, "model": weights}, {"model": weights, "domain": "d.csv"}):
        with pytest.raises(relumip.InputError, match=r'networks\["f"].*load_state_dict'):
            relumip.solve(problem, networks={"f": given})
    with pytest.raises(relumip.InputError, match="for each member"):
        relumip.solve(problem, networks={"f": {"A": dense(), "B": dense()}})


def test_what_is_no_network_is_refused(capfd):
    with pytest.raises(relumip.InputError, match="load_state_dict"):
        relumip.load({"epoch": 3, "model": dense().state_dict()})
    with pytest.raises(relumip.InputError, match="lazy layers"):
        relumip.load(nn.LazyLinear(2))
    with pytest.raises(relumip.InputError, match="cannot export it"):
        relumip.load(Own(lambda x, a: a(x) if x.sum() < 1e9 else -a(x), dense()))
    assert capfd.readouterr() == ("", "")
