"""Who answers: a trained network, as compiled kernels or as graphs in ONNX Runtime, or the solver."""
