"""A linearly implicit step for stiff equations du/dt = change(u): RODAS, of Hairer and Wanner (1996), of order 4."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

GAMMA = 0.25
# For each stage after the first, the weights of the earlier ones in its place, and in its right side
PLACES = (
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950),
    (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1.0),
)
SIDES = (
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)


def rodas(
    change: Callable[[np.ndarray], np.ndarray], jacobian: np.ndarray, state: np.ndarray, length: float
) -> tuple[np.ndarray, np.ndarray]:
    """The state after a step, and its difference from a scheme of third order. The Jacobian is overwritten."""
    jacobian.flat[:: len(state) + 1] -= 1 / (GAMMA * length)
    factors = linalg.lu_factor(jacobian.T, overwrite_a=True, check_finite=False)  # LAPACK wants it by columns.

    def solve(side: np.ndarray) -> np.ndarray:
        return -linalg.lu_solve(factors, side, trans=1, check_finite=False)

    increments = [solve(change(state))]
    for weights, sides in zip(PLACES, SIDES, strict=True):
        place = state + np.dot(weights, increments)
        increments.append(solve(change(place) + np.dot(sides, increments) / length))
    return place + increments[-1], increments[-1]
