"""The last step between a gateway's plans and its devices. A fleet with no limit and no hybrid skips it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.config import EdgeConfig
from edge.control.offer import Offer
from edge.control.pv.inverters import Inverters
from edge.control.signals import InverterSetpoints, Readings, Setpoints
from edge.control.storage.scheduler import Scheduler
from edge.control.wiring.hybrids import Hybrids
from edge.control.wiring.limiter import Limiter
from edge.control.wiring.limits import SiteLimits
from edge.control.wiring.safe_share import SafeShare
from feederloop_core.arrays import ACTIVE, Bools, Floats, Ints

_BLIND = "there is no live meter, so the site's limits are held for the worst load, or none"


class Wiring:
    """A tick is `observe`, `narrow_offer` and `command`, while `is_used`."""

    def __init__(self, sites: Sequence[EdgeConfig], inverters: Inverters, scheduler: Scheduler) -> None:
        self._inverters, self._stores = inverters, scheduler.stores
        self.limits = SiteLimits(sites)
        self.hybrids = Hybrids(inverters, scheduler)
        self._limiter = Limiter(inverters, scheduler, len(sites))
        self._safe_share = SafeShare(sites, scheduler)
        self._store_kw = np.full(len(self._stores.configs), np.nan)
        self._is_limiting = False
        self.sent_kw: Floats | None = None  # To the stores, where that may differ from their plans.
        self._watch()

    def limit(self, gateway: int, import_kw: float | None, export_kw: float | None) -> None:
        self.limits.give(gateway, import_kw, export_kw)
        self._watch()

    def _watch(self) -> None:
        """The limiter goes on after a limit is lifted, so that shed loads finish their rest."""
        limited = self.limits.limited
        self.is_used = self._is_limiting or bool(limited.any() or len(self.hybrids.battery))
        # The stores to read in every tick.
        self.watched: Ints = np.union1d(
            np.flatnonzero(limited[self._stores.gateways.index]), self.hybrids.battery
        )

    def observe(self, readings: Readings, unmetered: Bools, now_s: float, elapsed_s: float) -> Readings:
        """Returns the readings as the inverters' control is to see them."""
        self._store_kw[readings.polled] = readings.store_kw
        readings, store_kw = self.hybrids.without_diverted(readings, self._store_kw)
        self._is_limiting |= bool(self.limits.limited.any())
        if self._is_limiting:
            self._limiter.observe(readings, store_kw, unmetered, now_s, elapsed_s)
            self._safe_share.observe(self._limiter.rest.latest_low_kw, store_kw, now_s, elapsed_s)
        if not len(which := self.hybrids.inverter):
            return readings
        # Sun beyond the AC rating is no part of what a price can move.
        inverters = readings.inverters.copy()
        inverters[ACTIVE, which] = np.minimum(inverters[ACTIVE, which], self._inverters.rated.kw[which])
        return replace(readings, inverters=inverters)

    def narrow_offer(self, plan: Floats, offer: Offer, net_kw: Floats, times_of_day_s: Floats) -> Offer:
        """Clips `plan` in place. A site that is beyond a limit all the same does not claim to be within."""
        if not self._is_limiting:
            return offer
        import_kw, export_kw = self.limits.at(times_of_day_s)
        least_kw, most_kw = -import_kw, export_kw
        least_kw[0], most_kw[0] = np.minimum(least_kw[0], net_kw), np.maximum(most_kw[0], net_kw)
        free_kw = plan[0, ACTIVE].copy()
        plan[:, ACTIVE] = plan[:, ACTIVE].clip(least_kw, most_kw)
        now_kw = plan[0, ACTIVE]
        offer = offer.copy()
        up, down, surplus = offer.up, offer.down, offer.surplus
        up[ACTIVE] = (free_kw + up[ACTIVE]).clip(now_kw, most_kw[0]) - now_kw
        down[ACTIVE] = now_kw - (free_kw - down[ACTIVE]).clip(least_kw[0], now_kw)
        surplus[ACTIVE] += free_kw - now_kw
        return offer

    def command(self, wanted: Setpoints, now_s: float, time_of_day_s: float) -> Setpoints:
        (limit_kw, kvar), store_kw = wanted.inverters, wanted.store_kw
        safe_kw = None
        if self._is_limiting:
            import_kw, export_kw = self.limits.at(np.array([time_of_day_s]))
            most_pv_kw = self.hybrids.most_pv_kw()
            if self._safe_share.is_used:
                safe_kw = self._safe_share.kw(import_kw[0])
                store_kw = self._safe_share.kept_charging(store_kw, safe_kw)
            # The inverters keep these limits as their own, so they know that their sun is being held back.
            store_kw = self._limiter.narrow(
                limit_kw, store_kw, most_pv_kw, (import_kw[0], export_kw[0]), now_s
            )
        limit_kw, store_kw = self.hybrids.divert(limit_kw, store_kw)
        if self.sent_kw is None or not np.array_equal(store_kw, self.sent_kw, equal_nan=True):
            self.sent_kw = store_kw
        return Setpoints(InverterSetpoints(limit_kw, kvar), self.sent_kw, safe_kw)

    def problems(self, gateway: int) -> dict[str, str]:
        is_blind = self.limits.limited[gateway] and self._limiter.rest.blind[gateway]
        return {"site limits": _BLIND} if is_blind else {}
