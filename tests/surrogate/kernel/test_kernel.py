"""The compiler against NumPy, and the derivatives against finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import arrays

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.llvm import machine
from surrogate.kernel.llvm.ahead import largest_product
from surrogate.kernel.llvm.compiler import Kernel
from surrogate.kernel.llvm.instructions import Instructions
from surrogate.kernel.llvm.passes import passes
from surrogate.storage import cache

DTYPES = pytest.mark.parametrize("dtype", ["float32", "float64"])


def everything():
    """A function that uses every operation, at the points and for the query as a whole."""
    scope = s.Scope()
    x, table, q = scope.input("x", 3, varying=True), scope.input("table", 12), scope.input("q")
    a, b, c = s.split(x)
    product = s.matmul(s.transpose(s.tanh(table * q), 2, batch=2), np.arange(2 * 2 * 70) / 99 - 1, 2, batch=2)
    rows = s.place(21, [(0, s.part(product, 400, 20)), (9, table), (3, s.total(s.sin(table)))])
    index = s.floor(s.clip(a * 4 + 8, 0, 18))
    looked = s.horner([s.take(s.part(rows, k % 3, 19) * (k + 1), index) for k in range(6)], s.tanh(b))
    mixed = s.matmul(s.transpose(s.join([x, x * x, s.cos(x), np.ones(3)]), 4), s.part(table, 0, 4), 4)
    y = s.if_less(b, c, s.exp(-abs(c)), s.sqrt(1 + b * b) / (2 + q * q)) + s.log(3 + s.maximum(a, b) ** 2) + looked
    return Function(scope, {"y": s.join([y, mixed * y, s.total(mixed)]), "sum": s.pool(mixed - s.minimum(y, q)) * q})


def inputs(n, batch=(2, 3)):
    rng = np.random.default_rng(n)
    return rng.normal(size=(batch[0], 1, n, 3)), rng.normal(size=(batch[1], 12)), rng.normal(size=(*batch, 1))


@DTYPES
@pytest.mark.parametrize("cpu", ["host", "avx2", "generic", "sixteen lanes"])
def test_compiled_code_agrees_with_numpy_for_any_number_of_points(monkeypatch, cpu, dtype):
    if cpu == "sixteen lanes":  # the code for AVX-512, on whatever this processor has
        if machine.host().lanes < 16:  # Only AVX-512 itself can permute such registers.
            monkeypatch.setattr(machine.Target, "held", 0)
        monkeypatch.setattr(machine.Target, "lanes", 16)
    else:
        monkeypatch.setenv(machine.VARIABLE, cpu)
    kernel, tolerance = Kernel(everything(), dtype), 2e-4 if dtype == "float32" else 1e-11
    for n in (0, 1, 7, 8, 33, 256, 700):
        given = [array.astype(dtype).astype(np.float64) for array in inputs(n)]
        for found, expected in zip(kernel(*given), Interpreter(kernel.function)(*given), strict=True):
            np.testing.assert_allclose(found, expected, atol=tolerance * np.abs(expected).max(initial=1))


@DTYPES
@pytest.mark.parametrize("cpu", ["host", "avx2", "generic"])
def test_a_query_skips_the_side_that_it_does_not_choose(monkeypatch, cpu, dtype):
    """The sides share an index and a look-up, and one holds a further choice."""
    monkeypatch.setenv(machine.VARIABLE, cpu)
    scope = s.Scope()
    x, table, q = scope.input("x", varying=True), scope.input("table", 103), scope.input("q")
    index = 30 * x + 50
    first, second = (s.take(s.part(table, k, 100), index) for k in (0, 3))
    inner = s.if_less(1, q, s.exp(s.take(table, 20 * s.sin(x) + 40)), x)
    chosen = s.if_less(0, q, s.tanh(s.cos(first) * inner), s.log(2 + s.sin(second)))
    function = Function(scope, {"y": chosen + x, "sum": s.pool(chosen)})
    (work, *_) = (each for each in passes(function) if each.points)
    assert len({stretch[0].guard for stretch in Instructions(work.points, work.results, 0).stretches}) == 4

    random = np.random.default_rng(0)
    queries = np.array([[2], [-1], [0.5], [np.nan], [0], [3]])
    given = [each.astype(dtype) for each in (random.normal(size=(6, 300, 1)), random.normal(size=103), queries)]
    for found, expected in zip(Kernel(function, dtype)(*given), Interpreter(function)(*given), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("cpu", ["host", "avx2", "generic"])
def test_queries_that_share_a_large_matrix_get_the_bits_that_each_gets_alone(monkeypatch, cpu):
    monkeypatch.setenv(machine.VARIABLE, cpu)
    scope, random = s.Scope(), np.random.default_rng(0)
    x, q = scope.input("x", varying=True), scope.input("q", 67)
    hidden = s.tanh(q * 2 + 1)
    table = s.matmul(s.sin(hidden) * q, random.normal(size=67 * 501), 67)
    function = Function(scope, {"y": s.take(table, 500 * x) + s.total(hidden), "table": table})
    assert largest_product(function.nodes) is table
    kernel, points, queries = Kernel(function, "float32"), random.random((20, 1)), random.normal(size=(11, 67))
    together = kernel(points, queries)
    for k, query in enumerate(queries):
        for found, alone in zip(together, kernel(points, query), strict=True):
            np.testing.assert_array_equal(found[k], alone)
    for found, expected in zip(together, Interpreter(function)(points, queries), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("cpu", ["host", "avx2", "generic"])
def test_matrix_products_of_any_shape_and_in_half_precision(monkeypatch, cpu):
    """Small whole numbers make every sum exact."""
    monkeypatch.setenv(machine.VARIABLE, cpu)
    random = np.random.default_rng(0)
    for batch, rows, inner, columns in [
        (1, 1, 97, 403),
        (1, 13, 10, 15),
        (3, 7, 5, 70),
        (1, 25, 3, 1),
        (1, 5, 200, 170),
    ]:
        a, b = (random.integers(-9, 10, (batch, *shape)) * 1.0 for shape in ((rows, inner), (inner, columns)))
        scope = s.Scope()
        left, right = scope.input("a", a.size), scope.input("b", b.size)
        factors = {"given": right, "halves": b.ravel(), "singles": b.ravel() * 4097}
        kernel = Kernel(
            Function(scope, {key: s.matmul(left, each, inner, batch) for key, each in factors.items()}), "f"
        )
        given, halves, singles = kernel(a.ravel(), b.ravel())
        np.testing.assert_array_equal([given, halves, singles / 4097], [(a @ b).ravel()] * 3)
        assert ("splat (i32 -65536)" in kernel.source) == (b.size > 30_000)


@DTYPES
@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("exp", np.linspace(-87, 88, 9001)),
        ("log", np.r_[np.geomspace(2e-38, 3e38, 9001), np.linspace(0.5, 2, 999)]),
        ("tanh", np.r_[-np.geomspace(1e-30, 1e30, 999), np.linspace(-10, 10, 9001)]),
        ("sin", np.linspace(-300, 300, 9001)),
        ("cos", np.linspace(-300, 300, 9001)),
    ],
)
def test_elementary_functions_are_right_to_the_last_few_bits(name, x, dtype):
    scope, x = s.Scope(), np.append(x, np.nan).astype(dtype)
    (found,) = Kernel(Function(scope, {"y": getattr(s, name)(scope.input("x", varying=True))}), dtype)(x[:, None])
    near = 4 * np.finfo(dtype).eps
    np.testing.assert_allclose(
        found[:, 0], getattr(np, name)(x.astype(np.float64)), near, near * (name in ("sin", "cos"))
    )


@settings(derandomize=True, deadline=None, max_examples=50, database=None)
@given(arrays(np.float32, (19, 1)))
def test_no_index_reads_outside_its_table(index):
    scope = s.Scope()
    entry = s.take(s.part(scope.input("table", 9), 2, 5), scope.input("index", varying=True))
    (found,) = Kernel(Function(scope, {"y": entry}), "float32")(np.arange(9.0), index)
    np.testing.assert_array_equal(found, 2 + np.floor(np.nan_to_num(index).clip(0, 4)))


def test_arrays_of_the_wrong_shape_are_refused():
    x, table, q = inputs(5)
    with pytest.raises(ValueError, match="cannot stand for"):
        Kernel(everything(), "float32")(x, table[:, :11], q)


def test_derivatives_match_finite_differences():
    function, given = everything(), [array[0] for array in inputs(50, (1, 1))]
    given[0], rng = given[0][0], np.random.default_rng(1)
    given[2], evaluate = given[2][0], Interpreter(function)
    moves = [rng.normal(size=array.shape) for array in given]
    ahead, behind = (evaluate(*(x + h * move for x, move in zip(given, moves, strict=True))) for h in (1e-6, -1e-6))
    changes = [(a - b) / 2e-6 for a, b in zip(ahead, behind, strict=True)]

    weights = [rng.normal(size=change.shape) for change in changes]
    gradients = Kernel(function.backward(list(function.inputs)), "float64")(*given, *weights)
    expected = sum((weight * change).sum() for weight, change in zip(weights, changes, strict=True))
    assert sum((g * move).sum() for g, move in zip(gradients, moves, strict=True)) == pytest.approx(expected, rel=1e-6)

    scope = (function := everything()).scope
    y = s.total(function.results["y"])
    direction = {x: scope.input(f"move {name}", x.size, x.varying) for name, x in function.inputs.items()}
    rates = {"forward": calculus.tangents([y], [direction])[0][0], "mixed": calculus.point_gradients(y, [direction])[0]}
    for rate in Kernel(Function(scope, rates), "float64")(*given, *moves):
        np.testing.assert_allclose(rate[:, 0], changes[0].sum(1), rtol=1e-5, atol=1e-5)


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    assert cache.remembered("kind", "key", lambda: b"first") == cache.remembered("kind", "key", lambda: b"second")
    (stored,) = (tmp_path / "kind").iterdir()
    stored.write_bytes(stored.read_bytes()[:-1])
    assert cache.remembered("kind", "key", lambda: b"third") == b"third"
    monkeypatch.setenv(cache.VARIABLE, str(stored))
    assert cache.remembered("kind", "key", lambda: b"fourth") == b"fourth"


@pytest.mark.parametrize("cpu", ["host", "avx2", "generic"])
def test_tables_of_any_length_are_read_alike_from_registers_and_from_memory(cpu, monkeypatch):
    monkeypatch.setenv("KS_SURROGATE_CPU", cpu)
    scope, lengths = s.Scope(), [1, 7, 8, 9, 16, 17, 32, 33, 48, 49, 64, 65]
    index, table = scope.input("index", varying=True), scope.input("table", 70)
    function = Function(scope, {str(length): s.take(s.part(table, 3, length), index) for length in lengths})
    at, values = np.r_[-2:70:0.5, np.nan, np.inf, -np.inf], np.arange(70.0) ** 2
    for length, found in zip(lengths, Kernel(function, "float32")(at[:, None], values), strict=True):
        np.testing.assert_array_equal(found[:, 0], values[3 + np.nan_to_num(at).clip(0, length - 1).astype(int)])
