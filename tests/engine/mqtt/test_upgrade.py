"""A network that is half upgraded."""

import numpy as np
import pytest

from tests.building import load_built
from tests.live import sets, settled, until
from tests.releases import release

# What the first release sends as `scenario`. A node with any other value is left out by it.
FINGERPRINTS = {
    "custom": 2273099375,
    "demo": 2328445005,
    "quartic": 764289561,
    "sparse": 590940523,
    "targets": 4163833857,
    "testbed": 2328445005,
    "custom subgradient": 2466407321,
    "custom mirror-descent": 4242805481,
    "custom gradient-tracking": 1086183676,
    "custom pseudoconvex": 1975110962,
}


@pytest.mark.parametrize("example", FINGERPRINTS)
def test_fingerprints_are_those_of_the_first_release(example):
    name, *method = example.split()
    keys = {"method.name": method[0], "method.insist": True} if method else {}
    assert load_built(name, keys).fingerprint == FINGERPRINTS[example]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "timing"),
    [("0.1.0", "clocked"), ("0.1.0", "lockstep"), ("0.2.0", "lockstep"), ("0.4.0", "clocked")],
)
def test_half_the_agents_may_run_an_earlier_release(
    version, timing, tmp_path, start, private_broker, spy
):
    method = '{name="zeroth-order",schedule="constant",step=0.005}'
    keys = sets(method=method, rounds=10**9, timing=timing, rate_hz=100, network__nodes=4)

    def nodes(names, env=None):
        ids = [f"--id={name}" for name in names]
        return start("node", "custom", *ids, *keys, "--broker", private_broker.address, env=env)

    old, new = nodes("13", release(version, tmp_path)), nodes("24")
    until(lambda: settled(spy, "1234"))
    assert ["silence" in spy.json("custom", name, "status") for name in "12"] == [
        version != "0.1.0",
        True,
    ]
    new.kill()
    until(lambda: settled(spy, "13", 0.35))
    new = nodes("24")
    until(lambda: settled(spy, "1234"))
    assert np.max([spy.state("custom", name)["phi"] for name in "1234"]) < 4
    assert "different scenario" not in old.output + new.output
