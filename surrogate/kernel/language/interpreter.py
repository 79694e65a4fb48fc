"""Evaluating a function one operation at a time, with NumPy or with a library that follows it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Symbol


class Interpreter:
    """Inside, every array is (*batch, n, size), with n = 1 for one that does not vary."""

    xp: Any = np

    def __init__(self, function: Function) -> None:
        self.function = function
        last_use = {arg: node for node in function.nodes for arg in node.args}
        self._spent: dict[Symbol, list[Symbol]] = {node: [] for node in function.nodes}
        results = set(function.results.values())
        for arg, node in last_use.items():
            if arg not in results:
                self._spent[node].append(arg)

    def __call__(self, *arrays: Any) -> list[Any]:
        inputs = dict(zip(self.function.inputs.values(), arrays, strict=True))
        for node, array in inputs.items():
            if array.ndim <= node.varying or array.shape[-1] != node.size or "float" not in str(array.dtype):
                raise ValueError(f"{array.dtype} of shape {tuple(array.shape)} cannot stand for the floats of {node!r}")
        values = {node: array if node.varying else array[..., None, :] for node, array in inputs.items()}
        batch = np.broadcast_shapes(*(tuple(value.shape[:-2]) for value in values.values()))
        with np.errstate(all="ignore"):
            for node in self.function.nodes:
                if node.op == "constant":
                    values[node] = self.constant(node, arrays[0])
                elif node.op != "input":
                    values[node] = self._apply(node, *(values[arg] for arg in node.args))
                for spent in self._spent[node]:
                    del values[spent]
        results = [(node, values[node]) for node in self.function.results.values()]
        whole = [(node, self.xp.broadcast_to(value, (*batch, *value.shape[-2:]))) for node, value in results]
        return [value if node.varying else value[..., 0, :] for node, value in whole]

    def constant(self, node: Symbol, like: Any) -> Any:
        return node.array.astype(like.dtype)[None]

    def take(self, table: Any, index: Any) -> Any:
        return np.take_along_axis(table, index.astype(np.intp), -1)

    def elementwise(self, op: str, *args: Any) -> Any:
        return getattr(self.xp, op)(*args)

    def einsum(self, formula: str, a: Any, b: Any) -> Any:
        return np.einsum(formula, a, b, optimize=True)

    def _apply(self, node: Symbol, *args: Any) -> Any:
        xp, x = self.xp, args[0]
        match node.op:
            case "if_less":
                return xp.where(x < args[1], args[2], args[3])
            case "part":
                return x[..., node.detail : node.detail + node.size]
            case "place":
                return self._place(node, args)
            case "total":
                return x.sum(-1)[..., None]
            case "pool":
                return x.sum(-2)[..., None, :]
            case "transpose":
                return _flat(xp.swapaxes(_shaped(x, *node.detail), -1, -2))
            case "matmul":
                batch, rows, inner, columns = node.detail
                a, b = _shaped(x, batch, rows, inner), _shaped(args[1], batch, inner, columns)
                return _flat(self.einsum("...brk,...bkc->...brc", a, b))
            case "take":
                index = self._row(xp.swapaxes(args[1], -1, -2), x.shape[-1])
                table, index = _aligned(xp.broadcast_to, x, index)
                return xp.swapaxes(self.take(table, index), -1, -2)
            case "scatter":
                rows = self.constant(node.scope.lift(np.arange(node.size)), x)
                return xp.where(xp.floor(self._row(args[1], node.size)) == rows, x, 0).sum(-2)[..., None, :]
        return self.elementwise(node.op, *args)

    def _row(self, index: Any, rows: int) -> Any:
        return self.xp.clip(self.xp.nan_to_num(index), 0, rows - 1)

    def _place(self, node: Symbol, args: tuple[Any, ...]) -> Any:
        """Pieces that do not overlap are joined in one go, with zeros in the gaps."""
        pieces = sorted(zip(node.detail, _aligned(self.xp.broadcast_to, *args), strict=True), key=lambda p: p[0])
        zero, sheets = self.xp.zeros_like(pieces[0][1][..., :1]), []
        while pieces:
            row, end, left = [], 0, []
            for start, piece in [*pieces, (node.size, zero[..., :0])]:
                if start < end:
                    left.append((start, piece))
                    continue
                row += [self.xp.broadcast_to(zero, (*zero.shape[:-1], start - end)), piece]
                end = start + piece.shape[-1]
            sheets.append(self.xp.concatenate([piece for piece in row if piece.shape[-1]], -1))
            pieces = left
        return sum(sheets[1:], sheets[0])


def _aligned(broadcast: Callable[[Any, tuple[int, ...]], Any], *arrays: Any) -> list[Any]:
    """The arrays, broadcast together on all their axes but the last."""
    shape = np.broadcast_shapes(*(tuple(array.shape[:-1]) for array in arrays))
    return [broadcast(array, (*shape, array.shape[-1])) for array in arrays]


def _shaped(x: Any, *shape: int) -> Any:
    return x.reshape((*x.shape[:-1], *shape))


def _flat(x: Any) -> Any:
    return x.reshape((*x.shape[:-3], x.shape[-3] * x.shape[-2] * x.shape[-1]))
