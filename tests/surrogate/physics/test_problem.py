import math
import re

import pytest

from surrogate import InputError, Problem
from surrogate.bundles import bundle
from surrogate.bundles.manifest import Manifest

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


def test_the_solver_takes_any_physical_value_and_a_network_points_to_it(problem):
    family = problem(chi=[0, 1], mu=[1, 2], flow=None)
    physical = family.parameters.unbounded()
    assert physical.resolve({"chi": -50, "mu": 1e-9}) == {"chi": -50, "mu": 1e-9}
    assert family.time.unbounded().check(1e6) == 1e6
    for each, value in ((physical["mu"], 0), (physical["chi"], math.inf), (family.time.unbounded(), -1)):
        with pytest.raises(InputError, match=r"range of finite numbers[^;]*$"):
            each.check(value)
    for each in (family.parameters["mu"], family.time):
        with pytest.raises(InputError, match='engine="solver", or --engine solver'):
            each.check(100)
        with pytest.raises(InputError, match=r"allowed range [^;]*$"):
            each.check(-1)


LINE = {"dim": 1, "domain": {"lower": [0], "upper": [1]}, "start": [{"shape": "uniform"}], "flow": None}


@pytest.mark.parametrize(
    ("imposed", "ranges", "allowed"),
    [
        ("k * x", {"k": [1, 9]}, {"k": (-1, 11)}),
        ("x / k", {"k": [1, 9]}, {"k": (0.5, 11)}),
        ("1 / (x + k)", {"k": [1.5, 9.5]}, {"k": (0.5, 11.5)}),
        ("x * sqrt(9.6 - k)", {"k": [1, 9]}, {"k": (-1, 9.5)}),
        ("log(1 + c * x / K)", {"c": [2, 82], "K": [2, 10]}, {"c": (-0.5, 102), "K": (1, 12)}),
    ],
)
def test_margins_stop_where_the_formulas_do(problem, imposed, ranges, allowed):
    family = problem(**LINE, chemical={"imposed": imposed}, parameters=ranges)
    stored = Problem.model_validate_json(family.model_dump_json())
    assert {name: each.allowed for name, each in stored.parameters.items()} == allowed


def test_numbers_that_nothing_uses_are_refused_but_a_stored_model_keeps_them(problem):
    with pytest.raises(ValueError, match=r"parameters.chi, parameters.mu: no formula uses these.* above"):
        problem(parameters={"chi": 16, "mu": 0.5})
    stored = problem().model_dump() | {"parameters": {"chi": 16}}
    assert Manifest(problem=stored, recipe="default", seed=0, windows=(0, 1), noise_dim=4).problem.named == {"chi": 16}


def test_a_file_reads_as_people_type_it(problem):
    plain = problem(domain={"lower": [-2, -2], "upper": [2, 2], "boundary": ["periodic", "walls"]})
    typed = plain.model_dump() | {"dim": "2"}
    typed["start"][0]["shape"], typed["flow"]["kind"] = "Ball", "Shear"
    typed["domain"]["boundary"] = ["Periodic", "WALLS"]
    assert Problem.model_validate(typed) == plain


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("deep = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        (
            "[" + ".".join(["chemical", "start", *"a" * 3000]) + "]",
            "nested too deeply|chemical.start: must be a formula",
        ),
        ("#" * 2**20, "one may have 1 MiB"),
        ('[[start]]\nshape = "cells"\nfile = "never read.csv"\n' * 32, "start: 33 components is more than the limit"),
        ("[chemical]\ndiffusivity = 2", "chemical.diffusivity: unknown key .divide the chemical's equation"),
        ("[chemical]\ndecay = 2", "chemical.decay: unknown key .it belongs above the file's first table"),
    ],
    ids=["arrays", "tables", "size", "components", "diffusivity", "misplaced"],
)
def test_a_file_that_cannot_be_used_says_why(tmp_path, more, cause):
    (tmp_path / "problem.toml").write_text(f"{SHEAR}\n{more}")
    with pytest.raises(InputError, match=cause):
        Problem.read(tmp_path / "problem.toml")


@pytest.mark.parametrize("name", ["of", "engine", "tolerance", "initial", "sign", "erf", "slope"])
def test_a_file_of_an_earlier_format_keeps_a_name_that_has_a_meaning_now(problem, name):
    older = problem(**LINE, chemical={"imposed": f"{name} * x"}, parameters={name: [0, 1]})
    assert (older.format, list(older.parameters)) == (3, [name])


@pytest.mark.parametrize(
    "news",
    [
        {"chi": {"range": [0, 1], "description": "The pull"}},
        {"chemical": {"imposed": "erf(x)"}},
        {"chemical": {"imposed": "x / k"}, "parameters": {"k": [1, 9]}},
        {"chemical": {"imposed": "x^n"}, "parameters": {"n": 2}},
        {"chemical": {"imposed": "A * x"}, "parameters": {"A": [0, 1]}},
        {"training": {"sweeps": 1}},
        {"training": {"couplings": 0}},
    ],
)
def test_a_problem_has_the_oldest_format_that_can_state_it(problem, news):
    plain = problem(**LINE, format=4).model_dump()
    assert plain["format"] == 3
    assert not plain.keys() & {"cells", "fields", "names", "margins"}
    assert not plain["training"].keys() & {"runs", "sweeps"}
    assert problem(**LINE, **news).format == 4
