"""The Newton step of the duals, in each slot a small quadratic program:

    minimise  ½·dᵀH·d + linearᵀd,  with d from `least` to `most`

H is (n, n) with a diagonal of 1, and the rest are (slots, n). Zero lies between the bounds.
"""

import daqp
import numpy as np

from feederloop_core.arrays import Bools, Floats

# How far the solver may pass a bound.
_TOLERANCE = 1e-10
# With no more rows than this, to leave some out costs more than it saves.
_FEW_ROWS = 20


def steps(curvature: Floats, linear: Floats, least: Floats, most: Floats) -> Floats:
    """As `every_step`, but it leaves out the slots and the rows in which nothing would move.

    Most duals are at a bound with their slope against it. Those are first held there, and a slot is solved
    in full only if the others' step then pulls one of them off its bound.
    """
    found, moving = np.zeros(linear.shape), _would_move(linear, least, most)
    slots = np.flatnonzero(moving.any(axis=1))
    if len(slots) and len(curvature) > _FEW_ROWS:
        free = (moving | ((least < 0) & (most > 0))).any(axis=0)
        part = slots[:, None], (rows := np.flatnonzero(free))
        found[part] = every_step(curvature[rows[:, None], rows], linear[part], least[part], most[part])
        slots = np.flatnonzero((_would_move(linear + found @ curvature, least, most) & ~free).any(axis=1))
    if len(slots):
        found[slots] = every_step(curvature, linear[slots], least[slots], most[slots])
    return found


def every_step(curvature: Floats, linear: Floats, least: Floats, most: Floats) -> Floats:
    # daqp reads its arguments as contiguous, whatever their strides.
    curvature, found = np.ascontiguousarray(curvature), np.empty(linear.shape)
    no_rows = np.empty((0, len(curvature)))
    for slot, (slope, low, high) in enumerate(zip(*np.array([linear, least, most]), strict=True)):
        step, _, status, _ = daqp.solve(curvature, slope, no_rows, high, low, primal_tol=_TOLERANCE)
        # No eigenvalue of H exceeds its size, so this gradient step is never too long.
        found[slot] = step if status > 0 else (-slope / len(slope)).clip(low, high)
    return found


def _would_move(slope: Floats, least: Floats, most: Floats) -> Bools:
    """From a step of zero."""
    moves: Bools = np.where(slope > 0, least, most) * slope < 0
    return moves
