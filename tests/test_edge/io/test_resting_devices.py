"""A gateway that passes over its resting devices, against one that looks at them all."""

from contextlib import asynccontextmanager

from edge.io.device_worker import DeviceWorker
from edge.kinds.battery import Battery
from feederloop.runs.bench.bench import Bench
from feederloop.runs.environment.environment import Environment
from feederloop.scenario.case import load_case
from sim_devices import emulators
from tests.test_device_drivers.house import CHARGE
from tests.test_device_drivers.rig import half_full
from tests.test_edge.io.test_device_worker import Held
from tests.test_edge.test_gateway import Home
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


@asynccontextmanager
async def seldom_polled(**keys):
    async with (
        Home(emulators.battery, half_full(), Battery, **keys) as home,
        home.running(poll_ticks=13) as house,
    ):
        yield house


async def test_a_shortfall_is_named_when_its_time_is_up_and_not_at_the_next_poll(monkeypatch):
    async def named():
        async with seldom_polled() as house:
            house.emulator.inject("capped_power", 10)
            return [bool((await house.run(CHARGE)).problems) for _ in range(60)]

    quick = await named()
    monkeypatch.setattr(DeviceWorker, "has_stirred", lambda self, now_s: True)
    assert any(quick) and quick == await named()


async def test_a_reading_that_expires_at_rest_is_dropped_and_named_at_once(monkeypatch):
    async def around_a_stall():
        async with seldom_polled() as house:
            reports = [await house.run(CHARGE) for _ in range(15)]
            house.clock.now_s += 300
            reports += [await house.run(CHARGE) for _ in range(15)]
        return [(one.problems, one.plan_kw, one.room_up) for one in reports]

    quick = await around_a_stall()
    monkeypatch.setattr(DeviceWorker, "has_stirred", lambda self, now_s: True)
    assert quick == await around_a_stall()
    assert [bool(problems) for problems, *_ in quick[14:16]] == [False, True]


async def test_a_problem_stays_in_the_reports_between_polls():
    async with seldom_polled(nominal_v=120) as house:
        for _ in range(20):
            assert "contradicts" in (await house.run(None)).problems["device"]


async def test_a_problem_met_outside_a_devices_own_turn_is_reported_at_once():
    """As that of a hybrid's battery is, when its array is read."""
    async with seldom_polled() as house:
        for _ in range(15):
            assert not (await house.run(None, 2)).problems
            (worker,) = house.gateway.site.workers
            house.emulator.inject("night_exception")
            await worker.device.read()
            assert "device" in (await house.run(None)).problems
            house.emulator.clear()
            await worker.device.read()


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
