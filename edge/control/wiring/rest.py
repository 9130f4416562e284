"""The rest of a site: what its meter shows beyond the devices that the gateway commands."""

import numpy as np

from feederloop_core.arrays import ACTIVE, REACTIVE, Bools, Floats, anywhere

# Registers refresh at different moments, so a step in a device shows for a while as one in the rest. An
# estimate therefore moves at once towards its limit, and away from it with this time constant.
_RELAX_S = 10.0
# A meter is frozen if it shows exactly the same for this long after the devices have moved by this much.
_FROZEN_S, _MOVED_KW = 12.0, 0.3
# A device that stays this share of its rating off its command, for longer than any ramp, does not obey.
_ASTRAY_SHARE, _ASTRAY_S = 0.05, 20.0


class Rest:
    """Arrays run over the gateways, and injection is positive."""

    def __init__(self, count: int) -> None:
        # The most and the least that it may be, and the least by the latest reading alone.
        self.high_kw, self.low_kw, self.latest_low_kw = np.full((3, count), np.nan)
        self.blind: Bools = np.zeros(count, bool)
        self._net = np.full((2, count), np.nan)
        self._devices_then_kw = np.zeros(count)
        self._moved_s: Floats | float = np.inf

    def judge_meter(self, net: Floats, unmetered: Bools, devices_kw: Floats, now_s: float) -> None:
        equal, self._net = net == self._net, net.copy()
        if not anywhere(same := equal[ACTIVE] & equal[REACTIVE]):
            self._devices_then_kw, self._moved_s, self.blind = devices_kw.copy(), np.inf, unmetered
            return
        self._devices_then_kw = np.where(same, self._devices_then_kw, devices_kw)
        moved = np.abs(devices_kw - self._devices_then_kw) > _MOVED_KW
        self._moved_s = np.where(same, np.minimum(self._moved_s, np.where(moved, now_s, np.inf)), np.inf)
        self.blind = unmetered | (now_s - self._moved_s > _FROZEN_S)

    def update(self, low_kw: Floats, high_kw: Floats, elapsed_s: float) -> None:
        """`low_kw` may be minus infinity, for a rest of which nothing is known."""
        relaxed = -np.expm1(-elapsed_s / _RELAX_S)
        before_kw = np.where(np.isfinite(self.low_kw), self.low_kw, np.nan)
        self.low_kw = np.fmin(low_kw, (1 - relaxed) * before_kw + relaxed * np.nan_to_num(low_kw))
        self.high_kw = np.fmax(high_kw, (1 - relaxed) * self.high_kw + relaxed * high_kw)
        self.latest_low_kw = low_kw


class Obedience:
    """Finds the devices that do not follow. Their error then counts with the rest, so others make it up."""

    def __init__(self, count: int) -> None:
        self._since_s = np.full(count, np.inf)

    def error_kw(self, error_kw: Floats, size_kw: Floats, now_s: float) -> Floats:
        """`error_kw` where it has lasted, and zero elsewhere. NaN is no command."""
        astray = np.abs(error_kw) > _ASTRAY_SHARE * size_kw
        self._since_s = np.where(astray, np.minimum(self._since_s, now_s), np.inf)
        return np.where(now_s - self._since_s > _ASTRAY_S, error_kw, 0.0)
