"""The KRnet, described once in symbols, for the graphs, the fused engine and training alike."""
