"""Problem files with tables of populations and fields."""

import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

from surrogate import InputError, Problem
from surrogate.bundles import bundle
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.physics.laws import Site

pytestmark = pytest.mark.quick

HUNT = """
format = 4
dim = 2
final_time = 3

[domain]
lower = [0, -1]
upper = [4, 1]
boundary = ["walls", "periodic"]

[parameters]
pull = { range = [0.5, 2], default = 1, description = "How strongly hunters follow the scent" }
n = 2

[flow]
kind = "formula"
A = 0.5
velocity = ["0", "t * x"]

[cells.hunters]
diffusion = "0.1 * hunters"
taxis = { scent = "pull / sqrt(1 + slope^2)", prey = "prey^n", light = -1 }
reaction = "hunters * (prey - 1)"
start = "exp(-x)"
boundary = { x_lower = { influx = "1 + sin(t)" } }

[cells.prey]
diffusion = 1
mass = 3
start = [{ shape = "ball", center = [0.2, 0.9], radius = 0.5 }]

[fields.scent]
instant = true
diffusion = 2
reaction = "prey - scent"

[fields.cover]
carried = true
start = "1 - 0.5 * hunters"
boundary = { x_upper = { value = 1 } }

[fields.light]
given = "day * x"

[fields.day]
given = "cos(t)"
"""
CLASSICAL = """
format = 4
dim = 2
final_time = 0.1

[parameters]
D = { range = [0.5, 2], default = 1 }
lag = [0, 1]
k = 3

[cells.u]
diffusion = "D"
taxis = { v = 0.7 }
mass = "4 pi"
start = [{ shape = "gaussian", center = [0, 0], sigma = 0.5 }]

[fields.v]
diffusion = "1 / lag"
reaction = "(2 * u - k * v) / lag"
"""


@pytest.fixture
def read(tmp_path):
    def problem(text, old="", new=""):
        assert old in text
        (tmp_path / "problem.toml").write_text(text.replace(old, new))
        return Problem.read(tmp_path / "problem.toml")

    return problem


def test_the_laws_are_those_of_the_file(read):
    equation = read(HUNT).at({"pull": 2.0}).equation
    hunters, fields = equation.cells["hunters"], equation.fields
    levels = {"hunters": 3.0, "prey": 2.0}
    site = Site([0.5, 0.0], 2.0, levels, {"scent": [0.6, 0.8], "prey": [1.0, 0.0], "light": [0.0, 5.0]})
    assert (hunters.diffusion(site), hunters.reaction(site)) == pytest.approx((0.3, 3))
    assert equation.drift(site, "hunters") == pytest.approx([0.6 * 2**0.5 + 4, 0.8 * 2**0.5 - 5 + 0.5])
    assert equation.drift(site, "prey") == [0, 0.5]
    assert hunters.boundary[0, 0].kind == "influx"
    assert hunters.boundary[0, 0].law(site) == pytest.approx(1 + math.sin(2))
    assert fields["cover"].start(site) == pytest.approx(1 - math.exp(-0.5) / 2)
    assert fields["light"].imposed(site) == pytest.approx(math.cos(2) / 2)
    assert fields["light"].imposed.gradient(site) == pytest.approx([math.cos(2), 0])
    assert (fields["light"].imposed.names, hunters.taxis["scent"].names) == ({"t", "x"}, {"slope"})
    assert [each.is_conserved for each in equation.cells.values()] == [False, True]
    assert (fields["cover"].diffusion.is_zero, fields["scent"].diffusion.is_zero) == (True, False)


def test_laws_take_symbols_for_the_site_and_the_parameters(read):
    scope = s.Scope()
    pull, slope = scope.input("pull"), scope.input("slope", varying=True)
    law = read(HUNT).at({"pull": pull}).equation.cells["hunters"].taxis["scent"]
    function = Function(scope, {"chi": law(Site([0.0, 0.0], slopes={"scent": [slope, slope]}))})
    (found,) = Interpreter(function)(np.array([6.0]), np.array([[0.0], [2.0]]))
    np.testing.assert_allclose(found[:, 0], [6, 2])


def test_components_keep_their_mass_across_walls_and_periodic_edges(read):
    start = read(HUNT).equation.cells["prey"].start
    x, y = (np.arange(800) + 0.5) / 200, (np.arange(400) + 0.5) / 200 - 1
    assert start(Site(np.ix_(x, y))).sum() / 200**2 == pytest.approx(3, rel=2e-3)


def test_each_component_may_have_its_own_mass(read):
    two = 'start = [{ shape = "uniform", mass = 8 }, { shape = "gaussian", center = [2, 0], sigma = 0.1, mass = 2 }]'
    old = re.search(r"mass = 3\nstart = .*", HUNT)[0]
    start = read(HUNT, old, two).equation.cells["prey"].start
    assert start(Site([np.array([0.1, 2]), np.zeros(2)])) == pytest.approx([1, 1 + 2 / (2 * math.pi * 0.01)])


def test_the_frozen_file_of_format_4_means_what_it_did():
    problem = Problem.read(Path(__file__).parents[2] / "frozen" / "problem-4.toml")
    assert problem.parameters.typical() == {"pull": 1, "mass": 3}
    equation = problem.at(problem.parameters.typical()).equation
    site = Site([2.2, 0.0], 1.0, {"hunters": 2.0, "prey": 3.0, "scent": 1.0}, {"scent": [0.0, 3**0.5]})
    assert {law.key: law(site) for law in equation.laws() if not law.is_zero} == pytest.approx(
        {
            "flow.velocity[1]": 2.2,
            "cells.hunters.diffusion": 0.3,
            "cells.hunters.reaction": 4,
            "cells.hunters.start": math.erfc(2.2),
            "cells.hunters.boundary.x_lower.influx": 1 + math.sin(1),
            "cells.hunters.taxis.scent": 0.5,
            "cells.hunters.taxis.prey": 0.09,
            "cells.hunters.taxis.light": -1,
            "cells.prey.diffusion": 1,
            "cells.prey.start": 2 / 8 + math.exp(-0.5) / (2 * math.pi * 0.04),
            "fields.scent.diffusion": 2,
            "fields.scent.reaction": 2,
            "fields.cover.diffusion": 0.1,
            "fields.cover.start": 2 - math.erfc(2.2) / 2,
            "fields.cover.boundary.x_upper.value": 2,
            "fields.light.given": 2.2 * math.cos(1),
        }
    )
    kinds = [(each.instant, each.carried, each.given) for each in equation.fields.values()]
    assert kinds == [(True, False, False), (False, True, False), (False, False, True)]


def test_a_system_survives_being_stored_and_sent(read):
    problem = read(HUNT)
    assert Problem.model_validate_json(problem.model_dump_json()) == problem
    assert pickle.loads(pickle.dumps(problem)) == problem
    assert (problem.format, problem.mu, problem.is_classical) == (4, None, False)
    assert problem.parameters["pull"].description == "How strongly hunters follow the scent"
    with pytest.raises(InputError, match="the loss cannot represent the system of hunters, prey"):
        problem.classical_for("the loss")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("(prey - 1)", "(pray - 1)", r"cells.hunters.reaction: .*'pray' is unknown \(did you mean 'prey'"),
        ("0.1 * hunters", "slope", "cells.hunters.diffusion: .*'slope' is unknown"),
        ("{ scent =", "{ sent =", "cells.hunters.taxis.sent: is no field or population .*'scent'"),
        ("\nn = 2", "\nn = 2\nidle = 1\nspare = [0, 1]", "parameters.idle, parameters.spare: no formula uses these"),
        ("0.1 * hunters", "hunters - 0.5", r"cells.hunters.diffusion: is negative at the start at \("),
        ("diffusion = 2", "diffusion = -2", "fields.scent.diffusion: is negative"),
        ('"exp(-x)"', '"1 - x"', r"cells.hunters.start: is negative at \("),
        ('"exp(-x)"', '"sqrt(1 - x)"', "cells.hunters.start: is not finite"),
        ('influx = "1 + sin(t)"', "value = -1", "cells.hunters.boundary.x_lower.value: is negative"),
        ("x_upper", "y_upper", "fields.cover.boundary.y_upper: y is periodic"),
        ("x_upper", "z_upper", "there is no z in 2D"),
        ("x_upper", "right", "fields.cover.boundary: 'right' is no wall"),
        ("{ value = 1 }", "1", r"fields.cover.boundary.x_upper: must be \{ value"),
        ("value = 1", "value = 1, influx = 0", "either a `value` or an `influx`"),
        ("value = 1", "flux = 1", "x_upper.flux: unknown key .*`influx`"),
        ("prey - scent", "prey", "fields.scent.instant: the field has no solution: nothing balances"),
        ('diffusion = 2\nreaction = "prey - scent"', "", "fields.scent.instant: the field has no solution: without"),
        ("1 - 0.5 * hunters", "scent", "fields.cover.start: a start cannot read the instant field"),
        ('"cos(t)"', '"light"', "is defined by itself"),
        ('"cos(t)"', '"cos(t)"\ndiffusion = 1', "fields.day: a given field is only its formula"),
        ("mass = 3\n", "", "cells.prey: .* needs a `mass`"),
        ('"exp(-x)"', '"exp(-x)"\nmass = 1', "cells.hunters: .* takes no `mass`"),
        ("radius = 0.5", "radius = -1", r"cells.prey.start\[0\].radius: Input should be greater than 0"),
        ("[0.2, 0.9]", "[0.2, 9]", r"cells.prey.start\[0\].center\[1\]: must lie in the domain"),
        ("diffusion = 1\n", "diffusivity = 1\n", r"cells.prey.diffusivity: unknown key \(it is called `diffusion`"),
        ("diffusion = 1\n", "diffusion = [1, 2]\n", r"cells.prey.diffusion: .* a name under \[parameters\]"),
        ("dim = 2", "dim = 2\nchi = 1", r"chi: does not go with \[cells.NAME\]"),
        ("dim = 2", "dim = 2\ndelta = 0.1", "delta: only the classical equation has one"),
        ("fields.cover", "fields.prey", "cells.prey: is also the name of a field"),
        ("fields.cover", "fields.pull", "fields.pull: is also the name of a parameter"),
        ("fields.cover", "fields.t", "fields.t: formulas use this name"),
        ("fields.cover", 'fields."<b>"', "must be a letter"),
        ("pull", "engine", "parameters.engine: the name 'engine' is taken"),
        ("t * x", "y", "flow.velocity: differs between y = -1 and 1"),
        ("[fields.day]", "".join(f"[fields.f{k}]\n" for k in range(7)) + "[fields.day]", "13 .* more than the limit"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_is_reported_with_its_key(read, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(HUNT, old, new)


@pytest.mark.parametrize(
    ("start", "center"),
    [
        ('"exp(-r^2)"', (0, 0)),
        ('"exp(-(x^2 + y^2) / 2)"', (0, 0)),
        ('"exp(-x^2 - 2 * y^2)"', None),
        ('[{ shape = "ball", center = [1, 2], radius = 1, mass = 1 }]', (1, 2)),
    ],
)
def test_a_radial_system_knows_its_centre(read, start, center):
    assert read(f'dim = 2\nfinal_time = 1\n[cells.u]\nreaction = "u"\nstart = {start}').equation.center == center


def test_in_free_space_a_population_must_fall_off(read):
    with pytest.raises(InputError, match=r"cells.u.start: cannot be integrated"):
        read('dim = 2\nfinal_time = 1\n[cells.u]\nreaction = "u"\nstart = "exp(-x^2)"')


def test_the_short_way_has_the_same_parts():
    chamber = Problem.read(bundle.ARTIFACTS / "chamber" / bundle.PROBLEM)
    equation = chamber.at(chamber.parameters.typical() | {"epsilon": 0.5, "gradient": 2.0}).equation
    cells, chemical = equation.cells["cells"], equation.fields["chemical"]
    site = Site([0.5, 0.0], 0.0, {"cells": 30.0, "chemical": 7.0}, {"chemical": [1.0, 0.0]})
    assert (cells.diffusion(site), chemical.diffusion(site), chemical.imposed(site)) == (1, 2, 5)
    assert chemical.reaction(site) == pytest.approx((30 - 10 * (7 - 5)) / 0.5)
    assert equation.drift(site) == pytest.approx([0.8 / (1 + 0.06 * 7) ** 2, 0])
    assert not chemical.instant
    assert chamber.at(chamber.parameters.typical()).equation.fields["chemical"].instant


def test_the_classical_equation_is_recognised(read):
    found = read(CLASSICAL)
    short = Problem(
        name="problem",
        dim=2,
        final_time=0.1,
        mu={"range": [0.5, 2], "default": 1, "name": "D"},
        epsilon={"range": [0, 1], "name": "lag"},
        chi=0.7,
        decay=3,
        secretion=2,
        mass="4 pi",
        start=[{"shape": "gaussian", "center": [0, 0], "sigma": 0.5}],
    )
    assert found.model_dump(exclude={"names", "format"}) == short.model_dump(exclude={"format"})
    assert list(found.equation.parts) == ["u", "v"]
    assert Problem.model_validate_json(found.model_dump_json()) == found


@pytest.mark.parametrize(("mean", "is_classical"), [(1.5, True), (1.4, False)])
def test_in_a_closed_box_the_classical_source_has_no_mean(read, mean, is_classical):
    text = f"""
    dim = 1
    final_time = 1
    domain = {{ lower = [0], upper = [2] }}
    cells.u = {{ diffusion = 1, taxis.v = 1, start = "1.5 + cos(pi * x)" }}
    fields.v = {{ instant = true, diffusion = 1, reaction = "u - {mean}" }}
    """
    assert read(text).is_classical == is_classical


def test_a_recognised_start_keeps_its_density(read):
    found = read(CLASSICAL, re.search(r"mass = .*\nstart = .*", CLASSICAL)[0], 'start = "k * exp(-r^2)"')
    assert found.is_classical
    assert found.mass == pytest.approx(3 * math.pi)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2 * u -", "2 * u^2 -"),
        ("2 * u -", "2 * u * v -"),
        ("2 * u -", "1 + u -"),
        ("2 * u -", "-u -"),
        ("2 * u -", "D * u -"),
        ("- k * v", "+ k * v"),
        ('"D"', '"2 * D"'),
        ('"D"', '"D * u"'),
        ("v = 0.7", 'v = "1 / (1 + v)"'),
        ("v = 0.7", 'v = "t"'),
        ("v = 0.7", "u = 0.7"),
        ("mass =", 'reaction = "u"\nmass ='),
        ("[fields.v]", "[fields.v]\nstart = 1"),
        ("[fields.v]", '[flow]\nkind = "shear"\nA = 1\n[fields.v]\ncarried = true'),
        ("[fields.v]", '[flow]\nkind = "formula"\nA = 1\nvelocity = ["t", 0]\n[fields.v]'),
    ],
)
def test_any_other_equation_stays_a_system(read, old, new):
    assert not read(CLASSICAL, old, new).is_classical
