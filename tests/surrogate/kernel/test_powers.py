"""Powers of symbols, numbers and arrays, against NumPy's."""

import numpy as np
import pytest

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.llvm.compiler import Kernel

BASES = np.array([-np.inf, -3, -1, -0.99, -0.0, 0, 1e-3, 0.5, 1, 1.01, 7, np.inf, np.nan])
EXPONENTS = [-np.inf, -1001, -3, -1.5, -1, 0, 0.25, 1, 2, 2.5, 3.0, 7, 64, 65, 5000, np.inf, np.nan]


def evaluations(function, *arrays):
    yield Interpreter(function)(*arrays)
    yield Kernel(function, "float64")(*arrays)


def test_numbers_and_arrays_of_any_shape_are_raised_at_once():
    assert (s.power(-2, 3), s.power(2, -1), s.power(10, 30), s.power(4.0, 0.5)) == (-8, 0.5, 1e30, 2)
    np.testing.assert_array_equal(s.power(np.array([[-2], [4]]), np.array([-1, 2])), [[-0.5, 4], [0.25, 16]])
    with pytest.warns(RuntimeWarning):
        assert np.isnan(s.power(-8.0, 1 / 3))


@np.errstate(all="ignore")
def test_symbols_are_raised_as_numpy_raises_floats():
    scope = s.Scope()
    x, y = scope.input("x", varying=True), scope.input("y", len(EXPONENTS))
    constant = s.join([x**exponent for exponent in EXPONENTS])
    function = Function(scope, {"constant": constant, "symbol": x**y, "base": 2**x, "root": abs(x) ** 0.5})
    column = BASES[:, None]
    expected = [column**EXPONENTS, column**EXPONENTS, 2**column, np.sqrt(abs(column))]
    for found in evaluations(function, column, np.array(EXPONENTS)):
        for each, right in zip(found, expected, strict=True):
            np.testing.assert_allclose(each, right, rtol=1e-13)


def test_the_derivatives_of_a_power_hold_at_zero_and_for_negative_bases():
    scope = s.Scope()
    x, y = s.split(scope.input("rows", 2, varying=True))
    (in_x,), (in_y,) = calculus.tangents([x**y], calculus.axes([x, y]))
    rows = np.array([[0, 0], [0, 1], [0, 2.5], [2, 3], [-2, 3]])
    for found_x, found_y in evaluations(Function(scope, {"x": in_x, "y": in_y}), rows):
        np.testing.assert_allclose(found_x[:, 0], [0, 1, 0, 12, 12])
        np.testing.assert_allclose(found_y[:, 0], [0, 0, 0, 8 * np.log(2), np.nan])


@np.errstate(all="ignore")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_compiled_powers_hold_over_all_the_floats(dtype):
    info, rng, scope = np.finfo(dtype), np.random.default_rng(0), s.Scope()
    bases = abs(rng.integers(256, size=20_000 * info.dtype.itemsize, dtype=np.uint8).view(dtype))
    bases = np.r_[bases[np.isfinite(bases)], 1 + np.geomspace(info.eps, 1, 2000), 1 - np.geomspace(info.eps, 0.9, 2000)]
    logs = 1.1 * np.log(info.max) * rng.uniform(-1, 1, len(bases)) ** 3  # of the answers, some of which overflow
    rows = np.column_stack([bases, logs / np.log(bases)]).astype(dtype)
    function = Function(scope, {"y": s.power(*s.split(scope.input("rows", 2, varying=True)))})
    (found,) = Kernel(function, dtype)(rows)
    expected = np.power(*rows.T.astype(np.float64)).astype(dtype)
    allowed = 4 * info.eps * (1 + abs(logs)) * expected + info.tiny
    assert np.where(np.isinf(expected), found[:, 0] == expected, abs(found[:, 0] - expected) <= allowed).all()
