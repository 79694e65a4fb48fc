"""Seeded random programs: every backend must give what plain NumPy gives, and derivatives what PyTorch's own give."""

import os

import numpy as np
import pytest
import torch

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.llvm.blends import Blends
from surrogate.kernel.llvm.passes import passes
from training.krnet.tensors import OnTensors

SEEDS = range(int(os.environ.get("RANDOM_PROGRAMS", 25)))
STEPS = 24
MARGIN = 1e-3  # A program is drawn again if a value is this near a jump, where rounding would choose the side.

SMOOTH = [
    lambda m, a, b: a + b,
    lambda m, a, b: a - b,
    lambda m, a, b: a * b,
    lambda m, a, b: a / (1 + b * b),
    lambda m, a, b: m.sqrt(1 + a * a) - 0 * b,
    lambda m, a, b: m.exp(m.tanh(a)) * b**0,
    lambda m, a, b: m.log(2 + m.sin(a)) + m.cos(b),
    lambda m, a, b: (2 + m.sin(a)) ** m.tanh(b),
    lambda m, a, b: (m.cos(a) - 2) ** -3 + 2 ** m.sin(b),
]


class Program:
    """Each value is a pair: a symbol, and its numbers (n, size) or (1, size), found without the language."""

    def __init__(self, rng):
        self.rng, self.scope, self.n = rng, s.Scope(), int(rng.choice([1, 5, 19, 40]))
        sizes = {"x": (3, True), "y": (1, True), "q": (1, False), "table": (int(rng.choice([4, 6, 18])), False)}
        self.values = [
            (self.scope.input(name, size, varying), rng.normal(size=(self.n if varying else 1, size)))
            for name, (size, varying) in sizes.items()
        ]
        self.inputs = [array if symbol.varying else array[0] for symbol, array in self.values]
        self.is_clear = True
        steps = [self.smooth] * 4 + [self.choose, self.floor, self.constant, self.part, self.place, self.join]
        steps += [self.total, self.transpose, self.matmul, self.take, self.take, self.pool, self.scatter, self.blend]
        for _ in range(STEPS):
            symbol, array = rng.choice(steps)()
            self.values.append((self.scope.lift(symbol), array))
            self.is_clear &= np.abs(array).max() < 100  # Larger numbers would cost float32 its digits.
        self.kept = self.values[-STEPS // 2 :]
        self.function = Function(self.scope, {f"r{k}": symbol for k, (symbol, _) in enumerate(self.kept)})

    def pick(self, fits=lambda symbol: True):
        """Later values are likelier, which makes the program deep."""
        fitting = [value for value in self.values if fits(value[0])]
        return fitting[int(len(fitting) * self.rng.random() ** 0.5)]

    def alike(self, count):
        first = self.pick()
        others = [self.pick(lambda symbol: symbol.size in (1, first[0].size)) for _ in range(count - 1)]
        return [[first, *others][k] for k in self.rng.permutation(count)]

    def divisor(self, number):
        return int(self.rng.choice([k for k in range(1, number + 1) if number % k == 0]))

    def clear_of_jumps(self, distances):
        self.is_clear &= np.abs(distances).min() > MARGIN

    def smooth(self):
        (a, x), (b, y) = self.alike(2)
        formula = self.rng.choice(SMOOTH)
        symbol, array = formula(s, a, b), formula(np, x, y)
        return symbol, array if symbol.varying else array[:1]

    def choose(self):
        (a, x), (b, y), (c, z) = self.alike(3)
        self.clear_of_jumps(x - y - 0.1)
        b, y = b + 0.1, y + 0.1
        return [
            (s.if_less(a, b, c, -a), np.where(x < y, z, -x)),
            (s.maximum(a, b), np.maximum(x, y)),
            (s.minimum(a, b), np.minimum(x, y)),
            (abs(a - b), abs(x - y)),
        ][self.rng.integers(4)]

    def position(self, fits, scale):
        """It often lies beyond a table of that length."""
        a, x = self.pick(fits)
        x = x * scale + 0.37
        self.clear_of_jumps(x - np.round(x))
        return a * scale + 0.37, x

    def floor(self):
        a, x = self.position(lambda symbol: True, 1)
        return s.floor(a), np.floor(x)

    def constant(self):
        array = self.rng.normal(size=(1, self.pick()[0].size))
        return array[0], array

    def part(self):
        a, x = self.pick()
        start = self.rng.integers(a.size)
        size = self.rng.integers(1, a.size - start + 1)
        return s.part(a, start, size), x[:, start : start + size]

    def place(self):
        pieces = [self.pick() for _ in range(self.rng.integers(1, 4))]
        size = max(a.size for a, _ in pieces) + int(self.rng.integers(3))
        starts = [self.rng.integers(size - a.size + 1) for a, _ in pieces]
        placed = list(zip(starts, pieces, strict=True))
        array = sum(np.pad(x, ((0, 0), (at, size - at - a.size))) for at, (a, x) in placed)
        return s.place(size, [(at, a) for at, (a, _) in placed]), array

    def join(self):
        symbols, arrays = zip(*(self.pick(lambda symbol: symbol.size < 10) for _ in range(2)), strict=True)
        rows = max(map(len, arrays))
        return s.join(symbols), np.hstack([np.broadcast_to(x, (rows, x.shape[1])) for x in arrays])

    def total(self):
        a, x = self.pick()
        return s.total(a), x.sum(1, keepdims=True)

    def transpose(self):
        a, x = self.pick(lambda symbol: symbol.size > 3)
        rows = self.divisor(a.size)
        batch = self.divisor(a.size // rows)
        return s.transpose(a, rows, batch), x.reshape(len(x), batch, rows, -1).swapaxes(2, 3).reshape(len(x), -1)

    def matmul(self):
        a, x = self.pick()
        inner = self.divisor(a.size)
        batch = self.divisor(a.size // inner)
        side = batch * inner
        b, y = self.pick(lambda symbol: symbol is a or (symbol.size % side == 0 and symbol.size * a.size < 40 * side))
        self.is_clear &= a.size * b.size < 80 * side * inner  # Larger products take long to compile.
        if not self.is_clear:
            return a, x
        product = x.reshape(len(x), batch, -1, inner) @ y.reshape(len(y), batch, inner, -1)
        return s.matmul(a, b, inner, batch), product.reshape(len(product), -1)

    def take(self):
        table, x = self.pick()
        index, at = self.position(lambda symbol: symbol.size < 4, table.size)
        return s.take(table, index), np.take_along_axis(x, np.floor(at).clip(0, table.size - 1).astype(int), 1)

    def blend(self):
        """Sums of look-ups with one index and the same weights, in tables that may overlap."""
        sums, terms, rows = self.rng.integers([2, 2, 1], [7, 5, 5]).tolist()
        table, x = self.pick(lambda symbol: not symbol.varying and symbol.size >= rows)
        index, at = self.position(lambda symbol: symbol.varying and symbol.size == 1, rows)
        weights, factors = zip(*(self.pick(lambda symbol: symbol.size == 1) for _ in range(terms)), strict=True)
        starts = self.rng.integers(table.size - rows + 1, size=(sums, terms))
        # Each sum gets a table of its own, since a look-up that is used twice is not blended.
        takes = [[s.take(s.part(table + k, start, rows), index) for start in own] for k, own in enumerate(starts)]
        found = x[0, starts + np.floor(at).clip(0, rows - 1).astype(int)[..., None]] + np.arange(sums)[:, None]
        symbol = s.join([s.dot(weights, own) + index / 9 for own in takes])
        return symbol, sum(found[..., k] * factor for k, factor in enumerate(factors)) + at / 9

    def pool(self):
        a, x = self.pick(lambda symbol: symbol.varying)
        return s.pool(a) / self.n, x.mean(0, keepdims=True)

    def scatter(self):
        (a, x), size = self.pick(lambda symbol: symbol.size == 1), int(self.rng.integers(1, 20))
        index, at = self.position(lambda symbol: symbol.varying and symbol.size == 1, size)
        rows = np.floor(at[:, 0]).clip(0, size - 1).astype(int)
        return s.scatter(a, index, size), np.bincount(rows, np.broadcast_to(x[:, 0], self.n), size)[None]


def draw(seed):
    rng = np.random.default_rng(seed)
    while not (program := Program(rng)).is_clear:
        pass
    return program


def agree(found, expected, name):
    """To a share of the largest number, which leaves room for cancellation."""
    largest = max(1, *(np.abs(array).max() for array in expected))
    for array, right in zip(found, expected, strict=True):
        tolerance = 1e-4 if array.dtype == np.float32 else 1e-12
        assert array.shape == right.shape, name
        np.testing.assert_allclose(array, right, 0, tolerance * largest, equal_nan=False, err_msg=name)


def autograd(program, weights, compiled):
    tensors = [torch.tensor(array, requires_grad=True) for array in program.inputs]
    results = OnTensors(program.function, compiled)(*tensors)
    value = sum((torch.from_numpy(weight) * result).sum() for weight, result in zip(weights, results, strict=True))
    return [gradient.numpy() for gradient in torch.autograd.grad(value, tensors, materialize_grads=True)]


def test_the_programs_use_every_operation():
    used = {node.op for seed in SEEDS for node in draw(seed).function.nodes}
    others = {"input", "constant", "part", "place", "total", "transpose", "matmul", "take", "scatter", "pool"}
    assert used == {*s.ELEMENTWISE, *others}
    every = [work for seed in SEEDS for work in passes(draw(seed).function)]
    blends = [blend for work in every for blend in Blends(work.points, work.results.values(), held=0).found]
    assert {len(blend.sums) for blend in blends} == {3, 4}


@pytest.mark.parametrize("seed", SEEDS)
def test_values(backends, seed):
    program = draw(seed)
    expected = [array if symbol.varying else array[0] for symbol, array in program.kept]
    for backend in backends:
        agree(backend(program.function, *program.inputs), expected, backend.name)


@pytest.mark.parametrize("seed", SEEDS)
def test_gradients(backends, seed):
    program = draw(seed)
    weights = [program.rng.normal(size=x.shape) for x in Interpreter(program.function)(*program.inputs)]
    expected = dict(zip(program.function.inputs, autograd(program, weights, compiled=False), strict=True))
    agree(autograd(program, weights, compiled=True), expected.values(), "compiled autograd")
    backward = program.function.backward(list(expected))
    for backend in backends:
        found = backend(backward, *program.inputs, *weights)
        agree(found, [expected[name] for name in backward.results], backend.name)


@pytest.mark.parametrize("seed", SEEDS)
def test_rates_of_change(seed):
    program = draw(seed)
    scope, inputs, results = program.scope, program.function.inputs, list(program.function.results.values())
    moves = [program.rng.normal(size=x.shape) for x in program.inputs]
    _, expected = torch.autograd.functional.jvp(
        lambda *tensors: tuple(OnTensors(program.function)(*tensors)),
        *(tuple(map(torch.from_numpy, arrays)) for arrays in (program.inputs, moves)),
    )
    direction = {x: scope.input(f"move {name}", x.size, x.varying) for name, x in inputs.items()}
    (rates,) = calculus.tangents(results, [direction])
    for result, rate, right in zip(results, rates, expected, strict=True):
        (summed,) = calculus.point_gradients(s.total(result), [direction])
        found = Interpreter(Function(scope, {"rate": rate, "summed": summed}))(*program.inputs, *moves)
        wanted = [right.numpy(), right.numpy().sum(-1, keepdims=True)]
        agree([np.broadcast_to(a, b.shape) for a, b in zip(found, wanted, strict=True)], wanted, repr(result))
