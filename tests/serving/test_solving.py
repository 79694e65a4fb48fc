"""Problem files, systems and the tolerance, over HTTP."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

POINTS = [[0.25], [0.75]]


def test_a_problem_file_is_answered_as_in_python(pond_server, pond, answered):
    asked, query = {"t": [0.5, 3], "parameters": {"growth": 0.7}}, {"t": [0.5, 3], "growth": 0.7}
    found = answered(pond_server.post("/density", json=asked | {"of": "algae", "points": POINTS}))
    np.testing.assert_allclose(found["density"], pond.density(POINTS, of="algae", **query), rtol=1e-6)
    assert found["answered_by"] == ["solver"] * 2 and max(found["expected_error"]) <= 0.001
    found = answered(pond_server.post("/population", json=asked | {"of": "algae"}))
    np.testing.assert_allclose(found["population"], 2 * np.exp([0.35, 2.1]), rtol=2e-3)


def test_a_part_must_be_named_where_there_are_several(pond_server, refused):
    refused(pond_server.post("/sample", json={"t": 1, "n": 1, "parameters": {"growth": 1}}), 400, "algae", "grazers")


def test_a_trained_system_answers_by_its_network_and_by_the_solver_on_request(pond_server, answered):
    asked = {"model": "pair", "t": 0.6, "parameters": {"growth": 0.5}, "of": "trail", "points": POINTS}
    changes = [{}, {"engine": "solver"}, {"tolerance": 0.001}]
    found = [answered(pond_server.post("/chemical", json=asked | each)) for each in changes]
    assert [each["answered_by"] for each in found] == ["network", "solver", "solver"]
    assert found[0]["chemical"] == pytest.approx(found[1]["chemical"], rel=0.03)
    assert pond_server.get("/models/pair/mature.sample.onnx").status_code == 200


def test_a_batch_mixes_the_network_and_the_solver(server, shear, answered):
    asked = {"t": 0.02, "A": [150, 600], "points": [[3, 0.5]]}
    found = answered(server.post("/density", json=asked))
    assert found["answered_by"] == ["network", "solver"] and max(found["expected_error"]) <= 0.05
    np.testing.assert_allclose(found["density"], shear.density([[3, 0.5]], 0.02, [150, 600]), rtol=1e-5)
    assert answered(server.post("/density", json=asked | {"tolerance": 1}))["answered_by"] == ["network"] * 2


def test_um_bridge_keeps_the_tolerance(server, shear, answered):
    for config, model in (({}, shear.solver()), ({"tolerance": 1}, shear.network())):
        asked = {"name": "shear", "input": [[0.02, 600]], "config": config | {"points": [[3, 0.5]]}}
        found = answered(server.post("/Evaluate", json=asked))["output"]
        assert found[0] == pytest.approx(model.density([[3, 0.5]], 0.02, 600), rel=1e-5)


def test_a_request_beyond_the_solvers_budget_is_refused(pond_server):
    growths = np.linspace(0.1, 1, 9000).tolist()
    response = pond_server.post("/population", json={"t": 5, "of": "algae", "parameters": {"growth": growths}})
    assert response.status_code in (413, 422) and "SOLVER_WORK" in response.text


def test_profiles_are_fitted(pond_server, pond, answered):
    x = (np.arange(20) + 0.5) / 20
    density = pond.density(x[:, None], 1, growth=0.8, of="algae") + np.random.default_rng(0).normal(0, 0.02, 20)
    profiles = [{"x": x.tolist(), "t": 1, "density": density.tolist(), "of": "algae"}]
    found = answered(pond_server.post("/fit", json={"profiles": profiles, "free": ["growth"]}))
    assert found["values"]["growth"] == pytest.approx(0.8, abs=0.01)


def test_requests_that_wait_together_get_the_bits_that_they_would_alone(server, answered):
    random = np.random.default_rng(0)
    requests = [("/density", {"t": 0.01, "A": A, "points": random.normal(size=(50, 2)).tolist()}) for A in range(60)]
    requests += [("/sample", {"t": 0.02, "A": A, "n": 9, "seed": A}) for A in range(60)]

    def ask(request):
        return answered(server.post(request[0], json=request[1]))

    with ThreadPoolExecutor(24) as clients:
        assert list(clients.map(ask, requests)) == list(map(ask, requests))
