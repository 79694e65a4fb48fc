import io
import json
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import surrogate
from serving.transport.answers import prefers_npy
from surrogate.bundles import bundle

NPY = "application/x-npy"
AT = {"t": 0.02, "A": 150}


@pytest.mark.parametrize("name", bundle.shipped())
def test_each_model_answers_as_in_python(server, answered, name):
    model = surrogate.load(name, tolerance=1)
    parameters = model.parameters.spread(np.linspace(0.3, 1.1, len(model.parameters)).tolist())
    at, asked = {"t": model.problem.final_time} | parameters, {"t": model.problem.final_time, "parameters": parameters}
    asked |= {"tolerance": 1}
    assessment, x = asdict(model.assess(**at)), model.sample(50, **at, seed=3)

    answer = answered(server.post("/sample", json={"model": name, **asked, "n": 50, "seed": 3}))
    assert_array_equal(np.float32(answer.pop("particles")), x)
    assert answer == {"seed": 3} | asdict(model.assess(**at, what="sample"))

    answer = answered(server.post("/density", json={"model": name, **asked, "points": x.tolist()}))
    assert_array_equal(np.float32(answer.pop("density")), model.density(x, **at))
    assert_array_equal(np.float32(answer.pop("log_density")), model.log_density(x, **at))
    assert answer == assessment


def test_parameters_stand_in_the_body_or_the_query_string_and_take_their_defaults(server, loaded, npy, colony):
    x, at, accept = [[0.5, 0.2], [1.5, 0]], {"model": "colony", "t": 0.03}, {"Accept": NPY}
    expected = colony.density(x, t=0.03, A=40, chi=0.6)
    assert (expected != colony.density(x, t=0.03, A=40)).all()
    for fields in ({"A": 40, "parameters": {"chi": 0.6}}, {"parameters": {"chi": 0.6, "A": 40}}):
        assert_array_equal(loaded(server.post("/density", json=at | fields | {"points": x}, headers=accept)), expected)
    headers = accept | {"Content-Type": NPY}
    response = server.post("/density", params=at | {"A": 40, "chi": ".6"}, content=npy(x), headers=headers)
    assert_array_equal(loaded(response), expected)


def test_an_unusable_answer_says_so(server, answered):
    request = {"model": "shear-long", "t": 0.09, "A": 10_000, "n": 1, "tolerance": 1}
    assert answered(server.post("/sample", json=request))["usable"] is False
    assert server.post("/sample", json=request, headers={"Accept": NPY}).headers["X-Usable"] == "false"
    assert answered(server.post("/sample", json=request | {"A": 50}))["usable"] is True


def test_the_gradient_by_name_and_as_columns(server, answered, loaded, colony):
    x, at = [[0.5, 0.2], [1.5, 0], [0, -1]], {"t": 0.03, "A": 40}
    request, expected = {"model": "colony", "points": x} | at, colony.gradient(x, **at)
    found = answered(server.post("/gradient", json=request))["gradient"]
    assert list(found) == list(expected)
    for name in expected:
        assert_array_equal(np.float32(found[name]), expected[name])
    response = server.post("/gradient", json=request, headers={"Accept": NPY})
    assert json.loads(response.headers["X-Columns"]) == ["x", "y", "t", *colony.parameters]
    assert_array_equal(loaded(response), np.column_stack(list(expected.values())))


def test_a_drawn_seed_gives_the_particles_again(server):
    first, other = (server.post("/sample", json=AT | {"n": 5}).json() for _ in range(2))
    assert first["particles"] != other["particles"]
    assert server.post("/sample", json=AT | {"n": 5, "seed": float(first["seed"])}).json() == first


@pytest.mark.parametrize("n", [0, 1, 300_000])
def test_npy_answers_carry_the_assessment_in_headers(server, loaded, shear, npy, n):
    drawn = server.post("/sample", json=AT | {"n": n, "seed": 1}, headers={"Accept": NPY})
    assert_array_equal(x := loaded(drawn), shear.sample(n, **AT, seed=1), strict=True)
    assert drawn.headers["X-Seed"] == "1"

    evaluated = server.post("/density", params=AT, content=npy(x), headers={"Accept": NPY, "Content-Type": NPY})
    assert_array_equal(loaded(evaluated), shear.density(x, **AT), strict=True)
    for response in (drawn, evaluated):
        fields = [
            json.loads(response.headers[f"X-{name}"])
            for name in ("Extrapolated", "Expected-Error", "Warnings", "Usable", "Core-Shift", "Shape-Error")
        ]
        assert surrogate.Assessment(*fields) == shear.assess(**AT)


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f4", "<f8", ">f4", ">f8", "<f2", "<i8", ">i2", "u1"])
def test_ordinary_npy_forms(server, answered, shear, npy, dtype, order, chunked):
    x = np.random.default_rng(0).uniform(0, 3, (40, 30, 2)).astype(dtype, order=order)
    body = npy(x)
    content = (body[at : at + 1001] for at in range(0, len(body), 1001)) if chunked else body
    answer = answered(server.post("/density", params=AT, content=content, headers={"Content-Type": NPY}))
    assert_array_equal(np.float32(answer["density"]), shear.density(x, **AT))


@pytest.mark.parametrize("version", [(2, 0), (3, 0)])
def test_later_npy_versions(server, loaded, shear, version):
    np.lib.format.write_array(file := io.BytesIO(), np.eye(2), version)
    response = server.post("/density", params=AT, content=file.getvalue(), headers={"Content-Type": NPY, "Accept": NPY})
    assert_array_equal(loaded(response), shear.density(np.eye(2), **AT))


def test_a_grid_is_indexed_by_x_then_y(server, loaded, shear):
    request = AT | {"grid": {"lower": [0, -1], "upper": [3, 0.5], "shape": [4, 3]}}
    expected = shear.density([[[x, y] for y in (-1, -0.25, 0.5)] for x in range(4)], **AT)
    assert_array_equal(np.float32(server.post("/density", json=request).json()["density"]), expected)
    assert_array_equal(loaded(server.post("/density", json=request, headers={"Accept": NPY})), expected)


def test_zero_density_has_a_null_logarithm(server, answered):
    answer = answered(server.post("/density", json={"t": 0, "A": 1, "points": [[5, 5]]}))
    assert (answer["density"], answer["log_density"]) == ([0], [None])


@pytest.mark.parametrize("content_type", ["application/x-www-form-urlencoded", "text/plain", None])
@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_json_is_read_whatever_its_content_type(server, content_type, mark):
    headers = {"Content-Type": content_type} if content_type else {}
    response = server.post("/sample", content=mark + b'{"t": 0.01, "A": 0, "n": 1e1}', headers=headers)
    assert np.shape(response.json()["particles"]) == (10, 2)


@pytest.mark.parametrize(
    ("accept", "expected"),
    [
        ("", False),
        ("*/*", False),
        ("Application/X-NPY", True),
        (f"{NPY}, application/json", True),
        (f"{NPY}; q=0.5, application/json", False),
        (f"{NPY};q=0", False),
        (f"{NPY};q=high", False),
    ],
)
def test_accept(accept, expected):
    assert prefers_npy(accept) is expected


def test_models_lists_problems_ranges_and_errors(server, shear):
    listing = server.get("/models").json()
    assert listing["default"] == "shear"
    assert [model["name"] for model in listing["models"]] == bundle.shipped()
    first = listing["models"][0]
    assert surrogate.Problem.model_validate(first["problem"]) == shear.problem
    assert first["time"]["allowed"] == [0, 0.02]
    assert (first["cells"], first["fields"]) == (["cells"], ["chemical"])
    assert first["parameters"] == {"A": {"range": [1, 100], "allowed": [0, 10_000], "default": None, "description": ""}}
    assert first["engine"] == shear.engine
    family = next(model for model in listing["models"] if model["name"] == "colony")
    assert list(family["parameters"]) == ["A", "chi", "decay", "width", "offset", "mu", "mass"]
    assert family["parameters"]["chi"] == {"range": [0, 1], "allowed": [0, 1.25], "default": 1, "description": ""}
    assert first["errors"] == json.loads(json.dumps(shear.manifest.errors.overview(shear.problem)))


@pytest.mark.parametrize("graph", ["sample.onnx", "log_density.onnx"])
def test_graphs(server, graph):
    assert server.get(f"/models/disk/{graph}").content == (bundle.locate("disk") / graph).read_bytes()
    assert server.head(f"/models/disk/{graph}").status_code == 200


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("/sample", '{"t": 0.03, "A": 1, "n": 1}', 400, ["t = 0.03", "0 <= t <= 0.02"]),
        ("/sample", '{"t": 0, "A": -1, "n": 1}', 400, ["A = -1", "0 <= A <= 10000"]),
        ("/sample", '{"t": 0, "n": 1}', 400, ["needs an amplitude"]),
        ("/sample", '{"model": "disk", "t": 0, "A": 1, "n": 1}', 400, ["takes no A"]),
        ("/sample", '{"t": NaN, "A": 1, "n": 1}', 400, ["t:", "finite"]),
        ("/sample", '{"t": 0, "A": 1e999, "n": 1}', 400, ["A:", "finite"]),
        ("/sample", '{"t": "0", "A": 1, "n": 1}', 400, ["t:", "number"]),
        ("/sample", '{"t": 0, "A": 1}', 400, ["n:", "required"]),
        ("/sample", '{"t": 0, "A": 1, "n": 1.5}', 400, ["n:", "integer"]),
        ("/sample", '{"t": 0, "A": 1, "n": true}', 400, ["n:", "integer"]),
        ("/sample", '{"t": 0, "A": 1, "n": 1, "seed": -1}', 400, ["seed:", "0"]),
        ("/sample", '{"t": 0, "a": 1, "n": 1}', 400, ["unknown field 'a'", "model, A, parameters, t, n, seed"]),
        ("/sample", '{"t": 0, "A": 1, "n": 1, "parameters": {"A": 1}}', 400, ["A: given twice"]),
        ("/sample", '{"t": 0, "A": 1, "n": 1, "parameters": {"t": 1}}', 400, ["takes no 't'", "A (1 to 100)"]),
        ("/sample", '{"t": 0, "n": 1, "parameters": {"A": true}}', 400, ["parameters.A:", "number"]),
        ("/sample", '{"model": "colony", "t": 0, "A": 1, "n": 1, "parameters": {"mu": 9}}', 400, ["mu = 9", "<= mu"]),
        ("/sample?model=disk", '{"t": 0, "A": 1, "n": 1}', 400, ["query string"]),
        ("/sample", '{"model": "nope", "t": 0, "n": 1}', 404, ["model: 'nope'", "shear, "]),
        ("/sample", "", 400, ["not valid JSON"]),
        ("/sample", "[]", 400, ["JSON object"]),
        ("/density", '{"t": 0, "A": 1}', 400, ["points or grid"]),
        ("/density", '{"t": 0, "A": 1, "points": [[0, 0], [0, 0, 0]]}', 400, ["(n, 2)", "points[1]"]),
        ("/density", '{"t": 0, "A": 1, "points": [0, 0]}', 400, ["points[0]", "list"]),
        ("/density", '{"t": 0, "A": 1, "points": [[0, 0], [0, NaN]]}', 400, ["points[1][1]", "finite"]),
        ("/density", '{"t": 0, "A": 1, "points": [[0, null]]}', 400, ["points[0][1]"]),
        ("/density", '{"t": 0, "A": 1, "points": [[0, true]]}', 400, ["points[0][1]"]),
        ("/density", '{"t": 0, "A": 1, "grid": {"lower": [1, 0], "upper": [0, 1], "shape": [2, 2]}}', 400, ["grid"]),
        ("/density", '{"model": "ball", "t": 0, "grid": {"lower": [0,0], "upper": [1,1], "shape": [2,2]}}', 400, ["3"]),
        ("/models", "", 405, ["GET"]),
        ("/livez", "", 405, ["GET"]),
        ("/no%0Awhere", "", 404, ["/docs"]),
    ],
)
def test_a_bad_request_names_its_cause(server, refused, path, body, status, words):
    refused(server.post(path, content=body), status, *words)


@pytest.mark.parametrize(
    ("query", "array", "words"),
    [
        ("A=1", np.zeros((1, 2)), ["t:", "required"]),
        ("t=nan&A=1", np.zeros((1, 2)), ["t:", "finite"]),
        ("t=0&t=0.01&A=1", np.zeros((1, 2)), ["t:", "more than once"]),
        ("t=0&A=1&n=1", np.zeros((1, 2)), ["takes no 'n'", "A (1 to 100)"]),
        ("t=0&A=1", np.zeros((2, 3)), ["(n, 2)", "(2, 3)"]),
        ("t=0&A=1", np.zeros((1, 2), complex), ["real numbers"]),
        ("t=0&A=1", np.array([[0, 0], [0, np.inf]]), ["finite", "point 1"]),
    ],
)
def test_a_bad_npy_request_names_its_cause(server, refused, npy, query, array, words):
    refused(server.post(f"/density?{query}", content=npy(array), headers={"Content-Type": NPY}), 400, *words)


def test_a_body_in_the_other_format_is_named(server, refused, npy):
    refused(server.post("/density", content=npy(np.eye(2))), 400, NPY)
    refused(server.post("/density", params=AT, content="{}", headers={"Content-Type": NPY}), 400, "not a .npy")


def test_a_request_cannot_name_a_path(guarded, refused):
    for name in (str(bundle.locate("disk")), str(bundle.locate("shear")), "disk", "../disk"):
        refused(guarded.post("/sample", json={"model": name, "t": 0, "n": 1}), 404, "not served")
    for path in ("/models/..%2Fdisk/sample.onnx", "/models/shear/weights.safetensors", "/static/..%2Fapp.py"):
        refused(guarded.get(path), 404)


def test_metrics_count_by_route_and_not_by_path(server):
    def count():
        series = 'surrogate_requests_total{route="/models/{name}/{graph}",status="404"}'
        return sum(float(line.split()[-1]) for line in server.get("/metrics").text.splitlines() if series in line)

    before = count()
    for path in ("/models/stray-1/sample.onnx", "/models/stray-2/sample.onnx", "/stray-3"):
        server.get(path)
    assert count() == before + 2
    assert "stray" not in server.get("/metrics").text


def test_serving_imports_no_training_code_and_its_command_no_bentoml(clean_environment, tmp_path):
    script = """if True:
        import sys, serving.cli
        assert "bentoml" not in sys.modules
        import serving.service
        assert not {"torch", "training"} & sys.modules.keys()
    """
    subprocess.run([sys.executable, "-c", script], check=True, env=clean_environment() | {"BENTOML_HOME": tmp_path})
