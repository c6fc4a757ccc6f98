"""Problems as dicts, and their data as lists, arrays and pandas objects."""

import datetime

import numpy as np
import pandas as pd
import pytest

import relumip

HOURS = pd.date_range("2024-01-15 23:00", periods=3, freq="h")
NEED = pd.DataFrame({"A": [1.0, 3, 5], "B": [2.0, 4, 6]}, index=[1, 2, 3])
BY_PAIR = {(1, "A"): 1, (1, "B"): 2, (2, "A"): 3, (2, "B"): 4, (3, "A"): 5, (3, "B"): 6}


def echo(data, **sets):
    """A problem whose variable x takes the values of the parameter p."""
    names = ", ".join(name.lower() for name in sets)
    loops = ", ".join(f"{name.lower()} in {name}" for name in sets)
    return {
        "sets": sets,
        "parameters": {f"p[{', '.join(sets)}]": data},
        "variables": {f"x[{', '.join(sets)}]": {"lower": np.int64(-9), "upper": None}},
        "constraints": {f"same[{loops}]": f"x[{names}] == p[{names}]"},
    }


def refusal(problem, **arguments):
    with pytest.raises(relumip.InputError) as caught:
        relumip.solve(problem, **arguments)
    return str(caught.value)


@pytest.mark.parametrize(
    "members, data",
    [
        (range(1, 4), [4, 5, 0.1]),
        (np.arange(1, 4), np.array([4, 5, 0.1])),
        (pd.Index([1, 2, 3]), {3: 0.1, 1: np.float32(4), 2: "2 + 3"}),
        (pd.Series([1, 1, 2, 3]), pd.Series([0.1, 4, 5], index=[3.0, 1.0, 2.0])),
        ("1..3", pd.Series([np.nan, 4, 5, 0.1]).rename_axis("hour")),
        ((1, 2, 3), pd.DataFrame({"price": [5, 4, 0.1, 7]}, index=["2", "1", "3", "4"])),
    ],
)
def test_each_form_of_one_index(members, data):
    assert relumip.solve(echo(data, T=members))["x"] == {1: 4, 2: 5, 3: 0.1}


@pytest.mark.parametrize(
    "data",
    [
        NEED.iloc[::-1, ::-1],
        NEED.stack().iloc[::-1],
        NEED.stack().to_frame(),
        NEED.to_numpy(),
        NEED.to_dict("index"),
        {3: [5, 6], 1: NEED.loc[1].iloc[::-1], 2: {"B": 4, "A": 3}},
        BY_PAIR,
    ],
)
def test_each_form_of_two_indices(data):
    result = relumip.solve(echo(data, T=[1, 2, 3], G=NEED.columns))
    assert result["x"] == BY_PAIR
    assert result.tables()["T, G"]["x"].unstack().equals(NEED)


def test_a_member_may_have_a_comma_and_a_left_out_cell_may_be_nan():
    names = ["Oslo, N", "(Bern)"]
    problem = {
        "sets": {"S": names},
        "parameters": {"d[i in S, j in S if i != j]": None},
        "variables": {"x[i in S, j in S if i != j]": {"lower": "d[i, j]"}},
        "minimize": "sum(x[i, j] for i in S for j in S if i != j)",
    }
    table = pd.DataFrame([[np.nan, 1], [2, np.nan]], index=names, columns=names)
    result = relumip.solve(problem, parameters={"d": table})
    assert result["x"] == {("Oslo, N", "(Bern)"): 1, ("(Bern)", "Oslo, N"): 2}


@pytest.mark.parametrize(
    "members, labels",
    [
        (HOURS, HOURS),
        (HOURS.to_numpy().astype("datetime64[ns]"), HOURS.strftime("%Y-%m-%dT%H:%M:%S")),
        (HOURS.tz_localize("UTC").tz_convert("Europe/Oslo"), HOURS.tz_localize("UTC")),
        (
            pd.date_range("2024-01-15", periods=3),
            [datetime.date(2024, 1, day) for day in (15, 16, 17)],
        ),
    ],
)
def test_times_are_matched_and_come_back_as_times(members, labels):
    series = pd.Series([4.0, 5, 6], index=labels).iloc[::-1]
    result = relumip.solve(echo(series, T=members))
    assert [result["x"][time] for time in members] == [4, 5, 6]
    assert result.tables()["T"]["x"].loc[members].tolist() == [4, 5, 6]
    assert relumip.solve(echo(series, T=members), fix={"x": series}).status == "optimal"
    assert relumip.solve(echo(series, T=members), fix={"x": series + 1}).status == "infeasible"


@pytest.mark.parametrize(
    "data, words",
    [
        (pd.Series([4, 5, 6]), "p[3] has no value among its labels (0, 1, 2)"),
        (pd.Series([4, 5, 6, 7]), "may just number its rows"),
        (pd.Series([4, 5, 6, 7], index=[1, 2, 2, 3]), "[2]: p is given for '2' twice"),
        (pd.Series([4, np.nan, 6], index=[1, 2, 3]), "p[2] is NaN"),
        (pd.Series([4, None, 6], index=[1, 2, 3], dtype="Int64"), "p[2] is NaN"),
        (pd.Series([4, None, 6], index=[1, 2, 3], dtype=object), "p[2] is NaN"),
        (np.ma.array([4, 5, 6], mask=[0, 1, 0]), "[1]: p[2] is NaN"),
        (np.array([4, 5]), "p needs 3 values"),
        (np.array([1, 2, 3], dtype="timedelta64[h]"), "not a timedelta64"),
        ([4, None, 6], "[1]: a parameter must be a number or a text, not None"),
        ({1: 4, 2: 5, 3: 6, 4: 7}, "outside its set"),
        ({4, 5, 6}, "a Python set has no order"),
        (NEED, "pick one of its columns (A, B)"),
    ],
)
def test_data_that_does_not_fit_its_set(data, words):
    message = refusal(echo(data, T="1..3"))
    assert message.startswith('problem["parameters"]["p[T]"]')
    assert words in message


def test_swapped_indices_are_refused():
    assert "in the other order" in refusal(echo(NEED.T, T=[1, 2, 3], G=["A", "B"]))
    square = pd.DataFrame([[1, 2], [3, 4]]).rename_axis(index="to", columns="start")
    assert "'to' stand where p has Start" in refusal(echo(square, Start=[0, 1], To=[0, 1]))


def test_a_time_with_a_zone_is_not_one_without():
    series = pd.Series([4, 5, 6], index=HOURS.tz_localize("UTC"))
    assert "p[2024-01-15 23:00] has no value" in refusal(echo(series, T=HOURS))


@pytest.mark.parametrize(
    "change, start",
    [
        ({"constraints": {"meets": "y >= 1"}}, 'problem["constraints"]["meets"]: '),
        ({"constraints": ["x[1] >= 0", "x >"]}, 'problem["constraints"][1]: '),
        ({"variables": {"x": {"upper": np.nan}}}, 'problem["variables"]["x"]["upper"]: a bound is'),
        ({"variables": ["x"]}, 'problem["variables"]: `variables` must be a dict, not a list'),
        ({"sets": {"T": [1, np.nan]}}, 'problem["sets"]["T"][1]: a set\'s member is NaN'),
        ({"sets": {"T": NEED}}, 'problem["sets"]["T"]: the set T takes one list'),
        ({"options": {"gap": -1}}, 'problem["options"]["gap"]: '),
        ({"objective": "x[1]"}, 'problem["objective"]: a problem has no key'),
    ],
)
def test_a_mistake_names_its_place(change, start):
    assert refusal(echo([4, 5, 6], T="1..3") | change).startswith(start)


def test_parameters_replace_a_table_that_is_then_not_read(work):
    problem = echo({"csv": "absent.csv", "column": "p"}, T="1..3")
    given = {"p": pd.Series({3: 6, 2: 5, 1: 4}), "p[2]": np.float64(0.5)}
    assert relumip.solve(problem, parameters=given)["x"] == {1: 4, 2: 0.5, 3: 6}
    message = refusal(problem, parameters={"p": [1, 2, np.nan]})
    assert message.startswith('parameters["p"][2]: p[3] is NaN')


def test_a_result_in_a_notebook():
    problem = echo(list(range(50)), T=[f"<b>${k}" for k in range(50)])
    problem["variables"]["y"] = {"upper": 7.25, "unit": "<i>"}
    result = relumip.solve(problem | {"maximize": "y"})
    page = result._repr_html_()
    assert repr(result) == "<Result optimal, objective 7.25>"
    assert "<td>y (&lt;i&gt;)</td><td>7.25</td>" in page
    assert "<td>&lt;b&gt;<span>$</span>49</td><td>49</td>" in page
    assert "<b>" not in page and "<td>25</td>" not in page and "50 rows" in page


@pytest.mark.parametrize("key", ["p", "p[T]", "p[t in T]"])
def test_a_column_under_the_key_as_declared(key):
    result = relumip.solve(echo([0, 0], T=[1, 2]), parameters={key: np.array([[4.0], [5.0]])})
    assert result["x"] == {1: 4, 2: 5}


def test_a_timestamp_in_a_fixed_elements_name():
    problem = {"sets": {"T": HOURS}, "variables": {"x[T]": {"lower": 0}}, "minimize": "sum(x)"}
    result = relumip.solve(problem, fix={f"x[{HOURS[1]}]": 7})
    assert list(result["x"].values()) == [0, 7, 0]


def test_a_comma_in_a_fixed_pyomo_member():
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.v = pyo.Var(["a,b", "c"], bounds=(0, 1))
    model.total = pyo.Objective(expr=sum(model.v.values()), sense=pyo.maximize)
    assert relumip.solve(model, fix={"v": {"a,b": 0}})["v"] == {"a,b": 0, "c": 1}


@pytest.mark.parametrize(
    "data, advice",
    [
        (NEED.stack().reset_index(), "set_index"),
        (NEED.to_dict(), "in the other order"),
        ({(grade, hour): 1 for hour, grade in BY_PAIR}, "in the other order"),
    ],
)
def test_advice_on_data_of_another_shape(data, advice):
    assert advice in refusal(echo(data, T=[1, 2, 3], G=["A", "B"]))


def test_a_function_from_numpy():
    assert "as in sqrt(x)" in refusal({"variables": {"y": {}}, "minimize": "np.sqrt(y)"})


@pytest.mark.parametrize(
    "periods", [HOURS, HOURS.tz_localize("Europe/Oslo"), ["Mon", "Tue", "Wed"]]
)
def test_a_balance_over_labels_is_told_to_list_the_predecessors(periods):
    def storage(earlier):
        return {
            "sets": {"S": periods},
            "parameters": {"before[S]": [periods[-1], *periods[:-1]]},
            "variables": {"x[S]": {"lower": 0, "upper": 9}},
            "constraints": {"balance[t in S]": f"x[t] == ({earlier}) + 2"},
        }

    remedy = "x[before[t]] if t != min(S)"
    assert remedy in refusal(storage("x[t - 1]"))
    assert "min(S)" in refusal(storage("x[t - 1] if t > 0 else 0"))
    stock = relumip.solve(storage(f"{remedy} else 0"))["x"]
    assert stock == pytest.approx(dict(zip(periods, [2, 4, 6], strict=True)))
