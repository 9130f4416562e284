"""Stored water must get hot every so often, whatever the price, to kill what grows in it."""

import numpy as np

from edge.control.storage.models import Stores
from feederloop_core.arrays import Bools, Floats, Ints, anywhere
from feederloop_core.schedule import DAY_S


class Hygiene:
    """Arrays run over the loads on relays. The last hot run before a start is unknown, so the first is due
    after a day: time enough for a plan to reach the temperature by itself, when it is cheap."""

    def __init__(self, stores: Stores, loads: Ints) -> None:
        rules = [model.relay for model in stores.models if model.relay is not None]
        self._loads = loads
        self._hot_c = np.array([rule.hygiene_c for rule in rules], float)
        self._every_s = np.array([rule.hygiene_every_s for rule in rules], float)
        self._is_needed = bool(np.isfinite(self._every_s).any())
        self._due_s: Floats | None = None
        self.overdue: Bools = np.zeros(len(loads), bool)

    def observe(self, state: Floats, now_s: float) -> bool:
        """`state` is every store's. Returns whether `overdue` has changed."""
        if not self._is_needed:
            return False
        if self._due_s is None:
            self._due_s = now_s + np.where(np.isinf(self._every_s), np.inf, np.minimum(self._every_s, DAY_S))
        np.copyto(self._due_s, now_s + self._every_s, where=state[self._loads] >= self._hot_c)
        before, self.overdue = self.overdue, now_s >= self._due_s
        return anywhere(before != self.overdue)
