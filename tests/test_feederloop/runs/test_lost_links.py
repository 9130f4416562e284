"""Many gateways lose their link at once, as when a broker's node dies. Judged by the plant's true voltage."""

import pytest
import yaml

import feederloop
from benchmarks.large_feeder import write_feeder
from feederloop.scenario.case import load_case
from feederloop.scenario.events import LinkLost
from tests.simulated import simulate

HOMES = 30
STEADY = "0,0.9\n86400,0.9\n"
# From a fifth of full sun to all of it in 12 s, from 12:00:40.
CLEARING = "0,0.2\n43240,0.2\n43252,1\n86400,1\n"


def highest_pu(folder, sun, thirds, at, lost_s):
    write_feeder(folder / "feeder", HOMES, seed=1)
    (folder / "sun.csv").write_text("time_s,sun_pu\n" + sun)
    lost = [str(home) for home in range(1, HOMES + 1) if home % 3 < thirds]
    scenario = {
        "model": "feeder",
        "start": "12:00",
        "duration_s": at + lost_s + 10,
        "sun": "sun.csv",
        "devices": [{"kind": "pv", "at": {"share": 1}, "rated_w": 15_000}],
        "events": [{"kind": "link_lost", "at": at, "until": at + lost_s, "gateways": lost}],
    }
    (folder / "lost.yaml").write_text(yaml.safe_dump(scenario))
    return feederloop.simulate(folder / "lost.yaml").series["voltage_max_pu"][at:].max()


@pytest.mark.parametrize("thirds", [1, 2, 3])
def test_the_limit_holds_as_their_prices_expire_and_return(tmp_path, thirds):
    assert 1.045 < highest_pu(tmp_path, STEADY, thirds, at=30, lost_s=30) <= 1.05


@pytest.mark.parametrize("at", [41, 42, 43, 44])
def test_the_limit_holds_if_the_sun_comes_out_before_they_count_as_absent(tmp_path, at):
    assert 1.045 < highest_pu(tmp_path, CLEARING, 1, at, lost_s=6) <= 1.05


@pytest.mark.parametrize("at", [40, 100])
def test_the_limit_holds_on_an_unbalanced_feeder_as_gateways_return_one_by_one(tmp_path, at):
    names = [gateway.name for gateway in load_case("rural").layout.gateways]
    source_pu = 1.03
    events = [
        {"kind": "link_lost", "at": at, "until": at + 8 + place // 3, "gateways": [name]}
        for place, name in enumerate(names)
    ]
    # Meanwhile the voltage creeps into its margin.
    events.append({"kind": "source", "at": at + 6, "source_pu": source_pu + 0.0005})
    roofs = {"kind": "pv", "at": {"share": 0.7}, "vary": {"rated_w": [5000, 10000]}}
    scenario = {
        "model": "rural",
        "source_pu": source_pu,
        "start": "11:30",
        "duration_s": at + 25,
        "control": {"valid_for_s": 20},
    }
    (tmp_path / "lost.yaml").write_text(yaml.safe_dump(scenario | {"devices": [roofs], "events": events}))
    assert 1.045 < feederloop.simulate(tmp_path / "lost.yaml").series["voltage_max_pu"][at:].max() <= 1.05


def test_the_few_that_are_left_hold_an_export_limit_while_the_rest_climb_in_their_fallback():
    names = [gateway.name for gateway in load_case("export-limit").layout.gateways if gateway.node]
    lost = LinkLost(at=60, until=90, gateways=names[3:])
    _, series = simulate("export-limit", duration_s=100, events=[lost])
    assert 950 < series["head_export_kw"][74:].max() <= series["limit.head_export_kw"][0]
