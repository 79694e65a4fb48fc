"""UM-Bridge 1.0: each model maps one input vector to the density at points, or to the likelihood of observed cells."""
