import subprocess
import sys

import numpy as np
import onnxruntime as ort
import pytest

from surrogate import InputError
from surrogate.bundles import bundle
from surrogate.engines import devices, runtime
from surrogate.engines.noise import normal_rows
from surrogate.engines.runtime import Graph

SAMPLE = (bundle.locate("shear") / bundle.SAMPLE).read_bytes()
has_cuda = Graph(SAMPLE, "auto").device == "cuda"
without_cuda = pytest.mark.skipif(has_cuda, reason="CUDA works here")
with_cuda = [pytest.mark.cuda, pytest.mark.skipif(not has_cuda, reason="needs ONNX Runtime's CUDA provider")]


@without_cuda
@pytest.mark.parametrize(("driver", "cause"), [(False, "no NVIDIA driver"), (True, r"libcu|CUDA failure|without CUDA")])
def test_without_a_working_gpu_auto_is_quiet_and_cuda_names_the_cause(monkeypatch, capfd, driver, cause):
    monkeypatch.setattr(devices, "has_cuda_driver", lambda: driver)
    assert Graph(SAMPLE, "auto").device == "cpu"
    assert capfd.readouterr() == ("", "")
    with pytest.raises(InputError, match=f"CUDA does not work here: .*({cause})"):
        Graph(SAMPLE, "cuda")


def test_a_graph_that_does_not_load_names_the_remedy():
    with pytest.raises(InputError, match=r"cannot load the graph .*surrogate export"):
        Graph(SAMPLE[:100], "cpu")


def test_a_gpu_that_starts_a_session_but_cannot_run_it_is_not_used(monkeypatch):
    probes = []

    def no_kernels(self, rows, query):
        probes.append((rows.shape, list(query)))
        raise RuntimeError("no kernel image is available for execution on the device")

    session = ort.InferenceSession(SAMPLE, providers=["CPUExecutionProvider"])
    monkeypatch.setattr(runtime, "_cuda_session", lambda content: session)
    monkeypatch.setattr(Graph, "resident", no_kernels)
    assert Graph(SAMPLE, "auto").device == "cpu"
    assert probes == [((1, 4), ["t", "A"])]
    with pytest.raises(InputError, match="no kernel image"):
        Graph(SAMPLE, "cuda")


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=with_cuda)])
@pytest.mark.parametrize(("file", "columns"), [(bundle.SAMPLE, 4), (bundle.LOG_DENSITY, 2)])
def test_chunks_that_stay_on_the_device_give_the_same_answer(device, file, columns):
    content, rows = (bundle.locate("shear") / file).read_bytes(), normal_rows(0, 0, 1000, columns) / 2
    query = {"t": np.float32([0.01]), "A": np.float32([30])}
    found = Graph(content, device).resident(rows, query, chunk=300)
    np.testing.assert_allclose(found, Graph(content, "cpu")(rows, query), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("wheels", "files", "fault"),
    [
        (["onnxruntime", "onnxruntime_gpu"], ["__init__.py"], "overwritten each other"),
        (["onnxruntime_gpu"], [], "lost its files"),
    ],
)
def test_clashed_wheels_are_named_with_their_repair(tmp_path, wheels, files, fault):
    for folder in ("onnxruntime", *(f"{wheel}-1.30.0.dist-info" for wheel in wheels)):
        (tmp_path / folder).mkdir()
    for name in files:
        (tmp_path / "onnxruntime" / name).touch()
    hide = """
import importlib.machinery as m, sys
find = m.PathFinder.find_spec
m.PathFinder.find_spec = lambda name, path, target=None: find(name, sys.argv[1:] if name == "onnxruntime" else path)
"""
    code = f"{hide}\nimport surrogate\nimport surrogate.engines.runtime"
    said = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True).stderr
    assert fault in said.splitlines()[-1]
    assert "pip install onnxruntime-gpu`" in said.splitlines()[-1]
    assert "RuntimeWarning" in said


def test_a_sound_installation_has_no_clash():
    assert devices.wheel_clash() is None
