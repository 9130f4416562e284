"""Names the limits that the devices cannot meet."""

import numpy as np

from coordinator.grid.constraints import UPPER, Constraints
from coordinator.pricing.offers import Offers
from feederloop_core.arrays import Floats, anywhere

# Fast devices have answered a capped price by then.
_AT_CAP_S = 10.0
# A third of the usual slot, over which a price that only slow devices answer is approached.
_ANY_PRICE_S = 300.0
# A price counts as capped from this share of the cap, and an answer as larger by this many kW or kvar.
_NEARLY = 0.99
_MORE_KW = 1e-3

CAP_BINDS = "prices stop at control.max_price, and the devices would do more at a higher one"


def held_back_by_cap(offers: Offers, prices: Floats, max_price: float) -> bool:
    """Whether some gateway has a capped price now, and would move further at twice that price."""
    further = np.abs(offers.answer(2 * prices) - offers.answer(prices))[0] > _MORE_KW
    return bool((further & (np.abs(prices[0]) >= _NEARLY * max_price)).any())


class Infeasibility:
    """A limit is infeasible when it stays broken with the price at its cap, or for minutes at any price."""

    def __init__(self, constraints: Constraints) -> None:
        self._constraints = constraints
        self._broken_since_s = np.full((2, constraints.count), np.inf)
        self.limits: dict[str, str] = {}  # A limit's key in the config: the place where it is worst.

    def check(self, excess: Floats, capped: bool, now_s: float) -> None:
        """`excess` (2, rows) is how far each side of each row is beyond its limit."""
        self._broken_since_s = np.where(excess > 0, np.minimum(self._broken_since_s, now_s), np.inf)
        if not anywhere(excess > 0):
            self.limits = {}
            return
        sides, rows = np.nonzero(self._broken_since_s <= now_s - (_AT_CAP_S if capped else _ANY_PRICE_S))
        self.limits = dict(
            self._constraints.limit_of(rows[index], upper=sides[index] == UPPER)
            for index in np.argsort(excess[sides, rows])
        )
