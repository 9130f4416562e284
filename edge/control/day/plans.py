"""A site's latest plan, for its owner's page and for the stores that follow it slot by slot."""

from typing import NamedTuple

import numpy as np

from feederloop_core.arrays import Floats, Ints


class SitePlan(NamedTuple):
    made_s: float
    edges_s: Floats  # (slots + 1,), from `made_s`.
    import_price: Floats  # (slots,), as the next six are.
    export_price: Floats
    congestion_price: Floats
    load_kw: Floats
    sun_kw: Floats
    curtailed_kw: Floats
    net_kw: Floats
    stores: Ints  # The site's stores, among the fleet's.
    first_state: Floats  # (stores,). NaN for one that was away or silent, and is not planned.
    store_kw: Floats  # (slots, stores)
    state: Floats  # At each slot's end.

    def state_at(self, place: int, now_s: float) -> float:
        """Where the plan has the site's store number `place` by now."""
        states = np.concatenate((self.first_state[place : place + 1], self.state[:, place]))
        return float(np.interp(now_s - self.made_s, self.edges_s, states))

    def means(self, values: Floats, times_s: Floats) -> Floats:
        """Of one of its series, between each two of these times."""
        integral = np.append(0.0, np.cumsum(values * np.diff(self.edges_s)))
        so_far: Floats = np.interp(times_s - self.made_s, self.edges_s, integral)
        return np.diff(so_far) / np.diff(times_s)
