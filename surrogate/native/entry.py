"""The function that a host calls: it checks the processor, the query and its error, and lends a kernel its memory.

It keeps to the architecture's oldest instructions, so that it can refuse a processor before the kernel would crash.
"""

import struct
from collections.abc import Iterable, Sequence
from enum import IntEnum

from surrogate.engines.network import SHORTEST
from surrogate.kernel.llvm.compiler import ALIGNMENT, Routine
from surrogate.physics.parameters import Parameter

DECLARATIONS = """
declare ptr @calloc(i64, i64)
declare void @free(ptr)
declare void @llvm.x86.sse.stmxcsr(ptr)
declare void @llvm.x86.sse.ldmxcsr(ptr)"""
_DEFAULT_MODE = 0x1F80  # of x86's MXCSR: no traps, rounding to the nearest, and subnormal numbers kept


class Status(IntEnum):
    DONE = 0
    QUERY_NOT_ALLOWED = 1
    PROCESSOR_TOO_OLD = 2
    OUT_OF_MEMORY = 3
    BEYOND_TOLERANCE = 4


def admission(ranges: Sequence[Parameter]) -> str:
    """The function `i1 @admit(given, query)`. As in Python, a number within rounding of its range is moved into it."""
    count = len(ranges)
    floats, doubles, mask = (f"<{count} x {kind}>" for kind in ("float", "double", "i1"))
    lows, highs = (_doubles(each.allowed[end] for each in ranges) for end in (0, 1))
    return f"""
define internal i1 @admit(ptr %given, ptr %query) nounwind {{
  %floats = load {floats}, ptr %given, align 4
  %numbers = fpext {floats} %floats to {doubles}
  %low = fcmp olt {doubles} %numbers, {lows}
  %high = fcmp ogt {doubles} %numbers, {highs}
  %raised = select {mask} %low, {doubles} {lows}, {doubles} %numbers
  %inside = select {mask} %high, {doubles} {highs}, {doubles} %raised
  %rounded = fptrunc {doubles} %inside to {floats}
  %t = extractelement {floats} %rounded, i32 0
  %begun = fcmp ogt float %t, 0.0
  %short = fcmp olt float %t, {_double(SHORTEST)}
  %subnormal = and i1 %begun, %short
  %time = select i1 %subnormal, float {_double(SHORTEST)}, float %t
  %admitted = insertelement {floats} %rounded, float %time, i32 0
  store {floats} %admitted, ptr %query, align 4
  %above = fcmp oge {doubles} %numbers, {_doubles(each.allowed[0] - each.slack[0] for each in ranges)}
  %below = fcmp ole {doubles} %numbers, {_doubles(each.allowed[1] + each.slack[1] for each in ranges)}
  %each = and {mask} %above, %below
  %bits = bitcast {mask} %each to i{count}
  %all = icmp eq i{count} %bits, -1
  ret i1 %all
}}"""


def lender(kernel: str, routine: Routine, arrays: int) -> str:
    """The function `i1 @KERNEL.run(n, array, ...)`, which runs a routine for one query if there is memory for it."""
    constants, pointers = routine.constants.tobytes(), [f"ptr %array{k}" for k in range(arrays)]
    # In the order of `Kernel.run`. The arrays of one query need no strides.
    arguments = [f"ptr @{kernel}.constants", "ptr %scratch", "i64 0", "i64 1", "i64 1", "i64 %n"]
    for pointer in pointers:
        arguments += [pointer, "i64 0", "i64 0"]
    stores = (
        f"%place{k} = getelementptr i64, ptr %arguments, i64 {k}\n  store {argument}, ptr %place{k}"
        for k, argument in enumerate(arguments)
    )
    lines, spelled = "\n  ".join(stores), "\\" + constants.hex("\\")
    return f"""
@{kernel}.constants = private constant [{len(constants)} x i8] c"{spelled}", align {ALIGNMENT}
define internal i1 @{kernel}.run(i64 %n, {", ".join(pointers)}) nounwind {{
  %arguments = alloca [{len(arguments)} x i64]
  %memory = call ptr @calloc(i64 {routine.scratch * routine.constants.itemsize + ALIGNMENT}, i64 1)
  %missing = icmp eq ptr %memory, null
  br i1 %missing, label %full, label %run
run:
  %address = ptrtoint ptr %memory to i64
  %opposite = sub i64 0, %address
  %gap = and i64 %opposite, {ALIGNMENT - 1}
  %scratch = getelementptr i8, ptr %memory, i64 %gap
  {lines}
  call void @{kernel}(ptr %arguments)
  call void @free(ptr %memory)
  ret i1 true
full:
  ret i1 false
}}"""


def checked(guard: str, kernel: str, numbers: int) -> str:
    """The function `i32 @KERNEL.checked(query, n, rows, answers)`, for a query of so many `numbers`.

    The routine `guard` gives 0 for a query within the tolerance, and `kernel` answers it. Each has its `lender`.
    """
    return f"""
define internal i32 @{kernel}.checked(ptr %given, i64 %n, ptr %rows, ptr %answers) noinline nounwind {{
  %query = alloca [{numbers} x float]
  %verdict = alloca float
  %supported = call i1 @supported()
  br i1 %supported, label %admit, label %old
admit:
  %allowed = call i1 @admit(ptr %given, ptr %query)
  br i1 %allowed, label %estimate, label %refused
estimate:
  %estimated = call i1 @{guard}.run(i64 0, ptr %query, ptr %verdict)
  br i1 %estimated, label %judge, label %full
judge:
  %excess = load float, ptr %verdict
  %within = fcmp oeq float %excess, 0.0
  br i1 %within, label %answer, label %beyond
answer:
  %answered = call i1 @{kernel}.run(i64 %n, ptr %rows, ptr %query, ptr %answers)
  br i1 %answered, label %done, label %full
done:
  ret i32 {Status.DONE}
refused:
  ret i32 {Status.QUERY_NOT_ALLOWED}
old:
  ret i32 {Status.PROCESSOR_TOO_OLD}
full:
  ret i32 {Status.OUT_OF_MEMORY}
beyond:
  ret i32 {Status.BEYOND_TOLERANCE}
}}"""


def of_query(name: str, kernel: str, is_x86: bool) -> str:
    """`int name(query, answer)`, which is the kernel's answer at the origin."""
    return f"""
define i32 @{name}(ptr %given, ptr %answer) nounwind {{
  %origin = alloca [3 x float]
  store [3 x float] zeroinitializer, ptr %origin
  {_in_default_mode(f"%status = call i32 @{kernel}.checked(ptr %given, i64 1, ptr %origin, ptr %answer)", is_x86)}
  ret i32 %status
}}"""


def of_rows(name: str, kernel: str, is_x86: bool) -> str:
    """`int name(query, n, rows, answers)`."""
    return f"""
define i32 @{name}(ptr %given, i64 %n, ptr %rows, ptr %answers) nounwind {{
  {_in_default_mode(f"%status = call i32 @{kernel}.checked(ptr %given, i64 %n, ptr %rows, ptr %answers)", is_x86)}
  ret i32 %status
}}"""


def _in_default_mode(call: str, is_x86: bool) -> str:
    """Kernels compute NaN and infinities in lanes and branches that they discard. A host may have made those trap."""
    if not is_x86:
        return call
    return f"""%hosts = alloca i32
  %ours = alloca i32
  store i32 {_DEFAULT_MODE}, ptr %ours
  call void @llvm.x86.sse.stmxcsr(ptr %hosts)
  call void @llvm.x86.sse.ldmxcsr(ptr %ours)
  {call}
  call void @llvm.x86.sse.ldmxcsr(ptr %hosts)"""


def _double(number: float) -> str:
    return f"0x{struct.pack('>d', number).hex()}"


def _doubles(numbers: Iterable[float]) -> str:
    return f"<{', '.join(f'double {_double(number)}' for number in numbers)}>"
