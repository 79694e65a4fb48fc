"""The commands that make and measure a model. They import PyTorch only when they run."""
