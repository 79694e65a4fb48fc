"""Fits of several parameters to several frames."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

import surrogate
from surrogate.solvers import ParticleSolver

VIEW = np.array([[0, 2], [-0.5, np.inf]])


def widths(fit):
    return np.ptp(list(fit.intervals.values()), axis=1)


def fitted(experiment, cells, **options):
    return experiment.model.fit(cells, options.pop("t", experiment.times), free=experiment.free, **options)


@pytest.fixture(scope="module")
def plain(experiment):
    return fitted(experiment, experiment.cells(1000))


def test_it_recovers_the_parameters_of_the_true_solution(experiment, plain):
    assert abs(experiment.errors(plain)).max() < 3
    assert (widths(plain) < [6, 0.5, 0.3, 0.4]).all()
    assert (plain.warnings, plain.inseparable, plain.cells, plain.scaled) == ([], [], 3000, {})
    assert (plain.A, plain.interval) == (plain.values["A"], plain.intervals["A"])
    assert plain.fixed == {"decay": 0, "offset": 0, "mass": experiment.model.mass}
    json.dumps(asdict(plain), allow_nan=False)


def test_intervals_and_correlations_are_those_of_the_likelihood_on_a_grid(experiment):
    arguments, options = (experiment.cells(300), experiment.times), {"free": ["mu", "chi"], "A": 50, "width": 1.2}
    fit, log_likelihood = (
        experiment.model.fit(*arguments, **options),
        experiment.model.likelihood(*arguments, **options),
    )
    axes = [np.linspace(*ends, 21) for ends in fit.intervals.values()]
    falls = fit.log_likelihood - log_likelihood(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))
    assert falls.min() == pytest.approx(0, abs=0.03)
    assert [edge.min() for edge in (falls[0], falls[-1], *falls.T[[0, -1]])] == pytest.approx([1.92] * 4, abs=0.05)
    # An ellipse touches the side of its box at the correlation's share of the way from the middle to the corner.
    touch = (falls[-1].argmin() - falls[0].argmin()) / 20
    assert fit.correlations["mu"]["chi"] == pytest.approx(touch, abs=0.1)
    assert touch > 0.4


def test_each_cell_may_have_its_own_time(experiment, plain):
    """Frames of many sizes, in any order, and a table in place of arrays."""
    random = np.random.default_rng(0)
    t = np.repeat(experiment.times, 1000) * (1 - 1e-7 * random.geometric(0.2, 3000))
    table = pd.DataFrame(experiment.cells(1000).reshape(-1, 2), columns=["x", "y"]).assign(time=t)
    fit = fitted(experiment, table.sample(frac=1, random_state=0), t=None)
    assert fit.values == pytest.approx(plain.values, rel=3e-3)
    assert fit.warnings == []


def test_a_time_selects_the_rows_of_a_table(experiment):
    cells, model = experiment.cells(300), experiment.model
    table = pd.DataFrame(cells.reshape(-1, 2), columns=["x", "y"]).assign(t=np.repeat(experiment.times, 300))
    assert model.fit(table, 0.025).values == model.fit(cells[1], 0.025).values


def test_masked_cells_are_left_out(experiment):
    cells = experiment.cells(300)
    hidden = np.ma.masked_array(np.concatenate([cells, cells + 1], axis=1))
    hidden[:, 300:, 0] = np.ma.masked
    assert fitted(experiment, hidden) == fitted(experiment, cells)


def test_units_change_only_the_numbers(experiment, plain):
    units = {"origin": (640, 512), "scale": 200, "y_down": True, "time_origin": 1, "time_scale": 400}
    pixels, frames = [640, 512] + experiment.cells(1000) * [200, -200], [5, 11, 17]
    fit = fitted(experiment, pixels, t=frames, units=units | {"length_unit": "0.5 um", "time_unit": "5 s"})
    assert fit.values == pytest.approx(plain.values, rel=1e-3)
    assert asdict(fit.scaled["mu"]) == {
        "value": pytest.approx(5 * fit.values["mu"]),
        "interval": pytest.approx([5 * end for end in fit.intervals["mu"]]),
        "unit": "um^2/s",
    }
    cropped = fitted(experiment, pixels, t=frames, units=units, view=[[640, 1040], [-np.inf, 612]])
    assert cropped.values == pytest.approx(fitted(experiment, experiment.cells(1000), view=VIEW).values, rel=1e-3)


def test_most_cells_being_strays_is_an_error(experiment):
    with pytest.raises(surrogate.InputError, match="origin and scale"):
        fitted(experiment, [640, 512] + 200 * experiment.cells(300))


def test_strays_have_no_say(experiment, plain):
    strays = np.random.default_rng(0).uniform(5, 50, (3, 30, 2))
    fit = fitted(experiment, np.concatenate([experiment.cells(1000), strays], axis=1))
    assert 90 <= fit.strays < 100
    assert abs(experiment.errors(fit) - experiment.errors(plain)).max() < 0.7
    assert not any("badly" in each for each in fit.warnings)


def test_a_cropped_view_needs_conditioning(experiment):
    cells = experiment.cells(2500)
    fit = fitted(experiment, cells, view=VIEW)
    assert abs(experiment.errors(fit)).max() < 3
    assert fit.warnings == [f"{7500 - fit.cells} of 7500 cells lie outside the view, and were left out"]
    outside = ~((VIEW[:, 0] <= cells) & (cells <= VIEW[:, 1]))
    with pytest.warns(surrogate.AccuracyWarning, match="give it as `view`"):
        assert fitted(experiment, np.ma.masked_array(cells, outside)).rejected


def test_a_view_inside_the_flat_core_finds_no_strays(experiment):
    fit = experiment.model.fit(experiment.cells(2500)[0], 0.01, view=[[0.2, 0.7], [-0.3, 0.3]])
    assert fit.strays == 0
    assert fit.interval[0] < experiment.truth["A"] < fit.interval[1]


def test_a_cell_that_is_counted_four_times_on_one_track_counts_once(experiment):
    cells = experiment.cells(300)
    once, copies = fitted(experiment, cells), cells.repeat(4, axis=1)
    tracks = np.arange(900).reshape(3, 300).repeat(4, axis=1)
    assert widths(fitted(experiment, copies)) == pytest.approx(widths(once) / 2, rel=0.1)
    tracked = fitted(experiment, copies, tracks=np.char.add("cell ", tracks.astype(str)))
    assert widths(tracked) == pytest.approx(widths(once), rel=0.03)
    assert not any("badly" in each for each in tracked.warnings)
    assert fitted(experiment, cells, tracks=np.full(300, np.nan)) == once


def test_tracks_widen_the_intervals_of_close_frames(experiment):
    times = np.linspace(0.033, 0.04, 8)
    paths = np.array(
        list(ParticleSolver(experiment.model.problem, 800, 2.5e-3).march(times, seed=0, **experiment.truth))
    )
    tracked = fitted(experiment, paths, t=times)  # Rows that follow cells are tracks.
    assert tracked == fitted(experiment, paths, t=times, tracks=np.arange(800))
    naive = fitted(experiment, paths, t=times, tracks=np.full(800, np.nan))
    assert tracked.values == pytest.approx(naive.values, rel=0.01)
    assert (widths(tracked) > 1.8 * widths(naive)).all()
    assert abs(experiment.errors(tracked)).max() < 3
    assert any("too few tracks" in each for each in fitted(experiment, paths[:, :5], t=times, tracks=range(5)).warnings)


def test_chi_and_mass_are_named_as_inseparable(experiment, plain):
    model = experiment.model
    fit = model.fit(experiment.cells(1000), experiment.times, free=[*experiment.free, "mass"])
    assert fit.inseparable == [["chi", "mass"]]
    assert any("chi and mass cannot be separated" in each for each in fit.warnings)
    assert fit.values["chi"] * fit.values["mass"] == pytest.approx(plain.values["chi"] * model.mass, rel=0.01)
    assert fit.intervals["chi"][1] == model.parameters["chi"].allowed[1]
    assert fit.intervals["mu"] == pytest.approx(plain.intervals["mu"], rel=0.01)
    assert fit.correlations["chi"]["mass"] < -0.99


def test_other_parameters_that_make_up_for_each_other_are_named(experiment):
    """A thin strip shows how fast the cells in it moved, but not whether that is the jet's peak or its flank."""
    fit = experiment.model.fit(
        experiment.cells(2500)[2], 0.04, free="A, width", mu=1.3, chi=0.6, view=[[-5, 9], [0.5, 0.56]]
    )
    assert fit.inseparable == [["A", "width"]]


def test_a_parameter_without_effect_is_not_identified(experiment):
    cells = experiment.model.sample(1000, 0.04, A=0, seed=0)
    fit = experiment.model.fit(cells, 0.04, free=["mu", "width"], A=0)
    assert [each.split(":")[0] for each in fit.warnings if "identified" in each] == ["width is not identified"]
    assert (fit.A, fit.interval, fit.inseparable) == (0, None, [])


def test_an_interval_that_the_model_cuts_off_says_so(experiment):
    cells = experiment.model.sample(1000, 0.04, A=0, mu=2, chi=0, seed=0)
    fit = experiment.model.fit(cells, 0.02, free=["mu"], A=0, chi=0)
    assert fit.extrapolated
    assert any("the interval of mu is cut off" in each for each in fit.warnings)


def test_three_dimensions_with_a_view():
    model = surrogate.load("colony-3d", threads=1)
    paths = ParticleSolver(model.problem, 4000, 3e-3).solve(0.03, 60, seed=0, chi=0.5)
    fit = model.fit(paths, 0.03, free=["A", "chi"], view=[[0, 9], [-9, 9], [-0.3, 0.6]])
    for name, truth in {"A": 60, "chi": 0.5}.items():
        assert abs(fit.values[name] - truth) < np.ptp(fit.intervals[name]) < truth


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["nu"]}, "takes no 'nu'.*mu"),
        ({"free": ["mu"]}, "needs an amplitude"),
        ({"free": ["A", "A"]}, "named again"),
        ({"free": ["A"], "A": 3}, "cannot be given"),
        ({"A": 3}, "nothing is left to fit"),
        ({"chi": [0.1, 0.2]}, "one number"),
        ({"chi": 7}, "allowed range"),
        ({"t": None}, "no time column"),
        ({"t": "soon"}, "must be a number"),
        ({"t": [0.01, 0.02]}, "one value for each cell"),
        ({"t": [0.01, np.nan, 0.01]}, "allowed range"),
        ({"t": 30}, "time scale"),
        ({"tracks": [1, 2]}, "one value for each cell"),
        ({"view": [[1, 0], [0, 1]]}, r"pairs \(low, high\)"),
        ({"view": [[5, 6], [0, 1]]}, "no cell lies inside"),
        ({"units": {"origin": [1, 2, 3]}}, "must have 2 numbers"),
    ],
)
def test_bad_options(experiment, options, message):
    with pytest.raises(surrogate.InputError, match=message):
        experiment.model.fit(np.zeros((3, 2)), **{"t": 0.02} | options)
