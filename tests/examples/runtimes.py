"""Evaluate a bundle in one runtime. It is a script, so that another environment's Python can run it.

Usage: python runtimes.py onnxruntime|openvino BUNDLE INPUTS.npz OUTPUTS.npz
"""

import os
import sys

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


def main(runtime, bundle, source, target):
    inputs, outputs = np.load(source), {}
    for graph, rows in (("sample", "z"), ("log_density", "x")):
        version, run = {"onnxruntime": onnxruntime, "openvino": openvino}[runtime](f"{bundle}/{graph}.onnx")
        outputs[graph] = [
            run({rows: values, **dict(zip(inputs["names"].tolist(), query[:, None], strict=True))})
            for values, query in zip(inputs[rows], inputs["queries"], strict=True)
        ]
    np.savez(target, version=version, **outputs)


if __name__ == "__main__":
    main(*sys.argv[1:])
