"""The feeder's state now: measured where a meter can be believed, and from the model elsewhere.

Step S4 of the paper's Algorithm 2 measures every output y. Real feeders have outputs with no meter, and
meters that lie or fall silent. So the linear model (1) is corrected by a residual r:

    modelled = Ap + Bq + c      at the gateways' measured injections      (outputs,)
    y = modelled + r                                                      (outputs,)

At a believed meter r is its reading less the model, so y is the reading. At any other node r is the mean of
its neighbours', since load that no gateway reports moves close nodes alike. With nothing to go by, r keeps
its last value until that expires (`Corrections`).
"""

import numpy as np

from coordinator.grid.blind_spots import BlindSpots
from coordinator.grid.corrections import EXPIRY_S, Corrections
from coordinator.grid.linear_model import LinearModel
from coordinator.grid.meter_bias import MeterBias
from coordinator.grid.meter_check import TOLERANCE_PU, MeterCheck
from feederloop_core.arrays import Bools, Floats, anywhere, everywhere
from feederloop_core.exchange import Reports
from feederloop_core.subset import Subset
from grid_model.api import HEAD

# Enough that one wrong meter is outvoted though another is silent, and few enough that all are close.
_NEIGHBOURS = 4


class Estimator:
    def __init__(self, model: LinearModel) -> None:
        self._model = model
        layout, count, outputs = model.layout, len(model.nodes), len(model.offset)
        self._count = count  # Of nodes.
        self._voltages, self._flows = slice(count), slice(count, None)  # Of the outputs.
        self._neighbours = layout.feeder.neighbours(model.nodes, _NEIGHBOURS).T.copy()
        self._nearest = np.where(self._neighbours[0] < 0, np.arange(count), self._neighbours[0])
        self._meters = np.flatnonzero(layout.gateway_branches >= 0)
        self._branches = layout.gateway_branches[self._meters]
        self._one_meter_each = np.array_equal(layout.gateway_nodes, model.nodes)
        self._check = MeterCheck(self._neighbours)
        self.bias = MeterBias(self._neighbours)
        self._measured = np.full(outputs, np.nan)  # Each meter's own residual, as of its last report.
        self._heard_s: Floats | float | None = None
        # The outputs that have both a limit and a meter. A branch's kW stands for its kvar too.
        self._watched = np.zeros(outputs, bool)
        self._watched[model.position[np.intersect1d(layout.gateway_nodes, layout.limited_nodes)]] = True
        self._watched[count + self._branches] = True
        self._named = np.zeros(count + outputs, bool)
        self.corrections = Corrections(outputs)
        self.phase_spread = np.zeros(count)  # How far each node's lowest phase is below its output.
        self.sees_all = False  # Whether every output has a meter that is believed, and phases that are alike.
        self.blind_spots = BlindSpots()

    def estimate(self, reports: Reports, fresh: Subset, present: Subset, now_s: float) -> Floats:
        """The outputs. `fresh` reports came this tick, and `present` ones lately."""
        modelled: Floats = self._model.outputs(reports.net[None])[0] + self._model.offset
        if self.sees_all and self._one_meter_each and (fresh & present).is_all:
            # The usual tick, in short: with a meter for each output and none in doubt, y is the readings.
            residual = reports.voltage_pu - modelled
            if self._beyond_doubt(reports, residual):
                self._measured, self._heard_s = residual, now_s
                self.bias.observe(residual, now_s)
                self.corrections.update_all(residual, now_s)
                return reports.voltage_pu
        self._measured = self._measured.copy()  # The short way shares it with the corrections.
        self._read_nodes(reports, fresh.mask, present.mask, modelled[self._voltages], now_s)
        if len(self._meters):
            self._read_branches(reports, fresh.mask, present.mask, modelled)
        self._correct(now_s)
        return modelled + self.corrections.values

    def _beyond_doubt(self, reports: Reports, residual: Floats) -> bool:
        """Whether each meter agrees with its nearest neighbour, and no site's phases differ."""
        agree = everywhere(np.abs(residual - residual[self._nearest]) < TOLERANCE_PU)
        return agree and not anywhere(reports.lowest_voltage_pu < reports.voltage_pu)

    def _correct(self, now_s: float) -> None:
        """From each meter's own residual to r."""
        dead, residual = np.isnan(self._measured), self._measured.copy()
        at_nodes = residual[self._voltages]  # A view.
        at_nodes[self._check.set_aside] = np.nan
        metered = ~np.isnan(residual)
        self.bias.observe(at_nodes, now_s)
        self._fill(at_nodes)
        self.corrections.update(residual, metered, dead, now_s)
        self.sees_all = bool(metered.all()) and not self.phase_spread.any()
        self._name_blind_spots(dead, now_s)

    def _read_nodes(
        self, reports: Reports, fresh: Bools, present: Bools, modelled: Floats, now_s: float
    ) -> None:
        """Each node's residual, from the mean of its fresh meters. A quiet one keeps its last."""
        known = present & ~np.isnan(reports.voltage_pu)
        heard = known & fresh
        spreads = np.fmax(reports.voltage_pu - reports.lowest_voltage_pu, 0.0)
        voltage_sum, heard_count, spread_sum, known_count = self._model.by_node(
            np.array([np.where(heard, reports.voltage_pu, 0.0), heard, spreads * known, known])
        )
        held = np.where(known_count > 0, self._measured[self._voltages] + modelled, np.nan)
        voltage = np.where(heard_count > 0, voltage_sum / np.maximum(heard_count, 1.0), held)
        spread = spread_sum / np.maximum(known_count, 1.0)
        self._check.judge(voltage, spread, modelled, heard_count > 0, now_s)
        self._measured[self._voltages] = voltage - modelled
        if spread.any():
            spread[np.isnan(voltage) | self._check.set_aside] = np.nan
            self._fill(spread)
        self.phase_spread = np.nan_to_num(spread)

    def _fill(self, values: Floats) -> None:
        """Replace each node's NaN by its neighbours' mean, or failing that by the feeder's."""
        missing = np.isnan(values)
        if missing.any() and not missing.all():
            around = np.append(values, np.nan)[self._neighbours[:, missing]]
            counts = (~np.isnan(around)).sum(axis=0)
            nearby = np.nansum(around, axis=0) / np.maximum(counts, 1)
            values[missing] = np.where(counts > 0, nearby, values[~missing].mean())

    def _read_branches(self, reports: Reports, fresh: Bools, present: Bools, modelled: Floats) -> None:
        """Each metered branch's residual in kW and kvar."""
        flow = reports.net[:, self._meters]
        # Low voltage and unbalance raise the current beyond what the flow suggests, so scale the flow to it.
        suggested_a = np.hypot(*flow) * self._model.amperes_per_kva[self._meters]
        ratio = reports.current_a[self._meters] / np.maximum(suggested_a, 1e-9)
        flow = flow * np.where(np.isnan(ratio), 1.0, ratio.clip(0.5, 3.0))
        # A gateway that cannot read its meter reports no flow at all.
        known = flow.any(axis=0) & present[self._meters]
        heard = known & fresh[self._meters]
        measured, modelled = (values[self._flows].reshape(2, -1) for values in (self._measured, modelled))
        measured[:, np.bincount(self._branches, known) == 0] = np.nan
        measured[:, self._branches[heard]] = flow[:, heard] - modelled[:, self._branches[heard]]

    def _name_blind_spots(self, dead: Bools, now_s: float) -> None:
        self._heard_s = np.where(dead, now_s if self._heard_s is None else self._heard_s, now_s)
        unwatched = self._watched & (now_s - self._heard_s >= EXPIRY_S)
        named = np.concatenate([self._check.distrusted, unwatched])
        if not np.array_equal(named, self._named):
            self._named = named
            # A long list is cut short where it is shown, and a flow has no neighbour to stand in for it.
            flows_first = sorted(np.flatnonzero(unwatched).tolist(), key=lambda output: output < self._count)
            self.blind_spots = BlindSpots(
                tuple(map(self._node_name, np.flatnonzero(self._check.distrusted).tolist())),
                tuple(name for output in flows_first for name in self._limits(output)),
            )

    def _node_name(self, output: int) -> str:
        return f"node {self._model.layout.feeder.nodes[self._model.nodes[output]]}"

    def _limits(self, output: int) -> list[str]:
        layout = self._model.layout
        if output < self._count:
            return [f"voltage at {self._node_name(output)}"]
        if (branch := layout.branches[output - self._count]) != HEAD:
            return [f"line_current_a at line {branch}"]
        keys = ("head_export_kw", "head_import_kw")
        return [f"{key} at the feeder head" for key in keys if getattr(layout.limits, key) is not None]
