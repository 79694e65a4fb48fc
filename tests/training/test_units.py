"""In other units a problem gets the same recipe and the same windows, and its steps have the same losses."""

import numpy as np
import pytest
import torch

from surrogate import InputError, Problem
from training.krnet.marching import Marching
from training.recipe import resolve
from training.run.checkpoint import State
from training.run.ranks import Ranks
from training.run.trainer import Trainer

BRIEF = {"steps": 4, "slices": 4, "targets": 32, "width": 4, "compile": False}


def stated(kind, L, T):
    """With lengths times L, and times times T."""
    dim = 3 if kind.endswith("3d") else 1 if kind == "line" else 2
    pull, origin = L**dim / T, [0] * dim
    jet = {"kind": "shear", "A": [0, 10 * L / T], "width": L}
    common = {"name": kind, "dim": dim, "mass": 10, "mu": L**2 / T, "chi": pull, "final_time": 0.05 * T}
    common |= {"start": [{"shape": "ball", "center": origin, "radius": L}], "delta": 0.03 * L}
    pairs, modes = BRIEF | {"sources": 64}, BRIEF | {"modes": 8}
    own = {
        "shells": {"decay": [0, 4 / L**2], "training": pairs},
        "pairs": {"flow": jet, "chi": [0, pull], "training": pairs | {"couplings": 1, "warps": 6}},
        "pairs-3d": {"flow": jet, "training": pairs | {"couplings": 1}},
        "collapse": {"flow": jet, "mass": 300, "training": pairs | {"windows": 1, "warps": 6}},
        "strain": {
            "flow": {"kind": "formula", "A": [0, 5 / T], "velocity": ["x", "-y"]},
            "training": pairs | {"couplings": 1},
        },
        "box-3d": {
            "domain": {"lower": [-L] * 3, "upper": [L] * 3},
            "start": [{"shape": "gaussian", "center": origin, "sigma": L / 2}],
            "training": modes | {"warps": 0, "lenses": 0, "couplings": 1},
        },
        "line": {
            "domain": {"lower": [0], "upper": [L]},
            "start": [{"shape": "formula", "density": f"2 + x / {L}"}],
            "epsilon": T / L**2,
            "training": modes | {"warps": 6, "lenses": 1},
        },
    }
    return Problem.model_validate(common | own[kind])


def run(problem):
    recipe = resolve(problem, "default")
    lines = list(Trainer(State(Marching(problem, recipe.design), recipe), Ranks(torch.device("cpu"))).run())
    return np.array([(line["end"] / problem.final_time, line["loss"]) for line in lines], float)


@pytest.mark.parametrize("kind", ["shells", "pairs", "pairs-3d", "collapse", "strain", "box-3d", "line"])
def test_training_is_the_same_in_any_units(kind):
    expected = run(stated(kind, 1, 1))
    for L, T in [(1e-9, 1e3), (1e9, 1e-3), (1e-4, 1e9)]:
        np.testing.assert_allclose(run(stated(kind, L, T)), expected, rtol=0.02, equal_nan=False)


def test_the_papers_recipe_keeps_to_the_papers_units():
    with pytest.raises(InputError, match="rescale the problem, or use the default recipe"):
        resolve(stated("shells", 1e-4, 1e3), "paper")
