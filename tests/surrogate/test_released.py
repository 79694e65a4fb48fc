"""What a release's programs import, and the objects that they pickled. Never regenerate the pickles."""

import inspect
import json
import pickle
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import surrogate
from surrogate import _moved

FROZEN = Path(__file__).parents[1] / "frozen"


@pytest.mark.parametrize("former", _moved.HOMES)
def test_a_former_module_has_the_names_of_its_new_home(former):
    module, home = import_module(former), import_module(_moved.HOMES[former][0])
    names = {name: value for name, value in vars(home).items() if name[0] != "_" and not inspect.ismodule(value)}
    assert {name: getattr(module, name) for name in names} == names
    with pytest.raises(AttributeError, match=former):
        module.nothing  # noqa: B018


def test_former_modules_are_still_attributes_of_the_package():
    assert surrogate.bundle.DEFAULT == "shear"
    assert surrogate.files.cells.Cells is surrogate.Cells


def test_a_pickled_likelihood_gives_the_values_that_it_gave():
    old = pickle.loads((FROZEN / "likelihood-2.pickle").read_bytes())  # It has tracks and a view.
    for likelihood in (old["likelihood"], pickle.loads(pickle.dumps(old["likelihood"]))):
        np.testing.assert_allclose(likelihood(old["theta"]), old["values"], atol=1e-4)
        np.testing.assert_allclose(likelihood.gradient(old["theta"]), old["gradients"], rtol=1e-2)


def test_pickled_objects_open_and_work():
    old = pickle.loads((FROZEN / "objects-2.pickle").read_bytes())
    answers, new = json.loads((FROZEN / "bundle-2-answers.json").read_text()), surrogate.load(FROZEN / "bundle-2")
    query = answers["query"]
    assert old["problem"].model_dump() == old["model"].problem.model_dump() == new.problem.model_dump()
    assert old["problem"].at(old["query"]).variance == new.problem.at(new.query(**query)).variance
    assert old["problem"] == new.problem
    assert old["parameters"] == new.parameters
    assert old["assessment"] == old["model"].assess(**query) == new.assess(**query)
    np.testing.assert_allclose(
        old["model"].log_density(answers["particles"], **query), answers["log_density"], atol=1e-4
    )
    np.testing.assert_allclose(old["summary"].mean, old["model"].summary(**query).mean, atol=1e-5)
    fit = new.fit(old["cells"], free=["A"], **{name: query[name] for name in ("decay", "y0", "M")})
    assert old["fit"].values == pytest.approx(fit.values, abs=1e-3)
    assert (old["fit"].warnings, old["fit"].method, old["fit"].motion) == (fit.warnings, "positions", {})
    assert old["units"] == surrogate.Units(scale=2.0)
