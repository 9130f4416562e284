"""The paper's p_av: what a curtailed inverter could produce, which no inverter reports."""

import numpy as np

from edge.control.pv.response_lag import ResponseLag
from edge.control.pv.sun_probe import SunProbe
from feederloop_core.arrays import Bools, Floats, anywhere, everywhere

# Learning an array's size. Each sample gets this weight, so it takes minutes, and one cloud does not count.
_CALIBRATE_EVERY_S, _CALIBRATION_WEIGHT = 20.0, 0.05
# No sample is taken in less sun than this, where the sensor's offset would spoil the ratio...
_BRIGHT_PU = 0.2
# ...nor above this share of the rating, where the inverter may be clipping...
_CLIPPING_SHARE = 0.9
# ...nor below this share of the array's stated size. That is snow or shade, which passes.
_COVERED_SHARE = 0.6

# Doubting the sensor. One that reads this little may be covered or unplugged...
_DARK_PU = 0.002
# ...and one is wrong if the output is this share of the nameplate above what it allows.
_CONTRADICTED_SHARE = 0.1


class AvailablePower:
    """From the site's irradiance sensor while it can be believed, else estimated from the output."""

    def __init__(self, nameplate_kw: Floats, lag: ResponseLag) -> None:
        """`nameplate_kw` may be changed in place, followed by `set_array`."""
        count = len(nameplate_kw)
        self.kw = np.zeros(count)
        self._nameplate_kw = nameplate_kw
        self._probe = SunProbe(nameplate_kw, lag)
        self._array_kw, self._stated_kw, self._tolerance_kw = np.zeros((3, count))
        self._doubted = np.zeros(count, bool)
        self._calibrate_in_s = _CALIBRATE_EVERY_S

    def set_array(self, index: int, array_kw: float) -> None:
        """The first guess at an array's power in full sun."""
        self._array_kw[index] = self._stated_kw[index] = array_kw
        self._tolerance_kw[index] = _CONTRADICTED_SHARE * self._nameplate_kw[index]

    def update(
        self, output_kw: Floats, limit_kw: Floats, rated_kw: Floats, sun_pu: Floats | None, elapsed_s: float
    ) -> None:
        """`limit_kw` is what the output was measured under; NaN is no limit."""
        if sun_pu is None:
            available_kw = self._probe.estimate(self.kw, output_kw, limit_kw, rated_kw, elapsed_s)
        else:
            available_kw = sun_pu * self._array_kw
            # Written so that a missing reading is not right.
            right = (available_kw > output_kw - self._tolerance_kw) & (sun_pu > _DARK_PU)
            if not everywhere(right) or anywhere(self._doubted):
                # The sensor is believed again only once it agrees with output that no limit holds.
                self._doubted = ~right | (self._doubted & ~self._probe.is_free(output_kw))
                estimate_kw = self._probe.estimate(self.kw, output_kw, limit_kw, rated_kw, elapsed_s)
                available_kw = np.where(self._doubted, np.fmax(estimate_kw, available_kw), available_kw)
            self._calibrate_in_s -= elapsed_s
            if self._calibrate_in_s <= 0:
                self._calibrate(output_kw, rated_kw, sun_pu)
        self.kw = np.minimum(np.maximum(available_kw, np.maximum(output_kw, 0.0)), rated_kw)

    def _calibrate(self, output_kw: Floats, rated_kw: Floats, sun_pu: Floats) -> None:
        """Heat, dirt and tilt make an array differ from its sensor. Learn their ratio from free output."""
        self._calibrate_in_s = _CALIBRATE_EVERY_S
        uncovered = output_kw > _COVERED_SHARE * sun_pu * self._stated_kw
        free: Bools = self._probe.is_free(output_kw) & (output_kw < _CLIPPING_SHARE * rated_kw)
        telling = free & (sun_pu > _BRIGHT_PU) & uncovered
        seen_kw = output_kw[telling] / sun_pu[telling]
        self._array_kw[telling] += _CALIBRATION_WEIGHT * (seen_kw - self._array_kw[telling])
