"""Quintic splines on graded knots, in which the Galerkin solver works and a chemical is tabulated."""
