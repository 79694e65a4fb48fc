"""Evaluate bundles in one runtime. It is a script, so that another environment's Python can run it.

Usage: python runtimes.py onnxruntime|openvino FOLDER. It reads each NAME.in.npz there, and writes NAME.out.npz.
"""

import os
import sys
from pathlib import Path

import numpy as np


def onnxruntime(path):
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime as ort

    options = ort.SessionOptions()
    options.intra_op_num_threads = 1
    session = ort.InferenceSession(path, options, ["CPUExecutionProvider"])
    return ort.__version__, lambda feed: session.run(None, feed)[0]


def openvino(path):
    sys.modules["openvino_telemetry"] = None  # Importing OpenVINO sends an event unless this package is absent.
    import openvino as ov

    compiled = ov.Core().compile_model(path, "CPU", {"INFERENCE_PRECISION_HINT": "f32", "INFERENCE_NUM_THREADS": 1})
    return ov.__version__, lambda feed: compiled(feed)[0]


def evaluate(runtime, inputs):
    outputs = {}
    for graph, rows in (("sample", "z"), ("log_density", "x")):
        outputs["version"], run = runtime(f"{inputs['bundle']}/{graph}.onnx")
        feeds = [
            {rows: values, **dict(zip(inputs["names"].tolist(), query[:, None], strict=True))}
            for values, query in zip(inputs[rows], inputs["queries"], strict=True)
        ]
        outputs[graph] = [run(feed) for feed in feeds]
        if runtime is onnxruntime:  # OpenVINO takes an input with an initializer for a constant.
            outputs[f"unguarded {graph}"] = [run(feed | {"tolerance": np.float32([1])}) for feed in feeds]
    return outputs


if __name__ == "__main__":
    runtime = {"onnxruntime": onnxruntime, "openvino": openvino}[sys.argv[1]]
    for source in Path(sys.argv[2]).glob("*.in.npz"):
        np.savez(source.with_suffix("").with_suffix(".out.npz"), **evaluate(runtime, np.load(source)))
