from surrogate.physics.laws import Site

__all__ = ["Site"]
