"""`noise.normals` as machine code. NumPy's SFC64 makes a call for each word, which costs more than all the rest."""

import struct
from collections.abc import Callable
from functools import cache

import numpy as np

from surrogate.engines import noise
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.llvm import machine
from surrogate.kernel.llvm.compiler import Kernel, address

# The argument points to: where to write, how many words each generator gives, how many in all, and their states.
_SFC64 = """
declare i64 @llvm.fshl.i64(i64, i64, i64)
declare i64 @llvm.smin.i64(i64, i64)
define void @run(ptr %arguments) nounwind {
entry:
  %given = load {ptr, i64, i64}, ptr %arguments, align 1
  %halves = extractvalue {ptr, i64, i64} %given, 0
  %each = extractvalue {ptr, i64, i64} %given, 1
  %count = extractvalue {ptr, i64, i64} %given, 2
  %states = getelementptr i64, ptr %arguments, i64 3
  br label %generator
generator:
  %at = phi ptr [%states, %entry], [%next.at, %onward]
  %first = phi i64 [0, %entry], [%stop, %onward]
  %state = load [4 x i64], ptr %at, align 1
  %a0 = extractvalue [4 x i64] %state, 0
  %b0 = extractvalue [4 x i64] %state, 1
  %c0 = extractvalue [4 x i64] %state, 2
  %counter0 = extractvalue [4 x i64] %state, 3
  %end = add i64 %first, %each
  %stop = call i64 @llvm.smin.i64(i64 %end, i64 %count)
  br label %loop
loop:
  %i = phi i64 [%first, %generator], [%next.i, %loop]
  %a = phi i64 [%a0, %generator], [%next.a, %loop]
  %b = phi i64 [%b0, %generator], [%next.b, %loop]
  %c = phi i64 [%c0, %generator], [%next.c, %loop]
  %counter = phi i64 [%counter0, %generator], [%next.counter, %loop]
  %counted = add i64 %b, %counter
  %word = add i64 %a, %counted
  %shifted = lshr i64 %b, 11
  %next.a = xor i64 %b, %shifted
  %next.b = mul i64 %c, 9
  %turned = call i64 @llvm.fshl.i64(i64 %c, i64 %c, i64 24)
  %next.c = add i64 %turned, %word
  %next.counter = add i64 %counter, 1
  %wholes = bitcast i64 %word to <2 x i32>
  %reals = sitofp <2 x i32> %wholes to <2 x float>
  %row = getelementptr <2 x float>, ptr %halves, i64 %i
  store <2 x float> %reals, ptr %row, align 4
  %next.i = add i64 %i, 1
  %more = icmp slt i64 %next.i, %stop
  br i1 %more, label %loop, label %onward
onward:
  %next.at = getelementptr [4 x i64], ptr %at, i64 1
  %others = icmp slt i64 %stop, %count
  br i1 %others, label %generator, label %done
done:
  ret void
}
"""


def halves(generators: list[np.random.SFC64], each: int, count: int) -> np.ndarray:
    """`count` rows of `noise.halves`, of which the generators in turn give `each`. They stay as they were."""
    assert each > 0 and count <= each * len(generators)
    rows = np.empty((count, 2), np.float32)
    if count:
        states = (generator.state["state"]["state"].tobytes() for generator in generators)
        _generate()(b"".join([struct.pack("3Q", address(rows), each, count), *states]))
    return rows


def normals(generators: list[np.random.SFC64], each: int, count: int, dtype: np.dtype) -> np.ndarray:
    rows = halves(generators, each, count).astype(dtype, copy=False)
    _box_muller(dtype).job([rows], into=rows)[0].run(0, 1)  # A row is written only after it was last read.
    return rows


@cache
def _generate() -> Callable[[bytes], None]:
    return machine.native(_SFC64, machine.host())


@cache
def _box_muller(dtype: np.dtype) -> Kernel:
    scope = s.Scope()
    return Kernel(Function(scope, {"pair": s.join(noise.box_muller(*s.split(scope.input("halves", 2, True))))}), dtype)
