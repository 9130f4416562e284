"""The prices that each gateway holds, and whether they still count."""

import numpy as np

from feederloop_core.arrays import Bools, Floats, Ints
from feederloop_core.exchange import DAY_SLOTS, DAY_VALID_FOR_S, LONGEST_VALIDITY_S, Prices, fit_window
from feederloop_core.subset import Subset

# The window that is planned until a price names one: the paper's hour, in quarters.
_FIRST_SLOTS, _FIRST_SLOT_S = 4, 900.0


class PriceBook:
    """A gateway without a live price holds zeros.

    One whose owner has opted out never has one: its inverters run their fallback, and its stores plan for the
    owner alone.
    """

    def __init__(self, opted_out: Bools) -> None:
        count = len(opted_out)
        self._opted_out = opted_out
        self.listens = Subset(~opted_out)
        self.live = Subset.none(count)
        # Live or opted out: whose stores plan. It is replaced only when it changes, for a `ChangeWatch`.
        self.planning = opted_out
        self.values: Floats = np.zeros((_FIRST_SLOTS, 2, count))  # The paper's α and β.
        self.slot_s = _FIRST_SLOT_S
        self.quoted_seq: Ints | None = (
            None  # The report that each price answers; `None` unless it is a quote.
        )
        self.rise_share: Floats = np.zeros(count)  # Of its rating, by which an inverter may exceed a quote.
        self._expires_s: Floats = np.full(count, -np.inf)
        self._check_at_s = -np.inf  # `live` cannot change before this.
        self._day: Floats = np.zeros((DAY_SLOTS, 1))
        self._day_expires_s: Floats = np.full(count, -np.inf)

    def day_price(self, now_s: float) -> Floats:
        """The expected α in each half-hour of the clock, (DAY_SLOTS, gateways). Zero once it has lapsed."""
        return self._day * (now_s < self._day_expires_s)

    def receive(self, prices: Prices, now_s: float, reached: Subset) -> None:
        """Take these prices at the gateways that they `reached`. The others keep what they hold."""
        expires_s = now_s + min(prices.valid_for_s, LONGEST_VALIDITY_S)
        reached = reached & self.listens
        self.slot_s = prices.slot_s
        self.values = reached.where(prices.values, fit_window(self.values, len(prices.values)))
        np.putmask(self._expires_s, reached.mask, expires_s)
        np.putmask(self.rise_share, reached.mask, prices.rise_share)
        if prices.day is not None:
            self._day = reached.where(prices.day, self._day)
            self._day_expires_s[reached.mask] = now_s + DAY_VALID_FOR_S
        if reached.is_all:
            self.quoted_seq = prices.report_seq
        elif prices.report_seq is not None:
            earlier = prices.report_seq if self.quoted_seq is None else self.quoted_seq
            self.quoted_seq = reached.where(prices.report_seq, earlier)
        self._check_at_s = expires_s if reached.is_all and self.live.is_all else -np.inf
        self.expire(now_s)

    def expire(self, now_s: float) -> None:
        if now_s < self._check_at_s:
            return
        live = now_s < self._expires_s
        self._check_at_s = float(self._expires_s.min(where=live, initial=np.inf))
        if not np.array_equal(live, self.live.mask):
            self.live, self.planning = Subset(live), live | self._opted_out
            self.values = self.values * live
