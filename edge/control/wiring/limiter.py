"""Holds each site within its import and export limits, after every plan, fallback and guard.

With injection positive, the meter shows  rest + Σ PV + Σ stores,  and must stay in [−import, export].

Too much import:  batteries stop charging, vehicles slow to their floor, batteries discharge, vehicles
                  pause, relays open.
Too much export:  batteries stop discharging and then charge, charging vehicles speed up, PV is limited.

With no meter the rest is taken at its worst: it draws the whole import limit, and uses none of the sun.
"""

import numpy as np

from edge.control.pv.inverters import Inverters
from edge.control.signals import Readings
from edge.control.storage.scheduler import Scheduler
from edge.control.wiring.rest import Obedience, Rest
from edge.control.wiring.shedding import Shedding
from feederloop_core.arrays import ACTIVE, Bools, Floats, anywhere

# A smaller change is not worth taking a store from its own control.
_SLACK_KW = 0.02
# Stores charge from sun that is held back only this share of the rating ahead of its coming, since the
# available power is an estimate.
_AHEAD_OF_SUN = 0.15


class Limiter:
    def __init__(self, inverters: Inverters, scheduler: Scheduler, site_count: int) -> None:
        self._inverters, self._scheduler = inverters, scheduler
        self._stores = stores = scheduler.stores
        self.rest = Rest(site_count)
        self._shedding = Shedding(stores)
        pv_count, count = len(inverters.configs), len(stores.configs)
        self._pv_obedience, self._obedience = Obedience(pv_count), Obedience(count)
        self._limit_kw, self._pv_kw, self._sure_pv_kw = np.full((3, pv_count), np.nan)
        self._sent_kw, self._store_kw, self._feeding_kw = np.full((3, count), np.nan)
        self._held, self._rescued = np.zeros((2, count), bool)

    def observe(
        self, readings: Readings, store_kw: Floats, unmetered: Bools, now_s: float, elapsed_s: float
    ) -> None:
        """`store_kw` is every store's latest power. What is not measured is taken to be as commanded."""
        stores, rated = self._stores, self._inverters.rated
        of_pv, of_stores = self._inverters.gateways.total, stores.gateways.total
        seen_pv_kw, seen_kw = np.nan_to_num(readings.inverters[ACTIVE]), np.nan_to_num(store_kw)
        self.rest.judge_meter(readings.net, unmetered, of_pv(seen_pv_kw) + of_stores(seen_kw), now_s)

        can_limit, silent = rated.settable[ACTIVE], np.isnan(readings.inverters[ACTIVE])
        self._sure_pv_kw = seen_pv_kw * can_limit
        self._pv_kw = np.where(silent, np.fmin(self._limit_kw, rated.kw), seen_pv_kw) * can_limit
        over_kw = self._pv_obedience.error_kw(np.maximum(self._pv_kw - self._limit_kw, 0.0), rated.kw, now_s)
        # A relay that cannot be seen may be running.
        supposed_kw = np.where(np.isnan(self._sent_kw), stores.min_kw * stores.switched, self._sent_kw)
        self._store_kw = np.where(np.isnan(store_kw), supposed_kw, store_kw) * stores.usable
        error_kw = self._obedience.error_kw(self._store_kw - self._sent_kw, stores.size_kw, now_s)
        error_kw *= stores.usable
        self._feeding_kw = self._store_kw - np.maximum(error_kw, 0.0)
        drawing_kw = self._store_kw - np.minimum(error_kw, 0.0)

        net_kw, blind = readings.net[ACTIVE], self.rest.blind
        low_kw = net_kw - of_pv(self._sure_pv_kw) - of_stores(drawing_kw)
        high_kw = net_kw - of_pv(self._pv_kw - over_kw) - of_stores(self._feeding_kw)
        beyond_control_kw = of_pv(seen_pv_kw * ~can_limit + over_kw)
        beyond_control_kw = beyond_control_kw + of_stores(np.maximum(seen_kw, 0.0) * ~stores.usable)
        self.rest.update(
            np.where(blind, -np.inf, low_kw), np.where(blind, beyond_control_kw, high_kw), elapsed_s
        )

    def narrow(
        self,
        limit_kw: Floats,
        planned_kw: Floats,
        most_pv_kw: Floats,
        limits: tuple[Floats, Floats],
        now_s: float,
    ) -> Floats:
        """Lowers the inverters' `limit_kw` in place, and returns the stores' powers. NaN is no command.

        `most_pv_kw` is what each inverter could take from its array with no limit.
        """
        stores, (import_kw, export_kw) = self._stores, limits
        released = np.isnan(planned_kw)
        wanted_kw = np.where(released, self._own_kw(), planned_kw) * stores.usable
        least_kw, most_kw = self._scheduler.range_kw()
        power_kw = self._hold_import(wanted_kw, most_kw, limit_kw, import_kw, now_s)
        sun_kw = self._wanted_sun_kw(limit_kw)
        power_kw = self._absorb(power_kw, least_kw, sun_kw, export_kw)
        power_kw = self._on_levels(power_kw, wanted_kw)
        self._limit_pv(limit_kw, power_kw, sun_kw, most_pv_kw, export_kw)

        self._held = np.abs(power_kw - wanted_kw) > _SLACK_KW * released
        sent_kw: Floats = np.where(self._held, power_kw, planned_kw)
        self._sent_kw, self._limit_kw = sent_kw, limit_kw.copy()
        return sent_kw

    def _own_kw(self) -> Floats:
        """What each store would do if released. One that is held here no longer shows it: a load is then
        taken to run in full, and a battery to rest."""
        stores = self._stores
        away = stores.unplugs & np.isnan(self._scheduler.state) & (self._store_kw > -_SLACK_KW)
        own_kw: Floats = np.where(self._held, stores.min_kw * ~(stores.can_discharge | away), self._store_kw)
        return own_kw

    def _hold_import(
        self, wanted_kw: Floats, most_kw: Floats, limit_kw: Floats, import_kw: Floats, now_s: float
    ) -> Floats:
        stores, rest, total = self._stores, self.rest, self._stores.gateways.total
        battery, blind = stores.can_discharge, rest.blind[stores.gateways.index]
        sun_kw = self._inverters.gateways.total(np.fmin(self._sure_pv_kw, limit_kw))

        def room_kw(rest_kw: Floats) -> Floats:
            left_kw = np.where(rest.blind, 0.0, import_kw + np.nan_to_num(rest_kw))
            return np.where(np.isinf(import_kw), np.inf, left_kw + sun_kw)

        # With no meter, a discharge beyond the plan might only be exported.
        most_kw = np.maximum(most_kw * ~blind, wanted_kw) * battery
        rescued = self._rescue(blind, import_kw)
        need_kw = np.where(stores.switched, -stores.min_kw, stores.floor_kw) * (wanted_kw < -_SLACK_KW)
        need_kw *= ~rescued
        latest_kw, sure_kw = room_kw(rest.latest_low_kw), room_kw(rest.low_kw)
        drawing, help_kw = self._store_kw < -_SLACK_KW, total(most_kw)
        shed = self._shedding.shed(need_kw, drawing, latest_kw + help_kw, sure_kw + help_kw, now_s)

        power_kw = wanted_kw * ~shed
        for moves, end_kw in ((battery, 0.0), (~battery & ~stores.switched, -need_kw), (battery, most_kw)):
            short_kw = -sure_kw - total(power_kw * ~rescued)
            power_kw = power_kw + self._shares(np.maximum(end_kw - power_kw, 0.0) * moves, short_kw)
        return power_kw

    def _rescue(self, blind: Bools, import_kw: Floats) -> Bools:
        """A dead meter must not freeze a home: loads whose state has left its band run until their target,
        if together they are within the limit."""
        stores, state = self._stores, self._scheduler.state
        cools = stores.effect_c_per_kw < 0
        suffers = np.where(cools, state >= stores.high, state <= stores.low)
        lacks = np.where(cools, state > stores.target, state < stores.target)
        self._rescued = blind & stores.switched & (suffers | (self._rescued & lacks))
        fit = stores.gateways.total(-stores.min_kw * self._rescued) <= import_kw
        rescued: Bools = self._rescued & fit[stores.gateways.index]
        return rescued

    def _wanted_sun_kw(self, limit_kw: Floats) -> Floats:
        rated = self._inverters.rated
        likely_kw = np.minimum(self._inverters.available_kw, self._pv_kw + _AHEAD_OF_SUN * rated.kw)
        sun_kw: Floats = np.fmin(np.maximum(likely_kw, self._pv_kw), limit_kw).clip(0.0)
        sun_kw *= rated.settable[ACTIVE]
        return sun_kw

    def _absorb(self, power_kw: Floats, least_kw: Floats, sun_kw: Floats, export_kw: Floats) -> Floats:
        stores, total = self._stores, self._stores.gateways.total
        over_kw = self.rest.high_kw + self._inverters.gateways.total(sun_kw) - export_kw
        # A paused vehicle stays so. With no meter none is sped up, as the import limit may have slowed it.
        charging = stores.unplugs & (power_kw < -_SLACK_KW) & ~self.rest.blind[stores.gateways.index]
        for moves in (stores.can_discharge, charging):
            room_kw = np.maximum(power_kw - least_kw, 0.0) * moves
            power_kw = power_kw - self._shares(room_kw, over_kw + total(power_kw))
        return power_kw

    def _shares(self, room_kw: Floats, needed_kw: Floats) -> Floats:
        """What each site needs, shared among its stores in proportion to their room."""
        gateways = self._stores.gateways
        total_kw = gateways.total(room_kw)
        return room_kw * gateways.spread(needed_kw.clip(0.0, total_kw) / np.maximum(total_kw, 1e-12))

    def _on_levels(self, power_kw: Floats, wanted_kw: Floats) -> Floats:
        """A store with levels goes on to the next one, in the direction in which it was moved."""
        levels_kw, discrete = self._stores.levels_kw, self._stores.discrete
        if not anywhere(moved := discrete & (power_kw != wanted_kw)):
            return power_kw
        above_kw = np.where(levels_kw >= power_kw - 1e-9, levels_kw, levels_kw.max(axis=0)).min(axis=0)
        below_kw = np.where(levels_kw <= power_kw + 1e-9, levels_kw, levels_kw.min(axis=0)).max(axis=0)
        return np.where(moved, np.where(power_kw > wanted_kw, above_kw, below_kw), power_kw)

    def _limit_pv(
        self, limit_kw: Floats, power_kw: Floats, sun_kw: Floats, most_pv_kw: Floats, export_kw: Floats
    ) -> None:
        """The limits sum to the site's room even while the sun is less, so that no gap in a cloud exceeds it.
        A store makes room only once it is seen to draw."""
        gateways, rated = self._inverters.gateways, self._inverters.rated
        stores_kw = self._stores.gateways.total(np.maximum(power_kw, self._feeding_kw))
        size_kw = most_pv_kw * rated.settable[ACTIVE]
        all_sun_kw, all_size_kw = gateways.total(sun_kw), gateways.total(size_kw)
        room_kw = (export_kw - self.rest.high_kw - stores_kw).clip(0.0, all_size_kw)
        kept = np.minimum(room_kw / np.maximum(all_sun_kw, 1e-12), 1.0)
        spare = np.maximum(room_kw - all_sun_kw, 0.0) / np.maximum(all_size_kw - all_sun_kw, 1e-12)
        ceiling_kw = sun_kw * gateways.spread(kept) + (size_kw - sun_kw) * gateways.spread(spare)
        binds = rated.settable[ACTIVE] & (room_kw < all_size_kw)[gateways.index]
        np.fmin(limit_kw, np.maximum(ceiling_kw, self._inverters.floor_kw), out=limit_kw, where=binds)
