"""A battery is left to its own mode while the plan wants just that. It answers sooner, with no writes."""

import numpy as np

from edge.control.storage.scheduler import Scheduler
from feederloop_core.arrays import Bools, Floats, Ints

# A plan within this share of the battery's rating of its own mode is the same thing.
_SAME_SHARE = 0.01
# A battery that was needed is kept for this long, so that it is not handed back and forth.
_KEPT_S = 60.0


class HandsOff:
    """Arrays run over the dispatched stores, `which`."""

    def __init__(self, scheduler: Scheduler, which: Ints) -> None:
        self._scheduler, self._which = scheduler, which
        self._is_battery = scheduler.stores.can_discharge[which]
        self._kept_until_s = np.full(len(which), -np.inf)

    def releases(self, departs_kw: Floats, would_top_up: Bools | None, now_s: float) -> Bools:
        """`departs_kw` is how far the plan for each one's site is from own mode.

        The guard stops a battery a little short of full. Handed back, it `would_top_up` for a few seconds,
        and on a congested feeder others would be given the room that it is about to leave.
        """
        scheduler, which = self._scheduler, self._which
        departs = np.abs(departs_kw) > _SAME_SHARE * scheduler.stores.size_kw[which]
        held = scheduler.guard.batteries.must_be_held(scheduler.guard.measured_kw)[which]
        if would_top_up is not None:
            held |= would_top_up & (now_s < self._kept_until_s)
        self._kept_until_s[departs | held] = now_s + _KEPT_S
        released: Bools = self._is_battery & (now_s >= self._kept_until_s)
        return released
