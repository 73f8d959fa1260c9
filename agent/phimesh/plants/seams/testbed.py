"""The model's container, and what a locked broker must allow for a plant."""

from phimesh.deploy.testbed.seam import Additions
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.topics import of_node
from phimesh.plants.problem import plant_of
from phimesh.plants.wire import APPLIED, READING, SETTING


def additions(scenario: BuiltScenario) -> Additions:
    name = scenario.spec.name
    plant = plant_of(scenario)
    nodes = {node: [f"write {of_node(name, node, APPLIED)}"] for node in scenario.nodes}
    watchers = [f"read {of_node(name, None, APPLIED)}"]
    if plant.has_model:
        for node, rules in nodes.items():
            rules.append(f"write {of_node(name, node, SETTING)}")
            rules.append(f"read {of_node(name, node, READING)}")
        model = [f"read {of_node(name, None, SETTING)}", f"write {of_node(name, None, READING)}"]
        return Additions(nodes, watchers, {"model": model}, services={"model": ["model"]})
    commands = []
    for node, actuators in plant.actuators.items():
        nodes[node] += [f"write {actuator.topic}" for actuator in actuators]
        commands += [f"read {actuator.topic}" for actuator in actuators]
    # One bridge, such as Zigbee2MQTT, often serves the sensors and the actuators with one login.
    return Additions(nodes, watchers, {"sensors": commands, "actuators": commands})
