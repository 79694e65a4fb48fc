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
from surrogate import bundle
from surrogate.runtime import Graph

EXAMPLES = Path(__file__).parents[2] / "examples"
GRID = np.stack(np.meshgrid(-2.95 + 0.1 * np.arange(100), -2.95 + 0.1 * np.arange(60)), axis=-1)
QUERIES = [("shear", (0.02, 80)), ("disk", (0.01,))]


def run(*command):
    return subprocess.run([str(part) for part in command], capture_output=True, text=True)


def output(*command):
    result = run(*command)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def table(*command):
    return np.loadtxt(output(*command).splitlines(), delimiter=",", skiprows=1)


def particles(model, z, t, A=None):
    query = {name: np.float32([value]) for name, value in (("t", t), ("A", A)) if value is not None}
    return Graph((model.path / bundle.SAMPLE).read_bytes(), "cpu")(z.astype(np.float32), query)


def nutrient(model, end, A=None):
    """The examples' simulation, with the package's density."""
    steps = math.ceil(end / 1e-3)
    dt, c = end / steps, np.ones(GRID.shape[:2])
    for step in range(steps):
        c *= np.exp(-2 * model.density(GRID, (step + 0.5) * dt, A) * dt)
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
    values, expected = table(program("c"), model.path, *query), nutrient(model, *query)
    assert expected.min() < 0.8
    np.testing.assert_allclose(values, np.column_stack([GRID.reshape(-1, 2), expected.ravel()]), atol=1e-5)


@pytest.mark.parametrize(("name", "query"), QUERIES)
def test_fortran(program, name, query):
    model = surrogate.load(name)
    x, log_density, found, z = np.split(table(program("fortran"), model.path, *query), [2, 3, 4], axis=1)
    np.testing.assert_allclose(x, particles(model, z, *query), atol=1e-4)
    np.testing.assert_allclose(log_density[:, 0], model.log_density(x, *query), atol=1e-4)
    # This host bins particles, so its nutrient has sampling noise of about 0.004.
    column, row = np.floor((x + 3) / 0.1).astype(int).T
    assert np.abs(found[:, 0] - nutrient(model, *query)[row, column]).mean() < 0.01


@pytest.mark.parametrize("language", ["c", "fortran"])
def test_compiled_hosts_name_mistakes(program, language):
    shear, ball = map(bundle.locate, ("shear", "ball"))
    for arguments, cause in [
        (("nowhere", 0.01), "nowhere/sample.onnx"),
        ((shear, 0.001, 20_000), "outside the model's range"),
        ((shear, 0.01), " A"),
        ((shear, "soon", 1), "must be numbers"),
        ((ball, 0.01), "2D"),
    ]:
        result = run(program(language), *arguments)
        assert (result.returncode, result.stdout) == (1, "")
        assert cause in result.stderr


@pytest.mark.parametrize(("name", "query"), [*QUERIES, ("ball", (0.03,))])
def test_python(name, query):
    model = surrogate.load(name)
    values = table(sys.executable, EXAMPLES / "python" / "host.py", model.path, *query)
    z = np.random.default_rng(0).standard_normal((1000, model.manifest.noise_dim), np.float32)
    np.testing.assert_allclose(values[:, :-1], particles(model, z, *query), atol=1e-4)
    np.testing.assert_allclose(values[:, -1], model.log_density(values[:, :-1], *query), atol=1e-4)
