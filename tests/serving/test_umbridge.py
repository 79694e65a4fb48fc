import numpy as np
import pytest
import umbridge
from numpy.testing import assert_array_equal

import surrogate
from surrogate.bundles import bundle

POINTS = [[0.5, 0.2], [1.0, -0.6], [2.0, 0.0]]
CELLS = {"points": POINTS, "t": 0.01}


@pytest.fixture(scope="module")
def remote(server):
    return umbridge.HTTPModel(server.url, "shear")


@pytest.fixture(scope="module")
def plane():
    """A grid fine enough to integrate on, as a config, as points, and the area of one cell."""
    grid = {"lower": [-3, -2.5], "upper": [7, 2.5], "shape": [201, 101]}
    points = np.stack(np.meshgrid(np.linspace(-3, 7, 201), np.linspace(-2.5, 2.5, 101), indexing="ij"), -1)
    return {"grid": grid}, points.reshape(-1, 2), 0.05**2


def test_models_sizes_and_features(server, remote):
    assert umbridge.supported_models(server.url) == bundle.shipped()
    assert (remote.get_input_sizes(), remote.get_output_sizes()) == ([2], [32 * 32])
    assert remote.get_output_sizes({"points": POINTS}) == [3]
    assert remote.supports_evaluate() and remote.supports_gradient() and remote.supports_apply_jacobian()
    assert not remote.supports_apply_hessian()


def test_evaluate(server, remote, shear):
    assert_array_equal(np.float32(remote([[0.02, 150]], {"points": POINTS})), [shear.density(POINTS, 0.02, 150)])
    assert server.post("/Evaluate", json={"name": "shear", "input": [[0.02, 150]]}).headers["X-Extrapolated"] == "true"


def test_a_model_without_a_parameter_takes_only_t(server):
    ball, config = umbridge.HTTPModel(server.url, "ball"), {"points": [[0, 0, 0]]}
    assert (ball.get_input_sizes(), ball.get_output_sizes()) == ([1], [16**3])
    assert_array_equal(np.float32(ball([[0.03]], config)), [surrogate.load("ball").density([[0, 0, 0]], 0.03)])
    assert ball.gradient(0, 0, [[0.03]], [1], config)[0] > 0  # The centre is filling.


def test_the_default_grid_covers_the_cells(server):
    for entry in server.get("/models").json()["models"]:
        model, grid = surrogate.load(entry["name"]).network(), entry["grid"]
        for corner in model.parameters.corners():
            x = model.sample(2000, model.problem.final_time, seed=0, **corner)
            assert ((grid["lower"] < x) & (x < grid["upper"])).all(axis=1).mean() > 0.99


@pytest.mark.parametrize(("t", "A"), [(0.005, 100), (0.01, 30), (0.02, 100), (0.01, 0)])
def test_the_gradient_moves_the_mean_with_the_flow(remote, shear, plane, t, A):
    """Exactly, d E[x] / dt = A E[exp(-y^2)]. That mean barely changes, so d E[x] / dA is close to t times it."""
    config, points, area = plane
    speed = np.exp(-(points[:, 1] ** 2)) @ shear.density(points, t, A) * area / shear.mass
    by_t, by_A = remote.gradient(0, 0, [[t, A]], (points[:, 0] * area / shear.mass).tolist(), config)
    assert by_t == pytest.approx(A * speed, rel=0.03, abs=0.3)
    assert by_A == pytest.approx(t * speed, rel=0.1)


@pytest.mark.parametrize("A", [0, 1, 100, 300])
@pytest.mark.parametrize("t", [0.0004, 0.007, 0.02])
def test_the_jacobian_matches_the_float64_network(remote, shear, t, A):
    points = np.random.default_rng(0).uniform([-1.5, -1.5], [1.5 + A * t, 1.5], (500, 2))
    config, network = {"points": points.tolist(), "tolerance": 1}, shear.within(1).astype("float64")
    for step in ([-1e-8, 0], [0, 1e-5]):
        change = network.density(points, t + step[0], A + step[1]) - network.density(points, t, A)
        predicted = remote.apply_jacobian(0, 0, [[t, A]], step, config)
        assert np.linalg.norm(predicted - change) < 0.005 * np.linalg.norm(change)


@pytest.mark.parametrize("at", [[0, 0], [0.02, 0], [0, 10_000], [0.02, 10_000], [1e-30, 1e-30], [0.01, 50]])
def test_the_gradient_is_the_transposed_jacobian_up_to_the_ends_of_the_ranges(remote, at):
    sens, vec = np.random.default_rng(0).normal(size=32 * 32), [0.01, 2]
    forward = sens @ remote.apply_jacobian(0, 0, [at], vec, config := {"tolerance": 1})
    assert forward == pytest.approx(np.dot(remote.gradient(0, 0, [at], sens.tolist(), config), vec))


def test_a_family_takes_its_parameters_in_order(server, colony):
    family, config, at = (
        umbridge.HTTPModel(server.url, "colony"),
        {"points": POINTS},
        [0.03, 40, 0.6, 3, 1.5, 0.2, 0.8, 30],
    )
    named = dict(zip(["t", "A", "chi", "decay", "width", "offset", "mu", "mass"], at, strict=True))
    assert family.get_input_sizes() == [8]
    assert_array_equal(np.float32(family([at], config)), [density := colony.density(POINTS, **named)])
    expected = [density @ colony.gradient(POINTS, **named)[name] for name in named]
    assert family.gradient(0, 0, [at], [1, 1, 1], config) == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("tracked", [False, True])
def test_the_likelihood_of_configured_cells(server, colony, tracked):
    x, t = colony.paths(100, [0.02, 0.03], A=40, seed=0).reshape(-1, 2), [0.02] * 100 + [0.03] * 100
    options = {"free": ["mu", "chi"], "A": 40} | ({"tracks": list(range(100)) * 2} if tracked else {})
    family, config = umbridge.HTTPModel(server.url, "colony"), {"likelihood": {"points": x.tolist(), "t": t} | options}
    local, at = colony.likelihood(x, t, **options), [1.2, 0.7]
    assert (family.get_input_sizes(config), family.get_output_sizes(config)) == ([2], [1])
    assert family([at], config) == [[pytest.approx(local(at))]]
    assert family.gradient(0, 0, [at], [2], config) == pytest.approx(2 * local.gradient(at))
    assert family.apply_jacobian(0, 0, [at], [0, 1], config) == pytest.approx(local.gradient(at)[1:])
    response = server.post("/Evaluate", json={"name": "colony", "input": [[2.2, 1]], "config": config})
    assert "mu = 2.2" in response.headers["X-Warnings"]


@pytest.mark.parametrize("at", [[1, -0.05], [0, 1], [1e300, -1e300]])
def test_outside_its_bounds_a_likelihood_is_very_low_and_flat(server, at):
    family = umbridge.HTTPModel(server.url, "colony")
    config = {"likelihood": CELLS | {"A": 40, "free": ["mu", "chi"]}}
    assert family([at], config) == [[-1e100]]
    assert family.gradient(0, 0, [at], [1], config) == [0, 0]
    assert family.apply_jacobian(0, 0, [at], [1, 1], config) == [0]
    assert -100 < family([[1, 0]], config)[0][0] < 0  # on a bound
    headers = server.post("/Evaluate", json={"name": "colony", "input": [at], "config": config}).headers
    assert headers["X-Usable"] == "false"
    assert "outside the allowed range" in headers["X-Warnings"]


@pytest.mark.parametrize(
    ("path", "fields", "kind", "word"),
    [
        ("/Evaluate", {"name": "nope", "input": "anything"}, "ModelNotFound", "shear"),
        ("/ApplyHessian", {}, "UnsupportedFeature", "ApplyHessian"),
        ("/Evaluate", {"input": [[0.01]]}, "InvalidInput", "[[t, A]]"),
        ("/Evaluate", {"input": [[1, 1]]}, "InvalidInput", "0 <= t <= 0.02"),
        ("/Evaluate", {"config": {"level": 1}}, "InvalidInput", "points, grid"),
        ("/Evaluate", {"config": {"likelihood": CELLS}}, "InvalidInput", "[[A]]"),
        ("/Evaluate", {"config": {"likelihood": CELLS | {"t": 0}}, "input": [[1]]}, "InvalidInput", "is zero"),
        ("/Evaluate", {"config": {"likelihood": CELLS, "points": POINTS}}, "InvalidInput", "not both"),
        ("/Gradient", {"sens": [1]}, "InvalidInput", "sens: needs 1024"),
        ("/Gradient", {"sens": [1e308] * 1024}, "InvalidInput", "overflows"),
        ("/ApplyJacobian", {"vec": [1]}, "InvalidInput", "vec: needs 2"),
        ("/ApplyJacobian", {"vec": [1, 0], "inWrt": 1}, "InvalidInput", "inWrt"),
    ],
)
def test_errors_follow_the_protocol(server, refused, path, fields, kind, word):
    response = server.post(path, json={"name": "shear", "input": [[0.01, 1]], "inWrt": 0, "outWrt": 0} | fields)
    refused(response, 400, word)
    assert response.json()["error"]["type"] == kind


def test_the_client_gives_the_token_as_a_password(guarded):
    remote = umbridge.HTTPModel(guarded.url.replace("//", f"//anyone:{guarded.token}@"), "shear")
    assert remote.get_input_sizes() == [2]
