import math

import pytest
import torch
from torch.autograd import grad

from training import weights
from training.flow.design import Design
from training.flow.network import Increment, Inputs
from training.flow.prior import Prior

T, A = 0.013, 7.0


def slices(window, t=T):
    t = torch.as_tensor(t, dtype=torch.float64).reshape(1, 1)
    return window.setting(t, torch.full_like(t, A))


@pytest.fixture
def state(untrained):
    """The last window in float64, with some prior points and where it takes them."""
    window = untrained[0].double().windows[-1]
    setting = slices(window)
    noise = torch.randn(window.flow.prior.noise_dim, 1, 200, dtype=torch.float64)
    z = window.flow.prior.place(noise, setting.t)
    return window, z, window.flow(z, setting).detach().requires_grad_()


def test_inverse_undoes_forward(state):
    window, z, x = state
    assert (x - z).abs().max() > 0.02
    torch.testing.assert_close(window.flow.inverse(x, slices(window)).z, z, atol=1e-6, rtol=0)


def test_jacobian_and_determinant_match_autograd(state):
    window, _, x = state
    jet = window.flow.inverse(x, slices(window), tangents=True)
    jacobian = torch.stack([grad(row.sum(), x, retain_graph=True)[0] for row in jet.z])
    torch.testing.assert_close(jet.dz[:, :-1], jacobian)
    torch.testing.assert_close(jet.logdet, jacobian.movedim((0, 1), (-2, -1)).logdet(), atol=1e-5, rtol=0)


def test_score_matches_autograd(state):
    window, _, x = state
    log_prob, score, _ = window.flow.motion(x, slices(window))
    # The prior tabulates its value and its slope apart, so they agree only as well as a difference quotient.
    error = (score - grad(log_prob.sum(), x)[0]).norm() / score.norm()
    assert error < 0.003


def test_velocity_is_that_of_the_cells(state):
    window, z, x = state
    window.flow.circulation = None
    drift = -window.flow.prior.mu * window.flow.prior(z, slices(window).t)[1]
    zero = torch.zeros((), dtype=torch.float64)
    _, expected = torch.autograd.functional.jvp(
        lambda dt: window.flow(z + dt * drift, slices(window, T + dt)), zero, zero + 1
    )
    torch.testing.assert_close(window.flow.motion(x, slices(window)).velocity, expected, atol=1e-4, rtol=1e-5)


def test_velocity_carries_the_density(state):
    """The continuity equation, circulation included: d log p / dt + div v + v . score = 0."""
    window, _, x = state
    _, score, velocity = window.flow.motion(x, slices(window))
    divergence = sum(grad(row.sum(), x, retain_graph=True)[0][i] for i, row in enumerate(velocity))
    later, earlier = (window.flow.log_prob(x, slices(window, T + dt)) for dt in (1e-5, -1e-5))
    change = (later - earlier) / 2e-5
    assert (change + divergence + (velocity * score).sum(0)).abs().mean() < 0.01 * change.abs().mean()


def test_density_has_unit_mass_and_the_moments_of_the_samples(untrained):
    model = untrained[0]
    dim, amplitude = model.problem.dim, A if model.problem.trained_amplitudes else None
    half, count = (6 * (5 - dim), 64) if model.design.dense else (3, 60)
    axis = torch.linspace(-half, half, count * (4 if dim == 2 else 1))
    x = torch.cartesian_prod(*[axis] * dim)
    with torch.no_grad():
        masses = model.log_density(x, T, amplitude).exp() * (axis[1] - axis[0]) ** dim / model.problem.mass
        cells = model.sample(torch.randn(100_000, model.noise_dim), T, amplitude)
    assert masses.sum() == pytest.approx(1, abs=2e-3)
    for moment in (lambda x: x, torch.square, lambda x: (3 * x).cos()):
        assert (
            (masses @ moment(x) - moment(cells).mean(0)).abs() < 5 * moment(cells).std(0) / math.sqrt(len(cells))
        ).all()


def test_the_start_is_exact_and_the_seams_are_continuous(untrained):
    model = untrained[0].double()
    if model.design.dense:
        pytest.skip("the paper's recipe only penalises these")
    problem, amplitude = model.problem, A if model.problem.trained_amplitudes else None
    start, noise = Prior(problem.start, problem.mu, 1).double(), torch.randn(500, model.noise_dim, dtype=torch.float64)
    x = start.place(noise.T[:, None], torch.zeros(1, 1))[:, 0].T
    torch.testing.assert_close(model.sample(noise, 0, amplitude), x, atol=1e-6, rtol=0)
    before, after = (model.log_density(x, model.edges[1] + dt, amplitude) for dt in (-1e-10, 1e-10))
    torch.testing.assert_close(before, after, atol=1e-6, rtol=0)


def test_weights_load_back_with_gradients(untrained):
    model = untrained[0]
    again, _, _ = weights.loads(weights.dumps(model), "weights")
    x, t = torch.randn(20, model.problem.dim), torch.tensor(T, requires_grad=True)
    amplitude = A if model.problem.trained_amplitudes else None
    assert torch.equal(again.log_density(x, t, amplitude), model.log_density(x, t, amplitude))
    assert grad(again.log_density(x, t, amplitude).sum(), t)[0] != 0


def test_each_stage_deactivates_a_coordinate(problem):
    own = problem(dim=3)
    flow = Design.of(own, dense=True, couplings=4, width=8, knots=0, radial=False).build(own, Inputs(0, 1, None, 0))
    active = [sorted(layer.given + layer.moved) for layer in flow.layers if hasattr(layer, "given")]
    assert active == [[0, 1, 2]] * 4 + [[0, 1]] * 4


def test_a_network_imitates_another_over_a_wider_range():
    narrow, wide = (Increment(Inputs(0, 1, (1, high), 20), 8, 5) for high in (10, 300))
    narrow.output.data.normal_()
    wide.imitate(narrow)
    t, amplitude = torch.rand(6, 1), 10 * torch.rand(6, 1)
    torch.testing.assert_close(wide(t, amplitude), narrow(t, amplitude), atol=1e-5, rtol=0)
