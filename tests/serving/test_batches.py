import io
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

NPY = "application/x-npy"
FIELDS = ("extrapolated", "expected_error", "warnings", "usable", "core_shift", "answered_by", "shape_error")
POINTS = [[0.5, 0.2], [1.5, 0.0], [0.0, -1.0], [2.0, 0.1]]
BATCH = {"t": [[0.01], [0.04]], "A": [10, 150, 10_000], "chi": 0.6}


@pytest.fixture(scope="module")
def colony(colony):
    """These batches go far past what the network does well, and the solver would take long there."""
    return colony.within(1)


def each(model, **batch):
    """The assessments by field, from one call for each query."""
    query = model.query(**batch)
    singles = [model.assess(**one) for _, one in query.each()]
    rows = np.arange(len(singles)).reshape(query.shape)
    return {
        name: np.frompyfunc(lambda at, name=name: getattr(singles[at], name), 1, 1)(rows).tolist() for name in FIELDS
    }


def test_a_json_batch_broadcasts_and_assesses_each_query(server, answered, colony):
    request = {"model": "colony", "tolerance": 1, "t": BATCH["t"], "parameters": {"A": BATCH["A"], "chi": 0.6}}
    answer = answered(server.post("/density", json=request | {"points": POINTS}))
    assert_array_equal(np.float32(answer["density"]), colony.density(POINTS, **BATCH), strict=True)
    assert answer["extrapolated"] == [[False, True, True]] * 2
    assert answer["usable"][1][::2] == [True, False]
    assert {name: answer[name] for name in FIELDS} == each(colony, **BATCH)

    drawn = answered(server.post("/sample", json=request | {"n": 5}))
    assert_array_equal(np.float32(drawn["particles"])[1, 1], colony.sample(5, 0.04, 150, drawn["seed"][1][1], chi=0.6))
    slopes = answered(server.post("/gradient", json=request | {"points": POINTS}))["gradient"]
    assert_array_equal(np.float32(slopes["chi"])[0, 0], colony.gradient(POINTS, 0.01, 10, chi=0.6)["chi"])


def test_a_query_string_takes_lists_with_commas_or_as_json(server, loaded, npy, colony):
    fields = {"model": "colony", "t": "[[0.01],[0.04]]", "A": "10,150,1e4", "chi": "0.6", "tolerance": "1"}
    response = server.post("/density", params=fields, content=npy(POINTS), headers={"Content-Type": NPY, "Accept": NPY})
    assert_array_equal(loaded(response), colony.density(POINTS, **BATCH), strict=True)


def test_the_assessments_follow_a_npy_array_and_the_headers_stay_short(server, colony):
    batch = {"t": 0.04, "A": np.geomspace(50, 10_000, 256).tolist()}
    response = server.post(
        "/sample", json=batch | {"model": "colony", "tolerance": 1, "n": 3, "seed": 0}, headers={"Accept": NPY}
    )
    file = io.BytesIO(response.content)
    assert_array_equal(np.load(file), colony.sample(3, **batch, seed=0), strict=True)
    assert json.load(file) == each(colony, **batch)

    assert sum(len(name) + len(value) for name, value in response.headers.items()) < 2000
    overall = [json.loads(response.headers[f"X-{name}"]) for name in ("Extrapolated", "Expected-Error", "Usable")]
    assert overall == [True, None, False]
    assert "not be used" in response.headers["X-Warnings"]


@pytest.mark.parametrize(
    ("t", "words"),
    [
        ([0, 0.01, 0.02], ["broadcast", "t (3,)", "A (2,)"]),
        ([0, 0.5], ["t[1] = 0.5", "allowed range"]),
        ([0, True], ["t[1]:", "number"]),
        ([0, None], ["t[1]:", "number"]),
        ([[0, 0], 0], ["t[1]:", "list"]),
        ([[0, 0], [0]], ["t:", "one length"]),
        ([], ["t:", "at least 1"]),
        (np.zeros([1] * 9).tolist(), ["t:", "8 axes"]),
    ],
)
def test_a_bad_batch_names_its_cause(server, refused, t, words):
    refused(server.post("/sample", json={"t": t, "A": [1, 2], "n": 1}), 400, *words)
