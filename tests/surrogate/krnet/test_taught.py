"""The networks of systems: the two that are shipped, and a frozen one of two populations."""

import json
from pathlib import Path

import numpy as np
import pytest

import surrogate
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.llvm.compiler import Kernel
from surrogate.krnet.taught.design import PartDesign
from surrogate.krnet.taught.table import Table

FROZEN = Path(__file__).parents[2] / "frozen"


@pytest.fixture(params=["expansion", "invasion"], scope="module")
def model(request):
    return surrogate.load(request.param)


def test_cells_are_drawn_from_the_density_whose_integral_is_the_population(model):
    t, reach = 0.7 * model.problem.final_time, {"expansion": 30, "invasion": 0.5}[model.name]
    edges = np.linspace(-reach, reach, 481)
    x = np.stack(np.meshgrid(*[(edges[1:] + edges[:-1]) / 2] * 2, indexing="ij"), -1)
    masses = (model.density(x, t) * (reach / 240) ** 2).reshape(12, 40, 12, 40).sum((1, 3))
    assert masses.sum() == pytest.approx(model.population(t), rel=1e-3)
    counts = np.histogram2d(*model.sample(10**6, t, seed=0).T, edges[::40])[0]
    expected = 10**6 * masses / masses.sum()
    assert (abs(counts - expected) < 5 * np.sqrt(expected + 1) + 0.002 * expected).all()


def test_it_is_as_close_to_the_solver_as_it_says(model):
    for late, *shares in np.random.default_rng(0).random((3, 1 + len(model.parameters))):
        query = {"t": late * model.problem.final_time} | model.parameters.spread(shares)
        solver, assessment = model.solver(), model.assess(**query)
        x = solver.sample(4000, seed=0, **query)
        error = abs(model.density(x, **query) / solver.density(x, **query) - 1).mean() / 2
        assert assessment.answered_by == "network" and error < 1.5 * assessment.expected_error < 0.015
        for name in model.fields:
            ours, true = (each.chemical(x, of=name, **query) for each in (model, solver))
            assert abs(ours - true).mean() < 0.01 * true.max()


def test_the_gradient_is_that_of_the_density(model):
    model, query = model.astype("float64"), {"t": 0.6 * model.problem.final_time} | model.parameters.spread([0.4] * 6)
    x = model.sample(50, seed=0, **query)
    gradient = model.gradient(x, **query)
    for name, value in query.items():
        ahead, behind = (model.log_density(x, **query | {name: value * (1 + side)}) for side in (1e-6, -1e-6))
        np.testing.assert_allclose(value * gradient[name], (ahead - behind) / 2e-6, rtol=1e-4, atol=1e-5)


@pytest.mark.quick
@pytest.mark.parametrize("engine", ["fused", "onnx"])
def test_a_frozen_system_gives_its_answers(engine):
    answers = json.loads((FROZEN / "system-4-answers.json").read_text())
    model, query, x = surrogate.load(FROZEN / "system-4", engine=engine), answers["query"], answers["particles"]
    assert model.assess(**query).expected_error == pytest.approx(answers["expected_error"], rel=1e-3)
    np.testing.assert_allclose(model.sample(len(x), seed=0, of="mature", **query), x, atol=1e-4)
    for name in model.cells:
        np.testing.assert_allclose(model.density(x, of=name, **query), answers[name], rtol=1e-4)
    np.testing.assert_allclose(model.chemical(x, of="trail", **query), answers["trail"], rtol=1e-4)


def test_a_table_of_three_axes_is_its_core_expanded_and_a_density():
    design = PartDesign(box=((0, 1),) * 3, knots=6, rank=4, modes=3, width=5, depth=1, scale=1)
    random = np.random.default_rng(0)
    weights = {name: random.normal(size=shape) for name, shape in design.shapes(2).items()}
    weights["basis"][:-1] = 0
    table = design.coefficients(weights, [0.3, -0.2])[1]
    axes = (weights[f"axis{k}"] for k in range(3))
    np.testing.assert_allclose(table, np.einsum("abc,ax,by,cz", weights["basis"][-1].reshape(4, 4, 4), *axes).ravel())

    scope = s.Scope()
    u, prior = s.split(scope.input("u", 3, varying=True)), Table(scope.input("table", 6**3), 6, 3)
    kernel = Kernel(Function(scope, {"density": prior(u) / prior.integral, "cell": s.join(prior.place(u))}), "float64")
    shares = random.random((200_000, 3))
    density, cells = kernel(shares, table**2)
    assert density.mean() == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(cells.mean(0), (density * shares).mean(0), atol=0.005)
