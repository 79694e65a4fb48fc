"""UM-Bridge 1.0: each model maps one vector to a density or a field at points, or to the likelihood of cells."""
