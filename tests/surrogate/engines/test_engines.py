"""The fused engine against the graphs in ONNX Runtime, and against the network in float64."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import surrogate
from surrogate import BundleError, InputError
from surrogate.accuracy.estimator import estimator
from surrogate.bundles import bundle, weights
from surrogate.engines import choice, noise, normals
from surrogate.engines.compiled import Compiled
from surrogate.engines.graphs import Graphs
from surrogate.kernel.llvm import machine
from training.export import graphs

pytestmark = pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")
FORMAT_1 = Path(__file__).parents[2] / "frozen" / "bundle-1"


@cache
def engines(content, cpu):
    model = weights.load(content, "weights")
    unknown = estimator(model.architecture.problem, None)
    files = graphs.sample(model, unknown), graphs.log_density(model, unknown)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(machine.VARIABLE, cpu)
        fused = Compiled(model, "float32", native=True)
        fused.columns("sample"), fused.columns("log_density")
    return model.architecture, fused, Graphs(*files, ["t", *model.architecture.problem.parameters], "cpu")


def both(pair, what, rows, query, columns):
    answers = np.empty((2, 1, len(rows), columns), np.float32)
    for engine, answer in zip(pair, answers, strict=True):
        assert engine.fill(what, rows, np.array([query]), answer)
    return answers[:, 0]


@pytest.mark.parametrize("cpu", ["host", "avx2"])
@settings(derandomize=True, deadline=None, max_examples=20, database=None)
@given(st.data())
def test_the_engines_agree_on_every_layer_and_on_extreme_inputs(random_model, cpu, data):
    architecture, *pair = engines(random_model[0], cpu)
    ranges, dim = [architecture.problem.time, *architecture.problem.parameters.values()], architecture.problem.dim
    query = [data.draw(st.sampled_from(each.range) | st.floats(*each.range)) for each in ranges]
    query[0] = max(query[0], 1e-4)
    noise = np.random.default_rng(data.draw(st.integers(0, 99))).normal(size=(99, architecture.typical.prior.noise_dim))
    fused, graph = both(pair, "sample", noise, query, dim)
    np.testing.assert_allclose(fused, graph, atol=1e-4)
    np.testing.assert_allclose(*both(pair, "log_density", graph, query, 1), atol=2e-3)

    query = [data.draw(st.sampled_from(each.allowed) | st.floats(*each.allowed)) for each in ranges]
    query[0] = query[0] and max(query[0], 1e-37)
    far = data.draw(arrays(np.float32, (9, dim), elements=st.floats(width=32, allow_nan=False, allow_infinity=False)))
    fused, graph = both(pair, "log_density", far, query, 1)
    assert (fused < np.inf).all()
    np.testing.assert_allclose(fused.clip(-1e5), graph.clip(-1e5), rtol=0.02, atol=0.02)


def test_gradients_are_within_a_percent_of_differences_in_float64(random_model):
    model = weights.load(random_model[0], "weights")
    architecture, exact = model.architecture, Compiled(model, "float64", native=False)
    parameters, dim = architecture.problem.parameters, architecture.problem.dim
    query = np.array([[0.013, *parameters.spread([0.6] * len(parameters)).values()]])
    x = exact.answer(
        "sample", np.random.default_rng(0).normal(size=(300, architecture.typical.prior.noise_dim)), query
    )[0]
    found = Compiled(model, "float32", native=not architecture.design.dense).answer("gradient", x, query)[0]
    np.testing.assert_allclose(found[:, :1], exact.answer("log_density", x, query)[0], atol=1e-3)
    for column, move in zip(found.T[1:], 1e-7 * np.eye(dim + query.size), strict=True):
        ahead, behind = (exact.answer("log_density", x + k * move[:dim], query + k * move[dim:]) for k in (1, -1))
        expected = (ahead - behind)[0, :, 0] / 2e-7
        assert np.linalg.norm(column - expected) <= 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("name", [*bundle.shipped(), FORMAT_1])
def test_a_seed_keeps_its_particles_in_either_engine(name):
    fused, graph = (surrogate.load(name, device="cpu", engine=engine) for engine in ("auto", "onnx"))
    assert (fused.engine, graph.engine) == ("fused", "onnx")
    query = {"t": 0.75 * fused.problem.final_time} | fused.parameters.spread([0.8] * len(fused.parameters))
    x = graph.sample(5000, seed=7, **query)
    density, gaps = graph.density(x, **query), abs(fused.sample(5000, seed=7, **query) - x).max(1)
    is_remote = density < 1e-4 * np.median(density)  # Rounding in the noise moves such a particle far.
    assert (gaps < np.where(is_remote, 1e-3, 1e-4)).all()
    np.testing.assert_allclose(fused.density(x, **query), density, rtol=1e-3)


def test_without_a_compiler_the_graphs_answer_and_numpy_gives_the_rest(monkeypatch):
    fused = surrogate.load("shear", device="cpu")
    x = fused.sample(50, 0.02, 40, seed=0)
    monkeypatch.setattr(choice, "_target", lambda: (None, "cannot allocate executable memory"))
    model = surrogate.load("shear", device="cpu")
    assert (model.engine, model.astype("float64").engine) == ("onnx", "numpy")
    np.testing.assert_allclose(model.gradient(x, 0.02, 40)["A"], fused.gradient(x, 0.02, 40)["A"], atol=1e-4)
    np.testing.assert_allclose(model.astype("float64").sample(50, 0.02, 40, seed=0), x, atol=1e-4)
    with pytest.raises(InputError, match="cannot allocate executable memory"):
        surrogate.load("shear", engine="fused")


@pytest.mark.quick
def test_beside_a_gpu_only_large_calls_go_to_it(monkeypatch):
    sizes = []

    class OnGpu(Graphs):
        def __init__(self, sample, log_density, names, device):
            super().__init__(sample, log_density, names, "cpu")
            self.device = "cuda"

        def fill(self, what, rows, queries, answers):
            sizes.append(len(rows))
            return super().fill(what, rows, queries, answers)

    monkeypatch.setattr("surrogate.engines.graphs.Graphs", OnGpu)
    monkeypatch.setattr(choice.devices, "has_cuda_driver", lambda: True)
    monkeypatch.setattr(choice, "_kept", {})
    monkeypatch.setattr(choice, "FEWEST_ON_GPU", 1000)
    model = surrogate.load("shear")
    model.density(model.sample(10, 0.02, 40), 0.02, [40, 50])
    assert (model.device, sizes) == ("cuda", [])
    model.sample(1000, 0.02, 40)
    surrogate.load("shear", device="cuda").sample(10, 0.02, 40)
    assert sizes == [1000, 10]


def forged(folder, change):
    """A bundle with the right checksums, whose weights are not what training writes."""
    manifest, files = bundle.read(shutil.copytree(FORMAT_1, folder))
    header, arrays = weights.read(files[bundle.WEIGHTS], "weights")
    fields = json.loads(header.model_dump_json())
    change(fields, arrays)
    bundle.write(folder, manifest, files | {bundle.WEIGHTS: weights.dumps(weights.Header(**fields), arrays)})
    return folder


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda header, _: header["design"].update(knots=60), "its design needs"),
        (lambda header, _: header["design"].update(knots=2), "cannot be read"),
        (lambda header, _: header["edges"].append(0.03), "_windows.2"),
        (lambda header, _: header["edges"].reverse(), "edges"),
        (lambda header, _: header["problem"].update(mu=[0.5, 2]), "its design needs"),
        (lambda header, _: header["problem"].update(mu=2), "another problem"),
    ],
)
def test_weights_that_do_not_fit_their_design_are_refused(tmp_path, change, cause):
    with pytest.raises(BundleError, match=cause):
        surrogate.load(forged(tmp_path / "bundle", change))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_weights_that_are_not_numbers_are_refused(tmp_path, value):
    with pytest.raises(BundleError, match="not finite"):
        surrogate.load(
            forged(tmp_path / "bundle", lambda _, weights: [array.fill(value) for array in weights.values()])
        )


@pytest.mark.parametrize("count", [0, 1, 400, 401, 1001, 1200])
def test_the_compiled_generator_gives_numpys_bits(count):
    generators = [np.random.SFC64(seed) for seed in range(3)]
    ours = normals.halves(generators, 400, count)
    theirs = np.concatenate([noise.halves(generator, 400) for generator in generators])
    np.testing.assert_array_equal(ours, theirs[:count], strict=True)
