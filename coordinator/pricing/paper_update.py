"""The paper's dual update: one projected gradient step a tick on its dual problem (28), max h(μ) over μ ≥ 0.

These are steps S5 and S6 of Algorithm 2, with S as in `Constraints`:

    g = (y − high, low − y)           each side's constraint, (19)      (2, slots, rows)
    μ ← max(0, μ + ε(g − φμ))         (31c)                             (2, slots, rows)
    (α, β) = −Sᵀ(μ_upper − μ_lower)   (24)                              (slots, 2, gateways)

φ is the regularisation of (26). The step is ε = 1/(L + φ), where L is the largest eigenvalue of
S·diag(response)·Sᵀ: L + φ bounds how fast h's gradient changes, as in (30).
"""

import numpy as np

from coordinator.grid.constraints import LOWER, SIDES, UPPER, Constraints
from feederloop_core.arrays import Floats, same

# The power iteration stops when L changes by less than this share, or after this many steps. It needs no more
# precision, since any step under 2/L converges.
_TOLERANCE = 1e-4
_POWER_STEPS = 100


def largest_eigenvalue(constraints: Constraints, response: Floats) -> float:
    """L, of `S·diag(response)·Sᵀ`, by power iteration."""
    # Uneven, so that no symmetry of the rows hides the largest mode.
    vector, value = 1.0 + np.arange(constraints.count)[None] / constraints.count, 0.0
    for _ in range(_POWER_STEPS):
        vector = constraints.effect(response * constraints.transpose(vector / np.linalg.norm(vector)))
        before, value = value, float(np.linalg.norm(vector))
        if value - before <= _TOLERANCE * value:
            break
    return value


class PaperUpdate:
    """It keeps a dual for each side of each row in each slot."""

    def __init__(self, constraints: Constraints, slots: int, regularisation: float) -> None:
        self._constraints = constraints
        self._regularisation = regularisation
        self._mu = np.zeros((2, slots, constraints.count))
        self._response = np.empty(0)
        self.step_size = 0.0

    @property
    def duals(self) -> Floats:
        """(slots, rows): positive at upper limits."""
        duals: Floats = self._mu[UPPER] - self._mu[LOWER]
        return duals

    @duals.setter
    def duals(self, duals: Floats) -> None:
        self._mu = np.maximum(SIDES * duals, 0.0)

    def tune(self, response: Floats) -> None:
        """Derive the step from the devices' price response, (2, gateways)."""
        if same(response, self._response):
            return
        self._response = response
        curvature = largest_eigenvalue(self._constraints, response) + self._regularisation
        self.step_size = 1 / curvature if curvature else 0.0

    def step(self, values: Floats, aims: Floats) -> Floats:
        """The prices after one step from the rows' `values` (slots, rows) towards `aims` (2, slots, rows)."""
        if self.step_size:
            # μ ← max(0, μ + ε(g − φμ))
            if self._regularisation:
                self._mu *= 1 - self.step_size * self._regularisation
            self._mu += (values - aims) * (SIDES * self.step_size)
            np.maximum(self._mu, 0.0, out=self._mu)
        return self._constraints.prices(self.duals)
