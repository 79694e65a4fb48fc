"""Models with walls, periodic axes, one dimension, shaped starts and a chemical with memory, over HTTP."""

import numpy as np
import pytest
import umbridge
from numpy.testing import assert_allclose, assert_array_equal

import surrogate

T = 0.015
NPY = {"Accept": "application/x-npy"}


def asked(model):
    return {"model": model.name, "t": T, "parameters": model.parameters.typical()}


def described(server, model):
    return next(entry for entry in server.get("/models").json()["models"] if entry["name"] == model.name)


@pytest.mark.parametrize("what", ["density", "chemical", "chemical_gradient", "drift"])
def test_fields_are_those_of_python(general_server, loaded, general, what):
    x = general.sample(5, T, seed=0, **general.parameters.typical())
    found = loaded(general_server.post(f"/{what}", json=asked(general) | {"points": x.tolist()}, headers=NPY))
    assert np.isfinite(found).all()
    assert_allclose(found, getattr(general, what)(x.astype(float), T, **general.parameters.typical()), rtol=1e-5)


def test_the_listed_problem_reads_back_and_its_grid_covers_the_cells(general_server, general):
    entry = described(general_server, general)
    assert surrogate.Problem.model_validate(entry["problem"]) == general.problem
    for corner in general.parameters.corners():
        x = general.sample(2000, 0.02, seed=1, **corner)
        assert ((entry["grid"]["lower"] <= x) & (x <= entry["grid"]["upper"])).all(axis=1).mean() > 0.99
    remote = umbridge.HTTPModel(general_server.url, general.name)
    (densities,) = remote([[T, *general.parameters.typical().values()]])
    assert len(densities) == np.prod(entry["grid"]["shape"]) and max(densities) > 0


def test_bins_that_straddle_a_wall_or_a_seam_hold_their_cells(general_server, loaded, general):
    axes, n = general.problem.axes, 400_000
    shifts = {"open": (-6.0, 6.0), "walls": (-0.137, 0.211), "periodic": (0.3, 0.3)}
    box = [np.add(shifts[axis.kind], (0, 0) if axis.kind == "open" else axis[:2]) for axis in axes]
    bins = {"lower": [low for low, _ in box], "upper": [high for _, high in box], "shape": [5] * general.dim}
    mass = loaded(general_server.post("/histogram", json=asked(general) | {"bins": bins}, headers=NPY))
    x = general.sample(n, T, seed=1, **general.parameters.typical())
    for along, axis, (low, _) in zip(x.T, axes, box, strict=True):
        along += (along < low) * (axis.length if axis.kind == "periodic" else 0)
    assert mass.sum() == pytest.approx(general.mass, rel=0.005)
    assert abs(mass / general.mass - np.histogramdd(x, bins["shape"], box)[0] / n).sum() < 0.015


def test_a_histogram_of_too_many_periods_is_refused(general_server, refused):
    bins = {"lower": [-1, -100], "upper": [1, 100], "shape": [1, 1]}
    request = {"model": "channel", "t": T, "A": 1, "bins": bins}
    refused(general_server.post("/histogram", json=request), 400, "periodic axis y")


def test_there_is_no_chemical_beyond_a_wall(general_server, answered):
    request = {"model": "walls", "t": T, "parameters": {"epsilon": 1, "saturation": 0, "slope": 0}}
    inside, beyond = answered(general_server.post("/chemical", json=request | {"points": [[0, 0], [0, 9]]}))["chemical"]
    assert inside > 2 and beyond is None


def test_paths_and_summaries_are_those_of_python(general_server, answered, general):
    values, request = general.parameters.typical(), asked(general)
    summary = answered(general_server.post("/summary", json=request | {"radii": [50], "origin": [0] * general.dim}))
    assert summary["mass_inside"] == [pytest.approx(general.mass, rel=3e-3)]
    assert_allclose(summary["mean"], general.sample(10**5, T, seed=0, **values).mean(0), atol=0.01)
    paths = answered(general_server.post("/paths", json={"times": [0, request.pop("t")], "n": 9, "seed": 0} | request))
    assert_array_equal(np.float32(paths["paths"]), general.paths(9, [0, T], seed=0, **values))


@pytest.mark.parametrize("method", ["positions", "steps"])
def test_a_fit_in_one_dimension(general_server, answered, random_bundle, method):
    model, times = surrogate.load(random_bundle("line")), np.linspace(0.01, 0.02, 11)
    x = model.paths(100, times, seed=0, ripple=0.2).reshape(-1, 1)
    observed = {"t": times.repeat(100).tolist(), "tracks": list(range(100)) * 11, "method": method}
    answer = answered(general_server.post("/fit", json={"model": "line", "points": x.tolist()} | observed))
    assert answer["values"] == pytest.approx(model.fit(x.astype(float), **observed).values, abs=1e-6)
