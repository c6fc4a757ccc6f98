import numpy as np
import pytest

import relumip
from relumip import InputError
from relumip.domains.samples import read_samples
from tests.support.graphs import Graph
from tests.support.networks import random_network

BOX = {"lower": [320, 2, 0.5], "upper": [380, 10, 2]}
NAMES = ["temperature", "feed", "catalyst"]


def domain(**given):
    return relumip.tighten("reactor.onnx", proc="lrr", **given).to_dict()["domain"]


def test_the_order_of_the_sources(work):
    assert domain(input_bounds="0:1", domain="omlt.json")["source"] == "flags"
    assert domain(domain="omlt.json")["source"] == "omlt.json"
    (work / "omlt.json").rename("reactor.onnx.bounds.json")
    assert domain(output_bounds=":99")["source"] == "reactor.domain.yaml"
    (work / "reactor.domain.yaml").unlink()
    assert domain()["source"] == "reactor.onnx.bounds.json"
    (work / "reactor.onnx.bounds.json").unlink()
    assert domain()["input"] == {"lower": [-1] * 3, "upper": [1] * 3}
    assert "input_bounds=" in relumip.tighten("reactor.onnx", proc="lrr").warnings[0]


def test_flags(work):
    found = domain(input_bounds="-1:1e1, 2,0:0.5", output_bounds=":,0:")
    assert found["input"] == {"lower": [-1, 2, 0], "upper": [10, 2, 0.5]}
    assert found["output"] == {"lower": [None, 0], "upper": [None, None]}


def test_a_domain_file_with_a_list_and_outputs(work):
    (work / "d.yaml").write_text("inputs: [[320, 380], 5, [0.5, 2]]\noutputs: [4, [null, 6]]\n")
    found = domain(domain="d.yaml")
    assert found["input"] == {"lower": [320, 5, 0.5], "upper": [380, 5, 2]}
    assert found["output"] == {"lower": [4, None], "upper": [4, 6]}


@pytest.mark.parametrize(
    "table, columns",
    [
        (",temperature,feed,catalyst,a,b\n0,320,10,1,7,7\n1,380,2,0.5,7,7\n2,350,5,2,7,7\n", ()),
        ("temperature;feed;catalyst\n320;10;0,5\n380;2;2\n", ()),
        ("catalyst,note,feed,temperature\n0.5,x,2,320\n2,y,10,380\n", NAMES),
    ],
)
def test_samples(work, table, columns):
    (work / "s.csv").write_text(table)
    assert domain(domain="s.csv", columns=columns)["input"] == {**BOX, "names": NAMES}


@pytest.mark.parametrize(
    "name, text, cause",
    [
        ("s.csv", "a,b,c,d\n5,2,3,4\n", "with columns="),
        ("d.yaml", "inputs:\n  - [0, 1]\n  - [2, 1]\n  - 0\n", "d.yaml:3: input 2 .* swap"),
        ("d.yaml", "imputs: [[0, 1]]\n", "d.yaml:1: .*inputs"),
        ("d.vnnlib", "(declare-const X_0 Real)\n(assert (<= X_0 1))\n", "d.vnnlib"),
        ("d.json", '[{"key": 0, "lower_bound": 0}]', "upper_bound"),
    ],
)
def test_mistakes(work, name, text, cause):
    (work / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        domain(domain=name)


def test_the_oil_fields_samples(shared_data):
    samples = shared_data / "oil" / "samples" / "riser.csv"
    riser = shared_data / "oil" / "deep" / "riser.onnx"
    box = relumip.tighten(riser, domain=samples, proc="lrr").layers[0]
    columns = np.loadtxt(samples, delimiter=",", skiprows=1)[:, 1:5]
    assert (box.lower == columns.min(axis=0)).all() and (box.upper == columns.max(axis=0)).all()


@pytest.mark.parametrize(
    "name, text",
    [
        ("d.yaml", "inputs:\n  X1: [5, 35]\n  x0: [0, 100]\n"),
        ("d.csv", "power,x1,x0\n7,5,100\n7,35,0\n"),
    ],
)
def test_the_names_of_a_graphs_own_inputs_are_matched(work, name, text):
    graph = Graph()
    model = graph.model(graph.op("Sub", graph.input(1, 1), graph.input(1, 1)))
    (work / name).write_text(text)
    box = relumip.tighten(model, domain=name, proc="lrr").layers[0]
    assert (box.lower.tolist(), box.upper.tolist()) == ([0, 5], [100, 35])
    (work / "wrong.yaml").write_text("inputs: {x1: 0, other: 1}\n")
    with pytest.raises(InputError, match="'x1' as input 1"):
        relumip.tighten(model, domain="wrong.yaml")


@pytest.mark.parametrize(
    "header", ["y,z,catalyst,temperature,feed", "y,z,Catalyst [%],Temperature (K),feed (kg/s)"]
)
def test_samples_are_matched_with_the_names_beside_the_model(work, header):
    (work / "s.csv").write_text(f"{header}\n7,7,0.5,320,2\n8,8,2,380,10\n")
    bounds = relumip.tighten("reactor.onnx", domain="s.csv", proc="lrr")
    assert bounds.to_dict()["domain"]["input"].items() >= BOX.items()
    assert not bounds.warnings


def samples(work, header, first, *, columns=()):
    """A table with these cells before the inputs."""
    rows = zip(first, ("320,10,1", "380,2,0.5", "350,5,2"), strict=True)
    (work / "s.csv").write_text("\n".join([header, *map("".join, rows)]))
    return relumip.tighten("reactor.onnx", domain="s.csv", proc="lrr", columns=columns)


@pytest.mark.parametrize(
    "header, first",
    [
        ("a,b,c", ("", "", "")),
        ("Time (s),a,b,c", ("0,", "0.5,", "2,")),
        ("run,a,b,c", ("7,", "3,", "9,")),
        ("k,a,b,c", ("11,", "12,", "13,")),
        ("run,t,a,b,c", ("1,0.1,", "1,0.2,", "2,0.3,")),
        (",logged,a,b,c", ("0,2024-01-01,", "1,2024-01-03,", "2,2024-01-02,")),
    ],
)
def test_counters_are_passed_over_and_the_guess_is_told(work, header, first):
    bounds = samples(work, header, first)
    assert bounds.to_dict()["domain"]["input"] == {**BOX, "names": ["a", "b", "c"]}
    assert "columns 'a', 'b', 'c'" in bounds.warnings[0]
    assert not samples(work, header, first, columns="a,b,c").warnings


@pytest.mark.parametrize(
    "header, first, cause",
    [
        ("time,a,b,c,y", ("0,1,", "5,1,", "9,1,"), "cannot tell"),
        ("time,a,b,c,y", ("5,1,", "0,1,", "9,1,"), "cannot tell"),
        ("k,a,b,c,y", ("1,1,", "2,1,", "3,1,"), "cannot tell"),
        ("y,z,temp,feed,catalyst", ("5,1,", "0,1,", "9,1,"), "has the input 'feed'"),
    ],
)
def test_samples_that_leave_the_inputs_open(work, header, first, cause):
    with pytest.raises(InputError, match=cause):
        samples(work, header, first)


def test_columns_without_a_header_go_by_number(work):
    bounds = samples(work, "", ("5,", "0,", "9,"), columns="2,3,4")
    assert bounds.to_dict()["domain"]["input"] == BOX


def test_an_unnamed_index_is_called_so(tmp_path):
    (tmp_path / "s.csv").write_text(",p,q,y\n5,1,2,0\n0,3,4,0\n")
    warnings = []
    read_samples(tmp_path / "s.csv", random_network(0), (), (), warnings.append)
    assert "'p', 'q', and not the unnamed first column, 'y';" in warnings[0]
