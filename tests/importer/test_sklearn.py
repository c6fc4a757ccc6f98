"""scikit-learn objects, against their own predictions on their training data."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pytest

import relumip
from relumip.api.networks import as_imported
from tests.support import ROOT

pd = pytest.importorskip("pandas")
pytest.importorskip("skl2onnx")

from sklearn import linear_model, preprocessing  # noqa: E402
from sklearn.compose import TransformedTargetRegressor, make_column_selector  # noqa: E402
from sklearn.compose import make_column_transformer as by_column  # noqa: E402
from sklearn.decomposition import PCA  # noqa: E402
from sklearn.ensemble import RandomForestRegressor, VotingRegressor  # noqa: E402
from sklearn.impute import KNNImputer, SimpleImputer  # noqa: E402
from sklearn.model_selection import GridSearchCV  # noqa: E402
from sklearn.multioutput import MultiOutputRegressor  # noqa: E402
from sklearn.neural_network import MLPClassifier, MLPRegressor  # noqa: E402
from sklearn.pipeline import make_pipeline as chain  # noqa: E402
from sklearn.preprocessing import OneHotEncoder, StandardScaler  # noqa: E402
from sklearn.svm import SVR  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:sklearn")

RNG = np.random.default_rng(0)
NAMES = ["speed (rpm)", "variable", "p"]
NUMBERS = pd.DataFrame(RNG.normal([2000, 0.5, 1e5], [300, 0.1, 10], (60, 3)), columns=NAMES)
MIXED = NUMBERS.assign(fuel=RNG.choice(["gas", "Öl"], 60), size=RNG.choice([2, 4], 60)).iloc[
    :, [0, 3, 1, 4, 2]
]
Y = NUMBERS.iloc[:, 0].to_numpy() * NUMBERS.iloc[:, 1].to_numpy()
TWO = np.column_stack([Y, 1e6 + NUMBERS.p])
LABELS = np.array(["low", "mid", "high"])[np.digitize(Y, [900, 1100])]


def mlp(kind=MLPRegressor, **options):
    return kind(hidden_layer_sizes=(4,), max_iter=3, random_state=0, **options)


def scaled(*steps):
    return chain(StandardScaler(), *steps)


def targets(regressor, transformer=None, **functions):
    if not functions:
        transformer = transformer or StandardScaler()
    return TransformedTargetRegressor(regressor, transformer=transformer, **functions)


def encoded(encoder, last):
    numbers = make_column_selector(pattern="speed|variable|p")
    return chain(by_column((encoder, ["fuel", "size"]), (StandardScaler(), numbers)), last)


MODELS = {
    "array": (mlp(), NUMBERS.to_numpy(), Y),
    "frame": (mlp(activation="tanh"), NUMBERS / 1e5, TWO),
    "targets around": (targets(scaled(mlp())), NUMBERS, TWO),
    "targets within": (scaled("passthrough", targets(mlp(), scaled(PCA(1)))), NUMBERS, TWO),
    "logarithm": (targets(scaled(mlp()), func=np.log1p, inverse_func=np.expm1), NUMBERS, Y),
    "decades": (
        targets(scaled(mlp()), func=np.log10, inverse_func=lambda y: 10**y),
        NUMBERS,
        TWO,
    ),
    "own scaling": (
        targets(scaled(mlp()), func=lambda y: y / 50, inverse_func=lambda y: 50 * y),
        NUMBERS,
        Y,
    ),
    "each output": (scaled(MultiOutputRegressor(targets(mlp()))), NUMBERS, TWO),
    "vote": (scaled(VotingRegressor([("a", mlp()), ("b", linear_model.Ridge())])), NUMBERS, Y),
    "search": (
        GridSearchCV(targets(scaled(mlp())), {"transformer__with_mean": [True, False]}, cv=2),
        NUMBERS,
        Y,
    ),
    "polynomial": (
        chain(
            preprocessing.MinMaxScaler(), preprocessing.PolynomialFeatures(), linear_model.Ridge()
        ),
        NUMBERS,
        TWO,
    ),
    "counts": (scaled(mlp(loss="poisson")), NUMBERS, Y / 1000),
    "components": (
        chain(preprocessing.RobustScaler(), PCA(2, whiten=True), linear_model.LinearRegression()),
        NUMBERS,
        Y,
    ),
    "classes": (scaled(mlp(MLPClassifier)), NUMBERS, LABELS),
    "logistic": (scaled(linear_model.LogisticRegression()), NUMBERS, Y > 1000),
    "multinomial": (scaled(linear_model.LogisticRegression()), NUMBERS, LABELS),
    "one-hot": (targets(encoded(OneHotEncoder(drop="first"), mlp())), MIXED, Y),
    "ordinal": (encoded(preprocessing.OrdinalEncoder(), mlp()), MIXED, Y),
    "remainder": (
        chain(by_column((OneHotEncoder(), [1]), remainder="passthrough"), linear_model.Ridge()),
        MIXED.to_numpy(),
        Y,
    ),
    "imputed": (chain(KNNImputer(), StandardScaler(), mlp()), NUMBERS, Y),
    "imputed texts": (
        encoded(chain(SimpleImputer(strategy="most_frequent"), OneHotEncoder()), mlp()),
        MIXED,
        Y,
    ),
}


@pytest.mark.parametrize("case", MODELS)
def test_a_model_gives_its_own_predictions(case, capfd):
    model, points, y = MODELS[case]
    model.fit(points, y)
    network = relumip.load(model)
    expected = getattr(model, "predict_proba", model.predict)(points).reshape(len(y), -1)
    assert network.evaluate(points) == pytest.approx(expected, rel=1e-9, abs=1e-11)
    assert not network.warnings
    assert capfd.readouterr() == ("", "")


def test_names_come_from_the_frame_and_the_classes():
    model = encoded(OneHotEncoder(), mlp(MLPClassifier)).fit(MIXED, LABELS)
    before = pickle.dumps(model)
    source = as_imported(model)
    assert pickle.dumps(model) == before
    assert [category.name for category in source.categories] == ["fuel", "size"]
    for network in (source.network, source.at(("Öl", 4)).network):
        assert network.input_names == tuple(NAMES)
        assert network.output_names == ("high", "low", "mid")
    shuffled = MIXED.iloc[:, ::-1].assign(other=0)
    assert relumip.load(model).evaluate(shuffled) == pytest.approx(model.predict_proba(MIXED))
    row = relumip.load(model).evaluate(shuffled.iloc[0])
    assert row == pytest.approx(model.predict_proba(MIXED)[0])


def test_an_unchanged_model_is_imported_once_and_a_changed_one_again():
    factor = [2.0]
    model = targets(
        scaled(mlp()), func=lambda y: y / factor[0], inverse_func=lambda y: y * factor[0]
    )
    first = as_imported(model.fit(NUMBERS, Y))
    assert as_imported(model) is first
    model.regressor_[-1].intercepts_[-1] += 1e-9
    assert as_imported(model) is not first
    factor[0] = 3.0
    assert relumip.load(model).evaluate(NUMBERS)[:, 0] == pytest.approx(model.predict(NUMBERS))


def test_a_loaded_model_does_not_follow_its_object():
    model = encoded(OneHotEncoder(), mlp()).fit(MIXED, Y)
    network, expected = relumip.load(model), model.predict(MIXED)
    model.fit(MIXED, -Y)
    assert network.evaluate(MIXED)[:, 0] == pytest.approx(expected)


def test_an_export_that_differs_only_near_the_data_is_refused():
    class Bumped(TransformedTargetRegressor):
        def predict(self, points):
            return super().predict(points) + (abs(points["p"].to_numpy() - 1e5) < 10)

    with pytest.raises(relumip.InputError, match=r"is refused.*where the model gives"):
        relumip.load(Bumped(scaled(mlp())).fit(NUMBERS, Y))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (RandomForestRegressor(2), "RandomForestRegressor: is a tree model"),
        (scaled(SVR()), "SVR: is a kernel model"),
        (targets(mlp(), func=np.sqrt, inverse_func=np.square), "inverse .* is not linear"),
        (chain(preprocessing.FunctionTransformer(np.log), mlp()), "is Python code"),
        (GridSearchCV(linear_model.Ridge(), {"alpha": [1]}, cv=2, refit=False), "refit=True"),
        (targets(mlp(), func=np.log, inverse_func=lambda y: np.exp(y.clip(max=50))), "not linear"),
        (chain(SimpleImputer(missing_values=0), mlp()), "jumps|cannot export"),
        (chain(preprocessing.PowerTransformer(), mlp()), "PowerTransformer: .* StandardScaler"),
        (chain(SimpleImputer()), "no step that predicts"),
        (chain(preprocessing.Normalizer(), mlp()), "cannot be imported"),
    ],
)
def test_other_models_are_refused(model, message):
    with pytest.raises(relumip.InputError, match=message):
        relumip.load(model.fit(NUMBERS, Y))


def test_slips_are_named(monkeypatch):
    with pytest.raises(relumip.InputError, match="StandardScaler: is not fitted"):
        relumip.load(scaled(mlp()))
    with pytest.raises(relumip.InputError, match="MLPRegressor is a class"):
        relumip.load(MLPRegressor)
    with pytest.raises(relumip.InputError, match="only for a PyTorch module"):
        relumip.load(mlp(), input_shape=3)
    monkeypatch.setitem(sys.modules, "skl2onnx", None)
    with pytest.raises(relumip.InputError, match=r"relumip-scip\[sklearn\]"):
        relumip.load(mlp())


def test_a_dropped_column_draws_a_warning():
    model = chain(by_column((StandardScaler(), NAMES[:2])), mlp()).fit(NUMBERS, Y)
    assert "drops the column 'p'" in relumip.load(model).warnings[0]


def test_a_model_is_tightened_on_its_frame():
    model = targets(scaled(mlp())).fit(NUMBERS, Y)
    bounds = relumip.tighten(model, domain=NUMBERS.assign(y=Y).iloc[:, ::-1], proc="lrr", jobs=1)
    first, last = bounds.layers[0], bounds.layers[-1]
    assert (first.lower.tolist(), first.upper.tolist()) == (
        list(NUMBERS.min()),
        list(NUMBERS.max()),
    )
    assert (
        last.lower[0]
        <= model.predict(NUMBERS).min()
        < model.predict(NUMBERS).max()
        <= last.upper[0]
    )
    assert not bounds.warnings


@pytest.mark.parametrize(("page", "first"), [("onnx.md", "speed"), ("domains.md", "temperature")])
def test_the_manuals_example(work, page, first):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)[1], names)
    assert names["bounds"].layers[0].upper[0] == names["samples"][first].max()
    assert not names["bounds"].warnings


def test_a_file_needs_no_framework(work):
    code = "import relumip, sys; relumip.load('reactor.onnx'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "onnxruntime" in loaded
    assert {"pandas", "sklearn", "skl2onnx", "torch", "keras"}.isdisjoint(loaded)
