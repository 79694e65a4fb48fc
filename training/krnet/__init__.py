"""The KRnet of `surrogate.krnet` in PyTorch: its weights, and its functions on tensors."""
