"""What `check` says of a plant, and what it refuses."""

import pytest

import phimesh
from phimesh import cli
from phimesh.plants.seams.testbed import additions
from tests.building import built_from, load_built
from tests.live import blocks

LIVE = {
    "rate_hz": 0.5,
    "problem.live": {"topic": "lux/{node}"},
    "problem.actuators": {"topic": "lamp/{node}"},
}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"problem.owns": {"1": [1, 2], "2": [2, 3, 4]}}, "setting 2 has two owners"),
        ({"problem.owns": {"1": [1, 2]}}, "have no owner: 3, 4"),
        ({"problem.owns": {"1": [0, 1, 2, 3]}}, "no setting 0. They are counted from 1"),
        ({"problem.owns": {"9": [1, 2, 3, 4]}}, "no node '9'"),
        ({"problem.dimension": 5}, "problem.owns: missing"),
        ({"problem.safe": [0, 0, 255, 0]}, "problem.safe: 255 lies outside Ω, where x3"),
        ({"problem.safe": [0, 0]}, "problem.safe: has 2 entries"),
        ({"problem.safe": 0.5}, "no whole number"),
        ({"problem.slew": 0.5}, "could never move"),
        ({"problem.slew": 0}, "problem.slew"),
        ({"constraint.lower": 253.5}, "only one whole value"),
        ({"constraint": {"kind": "ball", "radius": 1000}}, 'needs a "box"'),
        ({"method.start": 3}, "starts at problem.safe"),
        ({"method.name": "trust-region"}, "method.name: trust-region"),
        ({"method.name": "subgradient"}, "method.name: subgradient"),
        ({"mixing.kind": "trimmed"}, "mixing.kind: extremum-seeking needs"),
        ({"mixing.resolution": 0.1}, "mixing.resolution: extremum-seeking"),
        ({"problem.actuators.topic": "a"}, "a model takes the place"),
        ({"problem.live.topic": "a"}, "problem.actuators: missing"),
        (LIVE | {"problem.actuators.settle": 2}, "2 s does not fit in a round of 2 s"),
        (LIVE | {"problem.actuators.topic": "all"}, "settings 1 and 2 would both go to 'all'"),
        (LIVE | {"problem.actuators.topic": "lamp/+/{node}"}, "nothing can be sent"),
        (LIVE | {"problem.actuators.topic": "lamp/{name}"}, "placeholder"),
        (LIVE | {"problem.live.topic": "+/{node}"}, "on which settings are sent"),
        (LIVE | {"problem.live.retained": True}, "problem.live.retained"),
    ],
)
def test_a_wrong_key_is_named(keys, words):
    with pytest.raises(phimesh.InputError) as refusal:
        phimesh.Scenario.load("lamps", keys)
    assert words in str(refusal.value)


def test_only_a_plant_can_be_driven():
    with pytest.raises(phimesh.InputError, match="extremum-seeking drives a plant"):
        phimesh.Scenario.load("quartic", {"method.name": "extremum-seeking"})


def test_check_prints_what_the_guides_scenario_sends_where(tmp_path, capsys):
    cli.phimesh(["init", "lamps", "--out", str(tmp_path)], standalone_mode=False)
    (tmp_path / "real.toml").write_text(blocks("guides/lamps.md", "toml")[0])
    cli.phimesh(["check", str(tmp_path / "real.toml")], standalone_mode=False)
    output = capsys.readouterr().out
    assert "node 3 reads illuminance from zigbee2mqtt/desk-3\n" in output
    assert (
        'node 3 sends zigbee2mqtt/lamp-3/set from {"brightness": 1} to {"brightness": 254}, '
        'at most 20 apart; safe is {"brightness": 254}\n'
    ) in output
    assert "warning" not in output


def test_several_settings_share_a_payload_or_have_a_topic_each():
    keys = LIVE | {"problem.owns": {"1": [3, 1], "2": [2, 4]}, "problem.safe": [1, 2, 3, 4]}

    def safe_messages(actuators):
        plant = load_built("lamps", keys | {"problem.actuators": actuators}).problem
        return [(one.topic, one.payload([3, 1])) for one in plant.actuators["1"]]

    assert safe_messages({"topic": "v/{setting}"}) == [("v/3", b"3"), ("v/1", b"1")]
    assert safe_messages({"topic": "v/{node}", "field": "open.l{setting}"}) == [
        ("v/1", b'{"open": {"l3": 3, "l1": 1}}')
    ]


def test_nodes_with_other_seeds_do_not_fit_together():
    assert load_built("lamps").fingerprint != load_built("lamps", {"seed": 2}).fingerprint


def test_on_a_locked_broker_a_node_moves_only_its_own_actuator():
    rules = additions(built_from(phimesh.Scenario.load("lamps", LIVE)))
    assert [rule for rule in rules.nodes["2"] if "lamp/" in rule] == ["write lamp/2"]
    assert not rules.services


@pytest.mark.slow
def test_compose_starts_the_model_once(tmp_path):
    import yaml

    cli.phimesh(["compose", "lamps", "--locked", "--out", str(tmp_path)], standalone_mode=False)
    (file,) = tmp_path.glob("*compose.y*ml")
    services = yaml.safe_load(file.read_text())["services"].values()
    assert sum("model" in service.get("command", ()) for service in services) == 1
