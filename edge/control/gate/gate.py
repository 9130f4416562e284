"""The one gate between drivers and control: a reading that cannot be true counts as a missed poll."""

from collections.abc import Sequence

import numpy as np

from device_drivers.api import Ratings
from edge.config import EdgeConfig
from edge.control.gate.last_good import FAR_BEYOND, POLLS_KEPT, LastGood
from edge.control.gate.meter import MeterGate
from edge.control.gate.stores import TEMPERATURE_C, StoreGate
from edge.control.gate.voltage import VoltageGate
from edge.control.signals import Readings
from edge.control.storage.models import Stores
from edge.kinds.pv import Pv
from edge.kinds.sensors import Irradiance, Meter, Outdoor
from feederloop_core.arrays import ACTIVE, Bools, Floats, anywhere, between, known_or
from feederloop_core.groups import Groups

# A cloud's edge can add half to the full sun, and a sensor reads a little below zero at night.
_SUN_PU = -0.1, 2.0
# No single inverter is larger, so this bounds one that gives no rating.
_LARGEST_KW = 10_000.0
# A battery in its own mode holds the meter this close to zero.
_BALANCED_KW = 0.05


class Gate:
    """Never changes the arrays that it is given. A rejection is put into words only on request."""

    def __init__(self, sites: Sequence[EdgeConfig], gateways: Groups, stores: Stores) -> None:
        """`gateways` groups the inverters."""
        self._sites, self._gateways, self._stores = sites, gateways, stores
        self._configs = [device for site in sites for device in site.devices if isinstance(device, Pv)]
        self._tick_s = max(site.tick_s for site in sites)
        self._size_kw = np.array([_size_kw(device, Ratings()) for device in self._configs], float)
        self._inverters = LastGood((2, len(self._configs)))
        self._store_gate = StoreGate(stores, max(site.tick_s * site.poll_ticks for site in sites))
        self._voltage = VoltageGate(len(sites))
        self._meter = MeterGate(len(sites))
        self.unmetered = np.zeros(len(sites), bool)  # Where the latest net power is not the meter's.
        self._weather: tuple[Floats | None, Floats | None] = None, None
        self.rerate()

    def rate_inverter(self, index: int, ratings: Ratings) -> None:
        self._size_kw[index] = _size_kw(self._configs[index], ratings)
        self.rerate()

    def rerate(self) -> None:
        stores = self._stores
        self._most_kw = np.where(self._size_kw > 0, FAR_BEYOND * self._size_kw, _LARGEST_KW)
        self._pv_kw = self._gateways.total(self._size_kw)
        self._meter.expect(self._pv_kw + stores.gateways.total(np.nan_to_num(stores.size_kw)))
        self._store_gate.rerate()

    def expect_loads(self, load_kw: Floats) -> None:
        """What each site is known to draw or feed at most, which a gateway otherwise has to learn."""
        self._meter.expect(load_kw)

    def admit(self, raw: Readings, now_s: float, own_mode: Bools | None = None) -> Readings:
        """`own_mode` is the sites at which a battery is known to follow the meter by itself."""
        life_s = max(POLLS_KEPT * self._tick_s, raw.life_s)
        beyond = np.abs(raw.inverters) > self._most_kw
        inverters = self._inverters.admit(raw.inverters, beyond, now_s, life_s)
        state, store_kw = self._store_gate.admit(raw.polled, raw.state, raw.store_kw, now_s, raw.life_s)
        pv = self._gateways.total(known_or(inverters, 0.0))
        net, current_a = self._meter.admit(raw.net, raw.current_a, now_s, life_s)
        balanced = None if own_mode is None else own_mode & (np.abs(net[ACTIVE]) < _BALANCED_KW)
        voltage_pu, lowest_pu, unconfirmed = self._voltage.admit(
            raw, pv[ACTIVE], self._pv_kw, now_s, balanced
        )
        self._weather = raw.sun_pu, raw.outdoor_c
        return Readings(
            voltage_pu=voltage_pu,
            current_a=current_a,
            net=self._fill_unmetered(net, pv),
            outdoor_c=_within(raw.outdoor_c, TEMPERATURE_C),
            sun_pu=None if raw.sun_pu is None else _within(raw.sun_pu, _SUN_PU),
            inverters=inverters,
            polled=raw.polled,
            state=state,
            store_kw=store_kw,
            lowest_voltage_pu=lowest_pu,
            voltage_unconfirmed=unconfirmed,
            life_s=raw.life_s,
        )

    def _fill_unmetered(self, net: Floats, pv: Floats) -> Floats:
        """With no meter reading, a site's injection is the sum of its own devices'."""
        unmetered = np.isnan(net)
        self.unmetered = unmetered[ACTIVE]
        if not anywhere(unmetered):
            return net
        own = pv.copy()
        own[ACTIVE] += self._stores.gateways.total(self._store_gate.power_kw)
        return np.where(unmetered, own, net)

    def rejections(self, gateway: int) -> dict[str, str]:
        """The name of each of this gateway's devices whose latest reading was rejected, and why."""
        stores = self._stores
        found = {
            self._configs[which].name: f"its reading of {value:.4g} {unit} is far beyond its rating"
            for which, value, unit in self._inverters.rejected(("kW", "kvar"))
            if self._gateways.index[which] == gateway
        }
        for which, cause in self._store_gate.causes.items():
            if stores.gateways.index[which] == gateway:
                found[stores.configs[which].name] = cause
        sun_pu, outdoor_c = self._weather
        for kind, otherwise, causes in (
            (Meter, "site power", self._meter.causes()),
            (None, "site voltage", self._voltage.causes()),
            (Irradiance, "irradiance", _outside(sun_pu, _SUN_PU, "times the full sun")),
            (Outdoor, "outdoor", _outside(outdoor_c, TEMPERATURE_C, "°C")),
        ):
            if words := dict(causes).get(gateway):
                names = {type(device): device.name for device in self._sites[gateway].devices}
                found[names.get(kind, otherwise) if kind else otherwise] = words
        return found


def _size_kw(device: Pv, ratings: Ratings) -> float:
    """The largest figure given, so that a modest `rated_w` rejects nothing. 0 if there is none."""
    stated_w = max(device.rated_w or 0.0, device.rated_va or 0.0, device.array_w or 0.0)
    return max(stated_w / 1000, ratings.power_kw or 0.0, ratings.apparent_kva or 0.0)


def _within(values: Floats, bounds: tuple[float, float]) -> Floats:
    low, high = bounds
    if between(values, low, high):
        return values
    return np.where((values < low) | (values > high), np.nan, values)


def _outside(values: Floats | None, bounds: tuple[float, float], unit: str) -> list[tuple[int, str]]:
    if values is None:
        return []
    low, high = bounds
    each = enumerate(values.tolist())
    return [
        (at, f"its reading of {one:.4g} {unit} is impossible") for at, one in each if one < low or one > high
    ]
