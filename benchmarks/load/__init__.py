"""Thousands of live gateways in several feeders, on three clustered NATS servers, at a tick of one second."""

import math

from benchmarks.load import trial
from benchmarks.result import Row

LEAVES_OUT = "Modbus, a real network, the dashboard and the history"
FEEDERS, GATEWAYS = 8, 500
# Logins are dear, and here the gateways and all three nodes pay for them on the same processors.
_WITH_FAILURE = 4, 100
_PRICED_AGAIN_S = 15.0


def _crossing(ticks: int, over_pu: float) -> str:
    return f" (voltage over its limit for {ticks} s, by up to {over_pu:.2g} p.u.)" if ticks else ""


def run() -> list[Row]:
    ours, plain = trial.run(FEEDERS, GATEWAYS, "tls", "none"), trial.run(FEEDERS, GATEWAYS, "plain", "none")
    failed = trial.run(*_WITH_FAILURE, "tls", "kill")
    work, peer = f"Load: {FEEDERS * GATEWAYS:,} gateways over TLS", "without TLS"
    in_time = ours.answered >= 0.99 and not ours.steady_over_ticks
    recovers = failed.priced_again_s <= _PRICED_AGAIN_S and not failed.failure_over_ticks
    costs = (
        (
            "coordinator CPU for a report and its price",
            ours.cost.coordinators_us,
            plain.cost.coordinators_us,
            "µs",
        ),
        ("the nodes' CPU for them", ours.cost.brokers_us, plain.cost.brokers_us, "µs"),
        ("the nodes' traffic for them", ours.cost.brokers_bytes, plain.cost.brokers_bytes, "bytes"),
        ("the nodes' memory for a gateway", ours.broker_kb, plain.broker_kb, "kB"),
    )
    return [
        Row(
            f"{work}, reading to price at p99{_crossing(ours.steady_over_ticks, ours.steady_over_pu)}",
            peer,
            ours.p99_ms,
            plain.p99_ms,
            "ms",
            "within the tick, limits held",
            in_time,
        ),
        *(Row(f"{work}, {what}", peer, one, other, unit, "none", True) for what, one, other, unit in costs),
        Row(
            f"Load: {math.prod(_WITH_FAILURE)} gateways over TLS, all priced again after a node is killed"
            + _crossing(failed.failure_over_ticks, failed.failure_over_pu),
            "the budget",
            failed.priced_again_s,
            _PRICED_AGAIN_S,
            "s",
            "at most that, limits held",
            recovers,
        ),
    ]
