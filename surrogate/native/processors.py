"""The instructions that an object file may use, and the code with which it asks a processor whether it has them."""

from typing import NamedTuple

from surrogate import checks
from surrogate.errors import InputError
from surrogate.kernel.llvm import machine
from surrogate.kernel.llvm.machine import Target

CHOICES = ("native", "avx2", "generic")

# Where `cpuid` reports each feature: its leaf, the register (eax, ebx, ecx and edx count from 0) and the bit.
_BASIC = {"sse3": 0, "ssse3": 9, "fma": 12, "cx16": 13, "sse4.1": 19, "sse4.2": 20, "movbe": 22, "popcnt": 23}
_VECTORS = {"xsave": 27, "avx": 28, "f16c": 29}  # Bit 27 also says that the system has turned `xgetbv` on.
_AVX2 = {"bmi": 3, "avx2": 5, "bmi2": 8}
_AVX512 = {"avx512f": 16, "avx512dq": 17, "avx512cd": 28, "avx512bw": 30, "avx512vl": 31}
_EXTENDED = {"sahf": 0, "lzcnt": 5}
_PLACES = [(1, 2, _BASIC | _VECTORS), (7, 1, _AVX2 | _AVX512), (0x80000001, 2, _EXTENDED)]
_AVX_REGISTERS, _AVX512_REGISTERS = 0b110, 0b1110_0000  # the bits of XCR0
_XGETBV = """
  %saved = call i32 asm sideeffect "xgetbv", "={eax},{ecx},~{edx}"(i32 0)"""


class Level(NamedTuple):
    """A set of instructions. `registers` has the bits of XCR0 for the registers that the system must save for them."""

    name: str
    cpu: str
    features: frozenset[str] = frozenset()
    registers: int = 0

    def target(self, triple: str) -> Target:
        return Target(triple, self.cpu, ",".join(f"+{feature}" for feature in sorted(self.features)))


# A particular processor's own name would let LLVM use instructions that nothing here checks for.
GENERIC = Level("the architecture's oldest instructions", "generic")
AVX2 = Level("AVX2 (x86-64-v3)", "x86-64-v3", frozenset(_BASIC | _VECTORS | _AVX2 | _EXTENDED), _AVX_REGISTERS)
AVX512 = Level(
    "AVX-512 (x86-64-v4)", "x86-64-v4", AVX2.features | frozenset(_AVX512), _AVX_REGISTERS | _AVX512_REGISTERS
)


def level(cpu: str) -> Level:
    """For one of `CHOICES`. The native one is the best that the processor at hand has."""
    here = machine.processor()
    if checks.choice(cpu, "cpu", CHOICES) == "generic":
        return GENERIC
    if cpu == "native":
        present = {feature[1:] for feature in here.features.split(",") if feature.startswith("+")}
        return next(each for each in (AVX512, AVX2, GENERIC) if each.features <= present)
    if not here.is_x86:
        raise InputError(f"cpu = 'avx2' is for x86 processors, and this system is {here.triple}", "cpu")
    return AVX2


def check(needed: Level, triple: str) -> str:
    """The function `i1 @supported()`. It remembers its answer, since a virtual machine takes microseconds to ask."""
    if not needed.features:
        return "define internal i1 @supported() nounwind {\n  ret i1 true\n}"
    # A leaf beyond the last would give another leaf's bits, so the highest is asked for first.
    questions = [_cpuid("highest", 0, 0) + _require("leaves", "icmp uge i32 %highest, 7")]
    for leaf, register, bits in _PLACES:
        mask = sum(1 << bit for feature, bit in bits.items() if feature in needed.features)
        questions.append(_cpuid(f"leaf{leaf}", leaf, register) + _require_bits(f"leaf{leaf}", mask))
    # macOS saves AVX-512's registers wherever there are any, but XCR0 says so only once a thread has used them.
    registers = needed.registers & ~_AVX512_REGISTERS if "-apple-" in triple else needed.registers
    questions.append(_XGETBV + _require_bits("saved", registers))
    return f"""
@known = internal global i8 0
define internal i1 @supported() nounwind {{
  %known = load atomic i8, ptr @known monotonic, align 1
  %asked = icmp ne i8 %known, 0
  br i1 %asked, label %yes, label %ask
ask:{"".join(questions)}
  store atomic i8 1, ptr @known monotonic, align 1
  br label %yes
yes:
  ret i1 true
no:
  ret i1 false
}}"""


def _cpuid(name: str, leaf: int, register: int) -> str:
    four, places = "{i32, i32, i32, i32}", "={eax},={ebx},={ecx},={edx},{eax},{ecx}"
    return f"""
  %{name}.all = call {four} asm sideeffect "cpuid", "{places}"(i32 u0x{leaf:08X}, i32 0)
  %{name} = extractvalue {four} %{name}.all, {register}"""


def _require_bits(name: str, mask: int) -> str:
    masked = f"\n  %{name}.bits = and i32 %{name}, u0x{mask:08X}"
    return masked + _require(name, f"icmp eq i32 %{name}.bits, u0x{mask:08X}")


def _require(name: str, test: str) -> str:
    return f"""
  %{name}.holds = {test}
  br i1 %{name}.holds, label %{name}.passed, label %no
{name}.passed:"""
