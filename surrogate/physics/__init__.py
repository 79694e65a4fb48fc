"""The problem that a user states, and the equation that follows from it: the one place where the physics is written."""
