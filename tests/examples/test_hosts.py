"""Each example host is built, run and compared with the Python package."""

import math
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import surrogate
from surrogate.bundles import bundle
from surrogate.engines.runtime import Graph

EXAMPLES = Path(__file__).parents[2] / "examples"
GRID = np.stack(np.meshgrid(-2.95 + 0.1 * np.arange(100), -2.95 + 0.1 * np.arange(60)), axis=-1)
FORMAT_1 = EXAMPLES.parent / "tests" / "frozen" / "bundle-1"
QUERIES = [
    pytest.param("shear", {"t": 0.02, "A": 80}, id="shear"),
    pytest.param("disk", {"t": 0.01}, id="disk"),
    pytest.param("colony", {"t": 0.03, "offset": -0.4, "A": 40, "mass": 30, "chi": 0.6}, id="colony"),
    pytest.param("chamber", {"t": 0.1, "gradient": 3, "epsilon": 0.4, "x0": -0.5}, id="chamber"),
    pytest.param(FORMAT_1, {"t": 0.02, "A": 8}, id="format-1"),
]


def run(*command):
    return subprocess.run([str(part) for part in command], capture_output=True, text=True)


def output(*command):
    result = run(*command)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def table(*command):
    return np.loadtxt(output(*command).splitlines(), delimiter=",", skiprows=1)


def arguments(query):
    """T, and then A by its place if it comes next, and the rest by name."""
    return [
        value if (name, place) in (("t", 0), ("A", 1)) else f"{name}={value}"
        for place, (name, value) in enumerate(query.items())
    ]


def particles(model, z, **query):
    query = {name: np.float32([value]) for name, value in model.query(**query).items()}
    return Graph((model.path / bundle.SAMPLE).read_bytes(), "cpu")(z.astype(np.float32), query)


def nutrient(model, t, **parameters):
    """The examples' simulation, with the package's density."""
    steps = math.ceil(t / 1e-3)
    dt, c = t / steps, np.ones(GRID.shape[:2])
    for step in range(steps):
        c *= np.exp(-2 * model.density(GRID, step * dt, **parameters) * dt)
        walled = np.pad(c, 1, "edge")
        c += dt / 0.1**2 * (walled[2:, 1:-1] + walled[:-2, 1:-1] + walled[1:-1, 2:] + walled[1:-1, :-2] - 4 * c)
    return c


@pytest.fixture(scope="module")
def build(tmp_path_factory, hosts, need):
    need(shutil.which("cmake"), "cmake")
    need(shutil.which("cc"), "a C compiler")
    folders = [os.environ.get("ONNXRUNTIME_INCLUDE_DIR"), hosts / "include", "/usr/include/onnxruntime"]
    headers = [folder for folder in folders if folder and Path(folder, "onnxruntime_c_api.h").exists()]
    need(headers, "onnxruntime_c_api.h")
    libraries = list(Path(find_spec("onnxruntime").origin).parent.glob("capi/libonnxruntime.so.1.*"))
    need(libraries, "libonnxruntime.so")
    folder = tmp_path_factory.mktemp("build")
    settings = [f"-DONNXRUNTIME_INCLUDE_DIR={headers[0]}", f"-DONNXRUNTIME_LIBRARY={libraries[0]}"]
    output("cmake", "-S", EXAMPLES, "-B", folder, *settings)
    output("cmake", "--build", folder)
    return folder


@pytest.fixture
def program(build, need):
    return lambda language: need(shutil.which(build / f"nutrient_{language}"), f"a {language} compiler")


@pytest.mark.parametrize(("name", "query"), QUERIES)
def test_c(program, name, query):
    model = surrogate.load(name)
    values, expected = table(program("c"), model.path, *arguments(query)), nutrient(model, **query)
    assert expected.min() < 0.9
    np.testing.assert_allclose(values, np.column_stack([GRID.reshape(-1, 2), expected.ravel()]), atol=1e-5)


@pytest.mark.parametrize(("name", "query"), QUERIES)
def test_fortran(program, name, query):
    model = surrogate.load(name)
    x, log_density, found, z = np.split(table(program("fortran"), model.path, *arguments(query)), [2, 3, 4], axis=1)
    np.testing.assert_allclose(x, particles(model, z, **query), atol=1e-4)
    np.testing.assert_allclose(log_density[:, 0], model.log_density(x, **query), atol=1e-4)
    # This host bins particles, so its nutrient has sampling noise of about 0.004.
    column, row = np.floor((x + 3) / 0.1).astype(int).T
    assert np.abs(found[:, 0] - nutrient(model, **query)[row, column]).mean() < 0.01


@pytest.mark.parametrize("name", ["shear", "disk", "colony", FORMAT_1])
def test_the_functions_that_take_an_amplitude_use_the_defaults(build, tmp_path, name):
    libraries = [build / "libsurrogate.a", build / "libonnxruntime.so.1", "-lm", f"-Wl,-rpath,{build}"]
    output("cc", Path(__file__).with_name("amplitude.c"), f"-I{EXAMPLES / 'c'}", *libraries, "-o", tmp_path / "a")
    model = surrogate.load(name)
    query = {"t": 0.01} | ({"A": 8} if model.parameters else {})
    words = output(tmp_path / "a", model.path, 0.01, 8).split()
    z = np.pad([0.5, -0.25, 1, 0.125], (0, 12))[None, : model.manifest.noise_dim]
    (x,) = particles(model, z, **query)
    expected = ["A" in query, model.mass, *x, model.log_density(x, **query)]
    np.testing.assert_allclose(np.array(words[:5], float), expected, atol=1e-4)
    assert words[5:] == list(model.parameters)


@pytest.mark.parametrize("language", ["c", "fortran", "python"])
def test_hosts_name_mistakes(request, language):
    shear, ball, colony = map(bundle.locate, ("shear", "ball", "colony"))
    mistakes = [
        ((shear, 0.001, 20_000), "outside the model's range"),
        ((shear, 0.01), "needs A"),
        ((shear, "soon", 1), "must be numbers"),
        ((colony, 0.01, 5, "chi="), "must be numbers"),
        ((colony, 0.01, 5, "xi=1"), "takes no xi; its parameters are: A chi decay width offset mu mass"),
        ((colony, 0.01, 5, "chi=2"), "chi <= 1.25" if language == "python" else "chi = 2 is outside"),
        ((shear, 0.02, 1000), "above the tolerance, 0.05"),
        ((shear, 0.02, 80, "tolerance=1e-5"), "above the tolerance, 1e-"),
        ((shear, 0.02, 80, "tolerance=-1"), "tolerance"),
        ((FORMAT_1, 0.02, 8, "tolerance=0.1"), "no tolerance"),
    ]
    if language == "python":
        command = [sys.executable, EXAMPLES / "python" / "host.py"]
    else:
        command = [request.getfixturevalue("program")(language)]
        mistakes += [(("nowhere", 0.01), "nowhere/sample.onnx"), ((ball, 0.01), "2D")]
        assert "extrapolated" in run(*command, colony, 0.001, 5, "chi=1.1").stderr
        assert not run(*command, colony, 0.001, 5, "width=0.7").stderr
    assert len(table(*command, shear, 0.02, 1000, "tolerance=1")) >= 1000
    for words, cause in mistakes:
        result = run(*command, *words)
        assert (result.returncode, result.stdout) == (1, "")
        assert cause in result.stderr


@pytest.mark.parametrize(("name", "query"), [*QUERIES, ("colony-3d", {"t": 0.03, "A": 50, "decay": 4})])
def test_python(name, query):
    model = surrogate.load(name)
    values = table(sys.executable, EXAMPLES / "python" / "host.py", model.path, *arguments(query))
    z = np.random.default_rng(0).standard_normal((1000, model.manifest.noise_dim), np.float32)
    np.testing.assert_allclose(values[:, :-1], particles(model, z, **query), atol=1e-4)
    np.testing.assert_allclose(values[:, -1], model.log_density(values[:, :-1], **query), atol=1e-4)
