"""Arguments, domains and bounds are matched to a model's inputs by their names."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import LinearRegression, Ridge

import relumip
from tests.support.hosts import Scip

SAMPLES = pd.DataFrame({"supply": [40.0, 90, 60], "ret": [30.0, 40, 70]})
TARGET = 2 * SAMPLES.supply - SAMPLES.ret
BOX = {"ret": (30, 70), "supply": (40, 90)}
WIDE = {"lower": 0, "upper": 100}


@pytest.fixture(scope="module")
def model():
    return relumip.load(LinearRegression().fit(SAMPLES, TARGET))


def most(call, entry):
    variables = {"supply": WIDE, "ret": WIDE, "other": WIDE}
    return relumip.solve({"variables": variables, "maximize": call}, networks={"f": entry})


def about_order(result):
    return [warning for warning in result.warnings if "in this order" in warning]


def test_swapped_arguments_draw_one_warning(model):
    problem = {
        "sets": {"H": [1, 2, 3]},
        "variables": {"supply[H]": WIDE, "ret[H]": WIDE},
        "expressions": {"heat[t in H]": "f(ret[t], supply[t])"},
        "constraints": {"enough[t in H]": "heat[t] >= 1"},
        "maximize": "sum(heat)",
    }
    [warning] = about_order(relumip.solve(problem, networks={"f": model}))
    assert "f takes supply, ret in this order, so ret goes to its input supply" in warning


@pytest.mark.parametrize(
    "call", ["f(supply, ret)", "f(supply=ret, ret=supply)", "f(ret, other)", "f(ret, ret)"]
)
def test_other_calls_draw_none(model, call):
    assert not about_order(most(call, model))


def test_a_frame_must_have_all_the_inputs(model):
    with pytest.raises(relumip.InputError, match="has no column for the input 'ret'"):
        most("f(supply, ret)", {"model": model, "domain": SAMPLES[["supply"]].assign(heat=TARGET)})


def test_a_guess_in_a_file_keeps_the_models_names(model, work):
    SAMPLES.rename(columns={"ret": "back"}).to_csv("s.csv", index=False)
    result = most("f(ret=ret, supply=supply)", {"model": model, "domain": "s.csv"})
    assert result.objective == pytest.approx(150)
    assert "has no column for the input 'ret'" in result.warnings[0]


@pytest.mark.parametrize("name", ["Ret (C)", "Ret"])
def test_a_name_with_a_unit(name):
    samples = SAMPLES.rename(columns={"ret": "Ret (C)"})
    entry = {"model": LinearRegression().fit(samples, TARGET), "domain": samples}
    assert most(f"f(supply, **{{'{name}': ret}})", entry).objective == pytest.approx(150)


@pytest.mark.parametrize(
    "given",
    [
        BOX,
        (SAMPLES.min(), SAMPLES.max()),
        [SAMPLES.assign(heat=TARGET).min()[::-1], SAMPLES.assign(heat=TARGET).max()],
        [SAMPLES.supply.agg(["min", "max"]), SAMPLES.ret.agg(["min", "max"])],
    ],
)
def test_input_bounds_by_name(model, given):
    box = relumip.tighten(model, input_bounds=given).layers[0]
    assert [*box.lower, *box.upper] == [40, 30, 90, 70]


def test_output_bounds_by_name(cli, work, monkeypatch):
    cli("example", "plant")
    monkeypatch.chdir("plant")
    given = {"catalyst": 1, "feed": (2, 8), "temperature": (330, 370)}
    (work / "plant/reactor.domain.yaml").write_text(
        "inputs: {temperature: 350, feed: 5, catalyst: 1}\noutputs: {made: [0, 9], waste: [0, 9]}"
    )
    bounds = relumip.tighten("reactor.onnx", input_bounds=given, output_bounds={"waste": (1, 6)})
    domain = bounds.to_dict()["domain"]
    assert domain["input"]["lower"] == [330, 2, 1]
    assert domain["output"] == {"lower": [None, 1], "upper": [None, 6]}


@pytest.mark.parametrize("domain", [BOX, (SAMPLES.min(), SAMPLES.max()), SAMPLES.values.tolist()])
def test_forms_of_a_domain(model, domain):
    result = most("f(supply, ret)", {"model": model, "domain": domain})
    assert result.objective == pytest.approx(150)


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"domain": {"supply": (40, 90)}}, "lacks the input 'ret'"),
        ({"domain": BOX | {"rett": 1}}, "has no input 'rett'. Did you mean 'ret'"),
        ({"domain": BOX | {"ret": (1, 2, 3)}}, r"'ret' must be a \(low, high\) pair"),
        ({"domain": BOX | {"ret": (200, 300)}}, "but the given domain has that"),
        ({"trust": "hull"}, 'add "domain": samples'),
        ({"network": 1}, "Use one of model, file"),
        ({"model": None}, "has no model"),
        ({"model": (Ridge(), Ridge())}, "make_pipeline"),
        ({"input_shape": (2,)}, r"relumip.load\(model, input_shape"),
    ],
)
def test_mistakes_in_an_entry(model, fields, message):
    with pytest.raises(relumip.InputError, match=message):
        most("f(supply, ret)", {"model": model} | fields)


def test_a_dict_of_models_needs_a_set(model):
    with pytest.raises(relumip.InputError, match=r'write its key as "name\[S\]"'):
        most("f(supply, ret)", {"A": model, "B": model})


def test_evaluate_takes_a_dict(model):
    assert model.evaluate({"ret": 30, "supply": 50}) == pytest.approx([70])
    assert model.evaluate({"ret": [30, 40], "supply": 50})[:, 0] == pytest.approx([70, 60])


@pytest.mark.parametrize("bounds_file", [None, "bounds.json"])
def test_embed_takes_a_dict_by_the_names_of_the_domain(bounds_file, work):
    unnamed = LinearRegression().fit(SAMPLES.to_numpy(), TARGET)
    bounds = relumip.tighten(unnamed, domain=SAMPLES, output=bounds_file)
    host = Scip()
    inputs = {"ret": host.variable(45, 50), "supply": host.variable(55, 60)}
    [heat] = relumip.embed(host.model, unnamed, bounds_file or bounds, inputs)
    assert host.maximum(heat) == pytest.approx(2 * 60 - 45)


def test_an_ensembles_weights_may_be_a_list():
    members = [("a", LinearRegression()), ("b", "drop"), ("c", Ridge(alpha=500))]
    ensemble = VotingRegressor(members, weights=[2, 5, 1]).fit(SAMPLES, TARGET)
    found = relumip.load(ensemble).evaluate(SAMPLES)
    np.testing.assert_allclose(found[:, 0], ensemble.predict(SAMPLES), rtol=1e-6)


def test_intervals_from_python_are_not_called_flags(model):
    pyo = pytest.importorskip("pyomo.environ")
    host = pyo.ConcreteModel()
    host.x = pyo.Var(bounds=(0, 100))
    relumip.embed(host, model, relumip.tighten(model, input_bounds=BOX), [host.x, 50])
    host.low = pyo.Constraint(expr=host.x <= 10)
    assert "but the given domain holds it" in relumip.solve(host).reason
