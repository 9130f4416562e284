"""Which model and which point holds each measured quantity."""

from collections.abc import Mapping
from functools import cache
from typing import TypeAlias

from device_drivers.api import Role
from device_drivers.modbus.unit import Unit
from device_drivers.quantities import LINE_VOLTAGES, PHASE_CURRENTS, PHASE_VOLTAGES, voltage_of, wired
from device_drivers.sunspec.block import Block, Model, Zeros, is_blank
from device_drivers.sunspec.discovery import Chain
from device_drivers.sunspec.models import Point, Values, points_of

# A quantity, and the points that may hold it, best first.
Sources: TypeAlias = Mapping[str, tuple[str, ...]]
# The same for one model: each quantity with a point that it has, the best of them first.
_Spelt: TypeAlias = tuple[tuple[str, Point], ...]

INVERTERS = (701, 101, 102, 103, 111, 112, 113)
METERS = (201, 202, 203, 204, 211, 212, 213, 214)

# The models spell the same points in several ways. No model has two of the spellings for one quantity.
_VOLTAGES: Sources = {
    "phase_a_v": ("PhVphA", "VL1"),
    "phase_b_v": ("PhVphB", "VL2"),
    "phase_c_v": ("PhVphC", "VL3"),
    "line_ab_v": ("PPVphAB", "PhVphAB", "VL1L2"),
    "line_bc_v": ("PPVphBC", "PhVphBC", "VL2L3"),
    "line_ca_v": ("PPVphCA", "PhVphCA", "VL3L1"),
    "mean_phase_v": ("PhV", "LNV"),
    "mean_line_v": ("PPV", "LLV"),
}
_AC: Sources = {
    "power_w": ("W",),
    "reactive_var": ("VAr", "Var", "VAR"),
    **_VOLTAGES,
    "phase_a_current_a": ("AphA", "AL1"),
    "phase_b_current_a": ("AphB", "AL2"),
    "phase_c_current_a": ("AphC", "AL3"),
    "total_current_a": ("A",),
    "frequency_hz": ("Hz",),
    "wiring": ("ACType",),
    # It tells an inverter that sleeps with all its measurements at 0 from a reply of zeros.
    "state": ("St",),
    # The one voltage that `scan --json` has always given.
    "first_voltage_v": ("PhVphA", "LNV"),
}
_SOC = {713: "SoC", 802: "SoC", 124: "ChaState"}
_DC: Sources = {"dc_power_w": ("DCW",), "dc_ports": ("NPrt",)}
# A dark sensor or an idle DC port may well read 0 throughout. These models never do.
_NEVER_BLANK = (*INVERTERS, *METERS, *_SOC)
# Devices also give "no value" by the marker of another type, or by the largest number that fits.
_STRAY_MARKERS = (0x7FFF, 0x8000)
_LARGEST_TRUE = 1e30
_WEATHER: dict[Role, tuple[str, dict[int, tuple[str, ...]]]] = {
    # In the plane of the array, where a sensor gives it, says more about available power.
    "irradiance": ("irradiance_w_m2", {302: ("repeating.POAI", "repeating.GHI"), 308: ("GHI",)}),
    "temperature": ("temperature_c", {307: ("TmpAmb",), 308: ("TmpAmb",)}),
}


class Measurement:
    """The quantities of one role, in the device's own signs."""

    def __init__(self, unit: Unit, sources: Mapping[Model, Sources]) -> None:
        self.is_meter = any(model.id in METERS for model in sources)
        self._unit = unit
        self._blocks = [
            (
                Block(unit, model, (name for names in quantities.values() for name in names)),
                _spelt(model.id, tuple(quantities.items())),
            )
            for model, quantities in sources.items()
        ]

    async def read(self) -> dict[str, float]:
        found: dict[str, float] = {}
        for block, quantities in self._blocks:
            values = await block.read()
            if block.model.id in _NEVER_BLANK and is_blank(values.image):
                raise Zeros(self._unit, block.model)
            found = _measured(block.model, values, quantities) | found
        return found


@cache
def _spelt(model_id: int, quantities: tuple[tuple[str, tuple[str, ...]], ...]) -> _Spelt:
    """Without the other models' spellings, which every poll would otherwise try."""
    known = points_of(model_id)
    return tuple((quantity, known[name]) for quantity, names in quantities for name in names if name in known)


def _measured(model: Model, values: Values, quantities: _Spelt) -> dict[str, float]:
    found = _numbers(values, quantities)
    # An average hides the highest phase, so it counts only where the device gives nothing better.
    if not (phases_v := wired(found, PHASE_VOLTAGES)) and (mean_v := found.get("mean_phase_v")):
        found["voltage_v"] = mean_v
    elif voltage_v := voltage_of(found, phases_v, wired(found, LINE_VOLTAGES)) or found.get("mean_line_v"):
        found["voltage_v"] = voltage_v
    if "total_current_a" in found and (unseen_a := _unseen_current_a(model, found)) is not None:
        found["current_a"] = unseen_a
    return found


def _numbers(values: Values, quantities: _Spelt) -> dict[str, float]:
    """Each quantity from the first of its points that has a value."""
    found: dict[str, float] = {}
    for quantity, point in quantities:
        raw = point.decode(values.image)
        if raw is None or quantity in found or (point.size == 1 and raw in _STRAY_MARKERS):
            continue
        if (value := values.scaled(point.name, raw)) is not None and abs(value) <= _LARGEST_TRUE:
            found[quantity] = value
    return found


def _unseen_current_a(model: Model, found: Mapping[str, float]) -> float | None:
    """SunSpec's total is the sum over the phases. Those with no current of their own share what is left."""
    seen_a = [abs(found[name]) for name in PHASE_CURRENTS if name in found]
    # Some devices fill the points that they do not implement with 0.
    unseen = _phase_count(model, found) - (len(seen_a) if any(seen_a) else 0)
    return max(abs(found["total_current_a"]) - sum(seen_a), 0.0) / unseen if unseen > 0 else None


def _phase_count(model: Model, found: Mapping[str, float]) -> int:
    """A three-phase meter may be wired to fewer, so its voltages say more than its model does."""
    if phases_v := wired(found, PHASE_VOLTAGES):
        return len(list(filter(None, phases_v)))
    if model.id != 701:
        # The last digit is 1 for one phase, 2 for split phase, 3 for wye and 4 for delta.
        return min(model.id % 10, 3)
    if "wiring" in found:
        return min(int(found["wiring"]) + 1, 3)
    return 3 if any(wired(found, LINE_VOLTAGES)[1:]) else 1


def sources(chain: Chain, role: Role, instance: int = 1) -> dict[Model, Sources]:
    """Empty if the device has no model for `role`."""
    if role in _WEATHER:
        quantity, points = _WEATHER[role]
        return {model: {quantity: points[model.id]} for model in chain.find(*points)[instance - 1 : instance]}
    if role == "meter" and ((meters := meters_of(chain)) or instance > 1):
        return dict.fromkeys(meters[instance - 1 : instance], _AC)
    return dict.fromkeys(chain.find(*INVERTERS)[:1], _AC)


def meters_of(chain: Chain) -> list[Model]:
    """In the order that `instance` counts."""
    return [model for model in chain.models if model.id in METERS]


def soc_sources(chain: Chain) -> dict[Model, Sources]:
    return {model: {"soc_pct": (_SOC[model.id],)} for model in chain.find(*_SOC)}


def battery_sources(chain: Chain, *, shares_ac: bool, measures_grid: bool) -> dict[Model, Sources]:
    found = sources(chain, "battery")
    if shares_ac or (chain.find(160) and not chain.find(704)):
        # A hybrid's AC power includes the sun's, so it says nothing about the battery.
        found = dict.fromkeys(found, _VOLTAGES)
    if measures_grid:
        found |= dict.fromkeys(chain.find(714)[:1], _DC)
    return found | {model: {**soc, "power_w": ("W",)} for model, soc in soc_sources(chain).items()}
