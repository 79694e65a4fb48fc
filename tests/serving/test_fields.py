import io
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import surrogate

NPY = "application/x-npy"
AT = {"t": [0.01, 0.03], "A": 40, "decay": 3}
ASKED = {"model": "colony", "t": AT["t"], "parameters": {"A": 40, "decay": 3}}


@pytest.mark.parametrize("what", ["chemical", "chemical_gradient"])
def test_the_chemical(server, answered, loaded, npy, colony, what):
    x = [[0.5, 0.2], [4, 0]]
    expected = getattr(colony, what)(x, **AT)
    assert_array_equal(
        np.array(answered(server.post(f"/{what}", json=ASKED | {"points": x}))[what], expected.dtype), expected
    )
    path, headers = f"/{what}?model=colony&t=0.01,0.03&A=40&decay=3", {"Content-Type": NPY, "Accept": NPY}
    assert_array_equal(loaded(server.post(path, content=npy(x), headers=headers)), expected)


def test_a_summary(server, answered, colony):
    answer = answered(server.post("/summary", json=ASKED | {"radii": [0.5, 1], "origin": [0.5, 0]}))
    for name, expected in vars(colony.summary(**AT, radii=[0.5, 1], origin=[0.5, 0])).items():
        assert_array_equal(answer[name], expected)
    single = answered(server.post("/summary", json={"model": "disk", "t": 0}, headers={"Accept": NPY}))
    assert single["peak"] == pytest.approx(16, rel=1e-3)
    assert_allclose(single["covariance"], np.eye(2) / 4, atol=1e-3)


def test_paths_are_assessed_at_each_time(server, answered, colony):
    request = {"model": "colony", "times": [0, 0.02, 0.04], "A": [40, 150], "n": 7}
    answer = answered(server.post("/paths", json=request))
    expected = colony.paths(7, request["times"], request["A"], answer["seed"])
    assert_array_equal(np.float32(answer["paths"]), expected, strict=True)
    assert answer["extrapolated"] == [[False] * 3, [True] * 3]
    file = io.BytesIO(server.post("/paths", json=request | {"seed": answer["seed"]}, headers={"Accept": NPY}).content)
    assert_array_equal(np.load(file), expected)
    assert json.load(file)["expected_error"] == answer["expected_error"]


@pytest.mark.parametrize(
    ("name", "at", "shape"),
    [
        ("disk", {"t": 0}, [3, 4]),
        ("disk", {"t": 0.11}, [40, 30]),
        ("two-disks-far", {"t": 0.12}, [7, 7]),
        ("ball", {"t": 0.085}, [5, 1, 6]),
        ("shear", {"t": 0.02, "A": 100}, [9, 20]),
    ],
)
def test_a_histogram_holds_the_mass_however_narrow_the_core(server, loaded, name, at, shape):
    model = surrogate.load(name)
    bins = {"lower": [-4.1] * model.dim, "upper": [4.3] * model.dim, "shape": shape}
    mass = loaded(server.post("/histogram", json={"model": name, "bins": bins} | at, headers={"Accept": NPY}))
    counts = np.histogramdd(model.sample(10**6, **at, seed=1), shape, [(-4.1, 4.3)] * model.dim)[0]
    assert mass.sum() == pytest.approx(model.mass, rel=0.01)
    assert abs(mass / model.mass - counts / 10**6).sum() < 0.01


def test_a_float32_clock_may_overshoot_the_final_time(server, answered):
    request = {"model": "shear-long", "A": 60, "bins": {"lower": [-1, -1], "upper": [1, 1], "shape": [2, 2]}}
    clock = float(np.full(900, 1e-4, np.float32).cumsum()[-1])
    late, final = (answered(server.post("/histogram", json=request | {"t": t})) for t in (clock, 0.09))
    assert late == final


def test_a_histogram_of_any_box_and_of_a_batch(server, answered, shear):
    def mass(lower, upper):
        bins = {"lower": lower, "upper": upper, "shape": [2, 1]}
        return np.array(answered(server.post("/histogram", json={"t": 0.02, "A": [0, 100], "bins": bins}))["mass"])

    assert_allclose(mass([-1e4, -1e4], [1e4, 1e4]).sum(axis=(1, 2)), shear.mass, rtol=0.01)
    assert_allclose(mass([-9, -9], [9, 9])[0] / shear.mass, 0.5, atol=0.01)
    assert not mass([0, 0], [0, 1]).any()


@pytest.mark.parametrize(
    ("path", "fields", "words"),
    [
        ("/paths", {"times": [0.02, 0.01], "n": 1}, ["times"]),
        ("/paths", {"times": [0.01, 1], "n": 1}, ["allowed range"]),
        ("/summary", {"t": 0.01, "radii": [-1]}, ["radii"]),
        ("/summary", {"t": 0.01, "radii": [1], "origin": [0, 0, 0]}, ["origin"]),
        ("/histogram", {"t": 0.01, "bins": {"lower": [0] * 3, "upper": [1] * 3, "shape": [1] * 3}}, ["bins", "2 axes"]),
    ],
)
def test_a_bad_request_names_its_cause(server, refused, path, fields, words):
    refused(server.post(path, json={"A": 1} | fields), 400, *words)


def test_the_time_of_collapse(server, answered):
    aggregate, request = surrogate.load("aggregate"), {"model": "aggregate", "parameters": {"offset": 0.6}}
    answer = answered(server.post("/collapse_time", json=request | {"A": [10, 100]}, headers={"Accept": NPY}))
    time = aggregate.collapse_time(10, offset=0.6)
    assert answer["collapse_time"] == [pytest.approx(time), None]
    assessed = aggregate.assess([time, 0.2], [10, 100], offset=0.6, what="sample")
    assert answer["expected_error"] == pytest.approx([each.expected_error for each in assessed], rel=1e-3)
    assert answer["core_shift"] == [pytest.approx(assessed[0].core_shift, rel=1e-3), None]

    heights = answered(server.post("/collapse_time", json={"model": "disk", "peak": [10, 100, 1e30]}))
    assert heights["collapse_time"] == [0, pytest.approx(surrogate.load("disk").collapse_time(peak=100)), None]
    assert answered(server.post("/collapse_time", json={"A": 10}))["collapse_time"] is None


@pytest.mark.parametrize(
    ("changes", "cause"), [({"peak": 0}, "positive"), ({"t": 0.1}, "t"), ({"peak": [20, 30, 40]}, "broadcast")]
)
def test_a_mistaken_request_for_the_time_of_collapse(server, changes, cause):
    answer = server.post("/collapse_time", json={"model": "aggregate", "A": [1, 2]} | changes)
    assert answer.status_code == 400 and cause in answer.json()["error"]["message"]


def test_a_histogram_holds_a_far_core(server, answered):
    aggregate, at = surrogate.load("aggregate", tolerance=1), {"t": 0.2, "A": 60, "width": 1.8}
    bins = {"lower": [-2, -3], "upper": [16, 3], "shape": [9, 3]}
    request = {"model": "aggregate", "t": 0.2, "parameters": {"A": 60, "width": 1.8}, "bins": bins, "tolerance": 1}
    cells = aggregate.sample(400_000, seed=0, **at)
    counted = np.histogram2d(*cells.T, bins["shape"], [(-2, 16), (-3, 3)])[0] / len(cells)
    answer = answered(server.post("/histogram", json=request))
    assert counted.max() > 0.8
    assert_allclose(np.array(answer["mass"]) / aggregate.mass, counted, rtol=0.01, atol=3e-4)  # as documented
    assert answer["core_shift"] == aggregate.assess(**at).core_shift > 0
