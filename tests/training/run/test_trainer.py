import gc
import math
import os
import time
from datetime import timedelta

import pytest
import torch
from torch import distributed

from training import losses
from training.krnet.marching import Marching
from training.losses.lagrangian import Lagrangian
from training.recipe import resolve
from training.run import trainer
from training.run.checkpoint import State
from training.run.ranks import Ranks, join
from training.run.soap import Soap
from training.run.trainer import Diverged, Trainer

CPU = Ranks(torch.device("cpu"))


def fresh(problem, recipe="default"):
    recipe = resolve(problem, recipe)
    return State(Marching(problem, recipe.design), recipe)


def follow(optimiser, weight, gradients):
    for gradient in gradients:
        weight.grad = gradient
        optimiser.step()


def test_soap_is_adam_in_the_eigenbases_of_its_gradients():
    torch.manual_seed(0)
    left, right = (torch.linalg.qr(torch.randn(size, size, dtype=torch.float64))[0] for size in (5, 3))
    plain = torch.randn(4000, 5, 3, dtype=torch.float64) * torch.outer(
        torch.logspace(0, -3, 5), torch.logspace(0, -2, 3)
    )
    weight, twin = torch.zeros(2, 5, 3, dtype=torch.float64)
    soap, adam = Soap([weight], 0.1), torch.optim.Adam([twin], 0.1, betas=(0.95, 0.99), eps=1e-20)
    for stretch in plain.split(500):
        weight.zero_(), twin.zero_()
        follow(soap, weight, left @ stretch @ right)
        follow(adam, twin, stretch)
        soap.rebase()
    assert (left.T @ weight @ right.T - twin).norm() < 0.2 * twin.norm()


def test_a_clip_bounds_what_a_wild_gradient_does_to_later_steps():
    def final(wild, clip):
        soap = Soap([weight := torch.zeros(3, 2)], 0.01, clip=clip)
        for step in range(100):
            weight.grad = torch.full((3, 2), float(wild) if step == 50 else 1.0)
            soap.step()
        return weight[0, 0].item()

    assert final(1, 3) == final(1, None) == pytest.approx(-1)
    assert final(-1e6, 3) == pytest.approx(final(-3, None), rel=1e-4)
    assert final(float("nan"), 3) == final(float("inf"), 3) == pytest.approx(final(0, None))


def test_soap_finds_its_bases_in_float64_when_float32_fails(monkeypatch):
    eigh = torch.linalg.eigh

    def fussy(matrix):
        if matrix.dtype == torch.float32:
            raise torch.linalg.LinAlgError("failed to converge")
        return eigh(matrix)

    monkeypatch.setattr(torch.linalg, "eigh", fussy)
    soap = Soap([weight := torch.zeros(3, 2)], 0.1)
    follow(soap, weight, [torch.tensor([[3.0, 0], [4, 0], [0, 0]])])
    soap.rebase()
    torch.testing.assert_close(soap.state[weight]["left"][:, -1].abs(), torch.tensor([0.6, 0.8, 0]))


def test_adaptive_windows_shorten_as_a_disk_collapses_and_it_obeys_the_virial_identity(problem):
    state = fresh(problem(mass=16 * math.pi, flow=None, final_time=0.09, training={"steps": 150, "sources": 384}))
    list(Trainer(state, CPU).run())
    lengths = torch.tensor(state.model.edges).diff()
    assert state.model.edges[-1] == 0.09
    assert lengths[-1] < lengths[0] / 2
    noise = torch.randn(200_000, state.model.noise_dim, generator=torch.Generator().manual_seed(0))
    for t in (0.03, 0.09):
        assert state.model.sample(noise, t).square().sum(1).mean().item() == pytest.approx(0.5 - 4 * t, abs=0.005)


def poison(monkeypatch, when):
    """Make the loss NaN in the windows for which `when(window)` holds."""
    descend = trainer.descend
    monkeypatch.setattr(trainer, "descend", lambda *step: descend(*step) * (math.nan if when(step[0].window) else 1))


def test_a_window_that_diverges_is_retried_at_half_the_length(problem, small, monkeypatch):
    poison(monkeypatch, lambda window: window.end - window.start > 0.015)
    state = fresh(problem(training=small | {"windows": None}))
    lines = list(Trainer(state, CPU).run())
    assert lines[0]["loss"] is None
    assert state.model.edges == [0, 0.01, 0.02]


def test_a_fixed_window_that_diverges_is_retried_at_the_same_length(problem, small, monkeypatch):
    seen = []
    poison(monkeypatch, lambda window: (seen.append(window) or window) is seen[0])
    state = fresh(problem(training=small))
    lines = list(Trainer(state, CPU).run())
    assert [(line["retries"], line["loss"] is None) for line in lines[:2]] == [(0, True), (1, False)]
    assert state.model.edges == [0, 0.01, 0.02]


@pytest.mark.parametrize("windows", [None, 2])
def test_lasting_divergence_stops_the_run(problem, small, monkeypatch, windows):
    poison(monkeypatch, lambda window: True)
    with pytest.raises(Diverged, match=r"loss was nan .* after 3 retries"):
        list(Trainer(fresh(problem(training=small | {"windows": windows})), CPU).run())


RIPPLED = {
    "dim": 1,
    "domain": {"lower": [0], "upper": [1]},
    "start": [{"shape": "formula", "density": "2 + x"}],
    "flow": None,
    "chi": [0, 1],
    "epsilon": [0, 1],
}


@pytest.mark.parametrize(
    ("recipe", "changes", "settings"),
    [("default", {}, {}), ("paper", {}, {}), ("default", RIPPLED, {"sources": None, "slices": 4, "lenses": 1})],
    ids=["default", "paper", "replayed"],
)
def test_a_run_resumed_from_every_checkpoint_ends_the_same(problem, small, tmp_path, recipe, changes, settings):
    own = problem(**changes, training=small | {"steps": 35} | settings)
    straight, state = fresh(own, recipe), fresh(own, recipe)
    for _ in Trainer(straight, CPU).run():
        next(Trainer(state, CPU).run())
        state.save(tmp_path / "checkpoint")
        state = State.load(tmp_path / "checkpoint")
    torch.testing.assert_close(state.model.state_dict(), straight.model.state_dict(), atol=0, rtol=0)


def test_a_time_budget_sets_the_steps(problem, small, monkeypatch):
    steps, descend = [], trainer.descend
    monkeypatch.setattr(trainer, "descend", lambda *step: steps.append(1) or descend(*step))
    monkeypatch.setattr(Trainer, "_clock", lambda self: 0.5 * len(steps))
    lines = list(Trainer(fresh(problem(training=small | {"minutes": 1.0, "steps": None})), CPU).run())
    assert {line["window"]: line["step"] for line in lines} == {0: 60, 1: 60}


def gradients(problem, ranks):
    state = fresh(problem)
    torch.manual_seed(0)
    window = state.model.open(problem.final_time)
    window.network.output.data.normal_(0, 0.02)
    objective = losses.objective(problem, state.recipe, window, None)
    batch = objective.draw(0, lambda number: torch.Generator().manual_seed(number))
    shared = ranks.wrap(objective)
    shared(batch.share(ranks.rank, ranks.count)).backward()
    return [parameter.grad for parameter in window.parameters()]


def as_one_of_two(rank, problem, environments, folder):
    """The first rank is late by far more than the steps' own group would wait."""
    os.environ.update(environments[rank])
    with join("cpu", 1, print) as ranks:
        found = gradients(problem, ranks)
        distributed.distributed_c10d._set_pg_timeout(timedelta(seconds=0.1))
        time.sleep(ranks.writes)
        torch.save((found, ranks.agree(f"from rank {rank}")), folder / str(rank))


def test_two_ranks_have_the_gradients_of_one_and_wait_for_the_first(problem, small, tmp_path, loopback):
    own = problem(training=small | {"slices": 4})
    arguments = own, [loopback(0), loopback(1)], tmp_path
    torch.multiprocessing.start_processes(as_one_of_two, arguments, nprocs=2, start_method="fork")
    for rank in "01":
        found, word = torch.load(tmp_path / rank)
        torch.testing.assert_close(found, gradients(own, CPU), rtol=1e-4, atol=1e-4)
        assert word == "from rank 0"


def history(problem, ranks=CPU):
    return [line["loss"] for line in Trainer(fresh(problem), ranks).run()]


@pytest.mark.quick
def test_each_step_keeps_its_loss_where_all_are_written_into_one_tensor(problem, small, monkeypatch):
    """As a replayed CUDA graph writes them."""
    own, static = problem(flow=None, training=small | {"steps": 10, "windows": 1}), torch.zeros(())
    expected, forward = history(own), Lagrangian.forward

    class Replayed(torch.autograd.Function):
        forward = staticmethod(lambda _, loss: static.copy_(loss).detach())
        backward = staticmethod(lambda _, slope: slope)

    monkeypatch.setattr(Lagrangian, "forward", lambda *step: Replayed.apply(forward(*step)))
    assert history(own) == expected != [float(f"{static:.4g}")]


def test_no_garbage_is_freed_during_a_capture(monkeypatch):
    events = []

    class Graph:
        def __init__(self, name):
            self.name, self.cycle = name, self

        def __del__(self):
            events.append(f"{self.name} freed")

    def capture(*_, **__):
        events.append("begun")
        Graph("new")
        assert [[] for _ in range(100_000)]  # enough to set the collector off
        events.append("ended")

    monkeypatch.setattr(torch.cuda, "make_graphed_callables", capture)
    Graph("old")
    trainer.record(None, None)
    assert events[:3] == ["old freed", "begun", "ended"] and gc.isenabled()


@pytest.mark.cuda
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_every_window_is_captured_on_cuda_and_has_the_losses_of_plain_steps(problem, small, caplog):
    cuda, thresholds = Ranks(torch.device("cuda")), gc.get_threshold()
    gc.set_threshold(10, 1, 1)
    try:
        graphed, plain = (history(problem(training=small | {"compile": each}), cuda) for each in (True, False))
    finally:
        gc.set_threshold(*thresholds)
    assert "goes on without it" not in caplog.text
    assert graphed == pytest.approx(plain, rel=0.05)
