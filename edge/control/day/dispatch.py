"""Each tick at the sites with tariffs: one offer for the meter, then a share for the PV and each fast store.

A site's best response to a price is a staircase, and an offer can say only one slope. So the site offers its
steepest, r, from where it stands, and answers the quote along that very line:

    power = best(price held at the report) + clip(surplus + r·(quoted price − that price), −down, up)

The coordinator gets exactly what it counted on, so the limits hold in every tick. As no step is steeper than
r, the price cannot overshoot, and it walks on until every site is at its true best response.
"""

from typing import NamedTuple

import numpy as np

from edge.control.day.hands_off import HandsOff
from edge.control.day.merit import Answer, MeritOrder
from edge.control.day.terms import Terms
from edge.control.offer import Offer
from edge.control.price_book import PriceBook
from edge.control.pv.inverters import Steering
from edge.control.ring import Ring
from edge.control.storage.scheduler import Scheduler
from feederloop_core.arrays import ACTIVE, Bools, Floats, Ints, anywhere, everywhere
from feederloop_core.subset import Subset

_NONE_KW = 1e-6
_ALMOST_ALL = 0.999


class SiteNow(NamedTuple):
    """(gateways,), but for `store_kw`."""

    demand_kw: Floats  # All that is not dispatched: the load, the slow stores and any PV that takes no limit.
    sun_kw: Floats  # Available, from the inverters that take a limit.
    pv_kw: Floats  # What those give now.
    store_kw: Floats  # (stores,): what flows now.
    import_kw: Floats  # The site's limits.
    export_kw: Floats
    metered: Bools


class Dispatch:
    """Fast stores are laid out as (places, gateways). The steps are PV, charging and discharging."""

    def __init__(self, billed: Subset, scheduler: Scheduler) -> None:
        self._billed, self._scheduler = billed, scheduler
        stores, count = scheduler.stores, len(billed.mask)
        self._which = which = np.flatnonzero(scheduler.dispatched)
        self._gateway = gateway = stores.gateways.index[which]
        rank = np.arange(len(which)) - np.searchsorted(gateway, gateway)
        self._shape = int(rank.max(initial=-1)) + 1, count
        self._cell: Ints = rank * count + gateway
        self._fills_cells = self._shape[0] == 1 and len(which) == count  # Each site has exactly one.
        self._batteries = stores.can_discharge[which]
        self._is_battery = self._laid_out(self._batteries.astype(float))
        self._is_other = 1 - self._is_battery
        self._hands_off = HandsOff(scheduler, which)
        self._held = Ring(count)  # The price.
        self.own_mode: Bools = np.zeros(count, bool)  # The sites with a released battery that is at work.

    def adopt(self, terms: Terms) -> None:
        # Sun is curtailed only once every store draws all that it can.
        floor = -terms.curtail_cost
        worths = (
            np.maximum(self._laid_out(each[self._which]), floor)
            for each in (terms.charging, terms.discharging)
        )
        self._merit = MeritOrder(np.vstack([floor, *worths]), terms.buy, terms.sell, terms.response)
        self._sell = terms.sell

    def observe(
        self, site: SiteNow, shares_kw: Floats, book: PriceBook, seq: int, time_of_day_s: float
    ) -> Steering:
        """Returns what the inverters would do at the price held."""
        which, gateway = self._which, self._gateway
        least_kw, most_kw, able = self._scheduler.room(which, time_of_day_s)
        spare_kw = np.maximum(shares_kw[which] - site.sun_kw[gateway], 0.0)
        most_kw, self._at_rating = np.minimum(most_kw, spare_kw), self._at_any(spare_kw == 0)
        if not everywhere(site.metered):
            # With no meter the load is hidden, and only a battery's own mode can follow it.
            able = able & (site.metered[gateway] | ~self._batteries)
        self._able, flowing_kw = able, site.store_kw[which]
        if not everywhere(able):
            least_kw, most_kw = np.where(able, [least_kw, most_kw], flowing_kw)
        self._least_kw, self._most_kw = least, most = self._laid_out(least_kw), self._laid_out(most_kw)
        resting = np.minimum(np.maximum(least, 0.0), most)
        self._site, self._flowing_kw = site, flowing_kw
        sizes_kw = np.concatenate([site.sun_kw[None], resting - least, most - resting])
        self._merit.stack(_total(least) - site.demand_kw, sizes_kw, -site.import_kw, site.export_kw)

        price = book.values[0, ACTIVE]
        self._held.keep(seq, price)
        self._answer = self._merit.answer(price)
        self._shares = self._share(self._answer.net_kw)
        return self._steering(*self._shares, price)

    def offer(self, pv: Offer, book: PriceBook) -> Offer:
        """The inverters' offer, with each site's own in its place for active power."""
        answer, response, prices = self._answer, self._merit.response, book.values[:, ACTIVE]
        stores_kw = _total(self._shares[1]) - _total(self._laid_out(self._flowing_kw))
        move_kw = pv.move[0, ACTIVE] + stores_kw + self._along_offer(prices - prices[0], answer)
        return pv.with_active(self._billed, move_kw, response, answer.up, answer.down, answer.surplus)

    def command(self, book: PriceBook, now_s: float) -> tuple[Steering, Floats]:
        """For the inverters, and the power of each dispatched store, which is NaN where it is released."""
        price, latest = book.values[0, ACTIVE], self._held.latest
        pv_kw, store_kw = self._shares
        if is_priced := bool(np.count_nonzero(price) or np.count_nonzero(latest)):
            pv_kw, store_kw = self._share(self._net_kw(book, price, latest))
        site, is_battery = self._site, self._is_battery
        # What own mode would do: meet what is left of the demand, as far as the batteries can.
        ends_kw = (_total(each * is_battery) for each in (self._least_kw, self._most_kw))
        left_kw = site.demand_kw - pv_kw - _total(store_kw * self._is_other)
        batteries_kw = _total(store_kw * is_battery)
        net_kw = batteries_kw - left_kw
        departs_kw = batteries_kw - np.minimum(np.maximum(left_kw, next(ends_kw)), next(ends_kw))

        # Sun that was only estimated may not come, and the grid must not fill a battery in its place.
        missing_kw = np.maximum(pv_kw - site.pv_kw - np.maximum(net_kw, 0.0), 0.0)
        drawing_kw = np.minimum(store_kw, 0.0) * is_battery
        store_kw = store_kw - drawing_kw * np.minimum(missing_kw / (_NONE_KW - _total(drawing_kw)), 1.0)

        level_kw = store_kw.take(self._cell)
        would_top_up = None
        if is_priced:
            congested = self._merit.asks_for_less(price) & (left_kw < 0)
            would_top_up = congested[self._gateway] & (self._least_kw.take(self._cell) == 0)
        released = self._hands_off.releases(departs_kw[self._gateway], would_top_up, now_s)
        level_kw[released | ~(self._able & book.planning[self._gateway])] = np.nan
        self.own_mode = self._at_any(np.isnan(level_kw) & (self._flowing_kw != 0) & self._batteries)
        return self._steering(pv_kw, store_kw, price), level_kw

    def _net_kw(self, book: PriceBook, price: Floats, latest: Floats) -> Floats:
        if book.quoted_seq is None:
            return self._merit.answer(price).net_kw
        anchor = book.live.only(self._held.at(book.quoted_seq))
        answer = self._answer if everywhere(anchor == latest) else self._merit.answer(anchor)
        return answer.net_kw + self._along_offer(price - anchor, answer)

    def _along_offer(self, change: Floats, answer: Answer) -> Floats:
        return np.minimum(np.maximum(answer.surplus + self._merit.response * change, -answer.down), answer.up)

    def _share(self, net_kw: Floats) -> tuple[Floats, Floats]:
        """The PV's power, and the fast stores'."""
        taken_kw, places = self._merit.share(net_kw), self._shape[0]
        return taken_kw[0], self._least_kw + taken_kw[1 : 1 + places] + taken_kw[1 + places :]

    def _steering(self, pv_kw: Floats, store_kw: Floats, price: Floats) -> Steering:
        sun_kw = self._site.sun_kw
        share = np.where(self._billed.mask & (pv_kw < sun_kw - _NONE_KW), pv_kw / (sun_kw + _NONE_KW), 1.0)
        # A hybrid with no limit would feed its battery from beyond its AC rating, and export no less.
        if anywhere(self._at_rating):
            np.minimum(share, _ALMOST_ALL, out=share, where=self._at_rating & (_total(store_kw) < 0))
        return Steering(self._billed, share, np.maximum(self._sell + price, 0.0))

    def _at_any(self, stores: Bools) -> Bools:
        """The sites that have one of these stores."""
        sites = np.zeros(self._shape[1], bool)
        sites[self._gateway[stores]] = True
        return sites

    def _laid_out(self, values: Floats) -> Floats:
        if self._fills_cells:
            return values[None]
        cells = np.zeros(self._shape)
        cells.put(self._cell, values)
        return cells


def _total(cells: Floats) -> Floats:
    """Over each site's places. Most have one store, and then there is nothing to add."""
    total: Floats = cells[0] if len(cells) == 1 else cells.sum(axis=0)
    return total
