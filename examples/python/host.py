"""A host that needs only onnxruntime and numpy: it draws cells and prints each with the log-density there.

Usage: python host.py BUNDLE T [A] [NAME=VALUE ...] [tolerance=0.05] > cells.csv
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
    scalars += sample.get_overridable_initializers()  # the tolerance, which a host may also leave unfed
    metadata, names = sample.get_modelmeta().custom_metadata_map, [scalar.name for scalar in scalars]
    given = {name: metadata[f"{name}_default"] for name in names if f"{name}_default" in metadata} | {"t": t}
    given.update(setting.split("=", 1) if "=" in setting else ("A", setting) for setting in settings)
    for name in sorted(given.keys() ^ set(names)):
        fault = "needs" if name in names else "takes no"
        listed = " ".join(each for each in names[1:] if each != "tolerance")
        sys.exit(f"error: this model {fault} {name}; its parameters are: {listed or 'none'}")
    try:
        feed = {name: np.array([float(given[name])], np.float32) for name in names}
    except ValueError:
        sys.exit("error: T and the parameters must be numbers")

    z = np.random.default_rng(0).standard_normal((1000, noise.shape[1]), np.float32)
    (x,) = sample.run(None, {"z": z, **feed})
    (values,) = log_density.run(None, {"x": x, **feed})
    if np.isnan(values).any():
        for name in names:
            low, high = (np.float32(metadata.get(f"{name}_{end}", limit)) for end, limit in (("min", 0), ("max", 1)))
            if not low <= feed[name][0] <= high:
                sys.exit(f"error: {name} is outside the model's range: {low:g} <= {name} <= {high:g}")
        sys.exit(f"error: the error here is unknown or above the tolerance, {given['tolerance']}")

    header = ",".join([*"xyz"[: x.shape[1]], "log_density"])
    np.savetxt(sys.stdout, np.column_stack([x, values]), "%.9g", ",", header=header, comments="")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
