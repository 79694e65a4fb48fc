from functools import cache, partial
from pathlib import Path

import numpy as np
import onnx
import onnxruntime as ort
import pytest

import surrogate
from surrogate import InputError
from surrogate.accuracy.estimator import estimator
from surrogate.bundles import bundle, weights
from surrogate.engines.runtime import Graph
from surrogate.physics.domain import within
from training import publication
from training.export import Disagreement, check, export
from training.publication import export_again

# Those of our operators that docs/OperatorKernels.md of ONNX Runtime lists for CUDA, in float at opset 18.
ON_CUDA = set(
    """Abs Add Cast Clip Concat Cos Div Exp Expand Floor GatherElements Identity Less Log MatMul Max Min Mul Pow
    ReduceSum Reshape Shape Sin Slice Split Sqrt Squeeze Sub Tanh Transpose Unsqueeze Where""".split()  # noqa: SIM905
)
READ_ON_THE_HOST = {"Slice", "Split", "Reshape", "Squeeze", "Unsqueeze", "ReduceSum"}  # all but their first input is

network = partial(surrogate.load, tolerance=1)  # The solver must not answer in its place.


def feed(model, **changes):
    values = {"t": 0.01} | model.architecture.problem.parameters.typical() | changes
    return {name: np.array([value], np.float32) for name, value in values.items()}


def is_portable(content):
    graph = onnx.load_from_string(content).graph
    names, constants = [node.name for node in graph.node], {constant.name for constant in graph.initializer}
    assert {(node.domain, node.op_type) for node in graph.node} <= {("", kind) for kind in ON_CUDA}
    assert all(set(node.input[1:]) <= constants for node in graph.node if node.op_type in READ_ON_THE_HOST)
    used = {name for node in graph.node for name in node.input} | {each.name for each in graph.output}
    assert all(set(node.output) <= used for node in graph.node)  # ONNX Runtime 1.17 mishandles any other.
    return all(names) and len(set(names)) == len(names)


@cache
def exported(content):
    model = weights.load(content, "weights")
    return model, *export(model, estimator(model.architecture.problem, None))


def test_graphs_agree_with_the_network_and_a_changed_one_is_caught(random_model):
    model, files, error = exported(random_model[0])
    assert 0 < error < 3e-4
    header, arrays = weights.read(random_model[0], "weights")
    last = weights.key(len(model.architecture.edges) - 2, "network")
    changed = {name: array + 0.03 * name.startswith(last) for name, array in arrays.items()}
    with pytest.raises(Disagreement, match="disagree with the network"):
        check(weights.load(weights.dumps(header, changed), "changed"), *files.values())


def test_graphs_keep_their_contract(random_model):
    model, files, _ = exported(random_model[0])
    problem = model.architecture.problem
    for content in files.values():
        proto = onnx.load_from_string(content)
        facts = {entry.key: entry.value for entry in proto.metadata_props}
        assert is_portable(content)
        assert [value.name for value in proto.graph.input][1:] == [*feed(model), "tolerance"]
        assert facts["parameters"] == ",".join(problem.parameters)
        assert (
            facts["mass_parameter"] == "mass" if "mass" in problem.parameters else float(facts["mass"]) == problem.mass
        )
    for name, columns in (
        (bundle.SAMPLE, model.architecture.typical.prior.noise_dim),
        (bundle.LOG_DENSITY, problem.dim),
    ):
        graph, rows = Graph(files[name], "cpu"), np.full((4, columns), 0.1, np.float32)
        assert len(graph(rows[:0], feed(model))) == 0
        extreme = (rows * [[0], [1e-40], [1e30], [-3e38]]).astype(np.float32)
        highest = {name: each.allowed[1] for name, each in problem.parameters.items()}
        answers = graph(extreme, feed(model, t=0.02, **highest))
        is_beyond = name == bundle.LOG_DENSITY and ~within(problem.axes, extreme)[1]
        assert np.where(is_beyond, answers == -np.inf, np.isfinite(answers)).all()
        clock = sum([np.float32(0.001)] * 20, np.float32(0))
        np.testing.assert_array_equal(graph(rows, feed(model, t=clock)), graph(rows, feed(model, t=0.02)))
        for each in (problem.time, *problem.parameters.values()):
            for bad in (each.allowed[0] - 1e-3, each.allowed[1] * 1.001, np.nan, np.inf):
                assert np.isnan(graph(rows, feed(model, **{each.name: bad}))).all()
        rows[1, -1] = np.nan
        assert np.isnan(graph(rows, feed(model))).reshape(4, -1).all(1).tolist() == [False, True, False, False]


@pytest.mark.quick
@pytest.mark.parametrize("level", [0.002, 0.2, None])
def test_graphs_give_nan_beyond_the_tolerance_which_is_5_percent_unless_fed(random_bundle, claim, tmp_path, level):
    manifest, files = bundle.read(random_bundle("radial"))
    errors = level and claim(manifest.problem, level)
    publication.write(tmp_path / "model", manifest.model_copy(update={"errors": errors}), files)
    query = {"t": np.float32([0.01]), "decay": np.float32([1])}
    for name in (bundle.SAMPLE, bundle.LOG_DENSITY):
        session = ort.InferenceSession(tmp_path / "model" / name, providers=["CPUExecutionProvider"])
        rows = session.get_inputs()[0]
        given = query | {rows.name: np.ones((3, rows.shape[1]), np.float32)}
        for tolerance in (None, 0.001, 0.05, 0.3, 1, 0, -1, np.nan):
            (found,) = session.run(None, given | ({} if tolerance is None else {"tolerance": np.float32([tolerance])}))
            is_within = (level or 1) <= (0.05 if tolerance is None else tolerance)
            assert (np.isfinite(found) if is_within else np.isnan(found)).all()


@pytest.mark.parametrize("name", bundle.shipped())
def test_shipped_graphs_have_named_nodes_and_only_operators_that_cuda_has(name):
    manifest, files = bundle.read(bundle.locate(name))
    assert all(is_portable(files[graph]) for graph in bundle.graphs(manifest.problem))


def test_a_bundle_of_format_1_is_exported_again_without_training(tmp_path):
    old = network(Path(__file__).parents[1] / "frozen" / "bundle-1", engine="onnx")
    new = network(export_again(old.path, tmp_path / "new", force=False), engine="onnx")
    x = old.sample(1000, 0.015, 7, seed=0)
    np.testing.assert_allclose(new.sample(1000, 0.015, 7, seed=0), x, atol=1e-5)
    np.testing.assert_allclose(new.log_density(x, 0.015, 7), old.log_density(x, 0.015, 7), atol=1e-4)
    assert is_portable((new.path / bundle.SAMPLE).read_bytes())
    assert sorted(path.name for path in new.path.iterdir()) == sorted(path.name for path in old.path.iterdir())
    with pytest.raises(InputError, match="--force"):
        export_again(old.path, new.path, force=False)
