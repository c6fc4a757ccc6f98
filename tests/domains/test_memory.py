"""DataFrames and arrays as the domain of `tighten`."""

import numpy as np
import pytest

import relumip

pd = pytest.importorskip("pandas")

NAMES = ["temperature", "feed", "catalyst"]
ROWS = np.array([[320, 10, 1 / 3], [380, 2, 0.5], [350, 5, 2], [330, 6, 1]])
FRAME = pd.DataFrame(ROWS, columns=NAMES, index=[7, 3, 9, 1])
RENAMED = FRAME.set_axis(["a", "b", "c"], axis=1)


def tightened(domain, **options):
    return relumip.tighten("reactor.onnx", proc="lrr", domain=domain, **options)


@pytest.mark.parametrize(
    ("domain", "columns"),
    [
        (ROWS, ()),
        (ROWS.tolist(), ()),
        (pd.DataFrame(ROWS), ()),
        (FRAME.iloc[:, ::-1].assign(note="x", target=np.nan), ()),
        (RENAMED.iloc[:, ::-1].assign(target=0), RENAMED.columns),
    ],
)
def test_the_box_is_exactly_that_of_the_inputs(work, domain, columns):
    bounds = tightened(domain, columns=columns)
    assert bounds.layers[0].lower.tolist() == [320, 2, 1 / 3]
    assert bounds.layers[0].upper.tolist() == [380, 10, 2]
    assert not bounds.warnings


def test_other_names_than_the_models_draw_a_warning(work):
    assert "going by their places" in tightened(RENAMED).warnings[0]


@pytest.mark.parametrize(
    ("domain", "columns", "message"),
    [
        (FRAME.assign(feed=[1, 2, np.nan, 4]), (), "DataFrame of samples, row 2.*feed"),
        (FRAME.assign(feed=[1, np.inf, 3, 4]), (), "DataFrame of samples, row 1.*feed"),
        (FRAME.iloc[:0], (), "is empty"),
        (FRAME.feed, (), "not a Series"),
        (ROWS[:3, :2], (), "`input_bounds`"),
        (np.c_[ROWS, ROWS[:, 0]], (), "give just the inputs' columns"),
        (np.c_[ROWS, ROWS[:, 0]], [1, 2, 3], "no names for columns= to pick"),
        (FRAME, ["feed"], "columns= names 1 different"),
        ("reactor.domain.yaml", NAMES, "columns= picks .* domain="),
    ],
)
def test_mistakes(work, domain, columns, message):
    with pytest.raises(relumip.InputError, match=message):
        tightened(domain, columns=columns)
