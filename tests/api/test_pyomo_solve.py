"""`solve` on Pyomo models."""

import json
import math
import threading

import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp

import relumip
from relumip import InputError
from relumip.api.hosts.pyomo_problem import PyomoSource
from relumip.network.ir import Network
from relumip.problem.substitution import Substitution
from relumip.run import Run
from tests.fuzz.pyomo_models import assert_holds, check_pyomo
from tests.support.networks import save
from tests.test_docs import blocks


@pytest.fixture
def tent(tmp_path):
    """y = 2 - |x - 1|."""
    layers = [("relu", [[1.0], [-1.0]], [-1.0, 1.0]), ("output", [[-1.0, -1.0]], [2.0])]
    return save(Network.from_layers("tent", 1, layers), tmp_path / "tent.onnx")


@pytest.fixture
def m(tent):
    """In OMLT's style. The best is x = 0.5 and y = 1.5, where `need` has the price 3."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=1.5, mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var()
    m.net = pyo.Block()
    m.net.inputs = pyo.Var([0], bounds=(0, 3))
    m.net.outputs = relumip.embed(m.net, tent, None, [m.net.inputs[0]])
    m.into = pyo.Constraint(expr=m.net.inputs[0] == m.x)
    m.out = pyo.Constraint(expr=m.y == m.net.outputs[0])
    m.need = pyo.Constraint(expr=m.y >= m.demand)
    m.cost = pyo.Expression(expr=3 * m.x)
    m.goal = pyo.Objective(expr=m.cost)
    return m


def values(model):
    return {own.name: own.value for own in model.component_data_objects(pyo.Var)}


def test_the_solution_is_loaded_and_reported_by_name(m, tmp_path):
    result = relumip.solve(m, output=[tmp_path / f"r.{end}" for end in ("json", "csv", "html")])
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.5))
    assert [m.x.value, m.y.value, m.net.inputs[0].value] == pytest.approx([0.5, 1.5, 0.5])
    assert [result["x"], result["y"], result["cost"]] == pytest.approx([0.5, 1.5, 1.5])
    assert result["net.inputs"] == pytest.approx({0: 0.5})
    assert result.tables()["Values"]["y"][0] == pytest.approx(1.5)
    assert result.constraints["need"]["price"] == pytest.approx(3)
    assert abs(result.constraints["into"]["price"]) == pytest.approx(3)
    assert json.loads((tmp_path / "r.json").read_text())["variables"]["y"] == pytest.approx(1.5)
    assert_holds(m)


def test_only_the_decisions_reach_the_solver(m):
    problem = PyomoSource(m).read(Run())
    assert [label.name for label in problem.column_labels[: problem.n_declared]] == ["x"]
    assert problem.calls[0].inputs.tolist() == [0]


def test_each_solve_reads_the_model_as_it_is_now(m):
    first = relumip.solve(m)
    m.demand = 1.75
    assert relumip.solve(m, start=first)["x"] == pytest.approx(0.75)
    m.need.deactivate()
    assert relumip.solve(m)["x"] == pytest.approx(0)
    m.x.fix(2.5)
    assert relumip.solve(m)["y"] == pytest.approx(0.5)
    assert relumip.solve(m.clone())["y"] == pytest.approx(0.5)


def test_fix_holds_a_variable_for_one_solve(m):
    assert relumip.solve(m, fix={"x": 1.25})["y"] == pytest.approx(1.75)
    assert not m.x.fixed
    with pytest.raises(InputError, match=r"no such variable \(a mutable Param is set in the model"):
        relumip.solve(m, fix={"z": 1})


@pytest.mark.parametrize("fix", [{"y": 1.75}, {"net.inputs[0]": 0.75}, {"net.inputs": 0.75}])
def test_fix_holds_a_helper(m, fix):
    assert relumip.solve(m, fix=fix)["x"] == pytest.approx(0.75)


def test_fix_holds_a_variable_that_nothing_uses(m):
    m.spare = pyo.Var(bounds=(0, 10), initialize=2)
    m.double = pyo.Expression(expr=2 * m.spare)
    result = relumip.solve(m, fix={"spare": 7})
    assert (result["spare"], m.spare.value, result["double"]) == (7, 7, 14)


def test_prices_are_those_with_the_fix():
    """With x held, more need is met by y, which costs 3."""
    m = pyo.ConcreteModel()
    m.total = pyo.Var()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.sum = pyo.Constraint(expr=m.total == m.x + m.y)
    m.need = pyo.Constraint(expr=m.total >= 4)
    m.goal = pyo.Objective(expr=m.x + 3 * m.y)
    assert relumip.solve(m, fix={"x": 1}).constraints["need"]["price"] == pytest.approx(3)
    assert relumip.solve(m).constraints["need"]["price"] == pytest.approx(1)


def test_without_a_solution_the_model_is_left_as_it_was(m):
    m.x.value, m.demand = 2.0, 2.5
    before = values(m)
    result = relumip.solve(m)
    assert (result.status, result.conflict) == ("infeasible", ("need",))
    m.demand, stop = 1.5, threading.Event()
    stop.set()
    assert relumip.solve(m, stop=stop).status == "interrupted"
    assert values(m) == before


@pytest.mark.parametrize("helper", ["y", "net.inputs[0]", "output"])
def test_pyomo_catches_a_wrong_substitution(m, monkeypatch, helper):
    define = Substitution._define
    name = m.net.outputs[0].name if helper == "output" else helper

    def shifted(self, column, row):
        if self._original.label_of(column).name == name:
            row.lower += 0.01
        define(self, column, row)

    monkeypatch.setattr(Substitution, "_define", shifted)
    before = values(m)
    assert relumip.solve(m).status == "check_failed"
    assert values(m) == before


def test_a_repeated_equality_does_not_hold_its_variable_at_zero():
    m = pyo.ConcreteModel()
    m.x, m.h = pyo.Var(bounds=(0, 5)), pyo.Var()
    m.once = pyo.Constraint(expr=m.h == m.x * (1 / 49))
    m.again = pyo.Constraint(expr=49 * m.h == m.x)
    m.goal = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert relumip.solve(m).objective == pytest.approx(5)


def test_indexed_blocks_make_one_table(tent):
    m = pyo.ConcreteModel()
    m.Hours = pyo.Set(initialize=[1, 2, 3])

    def hour(block, t):
        block.x = pyo.Var(bounds=(0, 3))
        [made] = relumip.embed(block, tent, None, [block.x])
        block.limits = pyo.ConstraintList()
        block.limits.add((1 + t / 4, made, 1.9))

    m.hour = pyo.Block(m.Hours, rule=hour)
    m.hour[3].deactivate()
    m.goal = pyo.Objective(expr=m.hour[1].x + m.hour[2].x)
    result = relumip.solve(m)
    assert result["hour.x"] == pytest.approx({1: 0.25, 2: 0.5})
    assert result["hour[2].x"] == result.tables()["Hours"]["hour.x"][2] == m.hour[2].x.value


@pytest.mark.parametrize(
    ("domain", "best"),
    [
        (pyo.Reals, 2.5),
        (pyo.NonPositiveReals, 0),
        (pyo.PositiveIntegers, 2),
        (pyo.Binary, 1),
        (pyo.UnitInterval, 1),
        ([0.3, 1.7, 4], 1.7),
        (pyo.RangeSet(-1, 7, 2), 1),
    ],
)
def test_a_domain(domain, best):
    m = pyo.ConcreteModel()
    m.allowed = pyo.Set(initialize=domain if isinstance(domain, list) else [])
    m.x = pyo.Var(within=m.allowed if isinstance(domain, list) else domain, bounds=(None, 2.5))
    m.goal = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert relumip.solve(m)["x"] == m.x.value == pytest.approx(best)


@pytest.mark.parametrize(
    "term",
    [
        lambda x, h: x * h - x**2,
        lambda x, h: x / (h + 1) + 2**x,
        lambda x, h: pyo.sqrt(h) - pyo.log10(x),
        lambda x, h: pyo.log(x) - abs(h - 2) + pyo.tanh(h),
        lambda x, h: 3 / (2 + 5 * pyo.exp(-h)) - x / 3,
        lambda x, h: pyo.exp(h) / (1 + pyo.exp(h)) - 0.1 * pyo.exp(x),
        lambda x, h: pyo.Expr_if(x.model().one >= 0, pyo.sin(x.model().one) * x, h),
    ],
)
def test_a_nonlinear_term_agrees_with_a_grid(term):
    m = pyo.ConcreteModel()
    m.x, m.h, m.one = pyo.Var(bounds=(0.1, 2)), pyo.Var(bounds=(0, None)), pyo.Var()
    m.one.fix(1)
    m.link = pyo.Constraint(expr=m.h == 3 * m.x - 1)
    m.goal = pyo.Objective(expr=term(m.x, m.h), sense=pyo.maximize)
    best = -math.inf
    for step in range(501):
        m.x.value, m.h.value = (step / 100 + 1) / 3, step / 100
        best = max(best, pyo.value(m.goal))
    result = relumip.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-3))


def _internal(m):
    block = m.net.outputs[0].parent_block()
    return next(own for own in block.component_data_objects(pyo.Var) if own.is_binary())


def _derivative(m):
    m.time = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.time)
    return dae.DerivativeVar(m.level)


def _omlt_block(_):
    return pytest.importorskip("omlt").OmltBlock()


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (lambda m: pyo.SOSConstraint(var=m.net.inputs, sos=1), "SOSConstraint bad"),
        (lambda m: gdp.Disjunction(expr=[[m.x <= 1], [m.x >= 2]]), "bad.*gdp.bigm"),
        (_derivative, "DerivativeVar bad"),
        (lambda m: pyo.Objective(expr=m.y), "goal, bad are active"),
        (lambda m: pyo.Constraint(expr=pyo.sin(m.x) <= 1), r"in bad: 'sin\(x\)'"),
        (lambda m: pyo.Constraint(expr=pyo.Expr_if(m.x >= 1, 1, m.y) <= 1), "in bad: .*chooses"),
        (lambda m: pyo.Constraint(expr=m.outside(m.x) <= 1), "in bad: outside is an external"),
        (lambda m: pyo.Constraint(expr=m.x <= m.unset), "in bad: the Param unset has no value"),
        (lambda m: pyo.Constraint(expr=m.x <= math.nan * m.y), "in bad: "),
        (lambda m: pyo.Constraint(expr=_internal(m) <= m.x), "in bad: .* is internal"),
        (lambda m: pyo.Var(bounds=(2, 1)), "in bad: its lower bound 2"),
        (_omlt_block, "bad is an OmltBlock"),
    ],
)
def test_a_refusal_names_the_component(m, component, message):
    m.outside, m.unset = pyo.ExternalFunction(math.erf), pyo.Param(mutable=True)
    m.bad = component(m)
    with pytest.raises(InputError, match=message):
        relumip.solve(m)


def test_a_row_added_to_a_networks_block_holds(m):
    block = m.net.outputs[0].parent_block()
    block.own = pyo.Constraint(expr=m.x >= 0.8)
    assert relumip.solve(m)["x"] == pytest.approx(0.8)


def _transformed(name, **options):
    def change(m, _):
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor[m.net.inputs[0]] = 10
        pyo.TransformationFactory(name).apply_to(m, **options)

    return change


@pytest.mark.parametrize(
    "change",
    [
        lambda m, block: block.ties[1].deactivate(),
        lambda m, block: block.del_component("rows"),
        lambda m, block: _internal(m).fix(1),
        lambda m, block: _internal(m).setlb(1),
        _transformed("contrib.aggregate_vars"),
        _transformed("core.relax_integer_vars"),
        _transformed("core.scale_model", rename=False),
        _transformed("core.scale_model", rename=True),
    ],
)
@pytest.mark.filterwarnings("ignore:.*still holds its input")
def test_a_network_that_was_changed_is_solved_as_it_stands(m, change):
    change(m, m.net.outputs[0].parent_block())
    twin = m.clone()
    pyo.SolverFactory("highs").solve(twin)
    [goal] = twin.component_data_objects(pyo.Objective)
    result = relumip.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(goal(), abs=1e-6))
    assert "without the fast methods" in result.warnings[0]
    assert_holds(m)


def test_a_disjunction_on_an_output_finds_its_big_m(m):
    [y] = m.net.outputs
    m.choice = gdp.Disjunction(expr=[[y <= 1], [y >= 1.8]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    result = relumip.solve(m)
    assert (result["x"], result.warnings) == (pytest.approx(0.8), ())


@pytest.mark.parametrize("place", ["input", "constraint", "reference"])
def test_another_models_variable_with_a_name_of_this_one_is_refused(m, tent, place):
    old = m.clone()
    if place == "input":
        relumip.embed(m, tent, inputs=[old.x])
    elif place == "constraint":
        m.extra = pyo.Constraint(expr=old.x >= 1)
    else:
        m.extra = pyo.Reference(old.x)
    with pytest.raises(InputError, match=r"in (embedded_net|extra): x is a variable of another"):
        relumip.solve(m)


def test_a_variable_that_was_replaced_is_refused(m):
    m.del_component("x")
    m.x = pyo.Var()
    with pytest.raises(InputError, match=r"in into: x is .* deleted or replaced"):
        relumip.solve(m)


def test_another_models_variable_with_its_own_name_is_solved(m):
    other = pyo.ConcreteModel()
    other.least = pyo.Var(bounds=(1, 2))
    m.extra = pyo.Constraint(expr=m.x >= other.least)
    result = relumip.solve(m)
    assert (m.x.value, other.least.value) == pytest.approx((1, 1))
    assert "least is a variable of another model" in result.warnings[0]


@pytest.mark.parametrize(
    "retire", [lambda net: net.embedded_net.deactivate(), lambda net: net.deactivate()]
)
def test_an_output_without_its_network_is_a_warning(m, retire):
    retire(m.net)
    assert "net.embedded_net are still used, but no network" in relumip.solve(m).warnings[0]


def test_components_are_keys_of_the_result(m):
    m.stock = pyo.Var([1, 2], ["a"], bounds=lambda _, t, __: (t, t))
    m.hour = pyo.Block([3, 4])
    for t, hour in m.hour.items():
        hour.flow = pyo.Var(["A"], bounds=(t, t))
    result = relumip.solve(m)
    keys = m.x, m.cost, m.net.outputs[0], m.stock[2, "a"]
    assert [result[key] for key in keys] == pytest.approx([0.5, 1.5, 1.5, 2])
    assert result[m.stock] == {(1, "a"): 1, (2, "a"): 2}
    assert result[m.hour[4].flow] == {"A": 4}
    assert result[m.hour[:].flow["A"]] == {3: 3, 4: 4}
    assert all(key in result for key in (*keys, m.stock))
    for key, words in [
        (m.need, "result.constraints"),
        (m.goal, "result.objective"),
        (m.demand, "no Var or Expression"),
        (2 * m.x, "no Var or Expression"),
    ]:
        assert key not in result
        with pytest.raises(KeyError, match=words):
            result[key]


def test_an_unused_variable_keeps_its_value(m):
    m.spare = pyo.Var(initialize=7)
    assert relumip.solve(m)["spare"] == m.spare.value == 7


def test_an_abstract_model_is_refused():
    with pytest.raises(InputError, match="create_instance"):
        relumip.solve(pyo.AbstractModel())


def test_a_transformed_disjunction_is_solved(m):
    m.choice = gdp.Disjunction(expr=[[m.x <= 0.2], [m.x >= 1.2]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert relumip.solve(m)["x"] == pytest.approx(1.2)


def test_what_has_no_effect_is_a_warning(m):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.z = pyo.Var(bounds=(0, 1))
    m.z.fix(2, skip_validation=True)
    text = " ".join(relumip.solve(m).warnings)
    assert "dual is not filled" in text
    assert "z is fixed at 2, outside its bounds" in text


@pytest.mark.parametrize(
    "seed", [*range(12), 273, 494, 856, 949, 996, 1766, 1822, 1833, 2467, 2686]
)
def test_a_random_model_agrees_with_highs(seed, tmp_path):
    check_pyomo(seed, tmp_path)


def test_the_manual(cli, monkeypatch):
    """Its model is written three times, and once solved by OMLT and HiGHS."""
    cli("example", "schedule")
    monkeypatch.chdir("schedule")
    own, hull, before, after = (code for _, code in blocks("docs/pyomo.md", "python"))

    def profit(code):
        names = {}
        exec(code, names)
        return names["result"].objective if "result" in names else pyo.value(names["m"].profit)

    best = profit(own)
    assert profit(after) == pytest.approx(best, rel=1e-3)
    names = {}
    exec(own + hull, names)
    assert names["inside"].status == "optimal"
    assert_holds(names["m"])
    pytest.importorskip("omlt")
    assert profit(before) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("has_network", [False, True])
def test_a_model_of_helpers_alone(tent, has_network):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.given = pyo.Constraint(expr=m.x == 3)
    value = (
        relumip.embed(m, tent, relumip.tighten(tent, input_bounds="0:4"), [m.x])[0]
        if has_network
        else 0
    )
    m.goal = pyo.Objective(expr=2 * m.x + value)
    result = relumip.solve(m)
    assert (result.status, result.objective, m.x.value) == ("optimal", pytest.approx(6), 3)
    assert len(result.variables) == 1 + has_network
    assert relumip.solve(m, start=result).status == "optimal"
    m.cap = pyo.Constraint(expr=m.x <= 2)
    assert relumip.solve(m).status == "infeasible"
