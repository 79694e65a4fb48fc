"""What computes a model's answers: its own compiled kernels, or its graphs in ONNX Runtime."""
