"""A term that one new file adds reaches every loss, every solver, the pacing of windows and a model's `drift`."""

import math
import sys

import numpy as np
import pytest
import torch

from surrogate import InputError
from surrogate.physics import terms
from surrogate.solvers import CoreSolver, FourierSolver, GalerkinSolver, ParticleSolver, RadialSolver, solve
from training import losses
from training.krnet.marching import Marching
from training.losses.radial import RadialLagrangian
from training.recipe import resolve
from training.run import pacing

WIND = """
from surrogate.physics.terms.term import Term


class Wind(Term):
    name = "wind"

    def velocity(self, site):
        return [3.0, -4.0]
"""
TRAP = """
from surrogate.physics.terms.term import Term


class Trap(Term):
    name = "trap"

    def velocity(self, site):
        return [-20 * x for x in site.x]

    def is_radial(self, center):
        return not any(center)
"""
T = 0.05


@pytest.fixture
def add_term(tmp_path, monkeypatch):
    """Puts a file among those of the terms' package."""

    def add(text):
        (tmp_path / "throwaway.py").write_text(text)
        monkeypatch.setattr(terms, "__path__", [*terms.__path__, str(tmp_path)])
        terms.kinds.cache_clear()

    yield add
    monkeypatch.undo()
    sys.modules.pop(f"{terms.__name__}.throwaway", None)
    terms.kinds.cache_clear()


@pytest.fixture
def heat(problem):
    """A standard Gaussian that would only diffuse."""
    start = [{"shape": "gaussian", "center": [0.0, 0.0], "sigma": 1.0}]
    return lambda **changes: problem(**{"chi": 0, "mass": 1, "flow": None, "start": start, "final_time": T} | changes)


def gaussian(x, mean, variance):
    return np.exp(-np.square(x - mean).sum(-1) / (2 * variance)) / (2 * math.pi * variance)


def objective(problem, name="default"):
    recipe = resolve(problem, name)
    return losses.objective(problem, recipe, Marching(problem, recipe.design).open(problem.final_time), None)


def random(number):
    return torch.Generator().manual_seed(number)


@pytest.mark.parametrize("solver", [CoreSolver, FourierSolver, GalerkinSolver])
def test_a_constant_drift_moves_the_density(add_term, heat, solver):
    add_term(WIND)
    x = np.random.default_rng(0).normal(size=(50, 2))
    exact = gaussian(x, [3 * T, -4 * T], 1 + 2 * T)
    np.testing.assert_allclose(solver(heat()).solve(T).density(x), exact, rtol=2e-3)
    np.testing.assert_allclose(solve(heat(), T).density(x), exact, rtol=2e-3)


def test_a_constant_drift_moves_the_particles(add_term, heat):
    add_term(WIND)
    start, end = ParticleSolver(heat(mu=1e-9), 100, threads=1).march([0, T], seed=0)
    np.testing.assert_allclose(end - start, np.tile([3 * T, -4 * T], (100, 1)), atol=1e-4)


@pytest.mark.parametrize("epsilon", [0, 1], ids=["pairs", "spectral"])
def test_a_constant_drift_is_the_whole_loss_of_a_model_that_only_diffuses(add_term, heat, epsilon):
    add_term(WIND)
    loss = objective(heat(epsilon=epsilon, training={"compile": False, "warps": 0}))
    query, shifts = loss.draw(0, random)
    torch.testing.assert_close(
        loss.losses(loss.window.slices(query), shifts), torch.full((len(query),), 25.0), rtol=1e-3, atol=0
    )


@pytest.mark.parametrize("name", ["lagrangian", "pinn", "adaptive-pinn"])
def test_the_papers_residuals_vanish_only_on_the_drifting_solution(add_term, heat, small, name):
    add_term(WIND)
    loss = objective(heat(training=small | {"loss": name}), "paper")
    query, noise = loss.draw(0, random)
    t, still = query[:, :1], loss.window.slices(query)

    def residual(wind):
        """The first layer is z = x exp(scale) + bias."""
        variance, rest = 1 + 2 * t, torch.zeros(len(t), still.value.shape[1] - 4)
        value = [-variance.log().expand(-1, 2) / 2, -wind * t / variance.sqrt(), rest]
        rate = [-1 / variance.expand(-1, 2), -wind * (1 + t) / variance**1.5, rest]
        return loss.residual(still._replace(value=torch.cat(value, 1), rate=torch.cat(rate, 1)), noise, noise)

    assert residual(torch.tensor([3.0, -4.0])) < 1e-8 * residual(torch.zeros(2))


def test_what_works_on_shells_refuses_a_constant_drift_by_name(add_term, heat):
    add_term(WIND)
    recipe = resolve(heat(), "default")
    with pytest.raises(InputError, match="the radial solver cannot represent wind"):
        RadialSolver(heat())
    with pytest.raises(InputError, match="the loss on shells cannot represent wind"):
        RadialLagrangian(heat(), recipe, Marching(heat(), recipe.design).open(T), None)


def test_a_radial_term_reaches_what_works_on_shells(add_term, heat):
    free = objective(heat(training={"compile": False}))
    add_term(TRAP)
    x = np.random.default_rng(0).normal(size=(50, 2)) * 0.3
    variance = 1 / 20 + (1 - 1 / 20) * math.exp(-40 * T)  # of an Ornstein-Uhlenbeck process
    np.testing.assert_allclose(RadialSolver(heat()).solve(T).density(x), gaussian(x, 0, variance), rtol=3e-3)
    trapped = objective(heat(training={"compile": False}))
    assert isinstance(trapped, RadialLagrangian)
    assert trapped(trapped.draw(0, random)) > 1e6 * free(free.draw(0, random))


def test_a_fast_term_shortens_the_first_window(add_term, heat):
    def first_edge():
        problem = heat(final_time=1)
        return pacing.next_edge(Marching(problem, resolve(problem, "default").design), torch.device("cpu"))

    before = first_edge()
    add_term(TRAP)
    assert first_edge() == pytest.approx(before / 5, rel=0.1)  # Its rate is 20 / 2, and that of diffusion is 2.


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"epsilon": 1}, "epsilon"),
        ({"saturation": 1, "decay": 1}, "saturation"),
        ({"domain": {"lower": [-1, -1], "upper": [1, 1]}}, "domain"),
    ],
)
def test_what_sums_over_pairs_refuses_any_other_chemical_by_name(heat, changes, name):
    for make in (CoreSolver, FourierSolver, ParticleSolver, RadialSolver, lambda problem: resolve(problem, "paper")):
        with pytest.raises(InputError, match=f"cannot represent {name}"):
            make(heat(**changes))
