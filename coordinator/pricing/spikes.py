"""Holds back a report whose power or current is absurd, as a gateway that checks no reading can send."""

from dataclasses import replace

import numpy as np

from coordinator.grid.constraints import Constraints
from feederloop_core.arrays import ACTIVE, REACTIVE, Bools, Floats, anywhere
from feederloop_core.change import Cached
from feederloop_core.exchange import Reports

# A figure is absurd at this many times the most that its gateway was known to be capable of...
_ABSURD = 10.0
# ...or at this many times its `max_kw`.
_ABSURD_FOR_CONNECTION = 2.0
# A model may show no load where there is some, so every site and feeder is granted this much.
_SMALLEST_SITE_KW = 5.0
_SMALLEST_FEEDER_KW = 100.0
# A register can repeat one reading for 10 s. What outlasts that, and two reports, is believed.
_HOLD_S, _HOLD_TICKS = 12.0, 2.5


class Spikes:
    def __init__(self, constraints: Constraints, max_kw: Floats, tick_s: float) -> None:
        model, layout = constraints.model, constraints.model.layout
        self._amperes_per_kva = model.amperes_per_kva if layout.branches else None
        self._most_kw = _ABSURD_FOR_CONNECTION * max_kw
        self._hold_s = max(_HOLD_S, _HOLD_TICKS * tick_s)
        usual_kw = [
            layout.feeder.load_kw[node] if branch < 0 else constraints.size_kva(branch)
            for node, branch in zip(layout.gateway_nodes, layout.gateway_branches, strict=True)
        ]
        self._usual_kw = np.maximum(usual_kw, _SMALLEST_SITE_KW)
        # Before its first report, all that is known of a gateway is the feeder that it is on.
        self._feeder_kw = max(float(layout.feeder.load_kw.sum()), _SMALLEST_FEEDER_KW)
        self._ample_kw = Cached(self._ample_by_ratings_kw)
        self._since_s: Floats | float = np.inf
        self.held = self._none = np.zeros(len(max_kw), bool)

    def screen(self, reports: Reports, before: Reports, known: Bools, now_s: float) -> Reports:
        """`reports`, with what was believed `before` in place of each spike. Voltages always pass.

        A gateway is `known` if it has a report in `before`.
        """
        size_kw = self._size_kw(reports)
        ample_kw = self._ample_kw(reports.pv_rated_kw, before.discrete_devices, before.largest_step_kw)
        if not anywhere(size_kw > ample_kw):
            self._since_s, self.held = np.inf, self._none
            return reports
        shown_kw = self._size_kw(before) + np.maximum(before.headroom_up, before.headroom_down).max(axis=0)
        shown_kw += before.discrete_devices * before.largest_step_kw
        capable_kw = self._usual_kw + reports.pv_rated_kw + np.where(known, shown_kw, self._feeder_kw)
        absurd = size_kw > np.minimum(_ABSURD * capable_kw, self._most_kw)
        self._since_s = np.where(absurd, np.minimum(self._since_s, now_s), np.inf)
        self.held = absurd & (now_s - self._since_s < self._hold_s)
        if not anywhere(self.held):
            return reports
        believed = reports.updated(before, self.held)
        return replace(believed, voltage_pu=reports.voltage_pu, lowest_voltage_pu=reports.lowest_voltage_pu)

    def _ample_by_ratings_kw(self, pv_kw: Floats, discrete_devices: Floats, step_kw: Floats) -> Floats:
        """No more than the full test allows, and enough to clear nearly every tick."""
        return np.minimum(_ABSURD * (self._usual_kw + pv_kw + discrete_devices * step_kw), self._most_kw)

    def _size_kw(self, reports: Reports) -> Floats:
        sizes = np.maximum(np.abs(reports.net), np.abs(reports.plan[0]))
        size_kw: Floats = np.maximum(sizes[ACTIVE], sizes[REACTIVE])
        if self._amperes_per_kva is not None:
            size_kw = np.fmax(size_kw, reports.current_a / self._amperes_per_kva)
        return size_kw
