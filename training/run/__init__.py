"""A training run: the loop, its windows, its devices and its checkpoints."""
