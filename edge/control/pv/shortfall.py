"""How far each inverter keeps missing its setpoints. Its offer counts that in, so prices allow for it."""

import numpy as np

from edge.control.pv.response_lag import ResponseLag
from edge.control.signals import InverterSetpoints, Power
from feederloop_core.arrays import Floats, everywhere
from feederloop_core.change import Cached

# A miss is averaged over at least this long, so that noise is not learnt.
_MEMORY_S = 10.0
# It is also averaged over this many of the inverter's lags, so that a late answer is not learnt either.
# Reactive power is the slower to settle.
_ACTIVE_LAGS, _REACTIVE_LAGS = 1.0, 6.0
# The most weight that one reading gets. After a long pause the revert timers have acted, and it says little.
_MOST_WEIGHT = 0.2
# A miss that has faded this far is dropped. It would end as a subnormal number, which slows every sum.
_FORGOTTEN_KW = 1e-30


class Shortfall:
    def __init__(self, lag: ResponseLag) -> None:
        self._lag, self._weights = lag, Cached(_weights)
        self.power: Floats = np.zeros((2, len(lag.lag_s)))  # Measured less commanded: kW, then kvar.

    def observe(self, measured: Power, setpoints: InverterSetpoints, elapsed_s: float) -> None:
        if self._has_nothing_to_learn(setpoints):
            return
        # Output below a limit is no miss: there may be no more sun.
        missed = np.array([np.fmax(measured.kw - self._lag.highest_kw, 0.0), measured.kvar - setpoints.kvar])
        missed[np.isnan(missed)] = 0.0
        self.power += (missed - self.power) * self._weights(self._lag.lag_s, elapsed_s)
        self.power[np.abs(self.power) < _FORGOTTEN_KW] = 0.0

    def _has_nothing_to_learn(self, setpoints: InverterSetpoints) -> bool:
        """No inverter has a setpoint to miss, or a miss to forget."""
        return (
            not np.count_nonzero(self.power)
            and everywhere(np.isnan(setpoints.kvar))
            and everywhere(np.isnan(self._lag.highest_kw))
        )


def _weights(lag_s: Floats, elapsed_s: float) -> Floats:
    memory_s = np.maximum(_MEMORY_S, np.array([[_ACTIVE_LAGS], [_REACTIVE_LAGS]]) * lag_s)
    weights: Floats = np.minimum(elapsed_s / memory_s, _MOST_WEIGHT)
    return weights
