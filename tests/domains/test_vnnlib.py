import pytest

import relumip

REST = "(assert (<= 2 X_1 10)) (assert (>= 2 X_2 0.5))"
NETWORK = "(vnnlib-version <2.0>) (declare-network f {} (declare-output Y float32 [1,2]))\n"
ONE_TENSOR = NETWORK.format("(declare-input X float32 [1,3])")


def box(work, text):
    (work / "d.vnnlib").write_text(text)
    layer = relumip.tighten("reactor.onnx", domain="d.vnnlib", proc="lrr").layers[0]
    return list(zip(layer.lower, layer.upper, strict=True))


@pytest.mark.parametrize(
    "first",
    [
        "(<= 320 X_0 380)",
        "(< 0 320 X_0 380 400)",
        "(and (<= (* -1.0 X_0) (- 320)) (<= (* X_0 0.07) 26.6))",
        "(<= (- 1) (/ (- X_0 350) 30) 1)",
        "(and (>= (- X_0) -380) (>= (+ X_0 X_0 10) (+ X_0 330)))",
        "(or (and (<= 320 X_0 380) (<= Y_0 1)) (and (>= 380 X_0 320) (<= Y_1 Y_0)))",
    ],
)
def test_chains_and_scaled_terms(work, first):
    assert box(work, f"(assert {first}) {REST}") == [(320, 380), (2, 10), (0.5, 2)]


@pytest.mark.parametrize(
    "inputs, names",
    [
        ("(declare-input X float32 [1,3])", ("X[0,0]", "X[0, 1]", "X [0,2]")),
        ("(declare-input u Real []) (declare-input a Real [2, 1])", ("u[]", "a[0,0]", "a[1,0]")),
    ],
)
def test_version_2(work, inputs, names):
    text = "(assert (<= 320 {} 380)) (assert (== {} 5.0)) (assert (<= -1 (* 2 {}) 4))"
    text = NETWORK.format(inputs) + text.format(*names) + "(assert (!= Y[0,0] 1.0))"
    assert box(work, text) == [(320, 380), (5, 5), (-0.5, 2)]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("(assert (<= (+ X_0 X_1) 1))", "d.vnnlib:1: is not a bound on one input"),
        ("(assert (<= (* X_0 X_0) 1))", "not a bound"),
        ("(assert (<= (/ 1 X_0) 1))", "not a bound"),
        ("(assert (not (<= X_0 1)))", "not a bound"),
        ("(assert (<= X_0 Y_0))", "'Y_0' is no number and no input"),
        ("(assert (<= X_0 1,5))", "decimal point"),
        ("(assert (<= (/ X_0 0) 1))", "divides by zero"),
        ("(assert (<= 2 1 X_0 3))", "holds for no input"),
        ("(assert (or (<= 0 X_0 1) (<= 2 X_0 3)))", "several boxes"),
        ("(assert (<= X_3 1))", "has 3 inputs"),
        ("(vnnlib-version <3.0>)", "version <3.0>"),
        (NETWORK.format("(declare-input X float32 [4])"), "declares 4 inputs"),
        (NETWORK.format("(declare-input X)"), "declare each input once"),
        (ONE_TENSOR * 2, "d.vnnlib:2: declares a second network"),
        (ONE_TENSOR + "(assert (<= X[0,3] 1))", r"X\[0,3\] is outside"),
        (ONE_TENSOR + "(assert (<= X[-1] 1))", "is outside"),
        (ONE_TENSOR + "(assert (<= 0 X[0,0] 1))", r"X\[0,1\] is not bounded"),
    ],
)
def test_what_is_no_box(work, text, cause):
    with pytest.raises(relumip.InputError, match=cause):
        box(work, text)
