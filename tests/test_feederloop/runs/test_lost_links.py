"""Many gateways lose their link at once, as when a broker's node dies. Judged by the plant's true voltage."""

import pytest
import yaml

import feederloop
from benchmarks.large_feeder import write_feeder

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
