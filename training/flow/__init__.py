"""The flow of `surrogate.flow` in PyTorch: its weights, and its functions on tensors."""
