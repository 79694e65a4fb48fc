"""A host that needs only onnxruntime and numpy: it draws cells and prints each with the log-density there.

Usage: python host.py BUNDLE T [A] [NAME=VALUE ...] > cells.csv
"""

import os
import sys

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # before the library loads

import numpy as np
import onnxruntime as ort


def main(bundle: str, t: str, *settings: str) -> None:
    options = ort.SessionOptions()
    options.intra_op_num_threads = 1
    sample, log_density = (
        ort.InferenceSession(os.path.join(bundle, name), options, ["CPUExecutionProvider"])
        for name in ("sample.onnx", "log_density.onnx")
    )
    noise, *scalars = sample.get_inputs()
    metadata, names = sample.get_modelmeta().custom_metadata_map, [scalar.name for scalar in scalars]
    given = {name: metadata[f"{name}_default"] for name in names if f"{name}_default" in metadata} | {"t": t}
    given.update(setting.split("=", 1) if "=" in setting else ("A", setting) for setting in settings)
    for name in sorted(given.keys() ^ set(names)):
        fault = "needs" if name in names else "takes no"
        sys.exit(f"error: this model {fault} {name}; its parameters are: {' '.join(names[1:]) or 'none'}")
    try:
        feed = {name: np.array([float(given[name])], np.float32) for name in names}
    except ValueError:
        sys.exit("error: T and the parameters must be numbers")

    z = np.random.default_rng(0).standard_normal((1000, noise.shape[1]), np.float32)
    (x,) = sample.run(None, {"z": z, **feed})
    if np.isnan(x).any():
        ranges = (f"{metadata.get(f'{name}_min', 0)} <= {name} <= {metadata[f'{name}_max']}" for name in names)
        sys.exit(f"error: a value is outside the model's range: {', '.join(ranges)}")
    (values,) = log_density.run(None, {"x": x, **feed})

    header = ",".join([*"xyz"[: x.shape[1]], "log_density"])
    np.savetxt(sys.stdout, np.column_stack([x, values]), "%.9g", ",", header=header, comments="")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
