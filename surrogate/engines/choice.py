"""What runs a trained model: its compiled kernels, or its graphs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from surrogate.bundles import bundle, weights
from surrogate.bundles.manifest import Manifest
from surrogate.engines import devices
from surrogate.engines.compiled import Compiled
from surrogate.errors import BundleError, InputError
from surrogate.kernel.forks import preparing
from surrogate.kernel.llvm import machine

if TYPE_CHECKING:
    from surrogate.engines.graphs import Graphs

KEPT = 32  # A model that is loaded or unpickled again, as in a pool's every task, finds them ready.
# A graph launches about a thousand kernels for each query. By an estimate of 10 us for each, the processor answers
# so many points in that time.
FEWEST_ON_GPU = 2**20

Backend: TypeAlias = "Compiled | Graphs"


class Backends(NamedTuple):
    """What gives the samples and densities of `small` calls and of `large` ones, and what graphs cannot give."""

    small: Backend
    large: Backend
    compiled: Compiled

    def for_rows(self, n: int) -> Backend:
        """That for so many points at each query."""
        return self.large if n >= FEWEST_ON_GPU else self.small


_kept: dict[tuple[object, ...], Backends] = {}


def backends(manifest: Manifest, files: Mapping[str, bytes], device: str, engine: str, dtype: str, of: str) -> Backends:
    """Those of one population or field."""
    if dtype == "float64" and engine == "onnx":
        raise InputError("engine = 'onnx' runs the graphs, which are float32: leave it out to get float64", "engine")
    if device == "cuda" and (engine == "fused" or dtype == "float64"):
        raise InputError(
            "device = 'cuda' runs the graphs in float32, so it takes neither 'fused' nor 'float64'", "device"
        )
    target, fault = _target()
    key = (manifest.problem, manifest.noise_dim, *manifest.checksums.values(), device, engine, dtype, of, target)
    with preparing:
        found = _kept.pop(key) if key in _kept else _choose(manifest, files, device, engine, dtype, of, fault)
        _kept[key] = found
        if len(_kept) > KEPT:
            del _kept[next(iter(_kept))]
    return found


def _target() -> tuple[machine.Target | None, str | None]:
    """The processor to compile for, or why nothing can be compiled here."""
    try:
        return machine.host(), None
    except (ImportError, OSError, RuntimeError) as error:
        return None, str(error)


def _choose(
    manifest: Manifest, files: Mapping[str, bytes], device: str, engine: str, dtype: str, of: str, fault: str | None
) -> Backends:
    model = weights.load(files[bundle.WEIGHTS], bundle.WEIGHTS).part(of)
    labels = {"name", "description", "training"}
    stated = manifest.problem.model_dump(exclude=labels), manifest.noise_dim
    if stated != (model.problem.model_dump(exclude=labels), model.noise_dim):
        raise BundleError(f"{bundle.WEIGHTS} belongs to another problem than {bundle.MANIFEST} states")
    if fault and engine == "fused":
        raise InputError(f"engine = 'fused', but it does not work here: {fault}", "engine")
    # The paper's KRnet is matrix products at every point, which ONNX Runtime does better.
    compiled = Compiled(model, dtype, native=not fault and (engine == "fused" or not model.is_dense))
    if engine == "fused" or dtype == "float64" or of not in model.problem.equation.cells:
        return Backends(compiled, compiled, compiled)
    wanted = engine == "onnx" or device == "cuda" or not compiled.native
    if wanted or (device == "auto" and devices.has_cuda_driver()):
        from surrogate.engines.graphs import Graphs

        sample, log_density = (files[name] for name in bundle.graphs_of(model.problem, of))
        graphs = Graphs(sample, log_density, ["t", *model.problem.parameters], device)
        if wanted or graphs.device == "cuda":
            return Backends(graphs if wanted else compiled, graphs, compiled)
    return Backends(compiled, compiled, compiled)
