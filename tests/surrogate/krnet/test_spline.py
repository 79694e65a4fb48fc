import numpy as np
import pytest
from scipy.interpolate import BSpline, NdBSpline

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.llvm.compiler import Kernel
from surrogate.krnet import spline


@pytest.mark.parametrize("cells", [1, 2, 5, 6, 11, 12, 18, 25, 26, 42, 131])
def test_a_spline_is_inverted_on_every_cell_and_beyond_its_ends(cells):
    knots = np.random.default_rng(cells).uniform(0.2, 2, cells + 3).cumsum()
    cubics = spline.Cubics(spline.polynomials(*(knots[shift : shift + cells] for shift in range(4))))
    positions = np.linspace(0, cells, 7 * cells + 1)
    levels = np.r_[BSpline(np.arange(-3, cells + 4), knots, 3)(positions), -1e9, 1e9]
    np.testing.assert_allclose(spline.invert(cubics, cells, levels, 6), [*positions, 0, cells], atol=1e-12)


def test_a_compiled_section_is_scipys_spline_in_two_variables():
    rng, scope = np.random.default_rng(0), s.Scope()
    knots = rng.uniform(0.2, 2, (7, 15)).cumsum(1)
    points = np.r_[rng.uniform(0, [4, 12], (200, 2)), [[0, 0], [4, 12], [0, 12], [4, 0]]]
    across, along = s.split(scope.input("points", 2, varying=True))
    line, (cell, u) = spline.section(scope.input("knots", knots.size), 15, across), spline.locate(along, 12)
    level = s.horner(line(cell), u)
    function = Function(scope, {"level": level, "back": spline.invert(line, 12, level, 6)})
    levels, back = Kernel(function, "float64")(points, knots.ravel())
    np.testing.assert_allclose(levels[:, 0], NdBSpline((np.arange(-3, 8), np.arange(-3, 16)), knots, 3)(points), 1e-13)
    np.testing.assert_allclose(back[:, 0], points[:, 1], atol=1e-12)
