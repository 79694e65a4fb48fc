from surrogate.physics.classical import Chemical

__all__ = ["Chemical"]
