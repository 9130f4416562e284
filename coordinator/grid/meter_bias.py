"""How far each voltage meter may be reading low or high, by a long comparison with its neighbours."""

import numpy as np

from coordinator.grid.constraints import SIDES
from feederloop_core.arrays import Bools, Floats, Ints, anywhere
from feederloop_core.change import Cached

# A bias changes slowly, so it need not cost every tick.
_EVERY_S = 5.0
# Long enough to average out stale registers and passing loads.
_MEMORY_S = 300.0
# Against one neighbour, there is no telling whose the error is.
_LEAST_WITNESSES = 2
# Load that no gateway reports also sets a meter apart from its neighbours, so no more than this is believed.
_MOST_PU = 0.005
# The neighbours err too. The standard error of a mean of four is this share of the meters' median departure.
_DOUBT = 0.66


class MeterBias:
    """After the model, close nodes have the same residual, while their meters' errors are independent.

    So the neighbours' mean is a second opinion, and a limit is judged by the less favourable of the two.
    `allowance_pu` is (2, nodes): for the upper limit, then the lower.
    """

    def __init__(self, neighbours: Ints) -> None:
        """`neighbours` is (k, nodes), padded with -1."""
        self._neighbours = neighbours
        self._low_by_pu, self._samples = np.zeros((2, neighbours.shape[1]))
        self._padded_pu = np.full(neighbours.shape[1] + 1, np.nan)  # The last is for a missing neighbour.
        self._due_s, self._witnesses = -np.inf, Cached(_witnesses)
        self.allowance_pu = np.zeros((2, neighbours.shape[1]))

    def observe(self, residual_pu: Floats, now_s: float) -> None:
        """`residual_pu` is each node's reading less the model; NaN with no meter that is believed."""
        if now_s < self._due_s:
            return
        self._due_s = now_s + _EVERY_S
        self._padded_pu[:-1] = residual_pu
        apart_pu = self._padded_pu[self._neighbours] - residual_pu
        witnessed = np.isfinite(apart_pu)
        witnesses, judged = self._witnesses(witnessed)
        self._samples = np.minimum(self._samples + judged, _MEMORY_S / _EVERY_S)
        mean_pu = np.where(witnessed, apart_pu, 0.0).sum(axis=0) / witnesses
        low_by_pu = np.minimum(np.maximum(mean_pu, -_MOST_PU), _MOST_PU)
        self._low_by_pu += judged * (low_by_pu - self._low_by_pu) / np.maximum(self._samples, 1.0)
        if anywhere(judged):
            doubt_pu = _DOUBT * _median(np.abs(self._low_by_pu[judged]))
            self.allowance_pu = np.maximum(doubt_pu + SIDES[:, 0] * self._low_by_pu, 0.0)


def _witnesses(witnessed: Bools) -> tuple[Floats, Bools]:
    """How many each node has, though at least one to divide by, and whether they are enough."""
    witnesses = witnessed.sum(axis=0)
    return np.maximum(witnesses, 1.0), witnesses >= _LEAST_WITNESSES


def _median(values: Floats) -> float:
    """`np.median` takes ten times as long for a street."""
    rising = np.sort(values)
    return float(rising[len(rising) // 2] + rising[(len(rising) - 1) // 2]) / 2
