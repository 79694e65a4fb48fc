"""A parameter's name stands beside our keywords, columns and dimensions, and may be mistaken for none of them."""

import ast
import inspect
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import surrogate
from serving.api.models import listing
from serving.app import CALLS
from serving.catalog import Catalog
from serving.settings import Settings
from surrogate import InputError, Model, Problem
from surrogate.bundles import bundle, weights
from surrogate.commands.chemical import chemical
from surrogate.commands.collapse import collapse
from surrogate.commands.density import density
from surrogate.commands.drift import drift
from surrogate.commands.paths import paths
from surrogate.commands.summary import summary
from surrogate.inference import draws
from surrogate.physics import names

ROOT = Path(surrogate.__file__).parents[1]
PROBLEM = """
dim = 2
mass = 5
final_time = 0.1
chi = {{ range = [0, 1], name = "{chi}" }}
start = [{{ shape = "ball", center = [0, 0], radius = 1 }}]
chemical.imposed = "{slope} * x"
parameters.{slope} = [0, 1]
"""


def keywords(function):
    """The arguments that a function takes by name, beside the parameters that go to its `**`."""
    signature = inspect.getfullargspec(function)
    return {*signature.args, *signature.kwonlyargs} - {"A"} if signature.varkw else set()


LATER_KEYWORDS = [
    (method, name)
    for method, function in inspect.getmembers(Model, inspect.isfunction)
    for name in sorted(keywords(function) - names.ALWAYS)
]

pytestmark = pytest.mark.filterwarnings("ignore::surrogate.AccuracyWarning")


def free(candidates):
    """Those of the names that a new parameter may have. The amplitude's is its own."""
    assert candidates
    return {name for name in candidates if name != "A" and not names.is_reserved(name)}


@pytest.fixture
def stored(tmp_path):
    """Gives a model of an earlier release in which the parameter y0 has some other name."""

    def renamed(record, name):
        return type(record).model_validate_json(record.model_dump_json().replace('"y0"', f'"{name}"'))

    def make(name):
        manifest, files = bundle.read(ROOT / "tests/frozen/bundle-2")
        header, arrays = weights.read(files[bundle.WEIGHTS], "weights")
        files[bundle.WEIGHTS] = weights.dumps(renamed(header, name), arrays)
        bundle.write(tmp_path / name, renamed(manifest, name), files)
        return surrogate.load(tmp_path / name, engine="fused", tolerance=1)

    return make


@pytest.mark.parametrize("name", ["strays", "chain", "peak", "mean_x", "mass_inside_2", "group", "seed"])
@pytest.mark.parametrize(("place", "key"), [("chi", "chi"), ("slope", "parameters.*")])
def test_a_problem_file_with_a_reserved_name_is_refused(tmp_path, name, place, key):
    (file := tmp_path / "problem.toml").write_text(PROBLEM.format(**{"chi": "pull", "slope": "slope", place: name}))
    with pytest.raises(InputError, match=f"{key}: the name '{name}' is taken"):
        Problem.read(file)


def test_the_names_of_the_physics_are_free(tmp_path):
    (file := tmp_path / "problem.toml").write_text(PROBLEM.format(chi="peak_pull", slope="gradient"))
    assert list(Problem.read(file).parameters) == ["peak_pull", "gradient"]
    keys = {"chi", "decay", "width", "offset", "wavenumber", "mu", "mass", "epsilon", "secretion", "saturation"}
    keys |= {"radius", "sigma", "weight", "center"}
    assert free(keys) == keys


def test_every_keyword_beside_the_parameters_is_reserved():
    files = [file for package in ("surrogate", "training", "serving") for file in (ROOT / package).rglob("*.py")]
    signatures = [
        node for file in files for node in ast.walk(ast.parse(file.read_bytes())) if type(node) is ast.arguments
    ]
    taking = [each for each in signatures if each.kwarg and each.kwarg.arg == "parameters"]
    assert not free({argument.arg for each in taking for argument in each.args + each.kwonlyargs})


def test_every_field_of_a_url_is_reserved():
    with_points = [route.schema.model_fields for route in CALLS if "points" in route.schema.model_fields]
    assert not free(set().union(*with_points))
    page = (ROOT / "serving/explorer/static/state.js").read_text()
    assert not free(set(re.findall(r'\b(?:set|setting)\("(\w+)"', page)))


def test_every_column_and_dimension_is_reserved(tmp_path):
    grid, found = "--grid 0,0,0 -t 0.01", set()
    runs = [(summary, "-t 0.01 --radii 1"), (paths, "-t 0.01 -n 1 --seed 0"), (density, f"{grid} --log")]
    for command, options in [*runs, (chemical, f"{grid} --gradient"), (drift, grid), (collapse, "")]:
        result = CliRunner().invoke(command, f"-m ball {options}", catch_exceptions=False)
        found.update(result.stdout.splitlines()[0].split(","))
    surrogate.write_ensemble(surrogate.load("shear"), tmp_path / "cells.h5", n=1, t=0.01, A=1, paths=True)
    draws.write(tmp_path / "draws.nc", {"A": np.zeros((2, 2))}, force=False)
    with h5py.File(tmp_path / "cells.h5") as cells, h5py.File(tmp_path / "draws.nc") as posterior:
        found.update(cells, cells["VTKHDF/PointData"], posterior["posterior"])
    assert not free(found)


def test_a_stored_model_with_a_reserved_name_answers_as_before(stored):
    before, model, given = stored("y0"), stored("strays"), {"A": 3, "decay": 1}
    cells = before.sample(50, 0.01, seed=0, y0=0.1, **given)
    np.testing.assert_array_equal(model.sample(50, 0.01, seed=0, strays=0.1, **given), cells)
    likelihoods = [each.likelihood(cells, 0.01, **given)([0.1]) for each in (before, model)]
    assert likelihoods[0] == likelihoods[1]
    fits = before.fit(cells, 0.01, y0=0.1, decay=1), model.fit(cells, 0.01, strays=0.1, decay=1)
    assert fits[0].values == fits[1].values
    assert b'"strays"' in b"".join(listing(Catalog(Settings(models=str(model.path)))).pieces)


@pytest.mark.parametrize(("method", "name"), [("likelihood", "strays"), *LATER_KEYWORDS])
def test_an_ambiguous_keyword_is_an_error(stored, method, name):
    call = getattr(stored(name), method)
    needed = {"x": np.zeros((5, 2)), "t": 0.01, "times": [0.01], "n": 1}
    arguments = {key: needed[key] for key in needed.keys() & inspect.signature(call).parameters}
    with pytest.raises(InputError, match=f"'{name}' is ambiguous"):
        call(**arguments, decay=1, A=3, **{name: 0.1})


def test_an_ambiguous_column_is_an_error(stored, tmp_path):
    options = ["-m", str(stored("peak").path), "-t0.01", "-A3", "-pdecay=1", "-ppeak=0"]
    with pytest.raises(InputError, match="'peak' is ambiguous"):
        CliRunner().invoke(summary, options, catch_exceptions=False)
    for ending in draws.ENDINGS:
        with pytest.raises(InputError, match="'chain' is ambiguous"):
            draws.write(tmp_path / f"draws{ending}", {"chain": np.zeros((2, 2))}, force=False)
