import numpy as np
import onnx
import pytest

from surrogate import bundle
from surrogate.runtime import Graph
from training.export import Disagreement, check, export


def query(model, t=0.01, A=7.0):
    values = {"t": t} | ({"A": A} if model.problem.trained_amplitudes else {})
    return {name: np.array([value], np.float32) for name, value in values.items()}


def test_graphs_agree_with_pytorch_and_a_changed_model_is_caught(untrained):
    model = untrained[0]
    files, error = export(model)
    assert 0 < error < 3e-4
    for parameter in model.windows[-1].network.parameters():
        parameter.data += 0.01
    with pytest.raises(Disagreement, match="disagree with PyTorch"):
        check(model.double(), files)


def test_graphs_keep_their_contract(untrained):
    model = untrained[0]
    files, dim = export(model)[0], model.problem.dim
    for content in files.values():
        proto = onnx.load_from_string(content)
        assert {node.domain for node in proto.graph.node} == {""}
        assert [value.name for value in proto.graph.input][1:] == list(query(model))
        assert float({entry.key: entry.value for entry in proto.metadata_props}["mass"]) == model.problem.mass
    for name, columns in ((bundle.SAMPLE, model.noise_dim), (bundle.LOG_DENSITY, dim)):
        graph, rows = Graph(files[name], "cpu"), np.full((4, columns), 0.1, np.float32)
        assert len(graph(rows[:0], query(model))) == 0
        extreme = (rows * [[0], [1e-40], [1e30], [-3e38]]).astype(np.float32)
        assert np.isfinite(graph(extreme, query(model, t=0.02, A=1000))).all()
        outside = [{"t": -1e-6}, {"t": 0.021}, {"t": np.nan}]
        for bad in outside + ([{"A": -1}, {"A": 1001}, {"A": np.inf}] if model.problem.trained_amplitudes else []):
            assert np.isnan(graph(rows, query(model, **bad))).all()
        rows[1, -1] = np.nan
        assert np.isnan(graph(rows, query(model))).reshape(4, -1).all(1).tolist() == [False, True, False, False]
