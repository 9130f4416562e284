"""What is wrong with a gateway's devices, in words for its report and its log."""

import logging
import math
from collections.abc import Mapping

from edge.control.fleet import Fleet
from edge.io.device_worker import DeviceWorker
from edge.io.site import Site

log = logging.getLogger(__name__)

# Longer than a real device's ramp.
_DELIVERY_S = 30.0
_DELIVERY_TOLERANCE = 0.1
_MOST_REPORTED, _LONGEST_TEXT = 32, 200
_NEW_SPELL_S = 120.0
SITE_VOLTAGE = "site voltage"
_BLIND = "there is no usable voltage, so guarded inverters hold their limits and then go to safe_limit_pct"


class Health:
    def __init__(
        self, site: Site, fleet: Fleet, unfit: Mapping[DeviceWorker, str | None], is_guarded: bool
    ) -> None:
        """`unfit` says why a device is only read, and is kept up to date by its owner."""
        self._site, self._fleet, self._unfit, self._is_guarded = site, fleet, unfit, is_guarded
        self._short_since_s: dict[DeviceWorker, float] = {}
        self._seen_s: dict[tuple[str, str], float] = {}
        self._troubled: set[str] = set()  # The names that had a problem at the last look.

    def problems(self, now_s: float, has_voltage: bool, others: Mapping[str, str]) -> dict[str, str]:
        """Every cause for each device, so that a lasting one hides no other. `others` are logged already."""
        found = {
            name: [self._logged(name, "rejected", cause, now_s)]
            for name, cause in self._fleet.rejections().items()
        }
        if self._is_guarded and not has_voltage:
            starting = any(map(_is_starting, self._site.voltmeters))
            blind = _BLIND if starting else self._logged(SITE_VOLTAGE, "voltage", _BLIND, now_s)
            # First, so that it is never the one left out.
            found = {SITE_VOLTAGE: [*found.pop(SITE_VOLTAGE, ()), blind]} | found
        for worker in self._worth_a_look():
            # The driver logs its own.
            problem = worker.device.problem
            if not (problem or worker.answers):
                found[worker.name] = ["it has not answered yet"]
                continue
            causes = [problem] if problem else []
            for kind, cause in self._causes(worker, problem, now_s):
                if cause:
                    causes.append(self._logged(worker.name, kind, cause, now_s))
            if causes:
                found[worker.name] = causes + found.get(worker.name, [])
        self._troubled = set(found)
        for name, cause in others.items():
            found.setdefault(name, []).append(cause)
        if len(found) > _MOST_REPORTED:
            names = list(found)[_MOST_REPORTED - 1 :]
            found = dict(list(found.items())[: _MOST_REPORTED - 1])
            found[f"{len(names)} more devices"] = [", ".join(names)]
        return {name: _joined(causes) for name, causes in found.items()}

    def _worth_a_look(self) -> list[DeviceWorker]:
        """A device that was well stays so while it rests, but a hybrid's battery is read with its array."""
        suspects = self._site.stirred.union(self._short_since_s)
        if self._troubled:
            suspects.update(worker for worker in self._site.workers if worker.name in self._troubled)
        suspects.update(worker for worker, cause in self._unfit.items() if cause)
        return [worker for worker in self._site.workers if worker in suspects or worker.device.problem]

    def _causes(
        self, worker: DeviceWorker, problem: str | None, now_s: float
    ) -> list[tuple[str, str | None]]:
        """Each with its kind."""
        shortfall = self._shortfall(worker, now_s)
        if not worker.is_heard:
            return [("silence", None if problem else "it has not answered in time")]
        causes: list[tuple[str, str | None]] = []
        if voltmeter := self._site.voltmeters.get(worker):
            causes.append(("voltage", voltmeter.problem))
        if worker in self._site.inverters and worker.reading.power_kw is None:
            causes.append(("power", "it gives no power reading"))
        if (unfit := self._unfit.get(worker)) or shortfall:
            causes += ("fitness", unfit), ("delivery", shortfall)
        return causes

    def _logged(self, name: str, kind: str, cause: str, now_s: float) -> str:
        # Once for each spell, however its figures change, and not again for one that comes and goes.
        if now_s - self._seen_s.get((name, kind), -math.inf) > _NEW_SPELL_S:
            log.warning("%s: %s", name, cause)
        self._seen_s[name, kind] = now_s
        return cause

    def _shortfall(self, worker: DeviceWorker, now_s: float) -> str | None:
        """A device may accept a setpoint and then not follow it."""
        command, reading = worker.command, worker.reading
        is_exact = command.power_kw is None or command.power_kw == reading.power_kw
        if is_exact and command.limit_kw is None and command.reactive_kvar is None:
            self._short_since_s.pop(worker, None)
            return None
        ratings = worker.device.ratings
        tolerance = _DELIVERY_TOLERANCE * (ratings.power_kw or ratings.charge_kw or 0.0)
        limit_kw = command.limit_kw if (reading.power_kw or 0.0) > (command.limit_kw or 0.0) else None
        for asked, delivered, unit in (
            (command.power_kw, reading.power_kw, "kW"),
            (limit_kw, reading.power_kw, "kW"),
            (command.reactive_kvar, reading.reactive_kvar, "kvar"),
        ):
            if asked is not None and delivered is not None and abs(asked - delivered) > tolerance:
                if now_s - self._short_since_s.setdefault(worker, now_s) < _DELIVERY_S:
                    return None
                return f"delivers {delivered:.2f} {unit} where {asked:.2f} is asked"
        self._short_since_s.pop(worker, None)
        return None


def _is_starting(worker: DeviceWorker) -> bool:
    """Discovery takes longer than a tick, which is no news for the log."""
    return not (worker.answers or worker.device.problem)


def _joined(causes: list[str]) -> str:
    """Where they do not all fit, each keeps its beginning."""
    if len(whole := "; ".join(causes)) <= _LONGEST_TEXT:
        return whole
    return "; ".join(cause[: (_LONGEST_TEXT + 2) // len(causes) - 2] for cause in causes)
