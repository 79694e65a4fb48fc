"""Every shipped graph gives the same answers in ONNX Runtime 1.17 and in OpenVINO."""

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


@pytest.mark.parametrize("runtime", ["onnxruntime", "openvino"])
@pytest.mark.parametrize("name", bundle.shipped())
def test_another_runtime_agrees(hosts, need, tmp_path, name, runtime):
    if runtime == "onnxruntime":
        python = need(shutil.which(hosts / "onnxruntime-1.17" / "bin" / "python"), "ONNX Runtime 1.17")
    else:
        python = need(find_spec("openvino") and sys.executable, "OpenVINO")
    model = surrogate.load(name, device="cpu")
    end, width = model.problem.final_time, 2 if model.problem.trained_amplitudes else 1
    *valid, _ = queries = np.float32([(0, 1), (0.3 * end, 0), (0.7 * end, 150), (end, 30), (2 * end, 1)])[:, :width]

    # The cells, and the same cells ten times as far out, where the density is zero at t = 0 and tiny later.
    z = np.random.default_rng(0).standard_normal((len(queries), 2000, model.manifest.noise_dim), np.float32)
    x = np.array([model.sample(2000, *query, seed=0) for query in [*valid, valid[0]]])
    x[:, 1900:] *= 10
    np.savez(tmp_path / "in.npz", z=z, x=x, queries=queries)
    script = Path(__file__).with_name("runtimes.py")
    subprocess.run([python, script, runtime, model.path, tmp_path / "in.npz", tmp_path / "out.npz"], check=True)

    theirs, sample = np.load(tmp_path / "out.npz"), Graph((model.path / bundle.SAMPLE).read_bytes(), "cpu")
    assert runtime == "openvino" or str(theirs["version"]).startswith("1.17.")
    for index, query in enumerate(valid):
        ours = sample(z[index], dict(zip("tA", query[:, None], strict=False)))
        np.testing.assert_allclose(theirs["sample"][index], ours, rtol=1e-4, atol=1e-4)
        np.testing.assert_allclose(theirs["log_density"][index], model.log_density(x[index], *query), 1e-3, 1e-3)
    assert np.isnan(theirs["sample"][-1]).all()
    assert np.isnan(theirs["log_density"][-1]).all()
