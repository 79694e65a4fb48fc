"""Particles or paths for a sweep over t, the parameters and replicas, streamed to one HDF5 file."""
