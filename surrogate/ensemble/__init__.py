"""Particles for a sweep over t, A and replicas, streamed to one HDF5 file."""
