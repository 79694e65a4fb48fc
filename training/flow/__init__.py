"""The KRnet: a prior, a list of invertible layers, and the network that sets them for each (t, A)."""
