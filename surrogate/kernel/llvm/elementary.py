"""The elementwise operations on vectors. Those that processors lack are series, after a reduction of the argument."""

import math
from collections.abc import Sequence

import numpy as np

from surrogate.kernel.llvm import angles
from surrogate.kernel.llvm.vectors import Code

SERIES = ("exp", "log", "tanh", "sin", "cos", "power")
# Each as a sum of parts so short that a whole multiple of one is exact, and a remainder.
_LOG_2 = 0.693359375, -2.1219444005469057e-4
_PI = 3.140625, 9.67502593994140625e-4, 1.5099579909783765e-07
_FAR = {32: 2.0**13, 64: 2.0**22}  # By the bits of a number: up to these angles, those parts of pi are enough.

# For float32, by the powers of x^2: the quotient of least relative error from tanh(x) / x, up to where tanh rounds to 1
_ABOVE = 1, 0.1338268814, 3.497458687e-3, 2.063583788e-5, 1.338431008e-8
_BELOW = 1, 0.4671600939, 2.588436485e-2, 3.288518951e-4, 7.790257501e-7
_LEVEL = 9.02


class Elementary:
    """Within a few units in the last place. `exp` gives 0 in place of subnormal numbers, which are slow."""

    def __init__(self, code: Code) -> None:
        self.code, self.info = code, np.finfo(code.dtype)
        self.single, self.digits, self.bias = code.bits == 32, self.info.nmant, self.info.maxexp - 1

    def __call__(self, op: str, *args: str) -> str:
        if op in SERIES or (op == "floor" and not self.code.rounds):
            return getattr(self, f"_{op}")(*args)
        return self.code.arithmetic(op, *args)

    def _floor(self, x: str) -> str:
        """LLVM would call the mathematical library for each lane. From 2^digits on, every number is whole."""
        code = self.code
        whole = code(f"fptosi {code.vector} {x} to {code.integers}")
        cut = code(f"sitofp {code.integers} {whole} to {code.vector}")
        below = self._where("oeq", x, cut, x, self._do("if_less", x, cut, self._do("subtract", cut, 1), cut))
        return self._do("if_less", self._do("abs", x), 2.0**self.digits, below, x)

    def _exp(self, x: str) -> str:
        least = (1 - self.bias) * math.log(2)
        above = self._do("maximum", x, least)
        # The power of two stays finite, so it is the product that overflows, and at the right place.
        power, rest = self._exponential(above, self._do("minimum", above, (self.bias + 0.4) * math.log(2)))
        return self._do("if_less", x, least, 0, self._do("add", self._do("multiply", power, rest), power))

    def _tanh(self, x: str) -> str:
        if self.single:
            x = self._clip(x, -_LEVEL, _LEVEL)
            square = self._do("multiply", x, x)
            above = self._do("multiply", x, self._horner(_ABOVE, square))
            return self._do("divide", above, self._horner(_BELOW, square))
        twice = self._do("multiply", self._clip(x, -20, 20), 2)  # Beyond, tanh rounds to 1.
        power, rest = self._exponential(twice, twice)
        growth = self._do("add", self._do("multiply", power, rest), self._do("subtract", power, 1))
        return self._do("divide", growth, self._do("add", growth, 2))

    def _exponential(self, x: str, near: str) -> tuple[str, str]:
        """The power of two p that is closest to e^near, and a small r, with e^x = p (1 + r)."""
        whole, bits = self._rounded(self._do("multiply", near, 1 / math.log(2)), self.bias)
        x = self._reduced(x, whole, _LOG_2)
        power = self.code.bitwise("shl", bits, self.digits)
        terms = [1 / math.factorial(k) for k in range(1, 8 if self.single else 14)]
        return self.code.from_bits(power), self._do("multiply", x, self._horner(terms, x))

    def _power(self, base: str, exponent: str) -> str:
        """e^(exponent log |base|), with C's rules for signs and special numbers."""
        code, size = self.code, self._do("abs", base)
        value = self._exp(self._do("multiply", exponent, self._log(size)))
        half = self._do("multiply", exponent, 0.5)
        excess = self._do("subtract", half, self("floor", half))  # 0 if even, 0.5 if odd, and NaN if infinite
        sign = code.bitwise("xor", code.as_bits(base), code.as_bits(size))
        signed = code.from_bits(code.bitwise("or", code.as_bits(value), sign))
        value = self._where("oeq", excess, 0.5, signed, value)
        rootless = self._where("olt", self("floor", exponent), exponent, math.nan, value)
        value = self._where("olt", base, 0, self._where("oeq", size, math.inf, value, rootless), value)
        value = self._where("oeq", size, 1, self._where("oeq", self._do("abs", exponent), math.inf, 1, value), value)
        return self._where("oeq", base, 1, 1, self._where("oeq", exponent, 0, 1, value))

    def _log(self, x: str) -> str:
        # As unsigned integers, the positive normal numbers are one range, which a single comparison tests.
        code, least = self.code, 2**self.digits
        beyond = code.bitwise("icmp uge", code.bitwise("sub", code.as_bits(x), least), 2 * self.bias * least)
        return code.mended(self._normal_log(x), beyond, lambda: self._special_log(x))

    def _special_log(self, x: str) -> str:
        """Of a number that is subnormal, zero, negative, infinite or NaN."""
        scaled = self._normal_log(self._do("multiply", x, 2.0**self.digits))
        value = self._where("olt", x, 1, self._do("subtract", scaled, self.digits * math.log(2)), x)
        return self._where("olt", x, 0, math.nan, self._where("oeq", x, 0, -math.inf, value))

    def _normal_log(self, x: str) -> str:
        """With x = 2^e m and m within a factor sqrt(2) of 1, log m = 2 artanh((m - 1) / (m + 1))."""
        code, root = self.code, int(self.code.dtype.type(math.sqrt(0.5)).view(f"i{self.code.dtype.itemsize}"))
        bits = code.bitwise("sub", code.as_bits(x), root)
        m = code.from_bits(code.bitwise("add", code.bitwise("and", bits, 2**self.digits - 1), root))
        e = code(f"sitofp {code.integers} {code.bitwise('ashr', bits, self.digits)} to {code.vector}")
        u = self._do("divide", self._do("subtract", m, 1), self._do("add", m, 1))
        series = self._horner([2 / k for k in range(1, 9 if self.single else 23, 2)], self._do("multiply", u, u))
        return self._do("add", self._do("multiply", u, series), self._do("multiply", e, math.log(2)))

    def _sin(self, angle: str, turns: float = 0.0) -> str:
        """sin(angle + pi turns)."""
        far = self.code.compare("ogt", self._do("abs", angle), self.code.number(_FAR[self.code.bits]))
        x = self.code.mended(angle, far, lambda: angles.reduced(self.code, angle))
        whole, bits = self._rounded(self._do("add", self._do("multiply", x, 1 / math.pi), turns))
        x = self._reduced(x, self._do("subtract", whole, turns), _PI)
        terms = [(-1) ** k / math.factorial(2 * k + 1) for k in range(7 if self.single else 11)]
        value = self.code.as_bits(self._do("multiply", x, self._horner(terms, self._do("multiply", x, x))))
        return self.code.from_bits(self.code.bitwise("xor", value, self.code.bitwise("shl", bits, self.code.bits - 1)))

    def _cos(self, x: str) -> str:
        return self._sin(x, 0.5)

    def _rounded(self, x: str, bias: int = 0) -> tuple[str, str]:
        """The nearest whole number, and bits whose lowest spell it plus `bias`: a large addend leaves no others."""
        large = 1.5 * 2.0**self.digits + bias
        shifted = self._do("add", x, large)
        return self._do("subtract", shifted, large), self.code.as_bits(shifted)

    def _reduced(self, x: str, multiple: str, period: Sequence[float]) -> str:
        for share in period:
            x = self._do("subtract", x, self._do("multiply", multiple, share))
        return x

    def _horner(self, terms: Sequence[float], x: str) -> str:
        if len(terms) == 1:
            return self.code.number(terms[0])
        return self._do("add", self._do("multiply", self._horner(terms[1:], x), x), terms[0])

    def _clip(self, x: str, low: float, high: float) -> str:
        return self._do("minimum", self._do("maximum", x, low), high)

    def _where(self, test: str, *args: str | float) -> str:
        """Like `if_less`, for any of LLVM's comparisons."""
        a, b, then, otherwise = self._vectors(args)
        return self.code.select(self.code.compare(test, a, b), then, otherwise)

    def _do(self, op: str, *args: str | float) -> str:
        return self.code.arithmetic(op, *self._vectors(args))

    def _vectors(self, args: Sequence[str | float]) -> list[str]:
        return [arg if isinstance(arg, str) else self.code.number(arg) for arg in args]
