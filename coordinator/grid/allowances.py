"""How far each limit is narrowed for what the estimate cannot show. All is in the rows' unit, p.u."""

import numpy as np

from coordinator.grid.constraints import LOWER, SIDES, UPPER, Constraints
from coordinator.grid.estimator import Estimator
from feederloop_core.arrays import Floats, everywhere
from feederloop_core.change import ChangeWatch

# For a limit that only the model watches, which misses the load that no gateway reports. It is the paper's
# margin, and on a flow 10 % of the limit.
_MODEL_ALONE_PU = 0.01
# Two limits are never narrowed to less than this share of their band, so that a price can meet both.
_LEAST_OF_BAND = 0.1


class Allowances:
    """For the meters' errors, for a site's lowest phase, and for meters that have died.

    Unlike a margin, an allowance cannot be learnt from overshoots, since no reading shows the need for it.
    """

    def __init__(
        self,
        constraints: Constraints,
        estimator: Estimator,
        voltage_accuracy_pu: float,
        for_bias: bool = False,
    ) -> None:
        """`for_bias` is off under a fixed margin, which is taken to cover each meter's own error."""
        self._constraints, self._estimator, self._for_bias = constraints, estimator, for_bias
        by_node = np.full(len(constraints.model.nodes), voltage_accuracy_pu)
        self._accuracy = np.tile(constraints.of_voltages(by_node), (2, 1))
        self._with_bias, self._bias_watch = self._accuracy, ChangeWatch()

    def at(self, now_s: float) -> Floats:
        """For the upper, then the lower limits: (2, rows)."""
        constraints, estimator = self._constraints, self._estimator
        accuracy = self._accuracy
        if self._for_bias:
            if self._bias_watch.changed(bias_pu := estimator.bias.allowance_pu):
                self._with_bias = accuracy + constraints.of_voltages(bias_pu)
            accuracy = self._with_bias
        if estimator.sees_all:
            return accuracy
        # Where losing a meter moved the estimate away from a limit, the limit follows it.
        lost = constraints.of(estimator.corrections.lost(now_s))
        allowance: Floats = accuracy + np.maximum(SIDES[:, 0] * lost, 0.0)
        allowance += _MODEL_ALONE_PU * constraints.rows_of(estimator.corrections.expired)
        allowance[LOWER] += constraints.of_voltages(estimator.phase_spread)
        return allowance


def narrowed(bounds: Floats, allowance: Floats) -> Floats:
    """`bounds` (2, slots, rows) less the allowance. Where both do not fit, the upper side comes first."""
    high, low = bounds[UPPER], bounds[LOWER]
    spare = (1 - _LEAST_OF_BAND) * (high - low)
    if everywhere(allowance[UPPER] + allowance[LOWER] < spare):
        both_fit: Floats = bounds - SIDES * allowance[:, None]
        return both_fit
    # The lower side keeps the smaller of the two allowances, up to half of what there is to share.
    from_high = np.minimum(allowance[UPPER], spare - np.minimum(np.minimum(*allowance), spare / 2))
    return np.array([high - from_high, low + np.minimum(allowance[LOWER], spare - from_high)])
