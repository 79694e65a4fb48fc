"""`noise.normals` as machine code. NumPy's SFC64 makes a call for each word, which costs more than all the rest."""

import struct
from collections.abc import Callable
from functools import cache

import numpy as np

from surrogate import noise
from surrogate.kernel import machine
from surrogate.kernel import symbols as s
from surrogate.kernel.compiler import Kernel, address
from surrogate.kernel.function import Function

# The argument points to the generator's four words of state, a count of at least one, and where to write.
_SFC64 = """
declare i64 @llvm.fshl.i64(i64, i64, i64)
define void @run(ptr %arguments) nounwind {
entry:
  %given = load {i64, i64, i64, i64, i64, ptr}, ptr %arguments, align 1
  %a0 = extractvalue {i64, i64, i64, i64, i64, ptr} %given, 0
  %b0 = extractvalue {i64, i64, i64, i64, i64, ptr} %given, 1
  %c0 = extractvalue {i64, i64, i64, i64, i64, ptr} %given, 2
  %counter0 = extractvalue {i64, i64, i64, i64, i64, ptr} %given, 3
  %count = extractvalue {i64, i64, i64, i64, i64, ptr} %given, 4
  %halves = extractvalue {i64, i64, i64, i64, i64, ptr} %given, 5
  br label %loop
loop:
  %i = phi i64 [0, %entry], [%next.i, %loop]
  %a = phi i64 [%a0, %entry], [%next.a, %loop]
  %b = phi i64 [%b0, %entry], [%next.b, %loop]
  %c = phi i64 [%c0, %entry], [%next.c, %loop]
  %counter = add i64 %counter0, %i
  %counted = add i64 %b, %counter
  %word = add i64 %a, %counted
  %shifted = lshr i64 %b, 11
  %next.a = xor i64 %b, %shifted
  %next.b = mul i64 %c, 9
  %turned = call i64 @llvm.fshl.i64(i64 %c, i64 %c, i64 24)
  %next.c = add i64 %turned, %word
  %wholes = bitcast i64 %word to <2 x i32>
  %reals = sitofp <2 x i32> %wholes to <2 x float>
  %row = getelementptr <2 x float>, ptr %halves, i64 %i
  store <2 x float> %reals, ptr %row, align 4
  %next.i = add i64 %i, 1
  %more = icmp slt i64 %next.i, %count
  br i1 %more, label %loop, label %done
done:
  ret void
}
"""


def halves(generator: np.random.SFC64, count: int) -> np.ndarray:
    """`noise.halves`, except that the generator stays as it was."""
    rows = np.empty((count, 2), np.float32)
    if count:
        _generate()(struct.pack("6Q", *generator.state["state"]["state"].tolist(), count, address(rows)))
    return rows


def normals(generator: np.random.SFC64, count: int, dtype: np.dtype) -> np.ndarray:
    return _box_muller(dtype)(halves(generator, count))[0]


@cache
def _generate() -> Callable[[bytes], None]:
    return machine.native(_SFC64, machine.host())


@cache
def _box_muller(dtype: np.dtype) -> Kernel:
    scope = s.Scope()
    return Kernel(Function(scope, {"pair": s.join(noise.box_muller(*s.split(scope.input("halves", 2, True))))}), dtype)
