"""Three NATS servers, started on `init`'s configs as written, and paho clients with each login."""

import json
import signal
import socket
import stat
import subprocess
from contextlib import ExitStack

import pytest

from coordinator.config import CoordinatorConfig
from edge.config import EdgeConfig
from feederloop_core.config import load
from feederloop_core.messages import topic
from tests.mosquitto import program
from tests.nats import Cluster
from tests.processes import STREET, Peer, feederloop, wait_until, write_street

KINDS = "price", "report", "status"
ROOF = "- {name: roof, kind: pv, rated_w: 900, driver: mqtt, readings: {power_w: {topic: /tele//roof}}}\n"
THREE = "127.0.0.1:1,127.0.0.1:2,127.0.0.1:3"


class Deployment:
    def __init__(self, folder, security="plain", scenario=STREET):
        self.out, self.security = folder / 'a $HOME "b"', security
        self.cluster = Cluster(self.out)
        flags = "--out", self.out, "--security", security, *self.cluster.flags
        assert feederloop("init", write_street(folder, scenario), *flags).exit_code == 0
        self.coordinator = load(self.out / "coordinator.yaml", CoordinatorConfig).value

    def update(self):
        return feederloop("init", "--out", self.out, "--update")

    def peer(self, node, login, *topics):
        port, authority = self.cluster.ports[node % 3], self.out / "ca.crt"
        stem = f"{self.out}/{'' if login == 'coordinator' else 'gateways/'}{login}"
        if self.security == "certificates":
            return Peer(port, *topics, tls=(authority, f"{stem}.crt", f"{stem}.key"))
        password = (self.out / f"{stem}.password").read_text().strip()
        return Peer(port, *topics, login=(login, password), tls=self.security == "tls" and (authority,))

    def passed(self, logins, topics, expected):
        """Everyone, each on the next node, writes everywhere. Returns each (writer, topic, reader).

        They listen to each topic and to every wildcard, and then come again to look for retained messages.
        """
        filters = [*topics, "#", "feederloop/v1/+/+/+", "feederloop/v1/street/#", ">", "feederloop/v1/*/*/*"]
        peers = []

        def heard():
            return {(text.decode(), name, login) for login, peer in peers for name, text in peer.messages}

        with ExitStack() as stack:
            peers += [
                (one, stack.enter_context(self.peer(at, one, *filters))) for at, one in enumerate(logins)
            ]

            def all_arrived():
                for login, peer in peers:
                    for name in topics:
                        peer.publish(name, login, retain=True)
                return heard() >= expected

            # A node hears of another's subscriptions a moment later. By the second round, all are known.
            wait_until(all_arrived)
            all_arrived()
            late = [
                (one, stack.enter_context(self.peer(at, one, *filters))) for at, one in enumerate(logins, 1)
            ]
            wait_until(lambda: all(peer.messages for one, peer in late if one in {to for *_, to in expected}))
            peers += late
        return heard()


@pytest.mark.parametrize(
    "security", [pytest.param("plain", marks=pytest.mark.whole_day), "tls", "certificates"]
)
def test_a_gateway_can_neither_read_nor_write_anothers_topics(tmp_path, security):
    # Left as it is, this owner's name would be a wildcard to NATS, or a topic that it refuses.
    odd = '  - {kind: pv, rated_w: 1000, at: {nodes: [far], owner: "1.* >"}}\n'
    deployment = Deployment(tmp_path, security, STREET + odd)
    configs = sorted(deployment.out.glob("gateways/*.yaml"))
    gateways = {path.stem: load(path, EdgeConfig).value.gateway for path in configs}
    assert set(gateways.values()) == {entry.name for entry in deployment.coordinator.gateways}
    config = deployment.out / "gateways/far.yaml"
    config.write_text(config.read_text() + ROOF)
    assert deployment.update().exit_code == 0

    topics = [
        topic(f, name, kind) for f in ("street", "other") for name in gateways.values() for kind in KINDS
    ]
    expected = {("far@home", "/tele//roof", "far")}
    for login, name in gateways.items():
        expected |= {("coordinator", topic("street", name, "price"), login)}
        expected |= {(login, topic("street", name, kind), "coordinator") for kind in KINDS[1:]}
    with deployment.cluster as cluster:
        cluster.wait_for_logins(deployment.coordinator.mqtt)
        logins = ["coordinator", *gateways, "far@home"]
        assert deployment.passed(logins, [*topics, "/tele//roof"], expected) == expected
        result = feederloop("check", "--connect", deployment.out / "coordinator.yaml")
        assert (result.exit_code, result.stdout.count("logged in")) == (0, 3)
        if security == "tls":
            assert_only_a_login_gets_in_and_only_by_mqtt(deployment)
            assert_a_reload_withdraws_a_login(deployment)
        if security == "certificates":
            config = deployment.out / "coordinator.yaml"
            own = ", cert_file: coordinator.crt, key_file: coordinator.key"
            config.write_text(config.read_text().replace(own, ""))
            result = feederloop("check", "--connect", config)
            assert (result.exit_code, "logged in" in result.stdout) == (1, False)


def assert_only_a_login_gets_in_and_only_by_mqtt(deployment):
    out, cluster = deployment.out, deployment.cluster
    nears = (out / "gateways/near.password").read_text().strip()
    with ExitStack() as stack:
        logins = None, ("far",), ("far", nears), ("coordinator", nears), ("stranger", nears)
        peers = [
            stack.enter_context(Peer(cluster.ports[0], login=one, tls=(out / "ca.crt",))) for one in logins
        ]
        assert {str(peer.answer) for peer in peers} == {"Not authorized"}
    port = int(cluster.nodes[0].log.split("client connections on 127.0.0.1:")[1].split()[0])
    with socket.create_connection(("127.0.0.1", port), 30) as sock, sock.makefile("rb") as answers:
        sock.sendall(b"CONNECT %s\r\nPING\r\n" % json.dumps({"user": "near", "pass": nears}).encode())
        assert [answers.readline()[:4] for _ in range(2)] == [b"INFO", b"-ERR"]


def assert_a_reload_withdraws_a_login(deployment):
    (deployment.out / "gateways/near.yaml").unlink()
    assert "reload" in deployment.update().stdout
    node = deployment.cluster.nodes[0]
    node.popen.send_signal(signal.SIGHUP)
    wait_until(lambda: "Reloaded server configuration" in node.log)
    with deployment.peer(0, "near") as near, deployment.peer(0, "far") as far:
        assert (near.answer, far.answer) == ("Not authorized", "Success")


def test_the_services_start_on_different_nodes_and_the_secrets_are_private(tmp_path):
    deployment = Deployment(tmp_path)
    out = deployment.out
    sites = [load(path, EdgeConfig).value for path in out.glob("gateways/*.yaml")]
    orders = [[one.port for one in config.mqtt.singly()] for config in (deployment.coordinator, *sites)]
    assert all(sorted(order) == list(deployment.cluster.ports) for order in orders)
    assert len({order[0] for order in orders}) == 3
    configs = list(out.glob("nats/*.conf"))
    assert [stat.S_IMODE(path.stat().st_mode) for path in configs] == [0o600] * 4
    passwords = [path.read_text().strip() for path in out.rglob("*.password")]
    assert not [path for path in configs for password in passwords if password in path.read_text()]
    verify = program("systemd-analyze"), "verify", "feederloop-broker@.service"
    done = subprocess.run(verify, cwd=out / "systemd", capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("brokers", "stated", "valid_for_s", "warns"),
    [(THREE, "", 20, False), (THREE, "valid_for_s: 5, ", 5, True), ("127.0.0.1:1", "", 10, False)],
)
def test_on_a_cluster_a_price_outlasts_the_move(tmp_path, brokers, stated, valid_for_s, warns):
    scenario = STREET.replace("tick_s: 0.2\n", "").replace("valid_for_s: 2, ", stated)
    feederloop("init", write_street(tmp_path, scenario), "--out", tmp_path / "out", "--broker", brokers)
    config = tmp_path / "out/coordinator.yaml"
    assert load(config, CoordinatorConfig).value.control.valid_for_s == valid_for_s
    assert ("valid_for_s: is under 20 s" in feederloop("check", config).stderr) == warns


def test_nodes_on_other_hosts_get_tls_and_a_config_that_nats_accepts(tmp_path):
    program("openssl")
    flags = "--broker", "a.example,b.example", "--broker", "[2001:db8::1]:8884"
    assert feederloop("init", write_street(tmp_path), "--out", tmp_path / "out", *flags).exit_code == 0
    mqtt = load(tmp_path / "out/coordinator.yaml", CoordinatorConfig).value.mqtt
    assert (mqtt.brokers, bool(mqtt.tls)) == (
        ["a.example:8883", "b.example:8883", "[2001:db8::1]:8884"],
        True,
    )
    # With -t it reads the config, and opens no socket.
    subprocess.run([program("nats-server"), "-t", "-c", tmp_path / "out/nats/node-3.conf"], check=True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("feeder: street", "feeder: '*'", "NATS cannot carry '*'"),
        ("/tele//roof", "'>'", "NATS cannot carry '>'"),
        ("/tele//roof", "feederloop.v1.street.near.price", "NATS cannot carry '.'"),
        ("password_file: far.password", "allow_plain: false", "the config of far has none"),
        ("password_file: far.password", "password_env: LONG", "at most 72 bytes"),
    ],
)
def test_update_refuses_what_would_open_a_login_or_anothers_topics(tmp_path, monkeypatch, old, new, message):
    monkeypatch.setenv("LONG", "x" * 73)
    deployment = Deployment(tmp_path)
    config, logins = deployment.out / "gateways/far.yaml", deployment.out / "nats/logins.conf"
    before = logins.read_text()
    config.write_text(config.read_text() + ROOF)
    for each in (deployment.out / "coordinator.yaml", *config.parent.glob("*.yaml")):
        each.write_text(each.read_text().replace(old, new))
    result = deployment.update()
    assert (result.exit_code, logins.read_text()) == (2, before)
    assert message in result.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--broker", "a.example,b.example"], "3 to 16 nodes"),
        (["--broker", "a.example,A.example,b.example"], "a host or a port of its own"),
        (["--broker", "a.example,b.example,localhost"], "cannot reach one on loopback"),
        (["--broker", "a.example,,b.example"], "expected HOST"),
        (["--broker", THREE, "--cluster-port", 3], "--cluster-port"),
        (["--broker", THREE, "--cluster-port", 65_534], "--cluster-port"),
    ],
)
def test_a_cluster_that_cannot_work_is_refused(tmp_path, words, message):
    result = feederloop("init", write_street(tmp_path), "--out", tmp_path / "out", *words)
    assert (result.exit_code, (tmp_path / "out").exists()) == (2, False)
    assert message in result.stderr
