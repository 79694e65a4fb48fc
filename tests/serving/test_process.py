import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import psutil
import pytest
import yaml
from packaging.requirements import Requirement

from surrogate.bundles import bundle

ROOT = Path(__file__).parents[2]
SCRIPTS = Path(sys.executable).parent
SAMPLE = {"t": 0.02, "A": 150, "n": 3, "seed": 0}


def listening(process):
    return {each.laddr for each in process.net_connections() if each.status == psutil.CONN_LISTEN}


def ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def failure(clean_environment):
    """The one line that `surrogate serve` fails with."""

    def run(*arguments, **settings):
        command = [SCRIPTS / "surrogate", "serve", "--port", "0", *arguments]
        result = subprocess.run(command, capture_output=True, text=True, env=clean_environment(**settings), timeout=120)
        assert result.returncode != 0
        (line,) = result.stderr.splitlines()
        return line

    return run


def test_it_listens_on_one_loopback_port_and_nowhere_else(server):
    for process in (psutil.Process(server.process.pid), *server.workers()):
        assert listening(process) == {("127.0.0.1", server.base_url.port)}
        assert not any(each.laddr for each in process.net_connections("unix"))


def test_a_busy_port(server, failure):
    assert f"port {server.base_url.port} on 127.0.0.1 is already in use" in failure("--port", str(server.base_url.port))


def test_a_bad_setting(failure):
    assert "SURROGATE_MAX_POINTS" in failure(max_points="many")
    assert "SURROGATE_TOKEN" in failure(token="")
    assert "auto, fused, onnx" in failure(engine="fast")
    assert "float32" in failure("--engine", "onnx", "--dtype", "float64")


def test_a_bad_model(failure, tmp_path):
    copy = shutil.copytree(bundle.locate("shear"), tmp_path / "copy")
    assert "both named 'shear'" in failure("--model", "shear", "--model", copy)
    (copy / "sample.onnx").write_bytes(b"")
    assert "sample.onnx is truncated" in failure("--model", copy)


def test_workers_share_out_the_gpus_are_replaced_and_finish_requests_on_sigterm(serve, until, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "6,7")
    gpus = {("1", "6"), ("2", "7")}
    with serve("--model", "shear", "--workers", "2", "--engine", "onnx") as server:
        assert server.get("/models").json()["models"][0]["engine"] == "onnx"
        until(lambda: set(re.findall(r"Worker (\d) has CUDA_VISIBLE_DEVICES=(.*)", server.log.read_text())) == gpus)
        expected = server.post("/sample", json=SAMPLE).json()
        first = until(lambda: len(workers := server.workers()) == 2 and workers)
        for worker in first:
            worker.kill()
        until(lambda: all(map(ended, first)))
        # A new connection waits on the supervisor's socket until there is a worker to take it.
        assert httpx.post(f"{server.url}/sample", json=SAMPLE, timeout=120, trust_env=False).json() == expected
        workers = until(lambda: len(workers := set(server.workers()) - set(first)) == 2 and workers)

        body = b'{"t": 0.02, "A": 150, "n": 3}'
        with server.hold("/sample", len(body)) as request:
            server.process.send_signal(signal.SIGTERM)
            until(lambda: sum(map(ended, workers)) == 1)  # The idle one, so both have had the signal.
            request.write(body)
            request.flush()
            assert b" 200 " in request.readline()
            assert b'"particles"' in request.read()
        assert server.process.wait(120) == 0
        assert all(map(ended, workers))


def test_workers_stop_when_their_supervisor_is_killed(serve, until):
    with serve("--model", "shear") as server:
        (worker,) = server.workers()
        server.process.kill()
        until(lambda: ended(worker))


def test_the_built_bento_serves(tmp_path, clean_environment, until, shear):
    path = f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}"
    environment = clean_environment(models="shear") | {"BENTOML_HOME": str(tmp_path / "home"), "PATH": path}
    subprocess.run([SCRIPTS / "bentoml", "build", ROOT], env=environment, check=True)
    (source,) = tmp_path.glob("home/bentos/ks-surrogate/*/src")
    assert {path.name for path in source.iterdir() if path.is_dir()} == {"artifacts", "serving", "surrogate"}
    (source / "serving" / "explorer" / "static" / "built.txt").write_text("from the Bento")

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [SCRIPTS / "bentoml", "serve", "ks-surrogate:latest", "--port", str(port)]
    with subprocess.Popen(command, env=environment, cwd=tmp_path) as process:
        try:
            until(lambda: process.poll() is not None or ("127.0.0.1", port) in listening(psutil.Process(process.pid)))
            with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False) as client:
                particles = client.post("/sample", json=SAMPLE).json()["particles"]
                assert particles == pytest.approx(shear.sample(**SAMPLE))
                assert client.get("/static/built.txt").text == "from the Bento"
                assert client.get("/livez", headers={"Host": "stranger.example"}).status_code == 421
            assert listening(psutil.Process(process.pid)) == {("127.0.0.1", port)}
        finally:
            process.terminate()


def test_the_bento_asks_for_the_packages_own_versions():
    def ranges(requirements):
        return {(requirement.name, requirement.specifier) for requirement in map(Requirement, requirements)}

    bento = yaml.safe_load((ROOT / "bentofile.yaml").read_text())["python"]["packages"]
    package = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    for_files_and_posteriors = {"emcee", "h5py", "matplotlib", "pillow", "tifffile"}
    assert ranges(bento) == {each for each in ranges(package) if each[0] not in for_files_and_posteriors}


def test_a_short_soak():
    command = [sys.executable, "-m", "benchmarks.soak", "--requests", "2000"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "2000 right, 0 shed, 0 wrong" in result.stdout
