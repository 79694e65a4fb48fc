"""Every layer, through the KRnets that hold it. PyTorch's autograd is the check on our own derivatives."""

import math

import pytest
import torch
from torch.autograd import grad

from surrogate import InputError
from surrogate.krnet.architecture import Architecture
from surrogate.krnet.design import Design
from surrogate.physics import domain
from training import weights
from training.extension import imitate
from training.krnet.diffused import DiffusedStart
from training.krnet.functions import TensorFunctions
from training.krnet.marching import Marching
from training.recipe import resolve

T = 0.013


def values(model, A=None):
    parameters = model.problem.parameters
    own = parameters.spread([(0.7 + 0.37 * k) % 1 for k in range(len(parameters))])
    return own | ({"A": A} if A and "A" in own else {})


def at(model, t=T, A=None):
    numbers = (torch.as_tensor(x, dtype=torch.float64) for x in (t, *values(model, A).values()))
    return model.windows[-1].slices(torch.stack(list(numbers))[None])


def noise(model, n=200, dtype=torch.float64):
    return torch.randn(n, model.noise_dim, dtype=dtype, generator=torch.Generator().manual_seed(0))


def inside(model, points):
    return torch.tensor(domain.fold(model.problem.equation.domain, points.numpy()))


def gap(model, a, b):
    """a - b, the short way around a periodic axis."""
    axes = zip(model.problem.equation.domain, (a - b).detach().unbind(-1), strict=True)
    return torch.stack([torch.as_tensor(axis.nearest(each.numpy())) for axis, each in axes], -1)


def call(model, results):
    """Any function of the KRnet, a point and the coefficients."""
    return model.windows[-1].functions._make(model.problem.dim, lambda krnet, x, value, _: results(krnet, x, value))


@pytest.fixture
def state(untrained):
    """The model in float64, its last window's functions, and some of its cells."""
    model = untrained[0].double()
    krnet = model.windows[-1].functions
    return model, krnet, krnet.sample(noise(model)[None], *at(model))[0].detach().requires_grad_()


@pytest.mark.parametrize("A", [None, 4e3], ids=["trained", "stretched"])
def test_inverse_undoes_forward_and_knows_its_determinant(untrained, A):
    model = untrained[0].double()
    slices, z = at(model, A=A), inside(model, 1.5 * noise(model)[None, :, : model.problem.dim])
    x = model.windows[-1].functions.forward(z, *slices)[0].detach().requires_grad_()
    back, logdet = call(
        model, lambda krnet, x, value: [(found := krnet.inverse(x, value))[0], [found[1] + x[0] - x[0]]]
    )(x, *slices)
    assert (x - z).abs().max() > 0.02
    assert gap(model, back, z).abs().max() < 1e-6
    jacobian = torch.stack([grad(row.sum(), x, retain_graph=True)[0] for row in back.unbind(-1)], -2)
    torch.testing.assert_close(logdet[..., 0], jacobian.logdet(), atol=1e-5, rtol=0)


def test_score_matches_autograd(state):
    model, krnet, x = state
    log_prob, score, _ = krnet.motion(x, *at(model))
    torch.testing.assert_close(score, grad(log_prob.sum(), x)[0])
    torch.testing.assert_close(log_prob, krnet.log_prob(x, *at(model))[0])


def test_velocity_carries_the_density(state):
    """The continuity equation, circulation included: d log p / dt + div v + v . score = 0."""
    model, krnet, x = state
    _, score, velocity = krnet.motion(x, *at(model))
    divergence = sum(grad(row.sum(), x, retain_graph=True)[0][..., i] for i, row in enumerate(velocity.unbind(-1)))
    later, earlier = (krnet.log_prob(x, *at(model, T + dt))[0][..., 0] for dt in (1e-6, -1e-6))
    change = (later - earlier) / 2e-6
    assert (change + divergence + (velocity * score).sum(-1)).abs().mean() < 0.01 * change.abs().mean()


def test_without_circulation_the_velocity_is_that_of_the_cells(state):
    model, krnet, _ = state
    architecture, z = model.windows[-1].architecture, inside(model, noise(model)[None, :, : model.problem.dim] / 2)
    krnet_of = Architecture.krnet

    def still(self, *arguments):
        krnet = krnet_of(self, *arguments)
        krnet.circulation = None
        return krnet

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Architecture, "krnet", still)
        motion = TensorFunctions(architecture).motion
    z.requires_grad_()
    (prior,) = call(model, lambda krnet, z, _: [[krnet.prior.log_prob(z)]])(z, *at(model))
    drift = -(0 if model.design.dense else model.problem.at(values(model)).mu) * grad(prior.sum(), z)[0]
    later, earlier = (krnet.forward(z + dt * drift, *at(model, T + dt))[0] for dt in (1e-7, -1e-7))
    velocity = motion(krnet.forward(z, *at(model))[0], *at(model))[2]
    torch.testing.assert_close(velocity, gap(model, later, earlier) / 2e-7, atol=2e-3, rtol=1e-4)


def test_density_has_the_mass_and_the_moments_of_the_samples(untrained):
    model = untrained[0]
    dim, own = model.problem.dim, values(model)
    half, count = (6 * (5 - dim), 64) if model.design.dense else (3, 60)
    count *= {1: 40, 2: 4, 3: 1}[dim]
    ends = [(-half, half) if axis.kind == "open" else axis[:2] for axis in model.problem.equation.domain]
    x = torch.cartesian_prod(*[low + (high - low) * (torch.arange(count) + 0.5) / count for low, high in ends])
    x = x.reshape(-1, dim)
    volume = math.prod((high - low) / count for low, high in ends)
    with torch.no_grad():
        masses = model.log_density(x, T, **own).exp() * volume / model.problem.at(own).mass
        cells = model.sample(noise(model, 100_000, torch.float32), T, **own)
    assert masses.sum() == pytest.approx(1, abs=2e-3)
    for moment in (lambda x: x, torch.square, lambda x: (3 * x).cos()):
        error = masses @ moment(x) - moment(cells).mean(0)
        assert (error.abs() < 5 * moment(cells).std(0) / math.sqrt(len(cells))).all()


def test_the_start_is_exact_and_the_seams_are_continuous(untrained):
    model = untrained[0].double()
    if model.design.dense:
        pytest.skip("the paper's recipe only penalises these")
    own, z = values(model), noise(model, 500)
    x, _ = DiffusedStart(model.problem)(z, torch.tensor([0.0, *own.values()], dtype=torch.float64))
    if not model.design.opening:  # A shaped start is fitted, and tested with the opening.
        torch.testing.assert_close(model.sample(z, 0, **own), x, atol=1e-6, rtol=0)
    before, after = (model.log_density(x, model.edges[1] + dt, **own) for dt in (-1e-10, 1e-10))
    torch.testing.assert_close(before, after, atol=1e-6, rtol=0)


def test_weights_load_back_with_gradients_up_to_the_final_time(untrained):
    model = untrained[0]
    again, _, _ = weights.loads(weights.dumps(model), "weights")
    x = inside(model, noise(model, 20, torch.float32)[:, : model.problem.dim])
    query = {name: torch.tensor(x, requires_grad=True) for name, x in ({"t": 0.02} | values(model)).items()}
    assert torch.equal(again.log_density(x, **query), model.log_density(x, **query))
    slopes = torch.stack(grad(again.log_density(x, **query).sum(), list(query.values())))
    assert (slopes.isfinite() & (slopes != 0)).all()


def test_the_network_checks_its_query():
    network, x = weights.load("shear"), torch.zeros(1, 2)
    for query, cause in [({"t": 0.01, "A": -5}, "A = -5"), ({"t": 1, "A": 5}, "t = 1"), ({"t": 0.01}, "amplitude")]:
        with pytest.raises(InputError, match=cause):
            network.log_density(x, **query)
    t = torch.tensor(0.12, requires_grad=True)
    assert grad(weights.load("disk").log_density(x + 0.5, t).sum(), t)[0].isfinite()


def test_chi_and_mass_shape_the_density_only_as_a_product():
    network, x = weights.load("colony"), torch.randn(50, 2, generator=torch.Generator().manual_seed(0))
    first, second = (network.log_density(x, 0.03, 40, chi=chi, mass=20 / chi) + math.log(chi) for chi in (0.5, 1))
    torch.testing.assert_close(first, second, atol=1e-4, rtol=1e-5)


def test_each_stage_deactivates_a_coordinate(problem):
    design = Design(dense=True, couplings=4, width=8, knots=0, radial=False, reach=1, knee=0, bumps=0)
    layers = Architecture(problem(dim=3), design, (0, 0.02)).typical.layers
    active = [sorted(layer.given + layer.moved) for layer in layers if hasattr(layer, "given")]
    assert active == [[0, 1, 2]] * 4 + [[0, 1]] * 4


def test_a_window_imitates_another_over_wider_and_new_ranges(problem):
    narrow = problem(flow={"kind": "shear", "A": [1, 10]}, mu=[1, 1.5])
    wide = problem(flow={"kind": "shear", "A": [0, 300], "width": [0.5, 2]}, mu=[0.5, 2], chi=[0, 1])
    old, new = (Marching(own, resolve(narrow, "default").design).open(0.02).double() for own in (narrow, wide))
    old.network.output.data.normal_()
    imitate(new, old)
    t, A, mu = (torch.rand(3, 6, 1, dtype=torch.float64) * torch.tensor([0.02, 9, 0.5])[:, None, None]).unbind()
    expected = old.slices(torch.cat([t, A + 1, mu + 1], 1))
    found = new.slices(torch.cat([t, A + 1, t * 0 + 1, t * 0 + 1, mu + 1], 1))
    torch.testing.assert_close(found[1:], expected[1:])
