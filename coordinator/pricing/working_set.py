"""The few rows that bind or nearly do, and the curvature of the dual problem (28) among them.

A feeder can have thousands of rows, yet few have a dual. For the n rows held here, with their part of S:

    sensitivities   S, with each gateway's kW column and then each one's kvar column     (n, 2·gateways)
    fast            S·diag(response)·Sᵀ, which is −∇²h while no device is saturated      (n, n)
    drag            slow_steps·S·diag(slow_response)·Sᵀ, among the rows that only
                    slow devices can move, and 0 elsewhere                               (n, n)
    H               fast + drag + a ridge on the diagonal                                (n, n)
    curvature       diag(scale)·H·diag(scale), with `scale` such that its diagonal is 1  (n, n)

Slow devices do not answer within the tick, so the gap in their rows stays open. The drag makes each step
there 1/slow_steps of the Newton step, so that the price arrives about when their answer does.
"""

import numpy as np

from coordinator.grid.constraints import Constraints
from feederloop_core.arrays import Floats, Ints, anywhere, same

# Its size.
# Memory is this many rows of S, and a step's work grows with its cube.
_CAPACITY = 96
# Each new row costs a pass over the feeder, and one row's price often relieves its neighbours too.
_ADMITTED_AT_ONCE = 12

# Its curvature.
# Neighbouring rows are nearly parallel, which leaves H nearly singular without this share of its diagonal.
_RIDGE = 1e-3
# In kW for a unit of price: so little that a row which no device answers goes straight to its cap.
_LEAST_RESPONSE = 1e-6
# A row is left to the slow devices when the fast ones' curvature in it is under this share of theirs.
_NEGLIGIBLE = 1e-3


class WorkingSet:
    """Its size is fixed, so memory grows only with the gateways. Duals outside it keep their values."""

    def __init__(self, constraints: Constraints, slow_steps: float) -> None:
        """Slow devices take as long to answer a price as `slow_steps` steps of the duals do."""
        self._constraints = constraints
        self._slow_steps = slow_steps
        self._gateways = len(constraints.model.layout.gateways)
        self._capacity = min(_CAPACITY, constraints.count)
        # Each row has a place in these three. The first `len(self.rows)` places are in use.
        self._sensitivities = np.zeros((self._capacity, 2 * self._gateways))
        self._fast = np.zeros((self._capacity, self._capacity))
        self._largest = np.zeros(self._capacity)  # A row's largest sensitivity.
        self._response = np.zeros(2 * self._gateways)
        self._slow_response = np.zeros(self._gateways)
        self.rows: Ints = np.empty(0, np.intp)
        self._stale = False

    def respond(self, response: Floats, slow_response: Floats) -> None:
        """Take the price response of the fast devices (2, gateways), and of the slow ones (gateways,)."""
        if not same(slow_response, self._slow_response):
            self._slow_response, self._stale = slow_response, True
        if not same(response.ravel(), self._response):
            self._response, self._stale = response.ravel(), True
            self._update_fast(np.arange(len(self.rows)))

    def admit(self, error: Floats, duals: Floats) -> None:
        """Take in rows with an `error` (rows,), and bring the curvature up to date."""
        new = self._worst_outside(error)
        if len(new):
            places = self._make_way(len(new), error, duals)
            self.rows[places] = new
            self._sensitivities[places] = added = self._constraints.sensitivities(new).reshape(len(new), -1)
            self._largest[places] = np.abs(added).max(axis=1)
            self._update_fast(places)
            self._stale = True
        if self._stale:
            self._assemble()

    def _worst_outside(self, error: Floats) -> Ints:
        """Neighbouring rows say nearly the same, so this takes the worst from each stretch of the feeder."""
        outside = error.copy()
        outside[self.rows] = 0.0
        wanting = outside.nonzero()[0]
        if not len(wanting):
            return wanting
        stretches = np.array_split(wanting, min(_ADMITTED_AT_ONCE, len(wanting)))
        return np.array([stretch[error[stretch].argmax()] for stretch in stretches])

    def _make_way(self, count: int, error: Floats, duals: Floats) -> Ints:
        """Places for new rows: unused ones first, then those of rows with no dual, then by least error."""
        places = np.arange(len(self.rows), min(len(self.rows) + count, self._capacity))
        idle_first = np.lexsort((error[self.rows], duals[:, self.rows].any(axis=0)))
        self.rows = np.concatenate([self.rows, np.zeros_like(places)])
        return np.concatenate([places, idle_first[: count - len(places)]])

    def _update_fast(self, places: Ints) -> None:
        count = len(self.rows)
        block = (self._sensitivities[places] * self._response) @ self._sensitivities[:count].T
        self._fast[places, :count], self._fast[:count, places] = block, block.T

    def _assemble(self) -> None:
        self._stale, count = False, len(self.rows)
        self.sensitivities = self._sensitivities[:count]
        self.largest = np.maximum(self._largest[:count], 1e-12)
        fast = self._fast[:count, :count]
        self.drag = self._drag(fast)
        curvature = fast.copy() if self.drag is None else fast + self.drag
        curvature += np.diag(_RIDGE * curvature.diagonal() + _LEAST_RESPONSE * self.largest**2)
        self.scale = 1 / np.sqrt(curvature.diagonal())
        self.curvature = curvature * self.scale * self.scale[:, None]

    def _drag(self, fast: Floats) -> Floats | None:
        """`None` where the fast devices move every row."""
        active = self.sensitivities[:, : self._gateways]  # Slow devices move no kvar.
        slow = fast.diagonal() < _NEGLIGIBLE * np.einsum("rg,rg,g->r", active, active, self._slow_response)
        if not anywhere(slow):
            return None
        drag = np.zeros_like(fast)
        drag[np.ix_(slow, slow)] = self._slow_steps * (active[slow] * self._slow_response) @ active[slow].T
        return drag
