"""PV inverters, the paper's fast devices: what they offer at a price, and their setpoints.

For each slot an inverter solves its share of the owner's problem (17), with the cost (47) and the set (3):

    (p*, q*) = argmin  c_p·(p_av − p)² + c_q·q² − α·p − β·q    over  0 ≤ p ≤ p_av,  p² + q² ≤ η²

The paper's node reports only that plan (Algorithm 2, S3). An `Offer` adds how it would change with the
price. With r = (1/2c_p, 1/2c_q), the optimum without bounds is z_free = (p_av, 0) + r·(α, β), and

    move     = (p*, q*) − (measured − shortfall)     for each slot
    response = r
    up       = (p_av − p*, q_max − q*)               these three for slot 0
    down     = (p*, q_max + q*)
    surplus  = z_free − (p*, q*)

So a price higher by Δ changes the injection by about clip(surplus + response·Δ, −down, up).

Prices, plans and moves are (slots, 2, inverters), and the rest (2, inverters), where the 2 is active, then
reactive. The offer holds their sums over each gateway.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from device_drivers.api import Control, Ratings
from edge.config import EdgeConfig
from edge.control.forecast import Forecast
from edge.control.offer import Offer
from edge.control.price_book import PriceBook
from edge.control.pv.available_power import AvailablePower
from edge.control.pv.best_response import best_response, within_reactive_rating
from edge.control.pv.circle_offer import CircleOffer
from edge.control.pv.fallback import InverterFallback
from edge.control.pv.limit_floor import LimitFloor
from edge.control.pv.ratings import InverterRatings, configured_ratings
from edge.control.pv.response_lag import ResponseLag
from edge.control.pv.shortfall import Shortfall
from edge.control.pv.voltage_guard import VoltageGuard
from edge.control.ring import Ring
from edge.control.signals import InverterSetpoints, Power, Readings
from edge.kinds.pv import Pv
from feederloop_core.arrays import ACTIVE, REACTIVE, Bools, Floats, anywhere
from feederloop_core.groups import Groups
from feederloop_core.subset import Subset

# A limit this share of the rating below the available power curtails. A smaller gap is rounding.
_CURTAILED_SHARE = 0.005
# A limit within this share of the rating is no limit, and is not sent.
_UNLIMITED_WITHIN = 1e-6
# Reactive power that has stayed under this share of the rating for this long is left to the inverter.
_IDLE_REACTIVE_SHARE, _IDLE_REACTIVE_S = 0.002, 120.0


class Sun(NamedTuple):
    """Sums for each gateway: over all its inverters, and over those that answer and take a limit."""

    available_kw: Floats
    output_kw: Floats
    movable_available_kw: Floats
    movable_output_kw: Floats


class Steering(NamedTuple):
    """For the sites that choose their PV's power together with their stores'. Arrays are (gateways,)."""

    sites: Subset
    share: Floats  # Of the available power. It is 1 at every other site.
    worth: Floats  # Of a kWh, which takes α's place against reactive power. Never negative.


class Inverters:
    """Arrays run over the inverters of every site, in order. A tick is `observe`, `offer`, `command`."""

    def __init__(self, sites: Sequence[EdgeConfig]) -> None:
        found = [
            (g, device) for g, site in enumerate(sites) for device in site.devices if isinstance(device, Pv)
        ]
        self.configs = [device for _, device in found]
        self.gateways = Groups([gateway for gateway, _ in found], len(sites))
        count = len(found)
        self._rated = rated = InverterRatings(self.configs)
        self._lag = ResponseLag(rated.nameplate_kw)
        self._available = AvailablePower(rated.nameplate_kw, self._lag)
        self._shortfall = Shortfall(self._lag)
        self._fallback = InverterFallback(sites, self.gateways, rated, self._lag)
        self._guard = VoltageGuard(sites, self.gateways, rated.nameplate_kw)
        self._floor = LimitFloor(rated.nameplate_kw, rated.floor_kw)

        self._setpoints = InverterSetpoints(np.full(count, np.nan), np.full(count, np.nan))
        self._measured = Power(np.zeros(count), np.zeros(count))
        self._silent: Bools = np.zeros(count, bool)
        self._any_silent = False
        self._seq = 0  # Of the latest report.
        self._offered_kw = Ring(count)  # The available power.
        self._circle = CircleOffer(count if any(site.has_bill for site in sites) else 0)
        self._reactive_until_s = np.full(count, -np.inf)
        for index, device in enumerate(self.configs):
            self._rate(index, configured_ratings(device), ("limit", "reactive"))
        self._sum_ratings()

    @property
    def rated(self) -> InverterRatings:
        return self._rated

    @property
    def available_kw(self) -> Floats:
        return self._available.kw

    @property
    def floor_kw(self) -> Floats:
        return self._floor.kw

    def rate(self, index: int, ratings: Ratings, controls: Collection[Control]) -> None:
        """Replace what the config says by what the device does."""
        self._rate(index, ratings, controls)
        self._sum_ratings()

    def _rate(self, index: int, ratings: Ratings, controls: Collection[Control]) -> None:
        self._rated.set(index, ratings, controls)
        array_w = self.configs[index].array_w
        self._available.set_array(index, array_w / 1000 if array_w else self._rated.nameplate_kw[index])

    def _sum_ratings(self) -> None:
        rated = self._rated
        rated.summarise()
        self.rated_kw = self.gateways.total(rated.kw)
        # The box around (p, q). Its top for p is the available power, which each offer fills in.
        self._most = np.array([rated.kw, rated.kvar])
        self._least = np.array([np.zeros_like(rated.kw), -rated.kvar])
        self._unlimited_kw = rated.kw * (1 - _UNLIMITED_WITHIN)
        self._idle_kvar = _IDLE_REACTIVE_SHARE * rated.kva

    def observe(self, readings: Readings, seq: int, elapsed_s: float) -> None:
        """Learn from the readings that report number `seq` will be made of."""
        self._measured = measured = self._measure(readings.inverters)
        limit_kw = self._setpoints.limit_kw
        sun_pu = None if readings.sun_pu is None else self.gateways.spread(readings.sun_pu)
        self._lag.observe(measured.kw, limit_kw, elapsed_s)
        self._guard.observe(readings, self._setpoints, elapsed_s)
        self._floor.observe(measured.kw, self._lag.lowest_kw, self._available.kw, elapsed_s)
        self._available.update(measured.kw, limit_kw, self._rated.kw, sun_pu, elapsed_s)
        self._shortfall.observe(measured, self._setpoints, elapsed_s)
        self._seq = seq
        self._offered_kw.keep(seq, self._available.kw)

    def _measure(self, power: Floats) -> Power:
        """What is not measured is taken to be as commanded, so that the limit can still be moved."""
        missing = np.isnan(power)
        self._silent, self._any_silent = missing[ACTIVE], anywhere(missing)
        if self._any_silent:
            limit_kw, kvar = self._setpoints
            power = np.where(missing, (np.fmin(limit_kw, self._rated.kw), np.nan_to_num(kvar)), power)
        return Power(power[ACTIVE], power[REACTIVE])

    def sun(self) -> Sun:
        # An inverter that is silent is taken to be at its limit, which must not be learnt as sun.
        power = np.array([self._available.kw, self._measured.kw])
        if self._any_silent:
            power *= ~self._silent
        every = movable = self.gateways.total(power)
        if not self._rated.all_settable:
            movable = self.gateways.total(power * self._rated.settable[ACTIVE])
        return Sun(every[0], every[1], movable[0], movable[1])

    def offer(self, book: PriceBook, forecast: Forecast | None, steering: Steering | None = None) -> Offer:
        """The formulas at the top of this file, at the price that each gateway holds."""
        rated, available_kw = self._rated, self._available.kw
        price = self._owners_price(book.values, forecast, steering)
        expected_kw = self._expected_kw(forecast)
        if steering:
            expected_kw = expected_kw * self.gateways.spread(steering.share)
        plan = self._best_response(price, expected_kw)
        now = plan[0]

        move = plan - (np.array(self._measured) - self._shortfall.power)
        self._most[ACTIVE] = available_kw
        up, down = np.abs(self._most - now), np.abs(self._least - now)
        if steering:
            wanted = self._wanted(price[0], np.atleast_2d(expected_kw)[0])
            self._circle.offer(self._seq, now, wanted, rated.kvar)
        surplus = price[0] * rated.response - now
        surplus[ACTIVE] += available_kw
        if self._any_silent or not rated.all_settable:
            movable = rated.settable & ~self._silent
            move, up, down, surplus = move * movable, up * movable, down * movable, surplus * movable
        return Offer(self.gateways.total(Offer.of(move, rated.response, up, down, surplus).figures))

    def _expected_kw(self, forecast: Forecast | None) -> Floats:
        """p_av in each slot. Without a forecast, one row serves for all."""
        if forecast is None:
            return self._available.kw
        expected_kw: Floats = self._available.kw + self.gateways.spread(forecast.sun_pu) * self._rated.kw
        return expected_kw.clip(0.0, self._rated.kw)

    def command(
        self, book: PriceBook, forecast: Forecast | None, now_s: float, steering: Steering | None = None
    ) -> InverterSetpoints:
        """The price chooses, or else the fallback does. Then the voltage guard narrows that choice."""
        live = (
            Subset.all(len(self.configs)) if book.live.is_all else Subset(book.live.mask[self.gateways.index])
        )
        setpoints = self._at_price(book, forecast, steering)
        if not (book.live.is_all and self._fallback.settled):
            setpoints = self._fall_back(setpoints, live.mask, now_s)
        self._guard_voltage(setpoints, live, is_quote=book.quoted_seq is not None)
        np.maximum(setpoints.limit_kw, self._floor.kw, out=setpoints.limit_kw)
        self._release_unneeded(setpoints, now_s)
        self._setpoints = setpoints
        return setpoints

    def _at_price(
        self, book: PriceBook, forecast: Forecast | None, steering: Steering | None
    ) -> InverterSetpoints:
        price = self._owners_price(book.values[:1], forecast, steering)[0]
        most_kw: Floats | float = np.inf
        if steering:
            share = self.gateways.spread(steering.share)
            most_kw = np.where(share < 1, share * self._available.kw, np.inf)
        if book.quoted_seq is None:
            power = self._best_response(price, np.minimum(self._available.kw, most_kw))
            limit_kw = np.where(power[ACTIVE] >= self._available.kw, np.nan, power[ACTIVE])
            return InverterSetpoints(limit_kw, power[REACTIVE])
        # A quote answers one report, and the coordinator has checked the sun of that report against the
        # limits. More sun than that, and than the share that the quote allows, waits for the next price.
        gateway = self.gateways.index
        quoted_seq, rated = book.quoted_seq[gateway], self._rated
        wanted_kw = np.minimum(np.minimum(self._offered_kw.at(quoted_seq), rated.kw), most_kw)
        if not steering:
            power = self._best_response(price, wanted_kw)
        else:
            power = self._circle.answer(quoted_seq, self._wanted(price, wanted_kw), rated.kva, rated.kvar)
            if not steering.sites.is_all:
                power = np.where(steering.sites.mask[gateway], power, self._best_response(price, wanted_kw))
        limit_kw = np.minimum(power[ACTIVE] + book.rise_share[gateway] * rated.kw, most_kw)
        return InverterSetpoints(limit_kw, power[REACTIVE])

    def _wanted(self, price: Floats, steered_kw: Floats) -> Floats:
        return np.array([steered_kw, price[REACTIVE] * self._rated.response[REACTIVE]])

    def _fall_back(self, priced: InverterSetpoints, live: Bools, now_s: float) -> InverterSetpoints:
        curtailed = self._setpoints.limit_kw < self._available.kw - _CURTAILED_SHARE * self._rated.kw
        voltage_pu, headroom_pu = self._guard.voltage_pu, self._guard.headroom_pu
        return self._fallback.apply(priced, live, self._measured, curtailed, voltage_pu, headroom_pu, now_s)

    def _guard_voltage(self, setpoints: InverterSetpoints, live: Subset, is_quote: bool) -> None:
        guard, fallback = self._guard, self._fallback
        guarded = needs_voltage = guard.has_limit
        if not live.is_all:
            guarded = guard.has_limit & (live.mask | fallback.guarded)
            # Volt-watt runs without the guard's steps, but it too must be held when its voltage is lost.
            needs_voltage = guarded | (fallback.volt_watt & ~live.mask & guard.ever_seen)
        quoted = live if is_quote else Subset.none(len(guarded))
        guard.narrow(setpoints, self._measured, self._lag.lag_s, quoted, guarded, needs_voltage)

    def _release_unneeded(self, setpoints: InverterSetpoints, now_s: float) -> None:
        """Leave to the inverter what gains nothing and costs writes, and what it cannot be told."""
        (limit_kw, kvar), rated = setpoints, self._rated
        limit_kw[limit_kw >= self._unlimited_kw] = np.nan
        reactive_in_use = (np.abs(kvar) > self._idle_kvar) | self._guard.near
        self._reactive_until_s[reactive_in_use] = now_s + _IDLE_REACTIVE_S
        kvar[self._reactive_until_s <= now_s] = np.nan
        if not rated.all_settable:
            limit_kw[~rated.settable[ACTIVE]] = np.nan
            kvar[~rated.settable[REACTIVE]] = np.nan

    def _owners_price(
        self, gateway_prices: Floats, forecast: Forecast | None, steering: Steering | None
    ) -> Floats:
        """(α, β) for each inverter: the coordinator's price, with the owner's tariff added to α."""
        price = self.gateways.spread(gateway_prices)
        if forecast is not None:
            price[:, ACTIVE] += self.gateways.spread(forecast.tariff[: len(price)])
        if steering:
            steered = steering.sites.mask[self.gateways.index]
            np.copyto(price[:, ACTIVE], self.gateways.spread(steering.worth), where=steered)
        return price

    def _best_response(self, price: Floats, available_kw: Floats) -> Floats:
        rated = self._rated
        power = best_response(price, available_kw, rated.kva, rated.response)
        if rated.any_kvar_below_kva:
            return within_reactive_rating(power, price, available_kw, rated.kva, rated.kvar, rated.response)
        return power
