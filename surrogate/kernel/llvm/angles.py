"""An angle of any size, less its whole turns, by Payne and Hanek's method. It is slow, and rarely needed.

A double is m 2^e, for a whole m. Of the bits of 1 / (2 pi), those that 2^e lifts above the point give only whole turns,
and 128 more give the rest to the last place. Their product with m is taken in integers, whose overflow drops the turns.
"""

import math
from functools import cache

from surrogate.kernel.llvm.machine import ATTRIBUTES
from surrogate.kernel.llvm.vectors import Code

BITS = 1152  # of 1 / (2 pi): the largest e, which is 971, and 128 more, rounded up to whole words
_BIAS = 1075  # A double's stored exponent is e plus this.


def reduced(code: Code, x: str) -> str:
    """The same angles, in [-pi, pi]. Only the lanes that are 1 or more in size are right."""
    name, vector, real = f"@angles.{code.lanes}.{code.real}", code.vector, code.real
    widen, narrow = ("fpext", "fptrunc") if code.bits == 32 else ("bitcast", "bitcast")
    definition = f"""
define internal {vector} {name}({vector} %given) cold {ATTRIBUTES} {{
entry:
  br label %loop
loop:
  %lane = phi i32 [0, %entry], [%next, %loop]
  %angles = phi {vector} [%given, %entry], [%changed, %loop]
  %own = extractelement {vector} %angles, i32 %lane
  %x = {widen} {real} %own to double
  %bits = bitcast double %x to i64
  %fraction = and i64 %bits, {2**52 - 1}
  %size = or i64 %fraction, {2**52}
  %opposite = sub i64 0, %size
  %negative = icmp slt i64 %bits, 0
  %m = select i1 %negative, i64 %opposite, i64 %size
  %top = lshr i64 %bits, 52
  %stored = and i64 %top, 2047
  %small = icmp ult i64 %stored, 1023
  %exponent = select i1 %small, i64 1023, i64 %stored
  %shift = sub i64 {BITS + _BIAS - 128}, %exponent
  %wide.shift = zext i64 %shift to i{BITS}
  %shifted = lshr i{BITS} {_turns_per_radian()}, %wide.shift
  %window = trunc i{BITS} %shifted to i128
  %wide.m = sext i64 %m to i128
  %product = mul i128 %window, %wide.m
  %upper = lshr i128 %product, 64
  %share = trunc i128 %upper to i64
  %turns = sitofp i64 %share to double
  %radians = fmul double %turns, {2 * math.pi / 2**64:.17e}
  %flaw = fsub double %x, %x ; NaN for an infinite angle
  %angle = fadd double %radians, %flaw
  %rounded = {narrow} double %angle to {real}
  %changed = insertelement {vector} %angles, {real} %rounded, i32 %lane
  %next = add i32 %lane, 1
  %more = icmp ult i32 %next, {code.lanes}
  br i1 %more, label %loop, label %done
done:
  ret {vector} %changed
}}"""
    code.declarations[definition] = None
    return code(f"call {vector} {name}({vector} {x})")


@cache
def _turns_per_radian() -> int:
    """2^BITS / (2 pi), from Machin's pi = 16 arctan(1/5) - 4 arctan(1/239)."""
    one = 2 ** (BITS + 32)  # The spare bits take up the rounding of the terms.

    def arctan_of_inverse(x: int) -> int:
        return sum((-1) ** k * (one // ((2 * k + 1) * x ** (2 * k + 1))) for k in range(BITS // 4))

    return 2**BITS * one // (32 * arctan_of_inverse(5) - 8 * arctan_of_inverse(239))
