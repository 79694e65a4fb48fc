"""Every shipped graph gives the same answers and refusals in ONNX Runtime 1.17, in 1.21 and in OpenVINO."""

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

SHARES = [(0, 0.01), (0.3, 0), (0.7, 1.2), (1, 0.3)]  # of the final time, and of the trained ranges


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """The folder of the inputs, and for each model and graph our own answers and whether they are within 0.05."""
    folder, expected = tmp_path_factory.mktemp("runtimes"), {}
    for name in bundle.shipped():
        model = surrogate.load(name, device="cpu", tolerance=1)
        names, parameters, end = ["t", *model.parameters], model.parameters, model.problem.final_time
        rows = [(late * end, *parameters.spread([share] * len(parameters)).values()) for late, share in SHARES]
        farthest = [each.allowed[1] for each in parameters.values()]
        queries = np.float32([*rows, (end, *farthest), (2 * end, *rows[0][1:])])
        valid = [dict(zip(names, query, strict=True)) for query in queries[:-1]]

        # The cells, and the same cells ten times as far out, where the density is zero at t = 0 and tiny later.
        z = np.random.default_rng(0).standard_normal((len(queries), 500, model.manifest.noise_dim), np.float32)
        x = np.array([model.sample(500, seed=0, **query) for query in [*valid, valid[0]]])
        x[:, 450:] *= 10
        np.savez(folder / f"{name}.in.npz", bundle=str(model.path), z=z, x=x, queries=queries, names=names)

        sample = Graph((model.path / bundle.SAMPLE).read_bytes(), "cpu")
        cells = [sample(z[k], {key: np.float32([value]) for key, value in valid[k].items()}) for k in range(len(rows))]
        densities = [model.log_density(x[k], **valid[k]) for k in range(len(rows))]
        for graph, what, ours in (("sample", "sample", cells), ("log_density", "density", densities)):
            expected[name, graph] = np.array(ours), model.manifest.estimator.at(queries[:-1], what) <= 0.05
    return folder, expected


@pytest.mark.parametrize("runtime", ["onnxruntime 1.17", "onnxruntime 1.21", "openvino"])
def test_another_runtime_agrees_and_warns_of_nothing(hosts, need, cases, runtime):
    (runtime, _, version), (folder, expected) = runtime.partition(" "), cases
    if version:
        own = "onnxruntime-1.17" if version == "1.17" else "lowest"
        python = need(shutil.which(hosts / own / "bin" / "python"), f"ONNX Runtime {version}")
    else:
        python = need(find_spec("openvino") and sys.executable, "OpenVINO")
    result = subprocess.run([python, Path(__file__).with_name("runtimes.py"), runtime, folder], capture_output=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")

    assert not all(is_within.all() for _, is_within in expected.values())
    for (name, graph), (ours, is_within) in expected.items():
        theirs, near = np.load(folder / f"{name}.out.npz"), 1e-4 if graph == "sample" else 1e-3
        assert str(theirs["version"]).startswith(version)
        for key, answered in [(graph, is_within), (f"unguarded {graph}", is_within | True)][: 1 + bool(version)]:
            is_nan = np.isnan(theirs[key]).reshape(len(answered) + 1, -1)
            assert is_nan.any(1).tolist() == is_nan.all(1).tolist() == [*~answered, True], (name, key)
            compared = np.flatnonzero(answered[: len(ours)])
            np.testing.assert_allclose(theirs[key][compared], ours[compared], near, near, err_msg=f"{name}: {key}")
