"""Each gateway's latest report, as far as it can be relied on."""

from dataclasses import replace

import numpy as np

from coordinator.grid.constraints import Constraints
from coordinator.pricing.spikes import Spikes
from feederloop_core.arrays import Bools, Floats
from feederloop_core.exchange import Reports, fit_window
from feederloop_core.subset import Subset

# A few reports in a row can be lost on a link that works.
_ABSENT_AFTER_TICKS = 5
# But from the second on, the link may be down, and the prices lost too.
_OVERDUE_AFTER_TICKS = 1.5
# A gateway that goes on reporting without taking up a price for this long is not getting them.
_JOINING_S = 30.0
# A gateway that has been absent for this long is no longer expected back at any moment.
_LOST_S = 30.0
# When more than this share of the gateways leave their fallback together, the whole feeder moves.
_MANY = 0.1


class Presence:
    """`latest` holds each gateway's last believed report.

    A gateway is `fresh` if that report is new in this tick, and `present` if its next is not long in coming.
    One that is present but `overdue` may or may not be getting its prices.
    """

    def __init__(self, constraints: Constraints, slots: int, tick_s: float) -> None:
        gateways = constraints.model.layout.gateways
        self.latest = self._received = Reports.empty(slots, len(gateways))
        self.present = self.fresh = Subset.none(len(gateways))
        self.overdue: Bools | None = None  # `None` while no gateway is.
        self.mostly_lost = False  # Whether most of those that were lately present are absent.
        self.joining = False  # Whether many gateways are about to leave their fallback.
        self._absent_after_s = _ABSENT_AFTER_TICKS * tick_s
        self._overdue_for_s = self._absent_after_s - _OVERDUE_AFTER_TICKS * tick_s
        self._present_until_s: Floats | float = -np.inf
        self._unpriced_since_s: Floats | float = np.inf
        self._max_kw = np.array([gateway.max_kw or np.inf for gateway in gateways])
        self._any_bounded = bool(np.isfinite(self._max_kw).any())
        self._ever_believed = np.zeros(len(gateways), bool)
        self.spikes = Spikes(constraints, self._max_kw, tick_s)

    def update(self, reports: Reports, heard: Subset, pause_s: Floats | float, now_s: float) -> Reports:
        """The reports to price on. `pause_s` is how long each gateway has said that it may stay quiet."""
        if len(reports.plan) != (slots := len(self.latest.plan)):
            reports = replace(
                reports, plan=fit_window(reports.plan, slots), applied=fit_window(reports.applied, slots)
            )
        self._believe(reports, heard, now_s)
        self._mark_present(heard, pause_s, now_s)
        counted = _unmoved_unless(self._following(now_s), self.latest)
        return counted if self.overdue is None else _giving_no_more(self.overdue, counted)

    def _believe(self, reports: Reports, heard: Subset, now_s: float) -> None:
        self._received = reports if heard.is_all else self._received.updated(reports, heard.mask)
        was_held = self.spikes.held
        believed = self.spikes.screen(self._received, self.latest, self._ever_believed, now_s)
        self.latest = believed.bounded(self._max_kw) if self._any_bounded else believed
        passed = ~self.spikes.held
        # A report that was held back as a spike is news in the tick in which it is believed.
        self.fresh = heard if heard.is_all else Subset(heard.mask | (was_held & passed))
        self._ever_believed |= self.fresh.only(passed)

    def _mark_present(self, heard: Subset, pause_s: Floats | float, now_s: float) -> None:
        until_s = now_s + pause_s + self._absent_after_s
        if heard.is_all:
            self._present_until_s, self.present, self.overdue = until_s, heard, None
            self.mostly_lost = False
        else:
            self._present_until_s = np.where(heard.mask, until_s, self._present_until_s)
            self.present = Subset(now_s < self._present_until_s)
            overdue = self.present.mask & (self._present_until_s - now_s < self._overdue_for_s)
            present, lately = self.present.mask.sum(), (now_s < self._present_until_s + _LOST_S).sum()
            self.mostly_lost = bool(present < lately / 2)
            # The few cannot make up for the many, and the duals would wind up in trying.
            are_few = 0 < np.count_nonzero(overdue) <= present / 2
            self.overdue = overdue if are_few else None

    def _following(self, now_s: float) -> Subset:
        """The gateways that will answer the next price: those present that hold one, or have just come."""
        present, priced = self.present, self.latest.priced
        if present.is_all and np.count_nonzero(priced) == len(priced):
            self._unpriced_since_s, self.joining = np.inf, False
            return present
        unpriced = present.mask & ~priced
        self._unpriced_since_s = np.where(unpriced, np.minimum(self._unpriced_since_s, now_s), np.inf)
        following = present.mask & (now_s - self._unpriced_since_s < _JOINING_S)
        self.joining = bool((following & unpriced).mean() > _MANY)
        return Subset(following)


def _unmoved_unless(following: Subset, reports: Reports) -> Reports:
    """Every other gateway is taken to stay at its measured power, whatever the price."""
    if following.is_all:
        return reports
    return replace(
        reports,
        plan=following.where(reports.plan, reports.net),
        response=following.only(reports.response),
        headroom_up=following.only(reports.headroom_up),
        headroom_down=following.only(reports.headroom_down),
        slow_response=following.only(reports.slow_response),
    )


def _giving_no_more(overdue: Bools, reports: Reports) -> Reports:
    """The worse is supposed: they take the room that a milder price gives, and do nothing for a sharper."""
    price = reports.applied[0]
    return replace(
        reports,
        headroom_up=reports.headroom_up * ~(overdue & (price >= 0)),
        headroom_down=reports.headroom_down * ~(overdue & (price <= 0)),
    )
