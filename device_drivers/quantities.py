"""Turns a device's numbers into a `Reading`, and tells those that cannot be true."""

from collections.abc import Mapping

from device_drivers.api import Reading

PHASE_VOLTAGES = ("phase_a_v", "phase_b_v", "phase_c_v")
LINE_VOLTAGES = ("line_ab_v", "line_bc_v", "line_ca_v")
PHASE_CURRENTS = ("phase_a_current_a", "phase_b_current_a", "phase_c_current_a")
_CURRENTS = ("current_a", *PHASE_CURRENTS)
# An input with no wire on it reads 0, or picks up a few volts from its neighbours.
_UNWIRED_SHARE = 0.1

# Wide on purpose: these catch a wrong address, a wrong byte order or a sensor's error code.
PLAUSIBLE: dict[str, tuple[float, float]] = {
    "power_w": (-1e10, 1e10),
    "reactive_var": (-1e10, 1e10),
    **dict.fromkeys(("voltage_v", *PHASE_VOLTAGES, *LINE_VOLTAGES), (0, 1e6)),
    **dict.fromkeys(("current_a", *PHASE_CURRENTS), (-1e6, 1e6)),
    "soc_pct": (0, 100),
    "temperature_c": (-60, 125),
    "irradiance_w_m2": (-50, 2500),
    "relay": (0, 0xFFFF),
}


def reading(found: Mapping[str, float]) -> Reading:
    """`found` is in the units of its keys, injection positive.

    The voltage is the highest phase's. Failing that it is `voltage_v`, which may be an average, and failing
    that the highest between two lines. The current is the worst phase's.
    """
    power_w, reactive_var, soc_pct = found.get("power_w"), found.get("reactive_var"), found.get("soc_pct")
    irradiance, relay = found.get("irradiance_w_m2"), found.get("relay")
    phases_v, lines_v = wired(found, PHASE_VOLTAGES), wired(found, LINE_VOLTAGES)
    currents_a = [abs(found[name]) for name in _CURRENTS if name in found]
    return Reading(
        power_kw=None if power_w is None else power_w / 1000,
        reactive_kvar=None if reactive_var is None else reactive_var / 1000,
        voltage_v=voltage_of(found, phases_v, lines_v),
        current_a=max(currents_a, default=None),
        soc=soc_pct / 100 if soc_pct is not None and soc_pct <= 100 else None,
        temperature_c=found.get("temperature_c"),
        irradiance_w_m2=None if irradiance is None else max(irradiance, 0.0),
        on=None if relay is None else bool(relay),
        phases_v=phases_v,
        lines_v=lines_v,
    )


def voltage_of(
    found: Mapping[str, float], phases_v: tuple[float | None, ...], lines_v: tuple[float | None, ...]
) -> float | None:
    """A device that answers is not at 0 V: it has stopped measuring."""
    return _highest(phases_v) or found.get("voltage_v") or _highest(lines_v)


def wired(found: Mapping[str, float], names: tuple[str, ...]) -> tuple[float | None, ...]:
    """These voltages, with `None` for each that is unused or missing. Empty if all are."""
    if found.keys().isdisjoint(names):
        return ()
    voltages_v = [found.get(name, 0.0) for name in names]
    if (highest_v := max(voltages_v)) <= 0:
        return ()
    return tuple([volts if volts > _UNWIRED_SHARE * highest_v else None for volts in voltages_v])


def _highest(voltages_v: tuple[float | None, ...]) -> float | None:
    return max(filter(None, voltages_v), default=None) if voltages_v else None
