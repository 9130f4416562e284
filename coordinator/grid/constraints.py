"""The limits as rows `low ≤ C·outputs ≤ high`: voltages, then line currents, then the feeder head.

They are the paper's g(ŷ) ≤ 0, (19). With the outputs of its linear model (1), ŷ = Ap + Bq + c, the rows
change with the gateways' injections by S = C·[A B]. S is never formed: `effect` and `transpose` apply it.

The paper has a dual for each side of a row. Here μ is the upper side's less the lower side's, so it is
positive where an upper limit binds, and the prices (24) are −Sᵀμ.
"""

import numpy as np

from coordinator.config import UNLIMITED, Limits
from coordinator.grid.linear_model import LinearModel
from feederloop_core.arrays import ACTIVE, REACTIVE, Bools, Floats, Ints
from feederloop_core.schedule import Daily, Schedule, steps_of
from grid_model.api import HEAD

# The places on a leading axis of length 2 that holds limits, aims, margins or excesses.
UPPER, LOWER = 0, 1
# The sign of each side's constraint function, y − high and low − y, for arrays of (2, slots, rows).
SIDES = np.array([1.0, -1.0])[:, None, None]

# A current limit is a circle in the plane of kW and kvar. This many pairs of opposite sides make a polygon
# inside it that gives up at most 0.5 % of the limit.
_SIDE_PAIRS = 16
# A flow's row is scaled so that its limit is worth this many p.u.: a margin of 0.001 p.u. is then 1 % of it.
_FLOW_PU = 0.1
# A limit that is about to tighten already counts, since a price takes time to act.
LEAD_S = 15.0


class Constraints:
    def __init__(self, model: LinearModel) -> None:
        self.model = model
        layout = model.layout
        self._node_count = len(model.nodes)
        self._voltages = np.sort(model.position[layout.limited_nodes])
        branches = len(layout.branches)
        self._is_identity = not branches and len(self._voltages) == self._node_count
        self._least_head_kw = max(0.1 * float(layout.feeder.load_kw.sum()), 10.0)
        self.head_is_announced = False
        self._per_unit = np.array([_FLOW_PU / self.size_kva(index) for index in range(branches)])
        # The head is limited in kW alone, so it has one row. A line has one for each pair of sides.
        rows_each = [1 if branch == HEAD else _SIDE_PAIRS for branch in layout.branches]
        self._branch_of_row = np.repeat(np.arange(branches), rows_each)
        self._flows = self._flow_rows()
        self.count = len(self._voltages) + len(self._branch_of_row)
        self.voltage_rows = slice(len(self._voltages))
        self._cap: tuple[int, Floats] | None = None
        self.set_limits(layout.limits)

    def _flow_rows(self) -> Floats:
        """C's part for the flows, transposed: (2·branches, flow rows). A row is kW·cos θ + kvar·sin θ."""
        branches, rows = len(self._per_unit), np.arange(len(self._branch_of_row))
        angles = np.pi * np.arange(_SIDE_PAIRS) / _SIDE_PAIRS
        flows = np.zeros((2 * branches, len(rows)))
        for part, shares in ((ACTIVE, np.cos(angles)), (REACTIVE, np.sin(angles))):
            weights = shares[rows % _SIDE_PAIRS] * self._per_unit[self._branch_of_row]
            flows[part * branches + self._branch_of_row, rows] = weights
        return flows

    def size_kva(self, branch: int) -> float:
        """A branch's limit in kVA; for the head, no less than a tenth of the load, as its limit may be 0."""
        layout = self.model.layout
        name, limits = layout.branches[branch], layout.limits
        if name != HEAD:
            return min(
                steps_of(list(limits.line_current_a.values())[branch])
            ) / layout.feeder.amperes_per_kva(name)
        given = [daily for daily in (limits.head_import_kw, limits.head_export_kw) if daily is not None]
        steps_kw = [kw for daily in given for kw in steps_of(daily) if kw < UNLIMITED]
        return max(min(steps_kw, default=0.0), self._least_head_kw)

    def margin_scale(self, bounds: Floats) -> Floats | float:
        """A margin is a share of a flow's limit, and a utility's may be far from what sized the row."""
        if not self.head_is_announced:
            return 1.0
        scale = np.ones(bounds.shape)
        limit = np.nan_to_num(np.abs(bounds[..., -1]), posinf=_FLOW_PU)
        scale[..., -1] = np.maximum(limit, self._least_head_kw * self._per_unit[-1]) / _FLOW_PU
        return scale

    def set_limits(self, limits: Limits) -> None:
        """Take new values for the same nodes, lines and head."""
        layout = self.model.layout
        # For the voltages, each line and the head: the upper and the lower limit as configured, and the
        # factors that take them to the rows' unit.
        sides: list[tuple[Daily | None, Daily | None]] = [(limits.voltage_max_pu, limits.voltage_min_pu)]
        factors = [(1.0, 1.0)]
        for index, daily in enumerate(limits.line_current_a.values()):
            sides.append((daily, daily))
            kva = np.cos(np.pi / (2 * _SIDE_PAIRS)) / layout.feeder.amperes_per_kva(layout.branches[index])
            factors.append((kva * self._per_unit[index], -kva * self._per_unit[index]))
        if HEAD in layout.branches:
            sides.append((limits.head_export_kw, limits.head_import_kw))
            factors.append((self._per_unit[-1], -self._per_unit[-1]))
        self._schedules = [[Schedule(np.inf if daily is None else daily) for daily in pair] for pair in sides]
        self._factors = np.array(factors).T
        self._kind_of_row = np.concatenate([np.zeros(len(self._voltages), np.intp), 1 + self._branch_of_row])
        self._varies = any(schedule.varies for pair in self._schedules for schedule in pair)
        self._fixed = self._bounds(np.zeros(1))

    def active_row(self, branch: int) -> tuple[int, float]:
        """The row that holds a branch's kW alone, and what one kW is worth in it."""
        first = len(self._voltages) + int(np.searchsorted(self._branch_of_row, branch))
        return first, float(self._per_unit[branch])

    def cap(self, branch: int, kw: Floats | None) -> None:
        """Keep a branch's flow from `kw[LOWER]` to `kw[UPPER]`, whatever its limits. `None` lifts the cap."""
        if kw is not None or self._cap:
            row, per_kw = self.active_row(branch)
            self._cap = None if kw is None else (row, kw * per_kw)
            self._fixed = self._bounds(np.zeros(1))

    def bounds(self, time_of_day_s: float, slots: int, slot_s: float) -> Floats:
        """High, then low, for each slot: (2, slots, rows), or (2, 1, rows) where they never change."""
        if not self._varies:
            return self._fixed
        times_s = time_of_day_s + slot_s * np.arange(slots)
        bounds, soon = self._bounds(times_s), self._bounds(times_s + LEAD_S)
        return np.stack([np.minimum(bounds[UPPER], soon[UPPER]), np.maximum(bounds[LOWER], soon[LOWER])])

    def in_force(self, time_of_day_s: float) -> Floats:
        """High, then low, at this moment: (2, rows)."""
        return (self._bounds(np.array([time_of_day_s])) if self._varies else self._fixed)[:, 0]

    def _bounds(self, times_s: Floats) -> Floats:
        values = np.array([[schedule.at(times_s) for schedule in pair] for pair in self._schedules])
        bounds: Floats = (values.transpose(1, 2, 0) * self._factors[:, None]).take(self._kind_of_row, axis=2)
        if self._cap:
            row, (high, low) = self._cap
            bounds[..., row] = bounds[..., row].clip(low, high)
        return bounds

    def of(self, outputs: Floats) -> Floats:
        """The rows' values, along the last axis."""
        if self._is_identity:
            return outputs
        flows = outputs[..., self._node_count :] @ self._flows
        return np.concatenate([outputs.take(self._voltages, axis=-1), flows], axis=-1)

    def of_voltages(self, by_node: Floats) -> Floats:
        """The rows' values for these voltages, along the last axis, and no flows."""
        rows = np.zeros((*by_node.shape[:-1], self.count))
        rows[..., self.voltage_rows] = by_node.take(self._voltages, axis=-1)
        return rows

    def rows_of(self, outputs: Bools) -> Bools:
        """The rows that limit these outputs."""
        return np.concatenate([outputs[self._voltages], outputs[self._node_count + self._branch_of_row]])

    def effect(self, injections: Floats) -> Floats:
        """S: (k, 2, gateways) to the change in the rows, (k, rows)."""
        return self.of(self.model.outputs(injections))

    def transpose(self, weights: Floats) -> Floats:
        """Sᵀ: (k, rows) to (k, 2, gateways)."""
        if self._is_identity:
            return self.model.transpose(weights)
        outputs = np.zeros((len(weights), len(self.model.offset)))
        outputs[:, self._voltages] = weights[:, : len(self._voltages)]
        outputs[:, self._node_count :] = weights[:, len(self._voltages) :] @ self._flows.T
        return self.model.transpose(outputs)

    def prices(self, duals: Floats) -> Floats:
        """The paper's (24): signed duals (slots, rows) to α and β, (slots, 2, gateways)."""
        return -self.transpose(duals)

    def excess(self, values: Floats, time_of_day_s: float) -> Floats:
        """g: how far the rows' `values` are beyond the limits in force, (2, rows). Negative is inside."""
        excess: Floats = SIDES[:, 0] * (values - self.in_force(time_of_day_s))
        return excess

    def sensitivities(self, rows: Ints) -> Floats:
        """These rows of S, (len(rows), 2, gateways)."""
        picks = np.zeros((len(rows), self.count))
        picks[np.arange(len(rows)), rows] = 1.0
        return self.transpose(picks)

    def limit_of(self, row: int, upper: bool) -> tuple[str, str]:
        """A row's limit as its key in the config, and its place."""
        layout = self.model.layout
        if row < len(self._voltages):
            node = layout.feeder.nodes[self.model.nodes[self._voltages[row]]]
            return "voltage_max_pu" if upper else "voltage_min_pu", f"node {node}"
        branch = layout.branches[self._branch_of_row[row - len(self._voltages)]]
        if branch == HEAD:
            return "head_export_kw" if upper else "head_import_kw", "the feeder head"
        return "line_current_a", f"line {branch}"
