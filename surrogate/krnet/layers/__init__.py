"""The bijections that a KRnet is made of, one kind to a file."""
