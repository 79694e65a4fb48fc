"""Arithmetic that is recorded instead of done.

A `Symbol` stands for a flat array of `size` numbers. It belongs either to a query as a whole or, if it is `varying`,
to each of the query's points. Numbers and NumPy arrays mix freely with symbols, and every function here computes at
once when it is given no symbol. So one description serves for an ONNX graph, a compiled kernel and PyTorch.

Whatever can be recorded has one meaning in all of them, which docs/kernel.md states. The rest is refused here.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from numbers import Number
from typing import Any, NoReturn

import numpy as np

Value = Any  # a Symbol, a number or a flat array

UNARY = ("abs", "floor", "sqrt", "exp", "log", "tanh", "sin", "cos")
BINARY = ("add", "subtract", "multiply", "divide", "power", "maximum", "minimum")
ELEMENTWISE = (*UNARY, *BINARY, "if_less")  # An operand of size 1 is repeated to the others' size.
MOST_FACTORS = 64  # Whole powers up to this one are products, which lose a rounding for each factor.
INVERTIBLE = 1e-37, 1e37  # Between these, a number and its reciprocal are both normal in float32.


class Scope:
    """The symbols of one function. The same operation on the same operands is the same symbol."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], Symbol] = {}
        self.inputs: dict[str, Symbol] = {}

    def input(self, name: str, size: int = 1, varying: bool = False) -> "Symbol":
        symbol = self.inputs[name] if name in self.inputs else self.make("input", (), size, name, varying)
        if (symbol.size, symbol.varying) != (size, varying):
            raise ValueError(f"there is already an input {name!r}, and it is {symbol!r}")
        self.inputs[name] = symbol
        return symbol

    def lift(self, value: Value) -> "Symbol":
        if isinstance(value, Symbol):
            if value.scope is not self:
                raise ValueError(f"{value!r} belongs to another scope: symbols of two functions cannot be mixed")
            return value
        array = np.asarray(value)
        if array.dtype.kind not in "biuf" and not isinstance(value, int):  # Very large integers are objects.
            raise TypeError(f"{value!r:.60} is neither a symbol nor an array of real numbers; `join` joins symbols")
        return self.make("constant", (), array.size, array.astype(np.float64).tobytes(), False)

    def make(self, op: str, args: tuple["Symbol", ...], size: int, detail: Any, varying: bool) -> "Symbol":
        if size < 1:
            raise ValueError(f"a symbol holds at least one number, unlike this {op} of size {size}")
        key = (op, args, size, detail)
        if (known := self._known.get(key)) is None:
            known = self._known[key] = Symbol(self, op, args, size, detail, varying, len(self._known))
        return known


class Symbol:
    __slots__ = ("args", "detail", "op", "rank", "scope", "size", "varying")
    __array_ufunc__ = None

    def __init__(
        self, scope: Scope, op: str, args: tuple["Symbol", ...], size: int, detail: Any, varying: bool, serial: int
    ) -> None:
        self.scope, self.op, self.args, self.size, self.detail, self.varying = scope, op, args, size, detail, varying
        # Sorting by the number of look-ups on the way here keeps a layer's work together with that on its derivatives.
        self.rank: tuple[int, int] = max((arg.rank[0] for arg in args), default=0) + (op == "take"), serial

    @property
    def array(self) -> np.ndarray:
        """The numbers of a constant."""
        return np.frombuffer(self.detail)

    def __repr__(self) -> str:
        return f"<{self.op} of size {self.size} for {'each point' if self.varying else 'a query'}>"

    def _undecided(self, *_: object) -> NoReturn:
        raise TypeError(
            f"{self!r} has no value while it is recorded, so Python cannot test or compare it: "
            "use if_less, minimum or maximum, or is_number to tell a plain number from a symbol"
        )

    def __eq__(self, other: object) -> bool:
        if other is not self and isinstance(other, Symbol | Number | np.ndarray):
            self._undecided()
        return other is self

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = _undecided
    __hash__ = object.__hash__

    def __add__(self, other: Value) -> Value:
        return self if is_number(other, 0) else _elementwise("add", self, other)

    def __sub__(self, other: Value) -> Value:
        return self if is_number(other, 0) else _elementwise("subtract", self, other)

    def __mul__(self, other: Value) -> Value:
        if is_number(other, 0):
            return _filled(self.size, 0.0)
        return self if is_number(other, 1) else _elementwise("multiply", self, other)

    def __truediv__(self, other: Value) -> Value:
        if isinstance(other, Symbol) or not np.all((INVERTIBLE[0] < abs(other)) & (abs(other) < INVERTIBLE[1])):
            return _elementwise("divide", self, other)
        return self * (1 / other)  # Multiplying is several times faster.

    def __rsub__(self, other: Value) -> Value:
        return _elementwise("subtract", other, self)

    def __rtruediv__(self, other: Value) -> Value:
        return _filled(self.size, 0.0) if is_number(other, 0) else _elementwise("divide", other, self)

    def __neg__(self) -> Value:
        return self * -1

    def __pow__(self, exponent: Value) -> Value:
        return power(self, exponent)

    def __rpow__(self, base: Value) -> Value:
        return power(base, self)

    def __pos__(self) -> Value:
        return self

    def __abs__(self) -> Value:
        return _elementwise("abs", self)

    __radd__, __rmul__ = __add__, __mul__


def is_number(value: Value, number: float) -> bool:
    return isinstance(value, int | float) and value == number


def size_of(value: Value) -> int:
    return value.size if isinstance(value, Symbol) else np.size(value)


def is_varying(value: Value) -> bool:
    return isinstance(value, Symbol) and value.varying


def _filled(size: int, number: float) -> Value:
    return number if size == 1 else np.full(size, number)


def _record(op: str, args: Sequence[Value], size: int, detail: Any = None, varying: bool | None = None) -> Symbol:
    scope = next(arg.scope for arg in args if isinstance(arg, Symbol))
    lifted = tuple(map(scope.lift, args))
    return scope.make(op, lifted, size, detail, any(arg.varying for arg in lifted) if varying is None else varying)


def _is_known(*args: Value) -> bool:
    return not any(isinstance(arg, Symbol) for arg in args)


def _elementwise(op: str, *args: Value) -> Value:
    if _is_known(*args) and op == "if_less":
        return np.asarray(np.where(np.less(*args[:2]), *args[2:]))[()]
    if _is_known(*args):
        return getattr(np, op)(*args)
    sizes = set(map(size_of, args))
    if len(sizes - {1}) > 1:
        raise ValueError(f"{op} needs operands of one size, or of size 1, unlike the sizes {sorted(sizes)}")
    return _record(op, args, max(sizes))


Operation = Callable[..., Value]
floor: Operation = partial(_elementwise, "floor")
sqrt: Operation = partial(_elementwise, "sqrt")
exp: Operation = partial(_elementwise, "exp")
log: Operation = partial(_elementwise, "log")
tanh: Operation = partial(_elementwise, "tanh")
sin: Operation = partial(_elementwise, "sin")
cos: Operation = partial(_elementwise, "cos")
maximum: Operation = partial(_elementwise, "maximum")
minimum: Operation = partial(_elementwise, "minimum")


def power(base: Value, exponent: Value) -> Value:
    """As NumPy's power of floats: a negative base needs a whole exponent, and gives NaN with any other."""
    if _is_known(base, exponent):
        return np.power(base * 1.0, exponent * 1.0)  # NumPy's integers would overflow, and refuse negative powers.
    if isinstance(exponent, Symbol) or np.size(exponent) > 1:
        return _elementwise("power", base, exponent)
    number = float(np.ravel(exponent)[0])
    if number == 0.5:
        return sqrt(base)
    if number.is_integer() and abs(number) <= MOST_FACTORS:
        return _product(1 / base if number < 0 else base, abs(int(number)))
    return _elementwise("power", base, number)


def _product(x: Symbol, factors: int) -> Value:
    """By repeated squaring."""
    if factors == 0:
        return _filled(x.size, 1.0)
    if factors == 1:
        return x
    square = _product(x * x, factors // 2)
    return x * square if factors % 2 else square


def if_less(a: Value, b: Value, then: Value, otherwise: Value) -> Value:
    """`then` where a < b, and `otherwise` elsewhere, which includes where either is NaN."""
    return _elementwise("if_less", a, b, then, otherwise)


def clip(x: Value, low: Value, high: Value) -> Value:
    return minimum(maximum(x, low), high)


def dot(a: Iterable[Value], b: Iterable[Value]) -> Value:
    return sum(x * y for x, y in zip(a, b, strict=True))


def horner(coefficients: Sequence[Value], x: Value) -> Value:
    """The polynomial with these coefficients, the constant first."""
    first, *others = coefficients
    return first + x * horner(others, x) if others else first


def part(x: Value, start: int, size: int = 1) -> Value:
    """`size` consecutive entries."""
    start, size = operator.index(start), operator.index(size)
    if not 0 <= start <= start + size <= size_of(x):
        raise ValueError(f"there are no entries {start} to {start + size} among {size_of(x)}")
    if size == size_of(x):
        return x
    if size == 0:
        return np.empty(0)
    if _is_known(x):
        return np.ravel(x)[start : start + size] if size != 1 else float(np.ravel(x)[start])
    return part(x.args[0], x.detail + start, size) if x.op == "part" else _record("part", [x], size, start)


def split(x: Value, size: int = 1) -> list[Value]:
    return [part(x, start, size) for start in range(0, size_of(x), size)]


def place(size: int, pieces: Iterable[tuple[int, Value]]) -> Value:
    """Zeros, with each piece added from its position onwards."""
    kept = [(operator.index(start), value) for start, value in pieces if size_of(value)]
    for start, value in kept:
        if not 0 <= start <= size - size_of(value):
            raise ValueError(f"a piece of size {size_of(value)} at {start} does not fit among {size} entries")
    if not kept:
        return _filled(size, 0.0)
    starts, values = zip(*kept, strict=True)
    if len(values) == 1 and size_of(values[0]) == size:
        return values[0]
    if _is_known(*values):
        return sum(np.pad(np.ravel(x), (at, size - at - np.size(x))) for at, x in zip(starts, values, strict=True))
    return _record("place", values, size, starts)


def is_tiled(node: Symbol) -> bool:
    """Whether the pieces of a `place` follow one another, with no gap and no overlap."""
    return np.cumsum([0, *(arg.size for arg in node.args)]).tolist() == [*node.detail, node.size]


def join(values: Sequence[Value]) -> Value:
    """The values, end to end. Neighbouring parts of one array become one, but a single number stays an operand of
    its own, since derivatives are taken in those."""
    runs = [values[0]]
    for value in values[1:]:
        both = all(isinstance(x, Symbol) and x.op == "part" and x.size > 1 for x in (runs[-1], value))
        if both and runs[-1].args[0] is value.args[0] and runs[-1].detail + runs[-1].size == value.detail:
            runs[-1] = part(value.args[0], runs[-1].detail, runs[-1].size + value.size)
        else:
            runs.append(value)
    *starts, size = np.cumsum([0, *map(size_of, runs)]).tolist()
    return place(size, zip(starts, runs, strict=True))


def total(x: Value) -> Value:
    """The sum of the entries."""
    return x if size_of(x) == 1 else float(np.sum(x)) if _is_known(x) else _record("total", [x], 1)


def matmul(a: Value, b: Value, inner: int, batch: int = 1) -> Value:
    """The products of `batch` pairs of matrices in row-major order, (rows, inner) by (inner, columns)."""
    rows, columns = _other_side(a, inner, batch), _other_side(b, inner, batch)
    if _is_known(a, b):
        return (np.reshape(a, (batch, rows, inner)) @ np.reshape(b, (batch, inner, columns))).ravel()
    return _record("matmul", [a, b], batch * rows * columns, (batch, rows, inner, columns))


def shortened(matrix: np.ndarray) -> np.ndarray:
    """Rounded to 8 binary digits. Compiled code reads a large constant matrix of such numbers twice as fast."""
    with np.errstate(over="ignore"):
        bits = matrix.astype(np.float32).view(np.uint32)
    return ((bits + 2**15) >> 16 << 16).view(np.float32)


def transpose(x: Value, rows: int, batch: int = 1) -> Value:
    """The transposes of `batch` matrices that have `rows` rows."""
    columns = _other_side(x, rows, batch)
    if 1 in (rows, columns):
        return x
    if isinstance(x, Symbol) and x.op != "constant":
        return _record("transpose", [x], x.size, (batch, rows, columns))
    return np.reshape(x.array if isinstance(x, Symbol) else x, (batch, rows, columns)).swapaxes(1, 2).ravel()


def _other_side(x: Value, side: int, batch: int) -> int:
    if min(side, batch) < 1 or size_of(x) % (batch * side):
        raise ValueError(f"{size_of(x)} entries do not make {batch} matrices with a side of {side}")
    return size_of(x) // (batch * side)


def take(table: Value, index: Value) -> Value:
    """The table's entry at each index, which is rounded down and held within the table. NaN counts as 0.

    A point's index into a query's table is one look-up. Any other symbolic index costs a pass over the table.
    """
    if not isinstance(index, Symbol):
        rows = np.asarray(_row(index, size_of(table)), np.intp)
        return np.ravel(table)[rows] if _is_known(table) else join([part(table, row) for row in rows.ravel().tolist()])
    if index.size > 1:
        return join([take(table, each) for each in split(index)])
    if index.varying and not is_varying(table):
        return _record("take", [table, index], 1)
    return total(only_at(index, size_of(table), table))


def only_at(index: Value, size: int, x: Value) -> Value:
    """`size` entries: x in the one that `take` would read, and 0 in the others."""
    return if_less(abs(_row(index, size) - np.arange(size)), 0.5, x, 0)


def _row(index: Value, size: int) -> Value:
    return if_less(0, index, minimum(floor(index), size - 1), 0)


def scatter(x: Value, index: Symbol, size: int) -> Symbol:
    """A table of the sums of x over the points with each index, which is read as `take` reads it."""
    if not is_varying(index):
        raise ValueError(f"scatter sums over the points, so each needs its own index, unlike {index!r:.60}")
    if (size_of(x), index.size) != (1, 1):
        raise ValueError(f"scatter takes one number and one index from each point, not {size_of(x)} and {index.size}")
    return _record("scatter", [x, index], size, varying=False)


def pool(x: Value) -> Value:
    """The sum over a query's points."""
    if _is_known(x) and not np.any(x):  # what is left of 0 times a point's value
        return x
    if not is_varying(x):
        raise ValueError(f"pool sums over the points, but {x!r:.60} is not a point's: `spread` it to count it for each")
    return _record("pool", [x], size_of(x), varying=False)


def spread(x: Value, like: Symbol) -> Symbol:
    """x as a value of each point. `like` is any symbol of the function."""
    if is_varying(x):
        return x
    points = [each for each in like.scope.inputs.values() if each.varying]
    if not points:
        raise ValueError("there are no points to spread a value over: no input is varying")
    return if_less(part(points[0], 0), 0, x, x)


def ancestry(results: Iterable[Value]) -> list[Symbol]:
    """The symbols that the results need, themselves included, each after its operands."""
    seen = {result for result in results if isinstance(result, Symbol)}
    waiting = list(seen)
    while waiting:
        fresh = set(waiting.pop().args) - seen
        seen |= fresh
        waiting += fresh
    return sorted(seen, key=lambda symbol: symbol.rank)
