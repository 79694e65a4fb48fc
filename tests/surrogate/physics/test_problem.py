import math
import re

import pytest

from surrogate import InputError, Problem
from surrogate.bundles import bundle

SHEAR = (bundle.ARTIFACTS / "shear" / bundle.PROBLEM).read_text()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("radius = 1", "radius = -1", "start[0].radius: Input should be greater than 0"),
        ("radius = 1", "sigma = 1", "start[0]: a ball needs `radius`"),
        ("center = [0, 0]", "center = [0, 0, 0]", "start[0].center: needs 2 coordinates"),
        ("final_time", "final_tim", "final_tim: unknown key (did you mean `final_time`?)"),
        ("dim = 2", "dim = 2\ntau = 1", "tau: unknown key (the chemical's time constant is `epsilon`)"),
        ("dim = 2", "dim = 2\ngrowth = 1", "growth: unknown key (cells that divide or die are"),
        ("radius = 1", "radius = 1\nwieght = 1", "start[0].wieght: unknown key (did you mean `weight`?)"),
        ("radius = 1", "sigma = [0.5, 0.2]", "write `sigmas`"),
        ("radius = 1", "radius = 1\nangle = 1", "start[0]: a ball takes no `angle`"),
        ("dim = 2", "dim = 2\ndomain = { lower = [0, 1], upper = [1, 1] }", "y runs from 1 to 1"),
        ("dim = 2", "dim = 2\ndomain = { lower = [-inf, 0], upper = [1, 1] }", "x is open at one end only"),
        ("dim = 2", "dim = 2\ndomain = { lower = [-inf, 1], upper = [inf, 2] }", "center[1]: must lie in the domain"),
        ("final_time = 0.02", "final_time = nan", "final_time"),
        ("final_time = 0.02", "final_time = true", "final_time"),
        ("A = [1, 100]", "A = [100, 1]", "flow.A: must be"),
        ("dim = 2", "dim = 4", "dim: Input should be 1, 2 or 3"),
        ('name = "shear"', 'name = "../x"', "name"),
        ("format = 1", "format = 5", "has format 5"),
        ("dim = 2", "dim = ", "line 4"),
    ],
)
def test_a_mistake_is_reported_with_its_key(tmp_path, old, new, cause):
    (tmp_path / "problem.toml").write_text(SHEAR.replace(old, new))
    with pytest.raises(InputError, match=re.escape(cause)):
        Problem.read(tmp_path / "problem.toml")


@pytest.mark.parametrize(
    ("name", "time"), [("disk", 0.5 / 4), ("two-disks-near", 0.445 / 3), ("two-disks-far", 2.5 / 8)]
)
def test_virial_bound(name, time):
    assert Problem.read(bundle.ARTIFACTS / name / bundle.PROBLEM).virial_time == pytest.approx(time)


def test_there_is_no_bound_below_the_critical_mass(problem):
    assert problem(mass="7.9 pi").mass == 7.9 * math.pi
    assert problem(mass="7.9 pi").virial_time is None
    assert problem(dim=3, mass="24 pi").virial_time is None
    assert problem(dim=3, mass="48 pi").virial_time > 1 / 36  # when the same ball collapses without diffusion


FAMILY = """
dim = 2
mass = { range = ["pi", "4 pi"], default = "2 pi" }
final_time = 0.1
chi = [0, 1]

[[start]]
shape = "ball"
center = [0, { range = [-1, 1], name = "y0" }]
radius = [0.5, 1]

[[start]]
shape = "gaussian"
center = [1, 1]
sigma = 0.3

[flow]
kind = "shear"
A = [0, 5]
"""


def test_any_number_may_be_a_range(tmp_path):
    (tmp_path / "family.toml").write_text(FAMILY)
    family = Problem.read(tmp_path / "family.toml")
    assert list(family.parameters) == ["A", "chi", "mass", "radius", "y0"]
    assert Problem.model_validate_json(family.model_dump_json()) == family
    member = family.at(family.parameters.resolve({"A": 2, "chi": 0, "radius": 0.7, "y0": -0.5}))
    assert (member.mass, member.start[0].center, member.amplitude) == (2 * math.pi, (0, -0.5), 2)
    assert not member.parameters
    with pytest.raises(InputError, match="fix them first"):
        family.classical.start.variance  # noqa: B018


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("radius = [0.5, 1]", "radius = [0, 1]", "start[0].radius: Input should be greater than 0"),
        ("chi = [0, 1]", "decay = [-1, 1]", "decay: must be 0 or more"),
        ("chi = [0, 1]", "chi = [0, 1, 2]", "chi: must be a number, or a range"),
        ('default = "2 pi"', "default = 1", "mass: the default, 1, must lie in the range"),
        ('default = "2 pi"', "defualt = 4", "mass: unknown key 'defualt'"),
        ('name = "y0"', 'name = "seed"', "start[0].center[1]: the name 'seed' is taken"),
        ('name = "y0"', 'name = "y 0"', "must be a letter"),
        ('name = "y0"', 'name = "chi"', "start[0].center[1]: chi is also called 'chi'"),
        ("center = [1, 1]", "center = [[0, 1], [0, 1]]", "start[1].center[0] is also called 'center'"),
        ("final_time = 0.1", "final_time = [0.1, 1]", "final_time"),
        ('kind = "shear"', 'kind = "kolmogorov"\nwidth = [1, 2]', "flow.width: only a shear has one"),
        ('kind = "shear"', 'kind = "shear"\nwavenumber = [1, 2]', "flow.wavenumber"),
    ],
)
def test_a_mistake_in_a_range_is_reported_with_its_key(tmp_path, old, new, cause):
    (tmp_path / "problem.toml").write_text(FAMILY.replace(old, new))
    with pytest.raises(InputError, match=re.escape(cause)):
        Problem.read(tmp_path / "problem.toml")


def test_a_shear_takes_no_wavenumber_but_a_file_of_an_earlier_format_still_opens(tmp_path):
    text = FAMILY + "wavenumber = 3\n"
    (tmp_path / "new.toml").write_text(text)
    (tmp_path / "old.toml").write_text("format = 2\n" + text)
    with pytest.raises(InputError, match="only a Kolmogorov flow has one"):
        Problem.read(tmp_path / "new.toml")
    with pytest.warns(UserWarning, match="so it is ignored"):
        assert Problem.read(tmp_path / "old.toml").flow.wavenumber == 1


def test_a_query_may_be_negative_only_where_the_range_is(problem):
    signed = problem(chi=[-1, 1], flow={"kind": "shear", "A": [-4, 4]}).parameters
    assert (signed["chi"].allowed, signed["A"].allowed) == ((-1.5, 1.5), (-6, 6))
    unsigned = problem(chi=[0, 1], flow={"kind": "shear", "A": [0, 4]}).parameters
    assert (unsigned["chi"].allowed, unsigned["A"].allowed) == ((0, 1.25), (0, 400))
