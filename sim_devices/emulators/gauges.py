"""Shows a device's state in the measurement points of a SunSpec model."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeAlias

from device_drivers.api import Command, Reading
from sim_devices.emulators.faults import Active
from sim_devices.emulators.pages import Page, finest
from sim_devices.emulators.phases import THREE, Phases, mean
from sim_devices.emulators.sensors import Sensors, times

# Values by the name of their point, in the point's unit. A model shows those that it has.
Shown: TypeAlias = dict[str, float | None]

INVERTERS = (101, 102, 103, 111, 112, 113, 701)
METERS = (201, 202, 203, 204, 211, 212, 213, 214)

# Each quantity of a device with several phases, and the ways in which the models spell it.
_TO_NEUTRAL = (("PhVphA", "VL1"), ("PhVphB", "VL2"), ("PhVphC", "VL3"))
_BETWEEN = (("PPVphAB", "PhVphAB", "VL1L2"), ("PPVphBC", "PhVphBC", "VL2L3"), ("PPVphCA", "PhVphCA", "VL3L1"))
_CURRENTS = (("AphA", "AL1"), ("AphB", "AL2"), ("AphC", "AL3"))
_RUNNING, _THROTTLED, _STANDBY = 4, 5, 8


class Gauges:
    """The measurement points of one page. A scale factor grows when a value would not fit."""

    def __init__(self, page: Page, faults: Active, sensors: Sensors) -> None:
        self._page = page
        self._faults = faults
        self._sensors = sensors
        every_phase = Reading(phases_v=(None,) * THREE)
        self._points = [page.points[name] for name in _shown(page.id, every_phase) if name in page.points]
        self._scales = {point.scale for point in self._points if isinstance(point.scale, str)}
        self._filled = {point.name for point in self._points}
        self._is_coarse = False

    def __bool__(self) -> bool:
        return bool(self._points)

    @property
    def has_scales(self) -> bool:
        return bool(self._scales)

    def served(self, true: Reading | None, command: Command) -> bytes | bytearray:
        """The page as a client gets it. Without a reading, it has the measurements that it came with."""
        # A fault works on a copy, so that it leaves no trace once it has ended.
        page = Page(bytes(self._page.image)) if self._faults else self._page
        if true is not None:
            reading = self._sensors.sensed(true)
            shown = _shown(page.id, reading)
            # Neither a capture's own phases nor those of an earlier reading may linger.
            if self._filled != shown.keys():
                _blank(page, self._filled - shown.keys())
                if page is self._page:
                    self._filled = set(shown)
            _show(page, shown)
            if page.id in INVERTERS:
                self._show_state(page, true, command)
        if self._faults:
            self._spoil(page)
        return page.image

    def _show_state(self, page: Page, reading: Reading, command: Command) -> None:
        limit_kw, power_kw = command.limit_kw, reading.power_kw
        held = limit_kw is not None and power_kw is not None and power_kw >= 0.999 * limit_kw
        state = _STANDBY if self._sensors.is_standing_by else _THROTTLED if held else _RUNNING
        page.put(*(("InvSt", state - 1) if page.id == 701 else ("St", state)))

    def _spoil(self, page: Page) -> None:
        faults = self._faults
        if "export_positive" in faults or ("import_positive" in faults and page.id in INVERTERS):
            for name in ("W", "VAR"):
                if raw := page.raw(name):
                    page.put(name, -raw)
        if faults.get("total_current"):
            _blank(page, (name for names in _CURRENTS for name in names))
        if "changing_scale" in faults:
            self._is_coarse = not self._is_coarse
            if self._is_coarse:
                self._coarsen(page)
        if "not_implemented" in faults:
            _blank(page, (point.name for point in self._points))
        if "zero_block" in faults:
            kept = 0 if faults["zero_block"] else 4
            page.image[kept:] = bytes(len(page.image) - kept)

    def _coarsen(self, page: Page) -> None:
        for scale in self._scales:
            if (exponent := page.raw(scale)) is not None:
                page.put(scale, exponent + 1)
                for point in page.points.values():
                    if point.scale == scale and (raw := page.raw(point.name)):
                        page.put(point.name, raw / 10)


def _shown(model_id: int, reading: Reading) -> Shown:
    if model_id in INVERTERS or model_id in METERS:
        return _electric(reading, is_meter=model_id in METERS)
    percent, sun = times(reading.soc, 100), reading.irradiance_w_m2
    match model_id:
        case 124:
            return {"ChaState": percent}
        case 713:
            return {"SoC": percent}
        case 802:
            return {"SoC": percent, "W": times(reading.power_kw, 1000)}
        case 714:
            return {"DCW": times(reading.power_kw, 1000)}
        case 302:
            return {"repeating.GHI": sun, "repeating.POAI": sun}
        case 307:
            return {"TmpAmb": reading.temperature_c}
        case 308:
            return {"GHI": sun, "TmpAmb": reading.temperature_c}
    return {}


def _electric(reading: Reading, is_meter: bool) -> Shown:
    # Most meters count what the site takes as positive.
    kilo = -1000 if is_meter else 1000
    var = times(reading.reactive_kvar, kilo)
    shown = {"W": times(reading.power_kw, kilo), "VAr": var, "Var": var, "VAR": var}
    if not reading.phases_v:
        # A total alone would be read as shared by a three-phase model's phases.
        amps, volts = reading.current_a, reading.voltage_v
        return shown | {"A": amps, "AphA": amps, "AL1": amps, "PhV": volts, "PhVphA": volts, "LNV": volts}
    phases = Phases.of(reading if is_meter else _with_own_current(reading))
    for spellings, values in (
        (_TO_NEUTRAL, phases.to_neutral_v),
        (_BETWEEN, phases.between_v),
        (_CURRENTS, phases.currents_a),
    ):
        for names, value in zip(spellings, (*values, None, None, None), strict=False):
            shown |= dict.fromkeys(names, value)
    shown |= dict.fromkeys(("PhV", "LNV"), mean(phases.to_neutral_v))
    return shown | dict.fromkeys(("PPV", "LLV"), mean(phases.between_v)) | {"A": phases.total_a}


def _with_own_current(reading: Reading) -> Reading:
    """An inverter's current follows from its power, where its terminal gives none."""
    lowest_v = min(filter(None, reading.phases_v), default=None)
    if reading.current_a is not None or reading.power_kw is None or lowest_v is None:
        return reading
    phase_va = 1000 * math.hypot(reading.power_kw, reading.reactive_kvar or 0.0) / len(reading.phases_v)
    return replace(reading, current_a=phase_va / lowest_v)


def _show(page: Page, shown: Mapping[str, float | None]) -> None:
    points = page.points
    values = [(points[name], value) for name, value in shown.items() if name in points]
    # Every scale factor is settled first, since several points share one.
    exponents: dict[str | int | None, int | None] = {}
    for point, value in values:
        if value is None:
            continue
        if point.scale not in exponents:
            exponents[point.scale] = page.exponent(point.name)
        if isinstance(point.scale, str):
            exponent, needed = exponents[point.scale], finest(point, value)
            if exponent is None or needed > exponent:
                page.put(point.scale, needed)
                exponents[point.scale] = page.exponent(point.name)
    for point, value in values:
        page.put(point.name, None if value is None else value / 10.0 ** (exponents[point.scale] or 0))


def _blank(page: Page, names: Iterable[str]) -> None:
    for name in names:
        if name in page.points:
            page.put(name, None)
