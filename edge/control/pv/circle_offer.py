"""How an inverter whose owner has a tariff keeps to its offer on the edge of its kVA circle.

An offer says that kW and kvar each follow their own price along a line. On the circle the best response does
not: a kW is worth too much to be given for a kvar, so as the sun comes out, the reactive power that the
coordinator counted on would never come. So a quote is answered along the offered lines, from the plan that
was reported, and absorbed kvar have priority. The next report is at the best response again, and the price
walks on.
"""

import numpy as np

from edge.control.ring import Ring
from feederloop_core.arrays import ACTIVE, REACTIVE, Floats, Ints


class CircleOffer:
    """Powers are (2, inverters). `wanted` is what a price would bring with no circle and no kvar rating."""

    def __init__(self, inverters: int) -> None:
        self._withheld = Ring(2, inverters)  # By the circle.

    def offer(self, seq: int, plan: Floats, wanted: Floats, rated_kvar: Floats) -> None:
        withheld = wanted - plan
        # At its kvar rating an inverter offers no line: its surplus says how far the price must come back.
        withheld[REACTIVE] *= np.abs(plan[REACTIVE]) < rated_kvar
        self._withheld.keep(seq, withheld)

    def answer(self, quoted_seq: Ints, wanted: Floats, rated_kva: Floats, rated_kvar: Floats) -> Floats:
        line = wanted - self._withheld.at(quoted_seq)
        kw, kvar = np.minimum(np.maximum(line[ACTIVE], 0.0), wanted[ACTIVE]), line[REACTIVE]
        if not np.count_nonzero(wanted[REACTIVE]):
            return np.array([np.minimum(kw, rated_kva), wanted[REACTIVE]])
        # The line ends at zero: a price for absorbing never makes it inject.
        kvar = np.where(kvar * wanted[REACTIVE] > 0, kvar, 0.0).clip(-rated_kvar, rated_kvar)
        # Where injected kvar are asked for, the voltage is low or a line is full, and a kW helps more.
        kvar = np.minimum(kvar, _beside(kw, rated_kva))
        return np.array([np.minimum(kw, _beside(kvar, rated_kva)), kvar])


def _beside(power: Floats, rated_kva: Floats) -> Floats:
    other: Floats = np.sqrt(np.maximum(rated_kva**2 - power**2, 0.0))
    return other
