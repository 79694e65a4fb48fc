"""`surrogate compile` against the graph in ONNX Runtime, both in one C host. It needs what `.ci/hosts` installs."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import Row, faster
from surrogate.bundles import bundle
from surrogate.commands.compile import compile_model
from surrogate.native import processors

WRAPPER = Path(__file__).parents[2] / "examples" / "c"
HEADERS = Path(sys.prefix) / "hosts" / "include"
SIZES = {"10^6 densities": (10**6, 1), "1,000 densities": (1000, 100), "one density": (1, 300)}  # points and repeats


def host(folder: Path, cpu: str) -> Path:
    compile_model(["colony", "-o", str(folder), "--cpu", cpu], standalone_mode=False)
    # The wheel's library lacks the name that the loader asks for.
    runtime = folder / "libonnxruntime.so.1"
    runtime.symlink_to(next(Path(find_spec("onnxruntime").origin).parent.glob("capi/libonnxruntime.so.1.*")))
    files = [Path(__file__).with_suffix(".c"), WRAPPER / "surrogate.c", folder / "colony.o", runtime]
    includes = [f"-I{each}" for each in (folder, WRAPPER, HEADERS)]
    subprocess.run(["cc", "-O2", *includes, *files, "-lm", f"-Wl,-rpath,{folder}", "-o", folder / "host"], check=True)
    return folder / "host"


def rows() -> Iterator[Row]:
    for cpu in ["native"] + ["avx2"] * (processors.level("native") == processors.AVX512):
        with tempfile.TemporaryDirectory() as folder:
            program = host(Path(folder), cpu)
            for work, size in SIZES.items():
                printed = subprocess.check_output([program, bundle.locate("colony"), *map(str, size)], text=True)
                seconds = np.median(np.loadtxt(printed.splitlines())[1:], axis=0)  # The first round warms up.
                yield faster(f"`colony` in C, `--cpu {cpu}`, {work}", *seconds, "its graph in ONNX Runtime")
