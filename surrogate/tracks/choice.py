from surrogate.tracks.selection import Choice, diffusivity_interval

__all__ = ["Choice", "diffusivity_interval"]
