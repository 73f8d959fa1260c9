"""Two hosts, each a network namespace with its own broker, bridged as docs/scaling.md says."""

import json
import os
import shutil
import subprocess

import pytest

from tests.live import PHIMESH, blocks, sets, settled, until

ADDRESSES = {"hub": "192.0.2.1", "edge": "192.0.2.2"}


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@pytest.fixture
def hosts():
    names = {host: f"phimesh-{host}-{os.getpid()}" for host in ADDRESSES}
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names["hub"]]).returncode:
        pytest.skip("network namespaces need iproute2 and root")
    try:
        ip("netns", "add", names["edge"])
        ip(
            "-n",
            names["hub"],
            "link",
            "add",
            "wire",
            "type",
            "veth",
            "peer",
            "wire",
            "netns",
            names["edge"],
        )
        for host, name in names.items():
            ip("-n", name, "address", "add", f"{ADDRESSES[host]}/24", "dev", "wire")
            for device in ("lo", "wire"):
                ip("-n", name, "link", "set", device, "up")
        yield names
    finally:
        for name in names.values():
            subprocess.run(["ip", "netns", "delete", name])


class Subscriber:
    """Reads what `mosquitto_sub -v` has printed."""

    def __init__(self, process):
        self._process = process

    def json(self, network, node):
        prefix = f"phimesh/{network}/{node}/estimate "
        lines = [
            line for line in self._process.output.split("\n")[-100:-1] if line.startswith(prefix)
        ]
        return json.loads(lines[-1].removeprefix(prefix)) if lines else {}


@pytest.mark.slow
def test_the_loss_of_one_of_two_bridged_brokers_is_survived(tmp_path, hosts, start, mosquitto_path):
    def on(host, *words):
        return start(*words, program=["ip", "netns", "exec", hosts[host]])

    common = "listener 1883\nallow_anonymous true\nset_tcp_nodelay true\nuser root\n"
    (bridge,) = blocks("scaling.md", "text")
    (tmp_path / "hub.conf").write_text(common)
    (tmp_path / "edge.conf").write_text(common + bridge.replace("hub.example", ADDRESSES["hub"]))
    on("hub", mosquitto_path, "-c", tmp_path / "hub.conf").says("running")
    edge = on("edge", mosquitto_path, "-c", tmp_path / "edge.conf")
    seen = Subscriber(on("hub", "mosquitto_sub", "-v", "-t", "phimesh/custom/+/estimate"))
    keys = sets(
        timing="clocked", rounds=10**9, network='{nodes=5,topology="ring",degree=3,patience=2}'
    )
    keys += sets(method='{name="subgradient",schedule="constant",step=0.01}')
    for host, names in ("hub", "123"), ("edge", "45"):
        ids = [f"--id={name}" for name in names]
        on(host, *PHIMESH, "node", "custom", *ids, *keys, "--broker=mqtt://127.0.0.1")

    until(lambda: settled(seen, "12345"))
    edge.kill()  # so that no will crosses the bridge
    until(lambda: settled(seen, "123"), "the hub's nodes to settle by themselves")
    on("edge", mosquitto_path, "-c", tmp_path / "edge.conf")
    until(lambda: settled(seen, "12345"), "the network to join up again")
