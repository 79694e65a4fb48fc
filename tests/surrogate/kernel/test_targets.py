"""Code for other processors and systems, compiled here. A symbol that nothing defines would be a call to address 0."""

import ctypes
import platform
import re
import struct

import numpy as np
import pytest

import surrogate
from surrogate.bundles import bundle, weights
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.llvm import machine
from surrogate.kernel.llvm.compiler import assemble
from surrogate.kernel.llvm.machine import Target
from surrogate.native import processors
from surrogate.native.library import object_file

PAGE = 4096
COPYING = {"memcpy", "memset", "bzero", "__bzero"}
WINDOWS = "x86_64-pc-windows-msvc-elf"  # llvmlite loads ELF on Windows too.
X86 = [("skylake-avx512", "+avx512f,+sse4.1", "zmm"), ("haswell", "+sse4.1", "ymm"), ("generic", "", "xmm")]
TARGETS = [(triple, *cpu) for triple in ("x86_64-unknown-linux-gnu", WINDOWS) for cpu in X86]
TARGETS += [("x86_64-apple-darwin", *X86[1])]
TARGETS += [(triple, "generic", "+neon", ".2d") for triple in ("aarch64-unknown-linux-gnu", "arm64-apple-darwin")]


def every_operation():
    scope = s.Scope()
    x, table = scope.input("x", 2, varying=True), scope.input("table", 20)
    a, b = s.split(x)
    y = s.sin(a) ** s.floor(b) + s.tanh(s.sqrt(abs(a))) + s.take(s.transpose(s.matmul(table, table, 4), 5), s.cos(b))
    sums = s.join([s.scatter(y, b, 5), s.pool(y), s.total(s.place(30, [(3, table)]))])
    return Function(scope, {"y": s.join([y, x]), "sums": sums})


def with_a_frame(size):
    """A function that takes so many bytes of the stack, as a kernel does whose registers spill."""
    return f"""
    define void @inner(ptr %to, i64 %value) noinline {machine.ATTRIBUTES} {{
      %frame = alloca [{size} x i8]
      store volatile i64 %value, ptr %frame
      %kept = load volatile i64, ptr %frame
      store i64 %kept, ptr %to
      ret void
    }}"""


def undefined(content):
    """The names of the symbols that an object file, ELF or Mach-O, expects from elsewhere."""

    def name(at):
        return content[at : content.index(0, at)].decode()

    if content.startswith(b"\x7fELF"):
        first, count = struct.unpack_from("<Q12xH", content, 40)
        sections = [struct.unpack_from("<4xI16xQQI", content, first + 64 * k) for k in range(count)]
        ((_, start, size, strings),) = (section for section in sections if section[0] == 2)  # the table of symbols
        symbols = struct.iter_unpack("<I2xH16x", content[start : start + size])
        return {name(sections[strings][1] + at) for at, section in symbols if at and not section}
    at = 32
    while (command := struct.unpack_from("<5I", content, at))[0] != 2:  # the same
        at += command[1]
    _, _, start, count, strings = command
    symbols = struct.iter_unpack("<IxB10x", content[start : start + 16 * count])
    return {name(strings + at).removeprefix("_") for at, section in symbols if not section}


def generator(target):
    llvm = machine._llvm()
    llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
    if target.triple == WINDOWS and platform.machine() not in ("x86_64", "AMD64"):
        pytest.skip("llvmlite assembles the probe only on an x86 processor")
    try:
        return target.machine()
    except RuntimeError:
        pytest.skip(f"this LLVM was built without {target.triple}")


@pytest.mark.parametrize(("triple", "cpu", "features", "register"), TARGETS)
def test_each_target_gets_its_own_vectors_and_needs_only_the_c_library(triple, cpu, features, register):
    target = Target(triple, cpu, features)
    emitter, routine = generator(target), assemble(every_operation(), np.dtype("float64"), target)
    text = target.module([*routine.declarations, routine.definition, with_a_frame(3 * PAGE)])
    assembly = machine.assembly(text, target)
    assert assembly.count(register) > 100
    needed = undefined(emitter.emit_object(machine._llvm().parse_assembly(text)))
    assert {"memcpy"} <= needed <= COPYING


@pytest.mark.parametrize("triple", sorted({triple for triple, *_ in TARGETS}))
def test_a_models_object_file_needs_only_the_c_library(triple):
    level = processors.AVX512 if triple.startswith("x86") else processors.GENERIC
    generator(level.target(triple))
    model = weights.load((bundle.locate("disk") / bundle.WEIGHTS).read_bytes(), "disk")
    needed = undefined(object_file(model, surrogate.load("disk").manifest.estimator, 0.05, level, triple))
    assert {"calloc", "free"} <= needed <= {"calloc", "free", *COPYING}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it runs Windows' code under another system's convention")
@pytest.mark.parametrize("size", [PAGE, 3 * PAGE + 8, 200_000])
def test_the_probe_for_windows_returns_with_the_arguments_intact(size):
    target = Target(WINDOWS, "generic", "")
    run = """
    define x86_64_sysvcc void @run(ptr %to) nounwind {
      call void @inner(ptr %to, i64 42)
      ret void
    }"""
    text, answer = target.module([with_a_frame(size), run]), ctypes.create_string_buffer(8)
    assert re.search(r"(call|movabs)\w*\s+\$?probe", machine.assembly(text, target))
    machine.native(text, target)(answer)
    assert struct.unpack("q", answer) == (42,)
