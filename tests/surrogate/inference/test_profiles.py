"""Fits of densities, counts and images. The scratch assays come from code that shares nothing with the solver."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

import surrogate
from benchmarks import assays
from surrogate import AccuracyWarning, InputError, Problem, Profiles
from surrogate.commands.fit import fit as command

TRUTH = {"D": 1000, "growth": 0.05}
EXAMPLES = Path(__file__).parents[3] / "examples" / "problems"


@pytest.fixture(scope="module")
def scratch():
    return surrogate.load(assays.PROBLEM)


def simulated(kind, seed=1):
    return assays.KINDS[kind](**TRUTH, random=np.random.default_rng(seed))


def assert_finds(fit, truth, within):
    """The truth is inside intervals of 99.9%, and those of 95% are no wider than a share of it on either side."""
    assert fit.usable
    for name, value in truth.items():
        half = np.ptp(fit.intervals[name]) / 2
        assert abs(fit.values[name] - value) < 1.7 * half and half < within * value, (name, fit.intervals)


@pytest.mark.parametrize("kind", [pytest.param("white", marks=pytest.mark.quick), *list(assays.KINDS)[1:]])
def test_each_kind_of_data_gives_back_its_parameters(scratch, kind):
    data, options = simulated(kind)
    assert_finds(scratch.fit(data, **options), TRUTH, within=0.6)


def test_an_image_gives_back_its_factor_and_its_background(scratch):
    (found,) = scratch.fit(simulated("film")[0]).measurement
    assert (found["factor"], found["background"]) == pytest.approx((400 / assays.PACKED, 100), rel=0.05)


def test_related_noise_widens_the_intervals(scratch):
    """The same residuals are fitted as they are, and shuffled."""
    exact = assays.exact(**TRUTH)
    residuals = simulated("related")[0].values - exact.ravel()
    widths = [
        np.ptp(scratch.fit(assays.table(density=(exact + each.reshape(exact.shape))[None])).intervals["growth"])
        for each in (residuals, np.random.default_rng(0).permutation(residuals))
    ]
    assert widths[0] > 1.4 * widths[1]


def test_a_start_from_the_data_replaces_a_wrong_one_in_the_file():
    fields = Problem.read(assays.PROBLEM).model_dump(exclude_none=True)
    fields["cells"]["u"]["start"] = 0.001
    model, data = surrogate.load(Problem.model_validate(fields)), assays.table(density=assays.exact(**TRUTH)[None])
    assert model.fit(data, initial="data").values == pytest.approx(TRUTH, rel=0.03)
    with pytest.warns(AccuracyWarning, match='initial="data"'):
        assert model.fit(data).rejected


def test_a_rejected_fit_has_no_intervals_and_no_posterior_and_a_worse_aic(scratch):
    data, options = simulated("lattice")
    with pytest.warns(AccuracyWarning, match="free some of growth"):
        bad = scratch.fit(data, free=["D"], growth=0.01, **options)
    assert not bad.usable and np.isnan(bad.intervals["D"]).all()
    assert bad.aic > scratch.fit(data, **options).aic + 100
    with pytest.raises(InputError, match="fits the profiles of u badly"):
        scratch.posterior(data, free=["D"], growth=0.01, **options)


def test_the_likelihood_is_smooth_and_peaks_at_the_estimate(scratch):
    data = simulated("white")[0]
    likelihood, peak = scratch.likelihood(data), np.array([*scratch.fit(data).values.values()])
    theta = peak * 1.05
    steps = np.diag(1e-5 * theta)
    slopes = (likelihood(theta + steps) - likelihood(theta - steps)) / (2e-5 * theta)
    np.testing.assert_allclose(likelihood.gradient(theta), slopes, rtol=0.05)
    assert likelihood(peak) > max(likelihood(theta), likelihood(peak / 1.05))


def test_what_a_steady_state_cannot_separate_has_open_intervals():
    problem = Problem(
        name="slope",
        dim=1,
        final_time=50,
        domain={"lower": [0], "upper": [1]},
        parameters={"mu": [0.5, 2], "chi": [1, 4]},
        cells={"n": {"diffusion": "mu", "taxis": {"c": "chi"}, "start": 1}},
        fields={"c": {"given": "x"}},
    )
    edges = np.linspace(0, 1, 41)
    counts = np.random.default_rng(0).poisson(3e4 * np.diff(np.exp(2 * edges)))
    fit = surrogate.load(problem).fit(Profiles(edges[:-1] + 1 / 80, 50, count=counts))
    assert fit.inseparable == [["mu", "chi"]]
    assert fit.intervals == {"mu": (0.5, 2), "chi": (1, 4)}
    assert fit.values["chi"] / fit.values["mu"] == pytest.approx(2, rel=0.02)


def test_sets_of_a_population_along_the_radius_and_of_a_field_are_fitted_together():
    problem = Problem(
        name="cloud",
        dim=2,
        final_time=1,
        parameters={"mu": [0.2, 2], "fading": [0.2, 3]},
        cells={"n": {"diffusion": "mu", "start": "exp(-r^2 / 2)"}},
        fields={"c": {"reaction": "-fading * c", "start": "exp(-r^2 / 8)"}},
    )
    random, r, variance = np.random.default_rng(0), np.arange(0.05, 5, 0.1), 1 + 2 * 0.7
    cells = np.exp(-(r**2) / (2 * variance)) / variance + random.normal(0, 0.005, r.shape)
    field = np.exp(-1.3 - r**2 / 8) + random.normal(0, 0.005, r.shape)
    data = [Profiles(r, 1, density=values, axes="r", of=of) for of, values in (("n", cells), ("c", field))]
    assert_finds(surrogate.load(problem).fit(data), {"mu": 0.7, "fading": 1.3}, within=0.05)


def test_a_table_of_counts_is_not_taken_for_single_cells(tmp_path):
    model, truth = surrogate.load("chamber"), {"mu": 1.3, "gradient": 2}
    cells = model.solver().sample(20_000, 0.2, chi=0.6, seed=0, **truth)
    counts, edges, _ = np.histogram2d(*cells.T, 16, [[-1, 1]] * 2)
    x, y = np.meshgrid(*[edges[:-1] + 1 / 16] * 2, indexing="ij")
    rows = np.c_[x.ravel(), y.ravel(), counts.ravel()]
    np.savetxt(tmp_path / "bins.csv", rows, "%g", ",", header="x,y,count", comments="")
    words = [str(tmp_path / "bins.csv"), "-m", "chamber", "-t", "0.2", "-p", "chi=0.6", "--free", "mu,gradient"]
    found = json.loads(CliRunner().invoke(command, [*words, "--json"], catch_exceptions=False).stdout)
    assert found["values"] == pytest.approx(truth, rel=0.1)


def test_the_command_draws_a_fit_and_exits_with_3_on_a_rejected_one(tmp_path):
    data = simulated("lattice")[0]
    rows = np.c_[data.x, data.t, data.groups.astype(int), data.values]
    np.savetxt(tmp_path / "wells.csv", rows, "%g", ",", header="Position,Time,Well,Dens", comments="")
    words = [str(tmp_path / "wells.csv"), "-m", str(assays.PROBLEM), "--initial", "data", "--json"]
    words += ["--columns", "x=Position,t=Time,density=Dens"]
    good = CliRunner().invoke(command, [*words, "--plot", str(tmp_path / "fit.png")], catch_exceptions=False)
    assert good.exit_code == 0 and (tmp_path / "fit.png").stat().st_size > 20_000
    assert json.loads(good.stdout)["values"] == pytest.approx(TRUTH, rel=0.3)
    bad = CliRunner().invoke(command, [*words, "-p", "growth=0.01"], catch_exceptions=False)
    assert (bad.exit_code, json.loads(bad.stdout)["intervals"]) == (3, {"D": [None, None]})


def test_two_parameters_of_the_invasion_come_back_from_a_noisy_image(tmp_path):
    model, truth = surrogate.load("invasion"), {"mu": 0.0013, "chi": 0.007}
    middles = (np.arange(128) + 0.5) / 128 - 0.5
    density = model.solver().density(np.stack(np.meshgrid(middles, middles), -1), 4, **truth)
    pixels = np.random.default_rng(0).poisson(40 + 150 * density / density.max()).astype(np.uint16)
    tifffile.imwrite(tmp_path / "tumour.tif", pixels, imagej=True, resolution=(128, 128), metadata={"unit": "cm"})
    image = surrogate.read_profiles(tmp_path / "tumour.tif")
    fit = model.fit(image, 4, free=list(truth), units=surrogate.Units(origin=(0.5, 0.5)))
    assert_finds(fit, truth, within=0.1)


def test_where_a_networks_error_could_matter_the_solver_finishes_the_fit():
    model, random = surrogate.load("expansion"), np.random.default_rng(0)
    r, truth = np.arange(0.1, 30, 0.2), {"chi": 1.2, "growth": 0.75}
    exact = model.solver().density(np.c_[r, 0 * r], 6, **truth)
    for noise, engine in ((0.3, "network"), (0.001, "solver")):
        data = Profiles(r, 6, density=random.normal(exact, noise * exact.max()), axes="r", width=0)
        fit = model.fit(data, free=list(truth))
        assert fit.answered_by == engine
    assert fit.values == pytest.approx(model.solver().fit(data, free=list(truth)).values, rel=0.002)
