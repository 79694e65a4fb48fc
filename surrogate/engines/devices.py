"""What can be known about CUDA and ONNX Runtime's wheels without the cost of importing it."""

import ctypes
import sys
from functools import cache
from glob import glob
from importlib.util import find_spec
from pathlib import Path

_WHEELS = ("onnxruntime", "onnxruntime_gpu")


@cache
def has_cuda_driver() -> bool:
    """Whether NVIDIA's driver is installed. Without it, there is no GPU to try."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


def wheel_clash() -> str | None:
    """What is wrong and how to repair it, if ONNX Runtime's two wheels were installed into one folder.

    Each overwrites the other's files, and uninstalling either then takes away the files of both.
    """
    try:
        spec = find_spec("onnxruntime")
        sites = [Path(folder).parent for folder in spec.submodule_search_locations or ()] if spec else sys.path
    except ValueError:  # The caller has put something else in its place.
        return None
    for site in sites:
        names = [name.partition("-")[0] for name in glob("onnxruntime*.dist-info", root_dir=site)]
        wheels = [name.replace("_", "-") for name in _WHEELS if name in names]
        if len(wheels) > 1:
            fault = f"onnxruntime and onnxruntime-gpu have overwritten each other in {site}"
        elif wheels and not Path(site, "onnxruntime", "__init__.py").exists():
            fault = f"{wheels[0]} has lost its files in {site}, as happens when its twin is uninstalled"
        else:
            continue
        pip = f"{sys.executable} -m pip"
        return f"{fault}. Repair it with `{pip} uninstall -y {' '.join(wheels)}`, and then `{pip} install {wheels[-1]}`"
    return None
