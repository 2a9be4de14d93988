"""Dense linear programs, by Mehrotra's predictor-corrector interior-point method (1992).

SciPy's HiGHS is made for sparse ones. It takes longer to load than a whole search may take.
"""

import numpy as np

from beamctl.array.types import FloatArray

# A program that has an optimum takes about half as many.
_MOST_ITERATIONS = 60
# Of the objective: 0.004 dB.
_GAP = 1e-3


def minimise_last(matrix: FloatArray, bounds: FloatArray) -> tuple[FloatArray, float] | None:
    """The x with `matrix` @ x ≤ `bounds` whose last entry, which is positive, is least, and the
    dual's value, under which that entry cannot lie. None if no optimum was reached."""
    cost, x = np.eye(matrix.shape[1])[-1], np.zeros(matrix.shape[1])
    slack, dual = np.ones(len(bounds)), np.ones(len(bounds))
    for _ in range(_MOST_ITERATIONS):
        over, unbalanced = matrix @ x + slack - bounds, dual @ matrix + cost
        least = float(-bounds @ dual - np.abs(unbalanced) @ np.abs(x))
        if np.abs(over).max() < _GAP * x[-1] and x[-1] - least < _GAP * x[-1]:
            return x, least
        weighted = matrix * np.sqrt(dual / slack)[:, None]
        normal, wanted = weighted.T @ weighted, -slack * dual
        for is_corrector in (False, True):
            try:
                dx = np.linalg.solve(
                    normal, -unbalanced - ((wanted + dual * over) / slack) @ matrix
                )
            except np.linalg.LinAlgError:
                return None
            d_slack = -over - matrix @ dx
            d_dual = (wanted - dual * d_slack) / slack
            primal_step, dual_step = _reach(slack, d_slack), _reach(dual, d_dual)
            if not is_corrector:
                gap = (slack + primal_step * d_slack) @ (dual + dual_step * d_dual)
                centring = (gap / (slack @ dual)) ** 3 * (slack @ dual) / len(bounds)
                wanted = wanted + centring - d_slack * d_dual
        x, slack = x + primal_step * dx, slack + primal_step * d_slack
        dual = dual + dual_step * d_dual
        # The dual of a program without any solution grows without end.
        if dual.max() > 1e30:
            break
    return None


def _reach(values: FloatArray, steps: FloatArray) -> float:
    """The share of the steps that keeps the values positive."""
    return 0.99 / max(float((-steps / values).max()), 0.99)
