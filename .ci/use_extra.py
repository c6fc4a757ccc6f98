"""Use one extra as its user would. install-check runs this beside the `plant` example."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import relumip

REACTOR = "plant/reactor.onnx"
BOX = {"temperature": (320, 380), "feed": (2, 10)}
POINTS = np.random.default_rng(0).uniform(-1, 1, (50, 2)).astype(np.float32)


def problem_on(box: dict[str, tuple[float, float]], objective: str) -> dict[str, object]:
    variables = {name: {"lower": low, "upper": high} for name, (low, high) in box.items()}
    return {"variables": variables, "maximize": objective}


def check_most_product(found: float) -> None:
    problem = problem_on(BOX, "reactor(temperature, feed, 1)[0]")
    result = relumip.solve(problem, networks={"reactor": REACTOR})
    np.testing.assert_allclose(found, result.objective, rtol=1e-4)


def check_model(model: object, predictions: np.ndarray) -> None:
    """It loads as the same function, and no sample beats its proven maximum."""
    network = relumip.load(model)
    np.testing.assert_allclose(network.evaluate(POINTS).ravel(), predictions.ravel(), atol=1e-4)
    problem = problem_on({"x": (-1, 1), "y": (-1, 1)}, "f(x, y)")
    result = relumip.solve(problem, networks={"f": model})
    assert result.status == "optimal"
    assert result.objective >= predictions.max() - 1e-4


def use_pyomo() -> None:
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x = pyo.Var(list(BOX), bounds=BOX)
    product, _ = relumip.embed(model, REACTOR, None, [*model.x.values(), 1.0], name="reactor")
    model.most = pyo.Objective(expr=product, sense=pyo.maximize)
    assert relumip.solve(model).status == "optimal"
    check_most_product(pyo.value(product))


def use_gurobi() -> None:
    import gurobipy

    model = gurobipy.Model()
    model.Params.OutputFlag = 0
    x = [model.addVar(low, high) for low, high in BOX.values()]
    product, _ = relumip.embed(model, REACTOR, None, [*x, 1.0], name="reactor")
    model.setObjective(product, gurobipy.GRB.MAXIMIZE)
    model.optimize()
    check_most_product(model.ObjVal)


def use_pandas() -> None:
    import pandas as pd

    problem = {
        "sets": {"Hours": "1..2"},
        "parameters": {"limit[Hours]": [0, 0]},
        "variables": {"feed[t in Hours]": {"lower": 0, "upper": "limit[t]"}},
        "maximize": "sum(feed[t] for t in Hours)",
    }
    result = relumip.solve(problem, parameters={"limit": pd.Series({1: 3.0, 2: 4.0})})
    np.testing.assert_allclose(result.tables()["Hours"]["feed"], [3, 4])


def use_sklearn() -> None:
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    model = make_pipeline(StandardScaler(), MLPRegressor(hidden_layer_sizes=(8,), random_state=0))
    model.fit(POINTS, np.abs(POINTS).sum(axis=1))
    check_model(model, model.predict(POINTS))


def use_torch() -> None:
    import torch

    model = torch.nn.Sequential(torch.nn.Linear(2, 8), torch.nn.ReLU(), torch.nn.Linear(8, 1))
    check_model(model, model(torch.from_numpy(POINTS)).detach().numpy())


def use_keras() -> None:
    import keras

    dense = keras.layers.Dense
    model = keras.Sequential([keras.Input((2,)), dense(8, activation="relu"), dense(1)])
    check_model(model, model.predict(POINTS, verbose=0))


def use_dask() -> None:
    from dask.distributed import LocalCluster

    config = Path("plant/batch.yaml")
    config.write_text("cases:\n  plan: {problem: problem.yaml, expect: {status: optimal}}\n")
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        command = ["relumip", "bench", config, "--scheduler", cluster.scheduler_address]
        subprocess.run([sys.executable, "-m", *command], check=True)


USES = {
    "pyomo": use_pyomo,
    "gurobi": use_gurobi,
    "pandas": use_pandas,
    "sklearn": use_sklearn,
    "dask": use_dask,
    "torch": use_torch,
    "keras": use_keras,
}

if __name__ == "__main__":
    if sys.argv[1] not in USES:
        sys.exit(f"there is no check of '{sys.argv[1]}'; use one of {', '.join(USES)}")
    USES[sys.argv[1]]()
