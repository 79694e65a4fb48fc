"""Models with walls, periodic axes, one dimension, shaped starts and a chemical with memory, from the command line."""

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal

import surrogate
from surrogate.cli import cli
from surrogate.plot import figure

T = 0.015


@pytest.fixture
def run(general, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = [word for name, value in general.parameters.typical().items() for word in ("-p", f"{name}={value}")]
    return lambda *words: cli([*words, "-m", str(general.path), "-t", str(T), *given], standalone_mode=False)


@pytest.mark.parametrize("what", ["density", "chemical", "drift"])
def test_a_table_of_cells_goes_out_and_comes_back(general, run, what):
    run("sample", "-n", "7", "--seed", "1", "-o", "cells.csv")
    run(what, "cells.csv", "-o", "found.csv")
    values = general.parameters.typical()
    x, found = general.sample(7, T, seed=1, **values), np.loadtxt("found.csv", delimiter=",", skiprows=1)
    expected = np.column_stack([x, getattr(general, what)(x, T, **values)])
    assert_allclose(found[:, : expected.shape[1]], expected, rtol=1e-4, atol=1e-5)


def test_an_ensemble_holds_the_cells_and_its_problem(general, run):
    run("ensemble", "-n", "50", "--seed", "1", "-o", "cells.h5")
    with h5py.File("cells.h5") as file:
        (cells,), (seed,) = file["particles"][:], file["seed"][:]
        assert_array_equal(file["VTKHDF/Points"][:], np.pad(cells, [(0, 0), (0, 3 - general.dim)]))
    assert_array_equal(cells, general.sample(50, T, seed=int(seed), **general.parameters.typical()))


@pytest.mark.parametrize("chemical", [False, True])
def test_a_picture_ends_at_the_walls_and_draws_them(general, chemical):
    ax = figure(general, T, chemical=chemical, **general.parameters.typical()).axes[0]
    bounded = [axis for axis in general.problem.axes[:2] if axis.kind != "open"]
    sides = [line.get_linestyle() for line in ax.lines if line.get_linewidth() == 3]
    assert sides == [{"walls": "-", "periodic": "--"}[axis.kind] for axis in bounded for _ in range(2)]
    for axis, limits in zip(general.problem.axes, (ax.get_xlim(), ax.get_ylim()), strict=False):
        assert axis.kind == "open" or limits == axis[:2]


def test_a_line_takes_a_plane_of_cells_only_when_told_to(tmp_path):
    (table := tmp_path / "cells.csv").write_text("x,y\n0.1,0.2\n0.3,0.5\n")
    with pytest.raises(surrogate.InputError, match="'y' varies, but this model takes only x;"):
        surrogate.read_cells(table, dim=1)
    assert surrogate.read_cells(table, dim=1, columns=["y"]).x.tolist() == [[0.2], [0.5]]


def test_a_line_is_drawn_as_a_curve_and_fitted(random_bundle, tmp_path):
    model = surrogate.load(random_bundle("line"))
    x, density = figure(model, T, ripple=0.2).axes[0].lines[0].get_data()
    assert np.trapezoid(density, x) == pytest.approx(model.mass, rel=1e-3)
    np.savetxt(cells := tmp_path / "cells.csv", model.sample(300, T, seed=0, ripple=0.2), header="x", comments="")
    picture = tmp_path / "fit.png"
    words = ["fit", cells, "-m", model.path, "-t", T, "--view", "-0.5:1", "--plot", picture]
    cli(list(map(str, words)), standalone_mode=False)
    assert imread(picture).std() > 0
