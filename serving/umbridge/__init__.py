"""UM-Bridge 1.0: each model maps one input vector, (t, A) or (t), to the density at configured points."""
