"""`method="positions"`: the likelihood of where the cells are, each at its own time."""
