"""What inverters do when their gateway has no live price, and how they come back."""

from collections.abc import Sequence

import numpy as np

from edge.config import FixedLimit, Owner
from edge.control.pv import ieee1547
from edge.control.pv.ratings import InverterRatings
from edge.control.pv.response_lag import ResponseLag
from edge.control.signals import InverterSetpoints, Power
from feederloop_core.arrays import Bools, Floats
from feederloop_core.groups import Groups

# Stores that the last price kept charging are let go, which raises the voltage. So a curtailed inverter drops
# by this share of its rating as the fallback takes over.
_HAND_OVER_DROP = 0.25
# The reactive power that the last price had it absorb is given up by this share of the rating a second, for
# each p.u. of headroom. That is a tenth of the guard's pace, since the output climbs into the same headroom.
_LET_GO_PER_S = 0.1
# When prices return, a limit rises by this share of the rating a second, so that a street does not jump.
_REJOIN_RISE_PER_S = 0.25


class InverterFallback:
    """Arrays run over the inverters. Each follows its owner's choice of `fallback`."""

    def __init__(
        self, owners: Sequence[Owner], gateways: Groups, rated: InverterRatings, lag: ResponseLag
    ) -> None:
        choices = [owners[gateway].fallback for gateway in gateways.index]
        self._gateways, self._rated, self._lag = gateways, rated, lag
        self._volt_var = ieee1547.VoltVar(len(choices))
        self.guarded = np.array([choice == "local" for choice in choices], bool)
        self.volt_watt = np.array([choice == "volt-var" for choice in choices], bool)
        self._site_limit_kw = np.array(
            [choice.limit_w / 1000 if isinstance(choice, FixedLimit) else np.nan for choice in choices]
        )
        self._reactive_share = np.zeros(len(choices))
        self._left_share, self._beyond_curve = np.zeros((2, len(choices)))
        self._limit_share = np.ones(len(choices))
        self._was_live = np.zeros(len(choices), bool)
        self._ramp_kw = np.full(len(choices), np.nan)
        self._last_s: float | None = None
        self.settled = False  # Every price is live and every ramp is over, so `apply` would change nothing.

    def apply(
        self,
        priced: InverterSetpoints,
        live: Bools,
        measured: Power,
        curtailed: Bools,
        voltage_pu: Floats,
        headroom_pu: Floats,
        now_s: float,
    ) -> InverterSetpoints:
        """The `priced` setpoints where the price is live, else the fallback's."""
        elapsed_s = 0.0 if self._last_s is None or self.settled else now_s - self._last_s
        own_limit_kw = self._own_limit_kw(measured.kw, curtailed, voltage_pu, elapsed_s)
        own_kvar = self._own_kvar(measured.kvar, voltage_pu, headroom_pu, elapsed_s)
        self._ramp_back(live, measured.kw, curtailed, elapsed_s)
        self._last_s, self._was_live = now_s, live
        self.settled = bool(live.all() and np.isnan(self._ramp_kw).all())
        return InverterSetpoints(
            limit_kw=np.where(live, np.fmin(priced.limit_kw, self._ramp_kw), own_limit_kw),
            kvar=np.where(live, priced.kvar, own_kvar).clip(-self._rated.kvar, self._rated.kvar),
        )

    def _own_limit_kw(
        self, output_kw: Floats, curtailed: Bools, voltage_pu: Floats, elapsed_s: float
    ) -> Floats:
        """From volt-watt, or the inverter's share of its site's fixed limit. NaN with neither."""
        rated_kw = self._rated.kw
        self._limit_share = ieee1547.volt_watt(self._limit_share, voltage_pu, elapsed_s)
        site_kw = self._gateways.spread(self._gateways.total(rated_kw))
        share: Floats = np.where(self.volt_watt, self._limit_share, self._site_limit_kw / site_kw)
        handing_over = self._was_live & self.guarded & curtailed & ~np.isnan(voltage_pu)
        dropped_kw = np.maximum(output_kw - _HAND_OVER_DROP * rated_kw, 0.0)
        return np.where(handing_over, dropped_kw, share * rated_kw)

    def _own_kvar(
        self, measured_kvar: Floats, voltage_pu: Floats, headroom_pu: Floats, elapsed_s: float
    ) -> Floats:
        """From volt-var, which starts at the reactive power that the last price left."""
        measured = measured_kvar / self._rated.kva
        followed = self._volt_var.follow(
            self._reactive_share, measured - self._beyond_curve, voltage_pu, elapsed_s, self._lag.lag_s
        )
        self._reactive_share = np.where(self._was_live, measured, followed)
        self._keep_absorbing(headroom_pu, elapsed_s)
        share = self._reactive_share + self._beyond_curve
        return np.where(self.guarded | self.volt_watt, share * self._rated.kva, np.nan)

    def _keep_absorbing(self, headroom_pu: Floats, elapsed_s: float) -> None:
        """Absorb what the last price left, until the voltage has room for less.

        The curve alone lets most of it go in a second, just as the neighbours who are still priced are given
        the room that the drop has made. What is kept is added to the curve, which so still answers a rise.
        """
        let_go = np.maximum(headroom_pu, 0.0) * min(_LET_GO_PER_S * elapsed_s, 1.0)
        left = np.where(self._was_live, self._reactive_share, self._left_share + let_go)
        # Headroom is NaN with no voltage or no limit. Nothing would end the wait, so nothing is kept.
        self._left_share = left = np.where(self.guarded, np.fmin(left, 0.0), 0.0)
        beyond = np.fmin(self._beyond_curve + let_go, left - self._reactive_share).clip(left, 0.0)
        self._beyond_curve = np.where(self._was_live, 0.0, beyond)

    def _ramp_back(self, live: Bools, output_kw: Floats, curtailed: Bools, elapsed_s: float) -> None:
        """An inverter that its fallback held down ramps from its output to its rating."""
        rise_kw = _REJOIN_RISE_PER_S * self._rated.kw
        start_kw = np.where(curtailed, np.maximum(output_kw, 0.0) + rise_kw, np.nan)
        ramp_kw = np.where(self._was_live, self._ramp_kw + rise_kw * elapsed_s, start_kw)
        self._ramp_kw = np.where(live & (ramp_kw < self._rated.kw), ramp_kw, np.nan)
