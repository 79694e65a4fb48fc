from types import SimpleNamespace


def Advection(problem):
    return SimpleNamespace(velocity=problem.equation.flow)
