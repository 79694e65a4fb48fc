"""What cannot be trained is refused at once, with its key and something that works."""

import pytest
from pydantic import ValidationError

from surrogate import InputError
from training import train

BOX = {"lower": [-1, -1], "upper": [1, 1]}
RING = BOX | {"boundary": ["periodic", "walls"]}
SHEAR = {"kind": "shear", "A": 1}


def formula(*velocity):
    return {"kind": "formula", "A": 1, "velocity": velocity}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain": BOX, "flow": formula("1", "0")}, r"flow.velocity: .* through the wall at x = -1.*make x periodic"),
        ({"domain": RING, "flow": formula("x", "0")}, "flow.velocity: differs between x = -1 and 1.*period 2"),
        ({"domain": BOX | {"boundary": "periodic"}, "flow": {"kind": "kolmogorov", "A": 1}}, "flow.kind: differs"),
        ({"domain": RING, "chemical": {"imposed": "x^2"}}, "chemical.imposed: differs"),
        ({"domain": BOX, "chemical": {"imposed": "log(x)"}}, r"chemical.imposed: is not finite at \(-"),
        ({"saturation": 0.1}, "saturation: .* keep `decay` or `epsilon` above 0"),
        ({"domain": BOX, "saturation": 1, "decay": 1, "chemical": {"imposed": "2 * x"}}, "saturation: .* pole"),
        ({"domain": BOX, "training": {"sources": 100}}, "training.sources: .* use `modes`"),
        ({"training": {"lenses": 2}}, "training.lenses: needs a domain"),
        ({"training": {"sweeps": 1}}, "training.sweeps: needs a domain"),
        ({"flow": SHEAR, "training": {"couplings": 0, "radial": False}}, "training.couplings: 0 needs warps"),
        ({"flow": SHEAR, "training": {"couplings": 0, "warps": 8}}, "training.couplings: 0 needs .* radial = false"),
        ({"flow": {"kind": "cellular", "A": 1}}, 'flow.kind: .* kind = "formula"'),
    ],
)
def test_it_is_refused_before_training(problem, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        train(problem(**{"flow": None} | changes), tmp_path / "model")
    assert not list(tmp_path.iterdir())


def test_a_member_at_the_end_of_a_range_is_named(problem, tmp_path):
    changes = {
        "domain": BOX,
        "flow": formula("cos(k * x)", "0"),
        "parameters": {"k": {"range": [1, "pi / 2"], "default": "pi / 2"}},
    }
    with pytest.raises(InputError, match=r"through the wall.*\(at k = 1\)"):
        train(problem(**changes), tmp_path / "model")


def test_a_built_in_flow_into_a_wall_cannot_be_stated(problem):
    with pytest.raises(ValidationError, match=r"flow.kind: a shear flow runs along x.*make x periodic or open"):
        problem(domain=BOX)


def test_a_flow_cannot_be_added_to_a_model_that_has_none(problem, tmp_path):
    import surrogate

    wider = problem(**surrogate.load("disk").problem.model_dump() | {"flow": {"kind": "shear", "A": [0, 10]}})
    with pytest.raises(InputError, match="flow: cannot be added to the model to extend"):
        train(wider, tmp_path / "model", base="disk")
