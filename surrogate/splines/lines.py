from surrogate.splines.grading import *  # noqa: F403
