"""Starts the nodes, the coordinators and the gateways, lets them run, fails a node, and measures."""

import multiprocessing
import resource
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from benchmarks.load import deployment, homes
from benchmarks.load.homes import Record
from benchmarks.process import cpu_s, memory_mb
from feederloop.deploy.configs import Security
from tests.processes import FEEDERLOOP, Process

Failure: TypeAlias = Literal["kill", "hang", "none"]

_SETTLING_TICKS, _STEADY_TICKS, _LAST_ANSWER_TICKS = 15, 20, 3
_AFTER_FAILURE_S = 30
_LONGEST_WAIT_S = 600
# Longer than this between two answers, and a gateway has lost more than a single one.
_OUTAGE_TICKS = 2.5


class Cost(NamedTuple):
    """For one report and its price."""

    coordinators_us: float
    brokers_us: float
    gateways_us: float
    brokers_bytes: float  # Read and written, between the nodes too.


@dataclass(frozen=True)
class Outcome:
    cost: Cost
    broker_kb: float  # Resident for each gateway, on all three nodes.
    answered: float  # The share of reports that were priced within their tick.
    p99_ms: float  # From the reading to that price.
    steady_over_ticks: int  # Ticks with a voltage above its limit, on the worst feeder.
    steady_over_pu: float  # The highest voltage, less its limit.
    priced_again_s: float  # After the failure, for the last gateway.
    failure_over_ticks: int
    failure_over_pu: float  # The highest voltage from the failure on, less its limit.


def run(
    feeders: int,
    gateways: int,
    security: Security,
    failure: Failure,
    node: int | None = None,
    tick_s: float = 1.0,
) -> Outcome:
    """`gateways` is for each feeder. Without a `node`, the one fails that every login depends on."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        cluster, written = deployment.write(Path(folder), feeders, gateways, security, tick_s)
        stack.enter_context(cluster).wait_for_logins(written[0].coordinator)
        # One feeder after the other, so that their ticks are out of step, as those of real feeders are.
        coordinators, pids, pipes = zip(*(stack.enter_context(_running(one)) for one in written), strict=True)
        for pipe in pipes:
            _answer(pipe)
        for pipe in pipes:
            pipe.send("start")
        time.sleep(_SETTLING_TICKS * tick_s)

        brokers, count = [one.popen.pid for one in cluster.nodes], feeders * gateways
        groups = coordinators, brokers, pids
        started_s, before = time.monotonic(), _spent(*groups)
        time.sleep(_STEADY_TICKS * tick_s)
        ended_s, spent = time.monotonic(), np.subtract(_spent(*groups), before)
        broker_kb = 1000 * sum(memory_mb("VmRSS", pid) for pid in brokers) / count
        time.sleep(_LAST_ANSWER_TICKS * tick_s)

        failed_s = time.monotonic()
        if failure != "none":
            victim = cluster.nodes[cluster.leaders()["$MQTT_sess"] if node is None else node]
            failed_s = time.monotonic()
            victim.kill() if failure == "kill" else stack.enter_context(victim.frozen())
            time.sleep(_AFTER_FAILURE_S)
        for pipe in pipes:
            pipe.send("stop")
        records: list[Record] = [_answer(pipe) for pipe in pipes]
    assert all(record.binds for record in records), "no limit bound, so the prices had no work to do"
    after = [record.over_pu[record.read_s >= failed_s - tick_s] for record in records]
    # Counted, because a machine that cannot keep up runs fewer ticks.
    ticks = sum(int(((started_s <= one.read_s) & (one.read_s < ended_s)).sum()) for one in records)
    return Outcome(
        Cost(*(spent / (ticks * gateways)).tolist()),
        broker_kb,
        *_steady(records, started_s, ended_s, tick_s),
        max(_priced_again_s(record, failed_s, _OUTAGE_TICKS * tick_s) for record in records),
        max(int((over_pu > 0).sum()) for over_pu in after),
        max(float(over_pu.max(initial=-np.inf)) for over_pu in after),
    )


@contextmanager
def _running(feeder: deployment.Feeder) -> Iterator[tuple[int, int, Connection]]:
    """The process ids of its coordinator and of its gateways, and a pipe to those."""
    with Process(feeder.config.with_suffix(".log"), *FEEDERLOOP, "coordinator", feeder.config) as coordinator:
        ours, theirs = multiprocessing.Pipe()
        arguments = feeder.scenario, feeder.gateways, theirs
        process = multiprocessing.get_context("spawn").Process(target=homes.serve, args=arguments)
        process.start()
        theirs.close()
        try:
            yield coordinator.popen.pid, process.pid or 0, ours
        finally:
            process.kill()
            process.join()


def _answer(pipe: Connection) -> Record:
    assert pipe.poll(_LONGEST_WAIT_S), "a feeder's gateways did not answer"
    record: Record = pipe.recv()
    return record


def _spent(coordinators: Sequence[int], brokers: Sequence[int], gateways: Sequence[int]) -> Cost:
    counters = [line.split() for pid in brokers for line in Path(f"/proc/{pid}/io").read_text().splitlines()]
    moved = sum(int(count) for key, count in counters if key in ("rchar:", "wchar:"))
    return Cost._make([*(1e6 * sum(map(cpu_s, pids)) for pids in (coordinators, brokers, gateways)), moved])


def _steady(
    records: Sequence[Record], start_s: float, end_s: float, tick_s: float
) -> tuple[float, float, int, float]:
    waits, over_ticks, over_pu, due = [], 0, -np.inf, 0
    for record in records:
        ticks = (start_s <= record.read_s) & (record.read_s < end_s)
        waits.append((record.answered_s - record.read_s[:, None])[ticks].ravel())
        over_ticks = max(over_ticks, int((record.over_pu[ticks] > 0).sum()))
        over_pu = record.over_pu[ticks].max(initial=over_pu)
        # A tick that was never run counts as one that was not answered.
        due += max(int(ticks.sum()), _STEADY_TICKS - 1) * record.answered_s.shape[1]
    wait_s = np.nan_to_num(np.concatenate(waits), nan=np.inf)
    return (
        float((wait_s < tick_s).sum() / due),
        1000 * float(np.quantile(wait_s, 0.99, method="higher")),
        over_ticks,
        float(over_pu),
    )


def _priced_again_s(record: Record, failed_s: float, outage_s: float) -> float:
    """When the last outage of any gateway ended. One that lasts to the end of the run never did."""
    latest_s = 0.0
    for answered_s in record.answered_s[record.read_s > failed_s].T:
        times_s = np.concatenate([[failed_s], answered_s[~np.isnan(answered_s)]])
        if record.read_s[-1] - times_s[-1] > outage_s:
            return np.inf
        ends_s = times_s[1:][np.diff(times_s) > outage_s]
        latest_s = max(latest_s, ends_s.max(initial=times_s[:2].max()) - failed_s)
    return float(latest_s)
