import pytest
import torch
from torch._subclasses import FakeTensorMode

from surrogate.kernel.llvm import machine
from training import losses
from training.krnet.marching import Marching
from training.losses.objective import Batch
from training.recipe import resolve
from training.run.checkpoint import State
from training.run.opening import Mismatch
from training.run.ranks import Ranks
from training.run.soap import Soap
from training.run.trainer import Trainer, descend

LOSSES = ["lagrangian", "pinn", "adaptive-pinn"]


def random(number, device="cpu"):
    return torch.Generator(device).manual_seed(number)


def first_loss(problem):
    torch.manual_seed(0)
    recipe = resolve(problem, "default")
    objective = losses.objective(problem, recipe, Marching(problem, recipe.design).open(problem.final_time), None)
    return objective(objective.draw(0, random)).item()


@pytest.mark.parametrize("flow", [None, {"kind": "shear", "A": 0.0}], ids=["shells", "lattice"])
def test_the_heat_equation_has_no_loss_and_attraction_has(problem, small, flow):
    assert first_loss(problem(chi=0.0, flow=flow, training=small)) < 1e-6
    # At the start a disk of mass M pulls with speed M r / (2 pi), whose mean square is M^2 / (8 pi^2).
    settings = small | {"sources": 1024, "targets": 512}
    loss = first_loss(problem(final_time=1e-4, flow=flow, mass=2.0, training=settings))
    assert loss == pytest.approx(4 / (8 * torch.pi**2), rel=0.15)


@pytest.mark.parametrize("compile", [False, True])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"flow": {"kind": "shear", "A": 0.0}},
        {"saturation": 0.1, "decay": 1},
        {"epsilon": 1, "chemical": {"start": "3"}},
    ],
    ids=["shells", "pairs", "modes", "even chemical"],
)
def test_a_chemical_that_is_the_same_everywhere_pulls_no_cell(problem, changes, compile):
    """Such a chemical is a constant to the compiler, and no longer a value of each point."""
    settings = {"slices": 2, "targets": 32, "width": 4, "compile": compile}
    assert first_loss(problem(**{"flow": None} | changes, secretion=0, training=settings)) < 1e-5


@pytest.mark.parametrize("loss", LOSSES)
def test_the_papers_residuals_vanish_on_an_exact_solution(problem, small, loss):
    """Without attraction a Gaussian of variance 1 + 2t solves the equation, and one of fixed variance does not."""
    start = [{"shape": "gaussian", "center": [0.0, 0.0], "sigma": 1.0}]
    own = problem(chi=0.0, flow=None, start=start, training=small | {"loss": loss})
    recipe = resolve(own, "paper")
    window = Marching(own, recipe.design).open(0.02)
    objective = losses.objective(own, recipe, window, None)
    query, noise = objective.draw(0, random)
    t, still = query[:, :1], window.slices(query)
    scales = torch.arange(still.value.shape[1]) < 2
    exact = still._replace(value=-(1 + 2 * t).log() / 2 * scales, rate=-1 / (1 + 2 * t) * scales)
    assert objective.residual(exact, noise, noise) < 1e-8 * objective.residual(still, noise, noise)


def test_queries_fill_the_trained_ranges_and_never_leave_them(untrained):
    model, recipe = untrained
    objective = losses.objective(model.problem, recipe.model_copy(update={"slices": 512}), model.windows[-1], None)
    queries, times = objective.draw(0, random).query, (0.008 if len(model.windows) > 1 else 0, 0.02)
    for column, (low, high) in zip(
        queries.T, [times, *(x.range for x in model.problem.parameters.values())], strict=True
    ):
        assert -1e-6 <= (column.min() - low) / (high - low) < 0.05
        assert -1e-6 <= (high - column.max()) / (high - low) < 0.05


def loss_and_gradient(model, recipe, compile):
    objective = losses.objective(model.problem, recipe.model_copy(update={"compile": compile}), *model.windows[::-1])
    loss = objective(objective.draw(0, random))
    return loss.item(), torch.cat([part.flatten() for part in torch.autograd.grad(loss, objective.parameters())])


@pytest.mark.parametrize("random_model", ["shear", "jet", "radial", "walls", "paper"], indirect=True)
def test_a_compiled_step_has_the_loss_and_the_gradient_of_pytorch(untrained):
    (loss, gradient), (expected, exact) = (loss_and_gradient(*untrained, compile) for compile in (True, False))
    assert loss == pytest.approx(expected, rel=1e-4)
    assert (gradient - exact).norm() < 1e-3 * exact.norm()


def test_if_compiling_fails_training_warns_once_and_carries_on(problem, small, monkeypatch, caplog):
    def refuse():
        raise OSError("cannot allocate executable memory")

    expected = first_loss(problem(training=small))
    monkeypatch.setattr(machine, "host", refuse)
    assert first_loss(problem(training=small | {"compile": True})) == pytest.approx(expected, rel=1e-6)
    assert caplog.text.count("goes on without it") == 1


@pytest.mark.parametrize(
    ("random_model", "device"),
    [
        ("jet", "meta"),
        ("shear", "fake"),
        ("radial", "fake"),
        ("walls", "fake"),
        ("channel", "meta"),
        ("paper", "meta"),
        ("line", "fake"),
        ("shaped", "meta"),
        ("memory", "fake"),
    ],
    indirect=["random_model"],
)
def test_a_step_stays_on_its_device_and_reads_nothing_back(untrained, device):
    """Meta tensors hold no values, so a read-back raises. Fake ones also refuse every mix of devices."""
    model, recipe = untrained
    objective = losses.objective(model.problem, recipe, model.windows[1], model.windows[0])
    batch = objective.draw(0, random)
    for module in (model, objective):
        module.to("meta")
    optimiser = Soap(objective.parameters(), 0.01)
    batch = Batch(*(part.to("meta") for part in batch))
    if device == "meta":
        assert descend(objective, optimiser, batch).is_meta
        assert all(parameter.grad.is_meta for parameter in objective.parameters())
    else:
        with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
            assert objective(batch).device.type == "meta"


@pytest.mark.parametrize("random_model", ["line"], indirect=True)
def test_a_step_of_the_opening_stays_on_its_device(untrained):
    model, recipe = untrained
    objective = Mismatch(model.windows[0], model.opening, recipe)
    batch = Batch(*(part.to("meta") for part in objective.draw(0, random)))
    for module in (model, objective):
        module.to("meta")
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        assert objective(batch).device.type == "meta"


@pytest.mark.parametrize("way", ["wider", "round"])
def test_a_guide_follows_the_model_to_its_device(problem, small, way, monkeypatch):
    narrow = problem(training=small)
    guide = Marching(narrow, resolve(narrow, "default").design)
    guide.open(0.02)
    own = problem(flow={"kind": "shear", "A": [0, 20]}, training=small) if way == "wider" else narrow
    state = State(Marching(own, guide.design), resolve(own, "default"), guide=guide if way == "round" else None)
    with monkeypatch.context() as patch:
        patch.setattr(torch, "Generator", lambda device: None)  # The meta device has none.
        trainer = Trainer(state, Ranks(torch.device("meta")), guide if way == "wider" else None)
    trainer._open(0.02, retries=0)
    assert all(weight.is_meta for each in (guide, state.model) for weight in each.parameters())


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_gives_the_loss_of_the_cpu_without_waiting(untrained):
    model, recipe = untrained
    previous, last = [None, *model.windows][-2:]
    objective = losses.objective(model.problem, recipe, last, previous)
    batch = objective.draw(0, random)
    expected = objective(batch).item()
    model.cuda(), objective.cuda()
    batch = Batch(*(part.cuda() for part in batch))
    torch.cuda.set_sync_debug_mode("error")
    try:
        objective.draw(0, lambda number: random(number, "cuda"))
        loss = descend(objective, Soap(objective.parameters(), 0.01), batch)
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert loss.item() == pytest.approx(expected, rel=1e-3)
