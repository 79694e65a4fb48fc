import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import surrogate

X = np.array([[0.4, 0.1], [1.1, -0.2]])
COLUMNS = {"y": X[:, 1], "label": ["a", "b"], "x": X[:, 0]}


@pytest.fixture(scope="module")
def model():
    return surrogate.load("shear", threads=1)


@pytest.mark.parametrize(
    "points",
    [
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).convert_dtypes(),
        pd.DataFrame(COLUMNS).convert_dtypes(dtype_backend="pyarrow"),
        pd.DataFrame(COLUMNS).astype(object),
        pd.DataFrame(COLUMNS).assign(t=np.float32(0.02)),
        pd.DataFrame(COLUMNS).to_records(),
        pd.DataFrame(X),
        pl.DataFrame(COLUMNS),
        pl.DataFrame(X),
        pa.table(COLUMNS),
        COLUMNS,
        surrogate.Cells(X),
    ],
)
def test_tables_go_by_the_names_of_their_columns(model, points):
    assert model.density(points, 0.02, 60) == pytest.approx([13.28, 23.45], abs=0.01)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (pd.DataFrame(X, columns=["area", "mean"]), "no column is named x"),
        (pd.DataFrame({"x": pd.array([1, None], "Float64"), "y": [1, 2]}), "column x, row 1"),
        (pd.DataFrame(COLUMNS).assign(x=[1, np.nan], y=[1, np.nan]), "column x, row 1"),
        (pd.DataFrame(COLUMNS).assign(z=[0, 1]), "'z' varies"),
        (pd.DataFrame(COLUMNS).assign(t=[0.01, 0.02]), "their own times"),
        (pd.DataFrame(COLUMNS).assign(t=0.01), "their own times"),
        (pd.DataFrame(COLUMNS).assign(frame=[0, 1]).set_index("frame"), "their own times"),
    ],
)
def test_tables_that_say_something_else_are_refused(model, points, message):
    with pytest.raises(surrogate.InputError, match=message):
        model.density(points, 0.02, 60)


def test_an_empty_table_has_no_densities(model):
    assert model.density(pd.DataFrame(COLUMNS).assign(t=0.02)[:0], 0.02, 60).shape == (0,)


def test_masked_points_give_masked_answers(model):
    x = np.ma.masked_invalid([X[0], [np.nan, 0], X[1]])
    for method in (model.density, model.log_prob):
        values = method(x, [0.01, 0.02], 60)
        assert values.mask.tolist() == [[False, True, False]] * 2
        np.testing.assert_array_equal(values.compressed(), method(X, [0.01, 0.02], 60).ravel())
    assert model.gradient(x, 0.02, 60)["x"].mask.tolist() == [[False] * 2, [True] * 2, [False] * 2]
