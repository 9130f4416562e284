"""An inverter's exact best response to a price: the paper's problem (17), with cost (47) over the set (3).

    minimise    c_p·(p_av − p)² + c_q·q² − α·p − β·q
    subject to  0 ≤ p ≤ p_av,   p² + q² ≤ η²

An inverter has no state, so each slot is a problem of its own. Without the bounds the optimum is
(p_av + α/2c_p, β/2c_q). Clipping p solves the problem wherever the result lies inside the circle.

    price          (α, β)             (..., 2, inverters), where "..." is the slots, if any
    available_kw   p_av               (..., inverters)
    rated_kva      η                  (inverters,)
    response       (1/2c_p, 1/2c_q)   (2, inverters)
    the result     (p, q)             as `price`
"""

import numpy as np

from feederloop_core.arrays import ACTIVE, REACTIVE, Floats, anywhere

# The search ends within this share of the rating of the circle, far finer than any register.
_TOLERANCE = 1e-7
# Two or three steps are usual. This only bounds the time that a tick can take.
_MAX_STEPS = 30

_P, _Q = np.s_[..., ACTIVE, :], np.s_[..., REACTIVE, :]


def best_response(price: Floats, available_kw: Floats, rated_kva: Floats, response: Floats) -> Floats:
    power = price * response
    if not np.count_nonzero(power[_Q]):
        # Most of a day nobody asks for kvar, and then the circle is only one more bound on p.
        power[_P] = np.minimum(np.maximum(power[_P] + available_kw, 0.0), np.minimum(available_kw, rated_kva))
        return power
    wanted_kw = np.maximum(power[_P] + available_kw, 0.0)
    kw = np.minimum(wanted_kw, available_kw)
    if anywhere(np.hypot(kw, power[_Q]) > rated_kva):
        power[_P] = wanted_kw
        return _inside_circle(power, available_kw, rated_kva, response)
    power[_P] = kw
    return power


def within_reactive_rating(
    power: Floats,
    price: Floats,
    available_kw: Floats,
    rated_kva: Floats,
    rated_kvar: Floats,
    response: Floats,
) -> Floats:
    """The best response where also `|q| ≤ rated_kvar`, given `power`, the one without that bound.

    The problem is convex, so where `power` breaks the bound the optimum lies on it, and only p is left to
    choose.
    """
    beyond = np.abs(power[_Q]) > rated_kvar
    wanted_kw = (available_kw + price[_P] * response[ACTIVE]).clip(0.0, available_kw)
    edge_kw = np.sqrt(rated_kva**2 - rated_kvar**2)
    kw = np.where(beyond, np.minimum(wanted_kw, edge_kw), power[_P])
    return np.stack([kw, power[_Q].clip(-rated_kvar, rated_kvar)], axis=-2)


def _inside_circle(free: Floats, available_kw: Floats, rated_kva: Floats, response: Floats) -> Floats:
    """The optimum under both upper bounds, given `free`, the one under `p ≥ 0` alone.

    Where the best point of the circle has more power than is available, p is p_av, and q is what the price
    asks, as far as the circle allows.
    """
    point = _shrink_to_circle(free, rated_kva, response)
    power = np.empty_like(free)
    kw = np.minimum(point[_P], np.minimum(available_kw, rated_kva), out=power[_P])
    edge_kvar = np.sqrt(rated_kva * rated_kva - kw * kw)
    # On the circle q is best taken from λ: near p = η, the square root would magnify p's last error.
    wanted_kvar = np.where(point[_P] > available_kw, free[_Q], point[_Q])
    np.minimum(np.maximum(wanted_kvar, -edge_kvar), edge_kvar, out=power[_Q])
    return power


def _shrink_to_circle(free: Floats, rated_kva: Floats, response: Floats) -> Floats:
    """With a multiplier λ ≥ 0 on the circle, the optimum is z(λ) = free / (1 + λ·response).

    This solves 1/|z(λ)| = 1/η. The left side is concave and nearly linear in λ, so Newton's method rises
    from 0 to the root without passing it:

        λ ← λ + (|z|/η − 1)·|z|² / Σ z²·response/(1 + λ·response)

    A point that is already inside the circle keeps λ = 0.
    """
    multiplier = np.zeros(free[..., :1, :].shape)
    point, shrink_rate = free, response
    for _ in range(_MAX_STEPS):
        squares = point * point
        length2 = squares.sum(axis=-2, keepdims=True)
        excess = np.sqrt(length2) / rated_kva - 1.0
        if excess.max() < _TOLERANCE:
            break
        slope = (squares * shrink_rate).sum(axis=-2, keepdims=True) + 1e-300  # Never 0, even at z = 0.
        multiplier += np.maximum(excess, 0.0) * length2 / slope
        scale = 1.0 / (1.0 + multiplier * response)
        point, shrink_rate = free * scale, response * scale
    return point
