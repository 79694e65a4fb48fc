"""What is known of a symbol's values before any input is: enough to see that most indices stay within their tables."""

import math
from collections.abc import Iterable

import numpy as np

from surrogate.kernel.language.symbols import Symbol

Interval = tuple[float, float]
ANY: Interval = -math.inf, math.inf


def bounds(nodes: Iterable[Symbol]) -> dict[Symbol, Interval]:
    """For symbols that follow their operands: the ends between which each entry lies, unless it is NaN.

    They are those of float32, in which rounding keeps the order of numbers.
    """
    found: dict[Symbol, Interval] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            ends = _candidates(node, [np.array(found[arg], np.float32) for arg in node.args])
            found[node] = ANY if np.isnan(ends).any() else (float(ends.min()), float(ends.max()))
    return found


def _candidates(node: Symbol, operands: list[np.ndarray]) -> np.ndarray:
    """Values that include the least and the greatest. These operations are monotonic in each operand."""
    match node.op:
        case "constant":
            return node.array.astype(np.float32)
        case "add" | "subtract" | "multiply" | "maximum" | "minimum":
            return getattr(np, node.op).outer(*operands)
        case "floor":
            return np.floor(operands[0])
        case "if_less":
            return np.concatenate(operands[2:])
        case "part":
            return operands[0]
    return np.array(ANY)
