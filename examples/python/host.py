"""A host that needs only onnxruntime and numpy: it draws cells and prints each with the log-density there.

Usage: python host.py BUNDLE T [A] > cells.csv
"""

import os
import sys

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # before the library loads

import numpy as np
import onnxruntime as ort


def main(bundle: str, *query: str) -> None:
    options = ort.SessionOptions()
    options.intra_op_num_threads = 1
    sample, log_density = (
        ort.InferenceSession(os.path.join(bundle, name), options, ["CPUExecutionProvider"])
        for name in ("sample.onnx", "log_density.onnx")
    )
    noise, *scalars = sample.get_inputs()
    if len(query) != len(scalars):
        sys.exit(f"error: this model takes {' and '.join(scalar.name for scalar in scalars)}")
    feed = {scalar.name: np.array([value], np.float32) for scalar, value in zip(scalars, query, strict=True)}

    z = np.random.default_rng(0).standard_normal((1000, noise.shape[1]), np.float32)
    (x,) = sample.run(None, {"z": z, **feed})
    if np.isnan(x).any():
        sys.exit(f"error: t or A is outside the model's range: {sample.get_modelmeta().custom_metadata_map}")
    (values,) = log_density.run(None, {"x": x, **feed})

    header = ",".join([*"xyz"[: x.shape[1]], "log_density"])
    np.savetxt(sys.stdout, np.column_stack([x, values]), "%.9g", ",", header=header, comments="")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
