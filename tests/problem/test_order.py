"""Names that are listed in another order than the samples have them, and starts on a hull."""

from pathlib import Path

import numpy as np
import pytest

import relumip
from relumip.network.ir import Network
from tests.support.networks import save

#: From (a, b) to (relu(a + 1), relu(b + 1)).
LAYERS = [("hidden", np.eye(2), np.ones(2)), ("output", np.eye(2), np.zeros(2))]


@pytest.mark.parametrize(
    ("header", "inputs", "outputs", "doubted"),
    [
        ("a,b,p,q", "a, b", "p, q", None),
        ("a,b,p,q", "b, a", "p, q", "inputs"),
        ("a,b,p,q", "a, b", "q, p", "outputs"),
        ("b,a,p,q", "a, b", "p, q", None),  # the targets show that this order is right
        ("a,b,q,p", "a, b", "p, q", None),
        ("b,a", "a, b", "p, q", "inputs"),  # and here nothing can
    ],
)
def test_another_order_than_the_samples(work, header, inputs, outputs, doubted):
    a, b = np.random.default_rng(0).random((2, 40))
    columns = {"a": a, "b": b, "p": a + 1, "q": b + 1}
    rows = np.column_stack([columns[name] for name in header.split(",")])
    np.savetxt("s.csv", rows, delimiter=",", header=header, comments="")
    save(Network.from_layers("f", 2, LAYERS), Path("f.onnx"))
    Path("p.yaml").write_text(f"""
networks:
  f: {{file: f.onnx, inputs: [{inputs}], outputs: [{outputs}], domain: s.csv}}
variables: {{x: continuous, y: continuous}}
maximize: f(x, y).p
""")
    found = [text for text in relumip.solve("p.yaml").warnings if "another order" in text]
    assert [f"`{doubted}` lists" in text for text in found] == [True] * bool(doubted)


def test_a_start_that_is_past_a_row_by_rounding_still_gets_its_hidden_variables(work):
    save(Network.from_layers("f", 2, LAYERS), Path("f.onnx"))
    Path("p.yaml").write_text("""
networks: {f: f.onnx}
variables: {x: {lower: 0, upper: 3}, y: {lower: 0, upper: 3}}
constraints:
  face: x + y <= 3
  apart: x <= 0.5 or x >= 2.5
maximize: f(x, y)[0] + 2 * f(x, y)[1]
""")
    start = relumip.solve("p.yaml", fix={"x": 2.6})
    start.variables["y"] += 1e-8
    notes = []
    result = relumip.solve("p.yaml", start=start, progress=lambda p: notes.append(p.message))
    assert "the start holds as it is" in notes
    assert result.objective == pytest.approx(9)
