"""`make bench`: the surrogate against the fastest other ways to the same answer."""
