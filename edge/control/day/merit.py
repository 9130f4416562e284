"""A site's best response within a tick: the power at its meter for any price, and who provides it.

Start with all PV curtailed and every store drawing all that it can. Each *step* from there adds power at a
cost: to stop curtailing, to stop charging, to discharge. For a price α, the meter is worth supplying from a
step of cost λ up to

    M(λ) = r·max(sell + α − λ, 0) + r·min(buy + α − λ, 0)

and the steps are taken cheapest first. This is the first slot of the day's program, with the rest of the day
replaced by what it makes stored energy worth. Steps are (steps, sites), and the rest (sites,).
"""

from typing import NamedTuple

import numpy as np

from feederloop_core.arrays import Bools, Floats

_NONE_KW = 1e-6
# A price that moves a site by less than this asks for nothing. Rounding leaves such prices, of either sign.
_UNASKED_KW = 0.05


class Answer(NamedTuple):
    """At one price, with the fields of an `Offer`."""

    net_kw: Floats
    up: Floats
    down: Floats
    surplus: Floats


class MeritOrder:
    def __init__(self, cost: Floats, buy: Floats, sell: Floats, response: Floats) -> None:
        """Of steps with equal costs, the earlier is taken first."""
        self.response = response
        self._selling, self._buying = response * (sell - cost), response * (buy - cost)
        self._unpriced_reach_kw = _reach_kw(self._selling, self._buying)
        rank = cost.argsort(axis=0, kind="stable").argsort(axis=0)
        self._cheaper = (rank[None] < rank[:, None]).astype(float)

    def stack(self, base_kw: Floats, sizes_kw: Floats, least_kw: Floats, most_kw: Floats) -> None:
        """This tick's steps, which start from `base_kw`, and the site's limits at its meter."""
        self._base_kw, self._sizes_kw = base_kw, sizes_kw
        self._starts_kw = base_kw + np.einsum("abs,bs->as", self._cheaper, sizes_kw)
        top_kw = base_kw + sizes_kw.sum(axis=0)
        self._least_kw = np.minimum(np.maximum(least_kw, base_kw), top_kw)
        self._most_kw = np.minimum(np.maximum(most_kw, base_kw), top_kw)
        self._unpriced = self._within(self._unpriced_reach_kw)

    def answer(self, price: Floats) -> Answer:
        """While a price asks for less, the site offers no more than it would give unasked; and the reverse.

        Otherwise a price that is only on its way back to zero would empty batteries into the feeder.
        """
        (into_kw, net_kw), least_kw, most_kw = self._unpriced, self._least_kw, self._most_kw
        if np.count_nonzero(price):
            most_kw = np.where(self.asks_for_less(price), net_kw, most_kw)
            least_kw = np.where(self.asks_for_less(-price), net_kw, least_kw)
            shift_kw = self.response * price
            into_kw, net_kw = self._within(_reach_kw(self._selling + shift_kw, self._buying + shift_kw))
        up, down = most_kw - net_kw, net_kw - least_kw
        # Where it can go only one way, the surplus is the distance to the first step that would move.
        sizes_kw = self._sizes_kw
        real = sizes_kw > _NONE_KW
        past_kw = np.where(real & (into_kw > 0), into_kw - sizes_kw, np.inf).min(axis=0)
        short_kw = np.where(real & (into_kw < sizes_kw), into_kw, -np.inf).max(axis=0)
        can_rise, can_fall = up > _NONE_KW, down > _NONE_KW
        surplus = np.where(can_rise, np.minimum(short_kw, 0.0), np.maximum(past_kw, 0.0))
        return Answer(net_kw, up * can_rise, down * can_fall, np.where(can_rise != can_fall, surplus, 0.0))

    def asks_for_less(self, price: Floats) -> Bools:
        return self.response * price < -_UNASKED_KW

    def share(self, net_kw: Floats) -> Floats:
        """How much of each step is taken for this power at the meter."""
        taken_kw: Floats = np.minimum(np.maximum(net_kw - self._starts_kw, 0.0), self._sizes_kw)
        return taken_kw

    def _within(self, reach_kw: Floats) -> tuple[Floats, Floats]:
        """How far M reaches into each step, and the power at the meter."""
        net_kw = self._base_kw + self.share(reach_kw).sum(axis=0)
        return reach_kw - self._starts_kw, np.minimum(np.maximum(net_kw, self._least_kw), self._most_kw)


def _reach_kw(selling_kw: Floats, buying_kw: Floats) -> Floats:
    """M, from its two terms."""
    reach_kw: Floats = np.maximum(selling_kw, 0.0) + np.minimum(buying_kw, 0.0)
    return reach_kw
