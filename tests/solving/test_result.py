"""What a result holds besides its variables, in Python and in its file."""

import json

import numpy as np
import pytest

import relumip
from tests.support.graphs import runtime_outputs


def test_values_by_name(work):
    result = relumip.solve("problem.yaml")
    assert result["use"]["A"] == result["use[A]"] == result.variables["use[A]"]
    [frame] = [frame for frame in result.tables().values() if "use" in frame]
    assert frame["use"].to_dict() == result["use"]
    with pytest.raises(KeyError, match="use"):
        result["usee"]


def test_calls_and_responses_are_the_models_own(work):
    result = relumip.solve("problem.yaml")
    network = result.networks[0]
    [call] = [call for call in result.calls if call["name"] == network["call"]]
    assert call["outputs"] == pytest.approx(
        runtime_outputs("reactor.onnx", np.array([call["inputs"]]))[0], abs=1e-4
    )
    assert len(network["responses"]) == 3
    for response in network["responses"]:
        points = np.tile(call["inputs"], (len(response["x"]), 1))
        points[:, response["input"]] = response["x"]
        expected = runtime_outputs("reactor.onnx", points).T
        np.testing.assert_allclose(response["y"], expected, atol=1e-2)


def test_a_stored_result_opens_whole(cli, work):
    stored = json.loads((work / "described.result.json").read_text())
    assert cli("inspect", "described.result.json", "--json").json == stored
    assert "Binding constraint" in cli("inspect", "described.result.json").out


@pytest.mark.parametrize("key", ["sense", "expressions", "constraints", "tables", "networks"])
@pytest.mark.parametrize("damage", [3, [{"sets": 1}], {"x": "y"}])
def test_a_damaged_section_is_refused(cli, work, key, damage):
    stored = json.loads((work / "described.result.json").read_text())
    (work / "bad.json").write_text(json.dumps({**stored, key: damage}))
    assert cli("inspect", "bad.json").code == 2
