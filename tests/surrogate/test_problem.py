import math
import re

import pytest

from surrogate import InputError, Problem, bundle

SHEAR = (bundle.ARTIFACTS / "shear" / bundle.PROBLEM).read_text()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("radius = 1", "radius = -1", "start[0].radius: Input should be greater than 0"),
        ("radius = 1", "sigma = 1", "start[0]: a ball needs `radius`"),
        ("center = [0, 0]", "center = [0, 0, 0]", "start[0].center: needs 2 coordinates"),
        ("final_time", "final_tim", "final_tim: unknown key"),
        ("final_time = 0.02", "final_time = nan", "final_time"),
        ("final_time = 0.02", "final_time = true", "final_time"),
        ("A = [1, 100]", "A = [100, 1]", "flow.A: must be"),
        ("dim = 2", "dim = 4", "dim: Input should be 2 or 3"),
        ('name = "shear"', 'name = "../x"', "name"),
        ("format = 1", "format = 3", "has format 3"),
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
