"""From LLVM's assembly language to a function that can be called, for the processor at hand."""

import ctypes
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from surrogate.arguments import checks
from surrogate.storage.cache import remembered

VARIABLE = "KS_SURROGATE_CPU"  # "avx2" keeps to those instructions, and "generic" to the architecture's oldest
_lock = threading.Lock()


@dataclass(frozen=True)
class Target:
    triple: str
    cpu: str
    features: str

    @property
    def lanes(self) -> int:
        """Narrower registers, such as NEON's, take a vector in several parts."""
        return 16 if "+avx512f" in self.features.split(",") else 8

    def machine(self) -> Any:
        target = _llvm().Target.from_triple(self.triple)
        model = {"reloc": "static"} if self.triple.startswith("x86") else {}
        return target.create_target_machine(self.cpu, self.features, opt=2, codemodel="jitdefault", jit=True, **model)


def host() -> Target:
    llvm = _llvm()
    triple, features = llvm.get_process_triple(), llvm.get_host_cpu_features().flatten()
    match checks.choice(os.environ.get(VARIABLE) or "host", VARIABLE, ("host", "avx2", "generic")):
        case "avx2" if {"+avx2", "+fma", "+bmi2"} <= set(features.split(",")):
            return Target(triple, "haswell", "")
        case "generic":
            return Target(triple, "generic", "")
    return Target(triple, llvm.get_host_cpu_name(), features)


def native(text: str, target: Target) -> Callable[[bytes], None]:
    """The function `run` of a module. A call releases the GIL."""
    with _lock:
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
    binding.check_jit_execution()
    return binding
