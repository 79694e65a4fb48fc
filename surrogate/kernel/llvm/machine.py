"""From LLVM's assembly language to a function that can be called, for the processor at hand."""

import ctypes
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

from surrogate import checks
from surrogate.kernel.forks import preparing
from surrogate.storage.cache import remembered

VARIABLE = "KS_SURROGATE_CPU"  # "avx2" keeps to those instructions, and "generic" to the architecture's oldest
ATTRIBUTES = "#0"  # in the head of a function, for those that `Target.module` defines

# A frame of more than a page must touch each new page in turn, or it could jump the stack's guard. LLVM writes that
# loop itself, but for Windows it only calls a routine, with the frame's size in rax. This one keeps every register.
_WINDOWS_PROBE = """
define internal void @probe() naked nounwind {
  call void asm sideeffect inteldialect "
    push rax
    push rcx
    lea rcx, [rsp + 24]
  2:
    sub rcx, 4096
    test [rcx], rcx
    sub rax, 4096
    cmp rax, 4096
    jge 2b
    sub rcx, rax
    test [rcx], rcx
    pop rcx
    pop rax
    ret", ""()
  unreachable
}"""


@dataclass(frozen=True)
class Target:
    triple: str
    cpu: str
    features: str

    @property
    def lanes(self) -> int:
        """Narrower registers, such as NEON's, take a vector in several parts."""
        return 16 if "+avx512f" in self.features.split(",") else 8

    @property
    def held(self) -> int:
        """The longest table of float32 that is faster to read from registers, by permuting them, than from memory."""
        return 64 if self.lanes == 16 else 16 if "+avx2" in self.features.split(",") else 0

    @property
    def is_x86(self) -> bool:
        return self.triple.startswith("x86")

    @property
    def rounds(self) -> bool:
        """Whether it has an instruction for `floor`, as all but the oldest x86 processors do."""
        return not self.is_x86 or "+sse4.1" in self.features.split(",")

    def module(self, parts: Iterable[str]) -> str:
        """A module of these declarations and definitions, in which functions with `ATTRIBUTES` are for this target."""
        probe, routines = (
            ("probe", [_WINDOWS_PROBE]) if self.is_x86 and "windows" in self.triple else ("inline-asm", [])
        )
        settings = {
            "target-cpu": self.cpu,
            "target-features": self.features,
            "min-legal-vector-width": 512,  # LLVM would otherwise split AVX-512's vectors in two.
            "probe-stack": probe,
        }
        listed = " ".join(f'"{name}"="{value}"' for name, value in settings.items())
        return "\n".join([*dict.fromkeys(parts), *routines, f"attributes {ATTRIBUTES} = {{ nounwind {listed} }}"])

    def machine(self) -> Any:
        target = _llvm().Target.from_triple(self.triple)
        model = {"reloc": "static"} if self.is_x86 else {}
        return target.create_target_machine(self.cpu, self.features, opt=2, codemodel="jitdefault", jit=True, **model)


def host() -> Target:
    whole = processor()
    match checks.choice(os.environ.get(VARIABLE) or "host", VARIABLE, ("host", "avx2", "generic")):
        case "avx2" if {"+avx2", "+fma", "+bmi2"} <= set(whole.features.split(",")):
            return Target(whole.triple, "haswell", "+sse4.1,+avx2")
        case "generic":
            return Target(whole.triple, "generic", "")
    return whole


def processor() -> Target:
    """The one at hand, with all its instructions."""
    with preparing:
        llvm = _llvm()
        return Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())


def assembly(text: str, target: Target) -> str:
    """A module in the processor's own instructions."""
    with preparing:
        return target.machine().emit_assembly(_llvm().parse_assembly(text))


def linkable(text: str, triple: str) -> bytes:
    """A module as an object file for programs and shared libraries. Only `ATTRIBUTES` allow newer instructions."""
    with preparing:
        llvm = _llvm()
        machine = llvm.Target.from_triple(triple).create_target_machine("generic", reloc="pic", codemodel="small")
        module = llvm.parse_assembly(text)
        module.triple, module.data_layout = triple, str(machine.target_data)
        return machine.emit_object(module)


def native(text: str, target: Target) -> Callable[[bytes], None]:
    """The function `run` of a module. A call releases the GIL."""
    with preparing:
        return _native(text, target)


@cache  # Also keeps the code in memory for good, since another thread may still be running it.
def _native(text: str, target: Target) -> Callable[[bytes], None]:
    llvm, machine = _llvm(), target.machine()
    key = f"{llvm.llvm_version_info} {target} {text}"
    content = remembered("kernels", key, lambda: machine.emit_object(llvm.parse_assembly(text)))
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(content))
    engine.finalize_object()
    run = ctypes.CFUNCTYPE(None, ctypes.c_char_p)(engine.get_function_address("run"))
    run.engine = engine  # type: ignore[attr-defined]
    return run


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    binding.initialize_native_asmparser()
    binding.check_jit_execution()
    return binding
