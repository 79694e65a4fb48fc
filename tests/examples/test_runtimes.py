"""Every shipped graph gives the same answers in ONNX Runtime 1.17, in 1.21 and in OpenVINO."""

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


@pytest.mark.parametrize("runtime", ["onnxruntime 1.17", "onnxruntime 1.21", "openvino"])
@pytest.mark.parametrize("name", bundle.shipped())
def test_another_runtime_agrees(hosts, need, tmp_path, name, runtime):
    runtime, _, version = runtime.partition(" ")
    if version:
        folder = "onnxruntime-1.17" if version == "1.17" else "lowest"
        python = need(shutil.which(hosts / folder / "bin" / "python"), f"ONNX Runtime {version}")
    else:
        python = need(find_spec("openvino") and sys.executable, "OpenVINO")
    model = surrogate.load(name, device="cpu")
    names, shares = ["t", *model.parameters], [(0, 0.01), (0.3, 0), (0.7, 1.2), (1, 0.3), (2, 0.01)]
    end, count = model.problem.final_time, len(model.parameters)
    queries = np.float32([(late * end, *model.parameters.spread([share] * count).values()) for late, share in shares])
    valid = [dict(zip(names, query, strict=True)) for query in queries[:-1]]

    # The cells, and the same cells ten times as far out, where the density is zero at t = 0 and tiny later.
    z = np.random.default_rng(0).standard_normal((len(queries), 2000, model.manifest.noise_dim), np.float32)
    x = np.array([model.sample(2000, seed=0, **query) for query in [*valid, valid[0]]])
    x[:, 1900:] *= 10
    np.savez(tmp_path / "in.npz", z=z, x=x, queries=queries, names=names)
    script = Path(__file__).with_name("runtimes.py")
    subprocess.run([python, script, runtime, model.path, tmp_path / "in.npz", tmp_path / "out.npz"], check=True)

    theirs, sample = np.load(tmp_path / "out.npz"), Graph((model.path / bundle.SAMPLE).read_bytes(), "cpu")
    assert str(theirs["version"]).startswith(version)
    for index, query in enumerate(valid):
        ours = sample(z[index], {name: np.float32([value]) for name, value in query.items()})
        np.testing.assert_allclose(theirs["sample"][index], ours, rtol=1e-4, atol=1e-4)
        np.testing.assert_allclose(theirs["log_density"][index], model.log_density(x[index], **query), 1e-3, 1e-3)
    assert np.isnan(theirs["sample"][-1]).all()
    assert np.isnan(theirs["log_density"][-1]).all()
