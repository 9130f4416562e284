"""A gateway that passes over its resting devices, against one that looks at them all."""

from edge.io.device_worker import DeviceWorker
from feederloop.runs.bench.bench import Bench
from feederloop.runs.environment.environment import Environment
from feederloop.scenario.case import load_case
from tests.test_edge.io.test_device_worker import Held
from tests.test_feederloop.runs.bench.test_bench import MIXED
from tests.test_feederloop.street import street

FAULTS = [
    {"kind": "fault", "at": 3, "until": 60, "fault": "capped_power", "value": 10},
    {"kind": "fault", "at": 65, "until": 125, "fault": "night_exception"},
]


async def reports_of(scenario):
    reports = []
    async with Bench(Environment(load_case(scenario)), None) as bench:
        for _ in range(150):
            await bench.step()
            reports += [linked.gateway.latest for linked in bench.gateways]
    return reports


async def test_the_reports_are_the_same_through_faults(tmp_path, monkeypatch):
    scenario = street(tmp_path, duration_s=150, events=FAULTS, **MIXED)
    quick = await reports_of(scenario)
    monkeypatch.setattr(DeviceWorker, "has_stirred", lambda self, now_s: True)
    plain = await reports_of(scenario)
    assert [(one.plan_kw, one.room_up, one.problems.keys()) for one in quick] == [
        (one.plan_kw, one.room_up, one.problems.keys()) for one in plain
    ]
    assert any("delivers" in cause for one in quick for cause in one.problems.values())
    assert not quick[-1].problems


async def test_a_device_stirs_through_its_turn_and_when_its_reading_is_too_old():
    held = Held()
    stirred = lambda: [held.worker.has_stirred(held.clock()) for _ in range(2)]  # noqa: E731
    assert stirred() == [True, True]
    await held.ticks(1)
    assert stirred() == [True, False]
    held.reads.clear()
    await held.ticks(1)
    assert stirred() == [True, True]
    held.reads.set()
    await held.ticks(1)
    assert stirred() == [True, False]
    held.clock.now_s += 4
    assert stirred() == [True, True]
