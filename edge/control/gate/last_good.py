"""What stands in for a rejected power or current: as after a missed poll, the last good one, for a while."""

from collections.abc import Sequence

import numpy as np

from feederloop_core.arrays import Bools, Floats, anywhere

# A reading outlasts this many missed polls, so that one lost reply changes nothing.
POLLS_KEPT = 3.5
# Times a rating. Overloads and a hybrid's DC side stay below it; a wrong scale factor is ten times or more.
FAR_BEYOND = 2.0
# A register may repeat one wrong value until its next refresh, which takes up to ten seconds.
OUTLASTS_REFRESH_S = 12.0


class LastGood:
    """Rows are the quantities of one reply, and columns the devices. One bad value spoils its whole reply."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.values = np.full(shape, np.nan)
        self._good_s: Floats | float = -np.inf
        self._rejected: tuple[Floats, Bools] | None = None

    def admit(self, values: Floats, bad: Bools, now_s: float, life_s: float) -> Floats:
        if not anywhere(bad):
            self.values, self._good_s, self._rejected = values.copy(), now_s, None
            return values
        self._rejected, spoilt = (values.copy(), bad), bad.any(axis=0)
        self.values = np.where(spoilt, self.values, values)
        self._good_s = np.where(spoilt, self._good_s, now_s)
        return np.where(now_s - self._good_s <= life_s, self.values, np.nan)

    def rejected(self, units: Sequence[str]) -> list[tuple[int, float, str]]:
        """Each device that was just rejected, with its first bad value and the unit of that row."""
        if self._rejected is None:
            return []
        values, bad = self._rejected
        rows = bad.argmax(axis=0)
        spoilt = np.flatnonzero(bad.any(axis=0)).tolist()
        return [(at, float(values[rows[at], at]), units[rows[at]]) for at in spoilt]
