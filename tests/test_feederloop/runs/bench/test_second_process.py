"""A bench in two processes, against the same in one."""

import pytest

from feederloop.runs.bench import second_process
from feederloop.runs.bench.bench import Bench
from feederloop.runs.environment.environment import Environment
from feederloop.scenario.case import load_case
from feederloop_core.errors import RunError
from tests.test_feederloop.runs.bench.test_bench import EVENTS, MIXED
from tests.test_feederloop.street import run, street, summary_of

BOTH = {"at": {"nodes": ["near", "far"]}}
HEATER = {"kind": "water_heater", "rated_w": 2000}
FAULTS = [
    {"kind": "fault", "at": 3, "until": 16, "fault": "frozen_readings"},
    {"kind": "fault", "at": 18, "until": 22, "fault": "night_exception", "devices": ["older-1"]},
]


def split(monkeypatch):
    monkeypatch.setattr(second_process, "MANY_DEVICES", 1)
    monkeypatch.setattr(second_process, "_cores", lambda: 2)


@pytest.mark.parametrize(
    "keys",
    [
        {"events": EVENTS + FAULTS, "loss": 0.2, "delay_s": 1, "realism": {"like": "typical"}},
        {"owners": [{"heartbeat_s": 10, "import_tariff": 0.3}], "events": FAULTS[1:]},
    ],
)
def test_two_processes_give_the_run_and_the_log_of_one(tmp_path, monkeypatch, caplog, keys):
    devices = [device | BOTH for device in (*MIXED["devices"], HEATER)]
    scenario, runs = street(tmp_path, duration_s=40, **MIXED | keys | {"devices": devices}), []
    for out in (tmp_path / "one", tmp_path / "two"):
        caplog.clear()
        result = run("bench", scenario, "--out", out, "--trace")
        assert result.exit_code == 0, result.output
        summary = summary_of(out)
        failed = [record for record in caplog.records if record.name == "device_drivers.driver"]
        traffic = summary["modbus_requests"], summary["mqtt_messages"]
        runs.append(((out / "trace.csv").read_text(), traffic, len(failed)))
        split(monkeypatch)
    assert runs[0] == runs[1]
    assert len({record.process for record in failed}) == 2


async def test_its_death_ends_the_run_with_a_cause(tmp_path, monkeypatch):
    split(monkeypatch)
    async with Bench(Environment(load_case(street(tmp_path))), None, may_split=True) as bench:
        await bench.step()
        bench._second._process.kill()
        with pytest.raises(RunError, match="second process has ended"):
            await bench.step()


def test_a_gateway_outside_keeps_the_bench_in_one_process(tmp_path, monkeypatch):
    split(monkeypatch)
    assert second_process.far_gateways(load_case(street(tmp_path)), has_chargers=False) == [1]
    assert not second_process.far_gateways(load_case(street(tmp_path, outside=["far"])), has_chargers=False)
