"""The broker's configuration: open, or locked with a password and access rules for each user."""

import base64
import hashlib
import secrets
from collections import defaultdict
from collections.abc import Mapping, Sequence

from phimesh.deploy.launch.private_broker import MAX_PACKET_BYTES
from phimesh.deploy.testbed.seam import Additions
from phimesh.engine.errors import InputError
from phimesh.engine.inputs.names import is_legible
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire import topics

_LEAVES = "state", "status", "estimate"
# Mosquitto's own figures. The passwords are random, so more iterations would add nothing.
_ITERATIONS = 101
_SALT_BYTES = 12

_COMMON = f"""\
listener 1883
# With Nagle's algorithm, a state message waits for the one before it to be acknowledged.
set_tcp_nodelay true
max_packet_size {MAX_PACKET_BYTES}
# Agents announce themselves on each connect, so a stored status could only mislead.
persistence false
log_dest stdout
# The health check would fill the log.
connection_messages false
"""
_OPEN = "allow_anonymous true\n"
_LOCKED = """\
allow_anonymous false
password_file /run/secrets/passwords
acl_file /mosquitto/config/acl
"""


def configuration(locked: bool) -> str:
    return _COMMON + (_LOCKED if locked else _OPEN)


def _peer_topics(scenario: BuiltScenario, node: str) -> list[str]:
    name = scenario.spec.name
    network = scenario.network
    if scenario.wiring is not None:  # any node may become a neighbour
        return [topics.of_node(name, None, leaf) for leaf in ("state", "status")]
    return [
        *(topics.of_node(name, peer, "state") for peer in network.in_neighbours(node)),
        *(topics.of_node(name, peer, "status") for peer in (node, *network.neighbours(node))),
    ]


def permissions(
    scenario: BuiltScenario, services: Mapping[str, str], additions: Sequence[Additions]
) -> dict[str, list[str]]:
    """What each user may do. An agent's user name is that of its service."""
    name = scenario.spec.name
    users = defaultdict[str, list[str]](list)
    for node, user in services.items():
        users[user] = _node_rules(scenario, node)
    watch = [f"read {topics.of_node(name, None, leaf)}" for leaf in _LEAVES]
    feeds = [topic for device in scenario.problem.devices.values() for topic in device.topics]
    users["monitor"] = [*watch, *(f"read {topic}" for topic in feeds)]
    users["operator"] = [*watch, f"write {topics.control(name)}"]
    users["health"] = []
    if feeds:
        # A wildcard in a sensor's topic must not let a device speak for a node.
        users["sensors"] = [f"deny {topics.ROOT}/{topics.escape(name)}/#"]
        users["sensors"] += [f"write {topic}" for topic in feeds]
    for more in additions:
        for node, rules in more.nodes.items():
            users[services[node]] += rules
        for user in "monitor", "operator":
            users[user] += more.watchers
        for user in (*more.services, *more.users):
            users[user] += more.users.get(user, ())
    return {user: list(dict.fromkeys(rules)) for user, rules in users.items()}


def _node_rules(scenario: BuiltScenario, node: str) -> list[str]:
    name = scenario.spec.name
    heard = [*_peer_topics(scenario, node), topics.control(name)]
    if device := scenario.problem.devices.get(node):
        heard += device.topics
    return [
        *(f"write {topics.of_node(name, node, leaf)}" for leaf in _LEAVES),
        *(f"read {topic}" for topic in heard),
    ]


def access_rules(users: Mapping[str, list[str]]) -> str:
    return "\n".join(
        f"user {user}\n" + "".join(_line(user, rule) for rule in rules)
        for user, rules in users.items()
    )


def _line(user: str, rule: str) -> str:
    """The file has a rule on each line, and no way to quote."""
    topic = rule.partition(" ")[2]
    if not is_legible(topic):
        raise InputError(
            f"--locked: an access rule cannot name {topic!r}, a topic of {user}. "
            "Remove its control characters, and spaces at its ends."
        )
    return f"topic {rule}\n"


def password_file(passwords: Mapping[str, str]) -> str:
    """Salted PBKDF2-SHA512, in the form that `mosquitto_passwd` writes."""
    lines = []
    for user, password in passwords.items():
        salt = secrets.token_bytes(_SALT_BYTES)
        key = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
        encoded = "$".join(base64.b64encode(part).decode() for part in (salt, key))
        lines.append(f"{user}:$7${_ITERATIONS}${encoded}\n")
    return "".join(lines)
