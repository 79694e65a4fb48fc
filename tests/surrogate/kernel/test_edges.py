"""Each operation at the edges of its domain, in every backend, and what is refused."""

import math
import operator

import numpy as np
import pytest
import torch

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.bounds import bounds
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.llvm import machine
from surrogate.kernel.llvm.compiler import Kernel
from training.krnet.tensors import OnTensors

INF, NAN = math.inf, math.nan
POINTS, QUERY = [[0, 1, 2], [2, 5, 7], [1, -1, 4]], [2, 10, 20]
SPECIAL = [-INF, -3e38, -2.5, -1, -0.0, 0.0, 1e-30, 0.5, 1, 3, 2**23 + 1, 3e38, INF, NAN]


def symbols():
    scope = s.Scope()
    return scope.input("x", 3, varying=True), scope.input("q", 3)


def of_points(formula, columns=1):
    scope = s.Scope()
    return Function(scope, {"y": formula(*s.split(scope.input("x", columns, varying=True)))})


def close(found, expected, dtype):
    np.testing.assert_allclose(found, expected, rtol=8 * np.finfo(dtype).eps, atol=np.finfo(dtype).tiny)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (lambda x, q: s.take(q, s.part(q, 0)) + 0.5 * s.part(x, 0), [[20], [21], [20.5]]),
        (lambda x, q: s.take(x, s.part(x, 0)), [[0], [7], [-1]]),
        (lambda x, q: s.take(q, x), [[2, 10, 20], [20, 20, 20], [10, 2, 20]]),
        (lambda x, q: s.take(q, np.array([-1, 1.9, INF, NAN])), [2, 10, 20, 2]),
        (lambda x, q: s.pool(s.spread(s.part(q, 1), x)), [30]),
        (lambda x, q: s.pool(0 * x), [0, 0, 0]),
        (lambda x, q: s.scatter(1, s.part(x, 1), 3), [1, 1, 1]),
        (lambda x, q: s.part(x, 0) - s.pool(s.part(x, 0)), [[-3], [-1], [-2]]),
        (lambda x, q: s.log(s.part(x, 1) - 1), [[-INF], [math.log(4)], [NAN]]),
        (lambda x, q: s.part(x, 1) / 0 + s.part(x, 0) / 0.0, [[NAN], [INF], [NAN]]),
        (lambda x, q: q / np.array([0, -0.0, 4]), [INF, -INF, 5]),
        (lambda x, q: s.join([0 * q, 0 / q, s.total(q**0), s.part(q, 1, 0)]), [0, 0, 0, 0, 0, 0, 3]),
        (lambda x, q: s.clip(q, NAN, 5), [NAN] * 3),
    ],
)
def test_small_programs(backend, formula, expected):
    x, q = symbols()
    (found,) = backend(Function(x.scope, {"y": formula(x, q)}), POINTS, QUERY)
    assert found.shape == np.shape(expected)
    close(found, expected, backend.dtype)


@np.errstate(all="ignore")
@pytest.mark.parametrize("op", s.UNARY)
def test_functions_of_special_numbers(backend, op):
    x = np.array(SPECIAL, backend.dtype)[:, None]
    (found,) = backend(of_points(abs if op == "abs" else getattr(s, op)), x)
    close(found, getattr(np, op)(x), backend.dtype)


@np.errstate(all="ignore")
@pytest.mark.parametrize("op", s.BINARY)
def test_operations_on_pairs_of_special_numbers(backend, op):
    names = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv}
    numbers = [-INF, -2.5, -1, -0.0, 0.0, 0.25, 1, 3, INF, NAN]
    pairs = np.array([(a, b) for a in numbers for b in numbers], backend.dtype)
    (found,) = backend(of_points(names.get(op) or getattr(s, op), 2), pairs)
    close(found[:, 0], getattr(np, op)(*pairs.T), backend.dtype)


@np.errstate(all="ignore")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("cpu", ["host", "generic"])
def test_compiled_functions_hold_over_all_the_floats(monkeypatch, cpu, dtype):
    monkeypatch.setenv(machine.VARIABLE, cpu)
    info = np.finfo(dtype)
    bits = np.random.default_rng(0).integers(256, size=40_000 * info.dtype.itemsize, dtype=np.uint8)
    overflow = np.log(info.max) + np.linspace(-1, 1, 200)
    ends = [info.smallest_subnormal, info.tiny * 0.7, info.tiny, info.max, *SPECIAL]
    x = np.r_[bits.view(dtype), overflow, ends, np.geomspace(1e3, 1e8, 5000)].astype(dtype)
    names = ("log", "floor", "tanh", "sin", "cos", "exp")
    (found,) = Kernel(of_points(lambda x: s.join([getattr(s, name)(x) for name in names])), dtype)(x[:, None])
    for name, values in zip(names, found.T, strict=True):
        # Just below overflow, exp errs by less than the rounding of its argument would make it.
        near = info.eps * (info.maxexp / 4 if name == "exp" else 4)
        expected = getattr(np, name)(x.astype(np.float64)).astype(dtype)
        np.testing.assert_allclose(values, expected, near, near if name in ("sin", "cos") else info.tiny, err_msg=name)


@pytest.mark.parametrize("rows", [1, 5])
def test_every_index_is_held_within_its_table(backend, rows):
    index, table = np.array(SPECIAL)[:, None], np.arange(rows) + 10.0
    expected = np.floor(np.nan_to_num(index)).clip(0, rows - 1).astype(int)
    np.testing.assert_array_equal(s.take(table, index), expected + 10)
    for formula in (lambda x: s.take(table, x), lambda x: s.take(s.spread(table, x), x)):
        np.testing.assert_array_equal(backend(of_points(formula), index)[0], expected + 10)
    (counts,) = backend(of_points(lambda x: s.scatter(1, x, rows)), index)
    np.testing.assert_array_equal(counts, np.bincount(expected[:, 0]))


def test_sums_over_no_points_are_zero(backend):
    x, q = symbols()
    sums = s.join([s.pool(s.matmul(x, x, 1)), s.scatter(1, s.total(x), 2)])
    found = backend(Function(x.scope, {"sums": sums, "rest": x - s.pool(x * q)}), np.empty((0, 3)), QUERY)
    assert [array.tolist() for array in found] == [[0] * 11, []]


def test_bounds_follow_clips_and_give_up_elsewhere():
    x = s.part(symbols()[0], 0)
    inside = s.floor(s.clip(x, -1, 2) * -1.5 + 4)
    known = {inside: (1, 5), s.if_less(x, 0, inside, 9): (1, 9), s.minimum(x, 3): (-INF, 3), x - x: (-INF, INF)}
    found = bounds(s.ancestry(known))
    assert {node: found[node] for node in known} == known


@pytest.mark.parametrize("compiled", [False, True])
def test_a_tie_gives_the_derivative_to_the_first_operand(compiled):
    function = of_points(lambda a, b, c: s.maximum(a, b) + 2 * s.minimum(a, b) + abs(c), 3)
    x = torch.zeros(1, 3, requires_grad=True)
    OnTensors(function, compiled)(x)[0].sum().backward()
    assert x.grad.tolist() == [[3, 0, 1]]


def test_a_constant_weight_counts_every_point_and_entry(backend):
    x, q = symbols()
    (gradient,) = calculus.adjoints({x + s.part(q, 1): 1.0}, [q])
    assert backend(Function(x.scope, {"y": gradient}), POINTS, QUERY)[0].tolist() == [0, 9, 0]


def test_other_precisions_are_interpreted_and_never_compiled():
    function = of_points(s.exp)
    assert OnTensors(function, compiled=True)(torch.zeros(2, 1, dtype=torch.float16))[0].tolist() == [[1], [1]]
    with pytest.raises(ValueError, match="float32 or float64"):
        Kernel(function, "float16")
    for array in (np.zeros((2, 1), int), np.zeros((2, 3))):
        with pytest.raises(ValueError, match="cannot stand for"):
            Interpreter(function)(array)


@pytest.mark.parametrize(
    ("formula", "error", "cause"),
    [
        (lambda x, q: x if q else 0, TypeError, "if_less"),
        (lambda x, q: x < 1, TypeError, "if_less"),
        (lambda x, q: max(x, q), TypeError, "maximum"),
        (lambda x, q: q == 0, TypeError, "is_number"),
        (lambda x, q: x != q, TypeError, "compare"),
        (lambda x, q: x + None, TypeError, "real numbers"),
        (lambda x, q: x * 1j, TypeError, "real numbers"),
        (lambda x, q: x * [q, q, q], TypeError, "join"),
        (lambda x, q: s.part(x, 0.5), TypeError, "integer"),
        (lambda x, q: x + symbols()[1], ValueError, "another scope"),
        (lambda x, q: Function(s.Scope(), {"y": x}), ValueError, "another scope"),
        (lambda x, q: x.scope.input("q", 3, varying=True), ValueError, "already an input"),
        (lambda x, q: x + np.ones(2), ValueError, "one size"),
        (lambda x, q: s.total(x) + np.ones(0), ValueError, "at least one"),
        (lambda x, q: s.pool(q), ValueError, "spread"),
        (lambda x, q: s.pool(1.0), ValueError, "spread"),
        (lambda x, q: s.spread(1, s.Scope().input("q")), ValueError, "no points"),
        (lambda x, q: s.scatter(s.total(x), s.total(q), 3), ValueError, "its own index"),
        (lambda x, q: s.scatter(x, s.total(x), 3), ValueError, "one number"),
        (lambda x, q: s.place(4, [(2, x)]), ValueError, "does not fit"),
        (lambda x, q: s.place(3, [(-1, x)]), ValueError, "does not fit"),
        (lambda x, q: s.transpose(x, 2), ValueError, "matrices"),
        (lambda x, q: s.matmul(x, q, 2), ValueError, "matrices"),
        (lambda x, q: calculus.point_gradients(x, [{q: 1.0}]), ValueError, "one number"),
        (lambda x, q: calculus.tangents([x * q], [{q: x}]), ValueError, "for each point"),
    ],
)
def test_what_has_no_meaning_is_refused_when_it_is_recorded(formula, error, cause):
    with pytest.raises(error, match=cause):
        formula(*symbols())


def test_a_program_and_its_code_can_be_printed():
    function = of_points(lambda x: s.pool(s.sqrt(x + 2)))
    assert str(function).splitlines() == [
        "v0 [n, 1] = input('x')",
        "v1 [1] = constant(2)",
        "v2 [n, 1] = add(v0, v1)",
        "v3 [n, 1] = sqrt(v2)",
        "v4 [1] = pool(v3)",
        "y = v4",
    ]
    kernel = Kernel(function, "float64")
    assert "@llvm.sqrt" in kernel.source
    assert "sqrt" in kernel.assembly()
