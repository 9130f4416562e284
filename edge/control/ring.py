"""What was offered in each of the last reports, so that a late quote meets the offer that it answers."""

import numpy as np

from feederloop_core.arrays import Floats, Ints, everywhere

_REPORTS_KEPT = 32


class Ring:
    """It keeps an array of this `shape` for each report. The last axis is the device or the gateway."""

    def __init__(self, *shape: int) -> None:
        self._values = np.zeros((*shape[:-1], _REPORTS_KEPT, shape[-1]))
        self._each = np.arange(shape[-1])
        self._seq = 0

    def keep(self, seq: int, values: Floats) -> None:
        self._seq, self._values[..., seq % _REPORTS_KEPT, :] = seq, values

    @property
    def latest(self) -> Floats:
        return self._values[..., self._seq % _REPORTS_KEPT, :]

    def at(self, seq: Ints) -> Floats:
        """Each one's values in the report with its number, or in the nearest that is kept."""
        if everywhere(seq == self._seq):
            return self.latest
        oldest = max(self._seq - _REPORTS_KEPT + 1, 0)
        return self._values[..., np.minimum(np.maximum(seq, oldest), self._seq) % _REPORTS_KEPT, self._each]
