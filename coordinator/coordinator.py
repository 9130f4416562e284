"""One coordinator: the control logic joined to its messages. Whoever runs it carries them."""

import logging
import secrets
from collections.abc import Iterator
from itertools import compress, repeat

import numpy as np

from coordinator.config import Control, PriceRule
from coordinator.grid.blind_spots import BlindSpots
from coordinator.grid.layout import Layout
from coordinator.inbox import Inbox
from coordinator.pricing.feeder_pricer import FeederPricer
from coordinator.pricing.infeasibility import CAP_BINDS
from coordinator.pricing.pricer import Observed, Pricer
from coordinator.pricing.substation_pricer import SubstationPricer
from feederloop_core.arrays import ACTIVE, REACTIVE, Floats
from feederloop_core.clock import Clock
from feederloop_core.exchange import Prices
from feederloop_core.logs import QuietLog
from feederloop_core.messages import Price, encode_each, topic
from feederloop_core.wording import listed

log = logging.getLogger(__name__)


def _pricer(layout: Layout, control: Control, rule: PriceRule, tick_s: float) -> Pricer:
    if layout.share:
        return FeederPricer(layout, control, tick_s)
    if any(gateway.behind for gateway in layout.gateways):
        return SubstationPricer(layout, control, tick_s)
    return Pricer(layout, control, rule, tick_s)


def _by_gateway(prices: Floats) -> Iterator[tuple[float, ...]]:
    """From (slots, gateways). Adding zero turns -0.0 into 0.0."""
    return zip(*(prices + 0.0).tolist(), strict=True)


class Coordinator:
    """A tick is `receive` for each report that arrives, and then `price`."""

    def __init__(
        self, feeder: str, layout: Layout, control: Control, rule: PriceRule, tick_s: float, clock: Clock
    ) -> None:
        names = [gateway.name for gateway in layout.gateways]
        self.layout, self._clock = layout, clock
        self.pricer = _pricer(layout, control, rule, tick_s)
        self.inbox = Inbox(feeder, names, control.slots, tick_s)
        self.subscription = topic(feeder, None, "report")
        self._topics = [topic(feeder, name, "price") for name in names]
        self._epoch, self.seq = secrets.token_hex(4), 0
        self._infeasible: set[str] = set()
        self._blind_spots = BlindSpots()
        self._quiet = QuietLog(log)

    def receive(self, name: str, payload: bytes, retained: bool) -> None:
        self.inbox.receive(name, payload, retained, self._clock())

    def price(self, time_of_day_s: float, next_tick_s: float | None = None) -> list[tuple[str, bytes]]:
        """The topic and payload of a price for each gateway that is present.

        One that is not heard gets none, since nothing checks what it does with it: its fallback is safer.
        """
        return self.decide(self.observe(time_of_day_s), time_of_day_s, next_tick_s)

    def observe(self, time_of_day_s: float) -> Observed | None:
        """The first half of `price`, after which a coordinator with a parent reports to it."""
        now_s = self._clock()
        reports, heard, pause_s = self.inbox.take(now_s)
        if plans := self.inbox.take_day_plans():
            self.pricer.take_plans(plans, heard, now_s)
        return self.pricer.observe(reports, heard, now_s, time_of_day_s, pause_s)

    def decide(
        self, observed: Observed | None, time_of_day_s: float, next_tick_s: float | None
    ) -> list[tuple[str, bytes]]:
        prices = self.pricer.decide(observed)
        self._log_changes()
        self.seq += 1
        return self._messages(prices, time_of_day_s, next_tick_s)

    def _messages(
        self, prices: Prices, time_of_day_s: float, next_tick_s: float | None
    ) -> list[tuple[str, bytes]]:
        """A gateway's windows are made in its turn, since thousands at once would set off the collector."""
        nothing = [None] * len(self._topics)
        active, reactive = _by_gateway(prices.values[:, ACTIVE]), _by_gateway(prices.values[:, REACTIVE])
        days = nothing if prices.day is None else _by_gateway(prices.day)
        quoted = nothing if prices.report_seq is None else prices.report_seq.tolist()
        shared = self._epoch, self.seq, prices.valid_for_s, prices.slot_s
        later = float(prices.rise_share), time_of_day_s, next_tick_s
        # `map` runs the loop in C. The arguments are in the order of the message's fields.
        each = map(Price, *map(repeat, shared), active, reactive, quoted, *map(repeat, later), days)
        messages = zip(self._topics, encode_each(each), strict=True)
        return list(compress(messages, self.pricer.presence.present.mask.tolist()))

    def _log_changes(self) -> None:
        infeasible, blind_spots = self.pricer.infeasibility.limits, self.pricer.blind_spots
        for limit in infeasible.keys() - self._infeasible:
            log.warning("the devices cannot meet %s at %s", limit, infeasible[limit])
        for limit in self._infeasible - infeasible.keys():
            log.info("%s is met again", limit)
        if blind_spots != self._blind_spots:
            for warning in blind_spots.without(self._blind_spots).warnings():
                log.warning("%s", warning)
            over = self._blind_spots.without(blind_spots)
            if over.unwatched_limits:
                log.info("watched again: %s", listed(over.unwatched_limits, "and"))
            if over.distrusted_meters:
                log.info("no longer distrusted: the voltage at %s", listed(over.distrusted_meters, "and"))
        self._infeasible, self._blind_spots = set(infeasible), blind_spots
        if self.pricer.cap_binds:
            self._quiet.warning("cap", "%s", CAP_BINDS)
        if held := np.flatnonzero(self.pricer.presence.spikes.held).tolist():
            names = listed((self.layout.gateways[index].name for index in held), "and")
            self._quiet.warning("spike", "not believing an absurd power or current from %s", names)
