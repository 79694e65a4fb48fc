"""Real server processes on loopback, shared between the tests."""

import contextlib
import io
import json
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest

import surrogate
from surrogate.bundles import bundle

PATIENCE = 120  # seconds; only a failing test waits this long
SCRIPTS = Path(sys.executable).parent
TESTS = Path(__file__).parents[1]
POND = TESTS / "surrogate" / "pond.toml"


def pytest_collection_modifyitems(items):
    """The tests compare with the Python API wherever a model answers, also where it warns."""
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.filterwarnings("ignore::surrogate.errors.AccuracyWarning"))


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return result


def environment(**settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("SURROGATE_")}
    quiet = {"BENTOML_DO_NOT_TRACK": "True", "ORT_DISABLE_TELEMETRY": "1"}
    return inherited | quiet | {f"SURROGATE_{name.upper()}": str(value) for name, value in settings.items()}


class Server(httpx.Client):
    """A client of a running `surrogate serve`."""

    def __init__(self, process, log, token):
        self.process, self.log, self.token = process, log, token
        self.url = wait_until(self._address)[0]
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        super().__init__(base_url=self.url, headers=headers, timeout=PATIENCE, trust_env=False)

    def _address(self):
        assert self.process.poll() is None, self.log.read_text()
        return re.search(r"http://\S+(?= )", self.log.read_text())

    def workers(self):
        return psutil.Process(self.process.pid).children()

    def begin(self, path, **headers):
        """Send only the head of a POST, and return its connection as a file."""
        with socket.create_connection((self.base_url.host, self.base_url.port), PATIENCE) as connection:
            headers = {"Host": "localhost", "Authorization": f"Bearer {self.token}"} | headers
            lines = [
                f"POST {path} HTTP/1.1",
                *(f"{name.replace('_', '-')}: {value}" for name, value in headers.items()),
            ]
            connection.sendall("\r\n".join([*lines, "", ""]).encode())
            return connection.makefile("rwb")

    def hold(self, path, length):
        """Start a request, and return its connection once the service is waiting for the body."""
        connection = self.begin(path, Content_Length=length, Expect="100-continue")
        assert b" 100 " in connection.readline()
        connection.readline()
        return connection


@pytest.fixture(scope="session")
def serve(tmp_path_factory):
    """`with serve(*arguments, **settings) as server` runs the real command, from a folder outside the checkout."""

    @contextlib.contextmanager
    def run(*arguments, **settings):
        folder = tmp_path_factory.mktemp("server")
        command = [SCRIPTS / "surrogate", "serve", "--port", "0", *arguments]
        with open(folder / "log", "w") as log:
            process = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=folder, env=environment(**settings) | {"TMPDIR": str(folder)}
            )
        try:
            with Server(process, folder / "log", settings.get("token")) as server:
                yield server
        finally:
            process.terminate()
            process.wait(PATIENCE)

    return run


@pytest.fixture(scope="package")
def server(serve):
    """Every shipped model, with the default settings."""
    with serve() as server:
        yield server
    assert not re.search("Traceback|Warning", server.log.read_text()), server.log.read_text()


@pytest.fixture(scope="package")
def general_server(serve, general_bundles):
    with serve(*(word for path in general_bundles for word in ("--model", path))) as server:
        yield server
    assert not re.search("Traceback|Warning", server.log.read_text()), server.log.read_text()


@pytest.fixture(scope="package")
def pond_server(serve):
    """A problem file, and the trained model of a system, with little work for the solver."""
    with serve("--model", POND, "--model", TESTS / "frozen" / "system-4", max_solver_work=3e9) as server:
        yield server
    assert not re.search("Traceback|Warning", server.log.read_text()), server.log.read_text()


@pytest.fixture(scope="session")
def pond():
    return surrogate.load(POND)


@pytest.fixture(scope="package")
def guarded(serve):
    """One model given by its path, with a token and small limits."""
    limits = {"max_points": 200_000, "max_json_points": 10_000, "max_fit_points": 100, "max_json_bytes": 500_000}
    limits |= {"max_body_bytes": 3_000_000, "max_requests": 8, "max_large_requests": 1}
    limits |= {"max_queries": 100, "max_evaluations": 20_000_000, "max_solver_work": 3e8}
    with serve(
        "--model", bundle.locate("shear"), token="open-sesame", hosts="Proxy.example, lab:8443", **limits
    ) as server:
        yield server
    assert not re.search("Traceback|Warning", server.log.read_text()), server.log.read_text()


@pytest.fixture(scope="session")
def shear():
    return surrogate.load("shear")


@pytest.fixture(scope="session")
def colony():
    return surrogate.load("colony")


@pytest.fixture(scope="session")
def answered():
    """The fields of an answer that must be a success, in strict JSON."""

    def read(response):
        assert response.status_code == 200, response.text
        return json.loads(response.text, parse_constant=pytest.fail)

    return read


@pytest.fixture(scope="session")
def loaded():
    def load(response):
        assert response.headers["content-type"] == "application/x-npy", response.text
        return np.load(io.BytesIO(response.content))

    return load


@pytest.fixture(scope="session")
def npy():
    def save(array):
        np.save(file := io.BytesIO(), array)
        return file.getvalue()

    return save


@pytest.fixture(scope="session")
def refused():
    """Assert that a response is an error in the one shape, with this status and these words in its message."""

    def check(response, status, *words):
        assert response.status_code == status, response.text
        assert response.json().keys() == {"error"}
        assert response.json()["error"].keys() == {"type", "message"}
        for word in words:
            assert word in response.json()["error"]["message"]

    return check


@pytest.fixture(scope="session")
def until():
    return wait_until


@pytest.fixture(scope="session")
def clean_environment():
    return environment
