"""The coordinator's control logic: reports in, prices out, with no I/O and no clock.

A tick is steps S4 to S6 of the paper's Algorithm 2:

1. `Presence` keeps each gateway's latest report that can be believed.
2. `Estimator` turns the reports into voltages and flows, and `Constraints` turns those into rows.
3. Each row's aim is its limit, less an allowance for what the meters cannot show, less a margin.
4. `Newton` or `PaperUpdate` moves the duals towards those aims, and gives the prices.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from coordinator.config import Control, PriceRule
from coordinator.grid.allowances import Allowances, narrowed
from coordinator.grid.blind_spots import BlindSpots
from coordinator.grid.constraints import LOWER, SIDES, UPPER, Constraints
from coordinator.grid.estimator import Estimator
from coordinator.grid.layout import Layout
from coordinator.grid.linear_model import LinearModel
from coordinator.pricing.day_ahead import DayAhead
from coordinator.pricing.infeasibility import Infeasibility, held_back_by_cap
from coordinator.pricing.margins import PAPER_MARGIN_PU, AdaptiveMargin, robust_margin
from coordinator.pricing.newton import Newton
from coordinator.pricing.offers import Offers
from coordinator.pricing.paper_update import PaperUpdate
from coordinator.pricing.presence import Presence
from feederloop_core.arrays import Bools, Floats, Ints, largest
from feederloop_core.change import Cached, ChangeWatch
from feederloop_core.exchange import DayPlans, Prices, Reports
from feederloop_core.subset import Subset
from feederloop_core.swing import Swing

# The robust margin and the paper's step size are costly, and follow figures that change slowly.
_REVIEW_EVERY_S = 5.0
# Slow devices plan once a slot, so a price that only they answer must take this share of one to move.
_SLOW_SHARE_OF_SLOT = 1 / 3
# Where two margins would overlap, each takes at most this share of the band between the limits.
_MOST_OF_BAND = 0.45
_AT_THE_AIM = np.zeros(1)
# While most gateways are lost, a voltage may stay this share of its margin beyond its aim.
_LENT_OF_MARGIN = 0.8
_ACTIVE_ONLY = np.array([[[1.0], [0.0]]])


class Observed(NamedTuple):
    """What a tick's prices are found from."""

    reports: Reports
    measured: Floats  # (rows,)
    aims: Floats  # (2, slots or 1, rows)
    now_s: float
    time_of_day_s: float


class Pricer:
    def __init__(self, layout: Layout, control: Control, rule: PriceRule, tick_s: float) -> None:
        self._control, self._tick_s = control, tick_s
        self.model = LinearModel(layout, control.impedance_scale)
        self.constraints = constraints = Constraints(self.model)
        self.presence = Presence(constraints, control.slots, tick_s)
        self.estimator = Estimator(self.model)
        self.infeasibility = Infeasibility(constraints)
        self.cap_binds = self._held_back = False
        self._slow_ticks = max(_SLOW_SHARE_OF_SLOT * control.slot_s / tick_s, 1.0)
        self.update: Newton | PaperUpdate | None = None
        if rule == "auto":
            self.update = Newton(constraints, control.slots, control.max_price, self._slow_ticks)
        elif rule == "paper":
            self.update = PaperUpdate(constraints, control.slots, control.regularisation)

        learns = rule == "auto" and control.margin_pu is None
        self._adaptive = AdaptiveMargin(constraints.count, constraints.voltage_rows) if learns else None
        self._allowances = Allowances(
            constraints, self.estimator, control.voltage_accuracy_pu, for_bias=learns
        )
        stated = control.margin_pu is not None or control.violation_probability is not None
        self._fixed_margin = control.margin_pu or (0.0 if stated or rule == "auto" else PAPER_MARGIN_PU)
        self._robust: Floats | float = 0.0
        self._review_s = -np.inf
        self._swing, self._rise_effect = Swing(1), Cached(partial(_rise_effect, constraints))
        self._less_margin = Cached(_less_margin)
        self._bounds, self._allowance = ChangeWatch(), ChangeWatch()
        self._narrowed: Floats = np.empty(0)
        self._aims: Floats = np.empty(0)
        self.day_ahead: DayAhead | None = None
        self.outputs = np.full(len(self.model.offset), np.nan)
        self.prices = np.zeros((control.slots, 2, len(layout.gateways)))

    @property
    def blind_spots(self) -> BlindSpots:
        return self.estimator.blind_spots

    def take_plans(self, plans: DayPlans, heard: Subset, now_s: float) -> None:
        """Day plans that came with this tick's reports. Only `auto` answers them."""
        if isinstance(self.update, Newton):
            self.day_ahead = self.day_ahead or DayAhead(self.constraints, self._control.max_price)
            self.day_ahead.receive(plans, heard, now_s)

    def price(
        self,
        reports: Reports,
        heard: Subset,
        now_s: float,
        time_of_day_s: float,
        pause_s: Floats | float = 0.0,
    ) -> Prices:
        """One tick. Only the reports of those `heard` are read."""
        return self.decide(self.observe(reports, heard, now_s, time_of_day_s, pause_s))

    def observe(
        self,
        reports: Reports,
        heard: Subset,
        now_s: float,
        time_of_day_s: float,
        pause_s: Floats | float = 0.0,
    ) -> Observed | None:
        """Steps 1 to 3. `None` where there is nothing to price."""
        reports = self.presence.update(reports, heard, pause_s, now_s)
        present = self.presence.present
        self.outputs = self.estimator.estimate(reports, self.presence.fresh, present, now_s)
        if self.update is None or present.is_empty:
            return None
        measured = self.constraints.of(self.outputs)
        aims = self._aim(reports, measured, now_s, time_of_day_s)
        if self.presence.mostly_lost:
            aims = self._where_they_stand(aims, measured)
        return Observed(reports, measured, aims, now_s, time_of_day_s)

    def decide(self, observed: Observed | None) -> Prices:
        """Step 4."""
        control, update, present = self._control, self.update, self.presence.present
        if update is None or observed is None:
            return Prices(self.prices, control.slot_s, control.valid_for_s)
        reports, measured, aims, now_s, time_of_day_s = observed
        if isinstance(update, Newton):
            prices, overdue = self._meet(update, observed), self.presence.overdue
            # A price found without a gateway's answer is too sharp for it, so it is sent its last one again.
            self.prices = prices if overdue is None else np.where(overdue, self.prices, prices)
            rise_share = self._rise_share(reports, update.expected, aims[:, 0])
            day = None
            if self.day_ahead:
                day = self.day_ahead.step(reports, present, measured, aims[:, 0], now_s, time_of_day_s)
            return Prices(self.prices, control.slot_s, control.valid_for_s, reports.seq, rise_share, day)
        # Slot 0 is measured. Later slots are the measurement plus the modelled effect of the planned moves.
        values = measured + self.constraints.effect(reports.plan - reports.net)
        values[0] = measured
        self.prices = np.minimum(np.maximum(update.step(values, aims), -control.max_price), control.max_price)
        return Prices(self.prices, control.slot_s, control.valid_for_s)

    def _meet(self, update: Newton, observed: Observed) -> Floats:
        return update.step(observed.reports, observed.measured, observed.aims)

    def _aim(self, reports: Reports, measured: Floats, now_s: float, time_of_day_s: float) -> Floats:
        """The limits less their allowances and margins: upper, then lower, (2, slots or 1, rows)."""
        bounds = self.constraints.bounds(time_of_day_s, self._control.slots, self._control.slot_s)
        allowance = self._allowances.at(now_s)
        if is_new := self._bounds.changed(bounds) | self._allowance.changed(allowance):
            self._narrowed = narrowed(bounds, allowance) if np.count_nonzero(allowance) else bounds
        bounds = self._narrowed
        # Only an adaptive margin changes between reviews.
        if is_new or self._adaptive or now_s >= self._review_s:
            excess = self.constraints.excess(measured, time_of_day_s) + allowance
            margin = self._margin(reports, excess, self.constraints.margin_scale(bounds), now_s)
            self._aims = self._less_margin(bounds, margin)
        return self._aims

    def _where_they_stand(self, aims: Floats, measured: Floats) -> Floats:
        """Aims that leave a voltage where it is, if that is within its margin.

        The first gateways back from an outage may have little hold on it. To win back the margin they would
        be sent wild prices, which on an unbalanced feeder take another phase far over its limit. A flow keeps
        its whole margin: any gateway can move it, and it climbs while the lost ones are in their fallback.
        """
        rows, lent = self.constraints.voltage_rows, aims.copy()
        nearest = aims[..., rows]
        furthest = nearest + _LENT_OF_MARGIN * (self._narrowed[..., rows] - nearest)
        lent[..., rows] = np.clip(
            measured[rows], np.minimum(nearest, furthest), np.maximum(nearest, furthest)
        )
        return lent

    def _margin(
        self, reports: Reports, excess: Floats, scale: Floats | float, now_s: float
    ) -> Floats | float:
        """The larger of the stated margin and the adaptive one, which learns here from `excess` (2, rows)."""
        if isinstance(self.update, Newton):
            capped = self.update.capped
        else:
            capped = largest(np.abs(self.prices[0])) >= self._control.max_price
        if now_s >= self._review_s:
            self._review(reports, excess, capped, now_s)
        if not self._adaptive:
            return self._fixed_margin * scale + self._robust
        if capped or self.presence.joining:
            self._adaptive.pause()
        self._adaptive.learn(excess if isinstance(scale, float) else excess / scale[:, 0], self._tick_s)
        robust = self._robust if isinstance(self._robust, float) else self._robust[..., None, :]
        margin: Floats = np.maximum(self._adaptive.margin[:, None] * scale, robust)
        return margin

    def _review(self, reports: Reports, excess: Floats, capped: bool, now_s: float) -> None:
        """The work that need not be done every tick."""
        self._review_s = now_s + _REVIEW_EVERY_S
        self.infeasibility.check(excess, capped, now_s)
        # Two reviews running, since a price may touch the cap on its way to a lower one.
        held_back = capped and held_back_by_cap(Offers(reports), self.prices, self._control.max_price)
        self.cap_binds, self._held_back = held_back and self._held_back, held_back
        if self._control.violation_probability:
            self._robust = robust_margin(self.constraints, reports, excess, self._control)
        if isinstance(self.update, PaperUpdate):
            # With no fast device, the step is set by the slow ones, and spread over their delay.
            slow = np.outer((self._slow_ticks, 0.0), reports.slow_response)
            self.update.tune(reports.response if reports.response.any() else slow)

    def _rise_share(self, reports: Reports, expected: Floats, aims: Floats) -> float:
        """By what share of their ratings all inverters together may exceed their offers.

        It is the largest share that takes no row from its `expected` value past its aim in `aims` (2, rows).
        """
        effect, to_upper = self._rise_effect(reports.pv_rated_kw), aims[UPPER] - expected
        # While every voltage is far from its limit, a cap on the rise would only cost writes and sun.
        excess_pu = (-to_upper[self.constraints.voltage_rows]).max(initial=-1.0, keepdims=True)
        self._swing.observe(excess_pu, _AT_THE_AIM, self._tick_s)
        if not len(rows := effect.moved if self._swing.near[0] else effect.moved_flows):
            return 1.0
        headroom = np.where(effect.rises, to_upper, expected - aims[LOWER])
        return max(float((headroom[rows] / effect.size[rows]).min(initial=1.0)), 0.0)


def _less_margin(bounds: Floats, margin: Floats | float) -> Floats:
    aims: Floats = bounds - SIDES * np.minimum(margin, _MOST_OF_BAND * (bounds[UPPER] - bounds[LOWER]))
    return aims


class _RiseEffect(NamedTuple):
    """On each row, if every inverter rose by its rating."""

    size: Floats
    rises: Bools
    moved: Ints  # The rows that it moves at all...
    moved_flows: Ints  # ...and those among them that are no voltages.


def _rise_effect(constraints: Constraints, pv_rated_kw: Floats) -> _RiseEffect:
    effect = constraints.effect(_ACTIVE_ONLY * pv_rated_kw)[0]
    moved = np.flatnonzero(np.abs(effect) > 1e-9)
    return _RiseEffect(np.abs(effect), effect > 0, moved, moved[moved >= constraints.voltage_rows.stop])
