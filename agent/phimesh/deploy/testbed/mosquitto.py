"""The broker's configuration: open, or locked with a password and access rules for each user."""

import base64
import hashlib
import secrets
from collections.abc import Mapping

from phimesh.deploy.launch.private_broker import MAX_PACKET_BYTES
from phimesh.engine.errors import InputError
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire import topics
from phimesh.locate import topics as site_topics
from phimesh.locate.scenario import has_site
from phimesh.locate.site import home_assistant

_FOR_HOME_ASSISTANT = ("status", "steady", "steady/+")
_LEAVES = ("state", "estimate", "estimate/+", *_FOR_HOME_ASSISTANT)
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


def _sensor_topics(scenario: BuiltScenario) -> dict[str, list[str]]:
    found = {node: device.topics for node, device in scenario.problem.devices.items()}
    for node, topic in ((n, t) for n, own in found.items() for t in own):
        # The file has a rule on each line, and no way to quote.
        if not topic.isprintable() or topic != topic.strip():
            raise InputError(
                f"--locked: an access rule cannot name {topic!r}, the topic of sensor {node!r}. "
                "Remove its control characters, and spaces at its ends."
            )
    return found


def _discovery_topics(scenario: BuiltScenario, node: str) -> list[str]:
    tags = scenario.problem.tags or (None,)
    devices = (home_assistant.identifier(scenario.spec.name, node, tag) for tag in tags)
    return [f"{home_assistant.PREFIX}/+/{device}/+/config" for device in devices]


def _site_rules(scenario: BuiltScenario) -> list[str]:
    name = scenario.spec.name
    group = home_assistant.identifier(name, site_topics.SITE)
    rules = [
        f"readwrite {site_topics.of_site(name, '#')}",
        f"write {home_assistant.PREFIX}/+/{group}/+/config",
    ]
    return rules * has_site(scenario)


def _peer_topics(scenario: BuiltScenario, node: str) -> list[str]:
    name = scenario.spec.name
    network = scenario.network
    if scenario.wiring is not None:  # any node may become a neighbour
        return [topics.of_node(name, None, leaf) for leaf in ("state", "status")]
    return [
        *(topics.of_node(name, peer, "state") for peer in network.in_neighbours(node)),
        *(topics.of_node(name, peer, "status") for peer in (node, *network.neighbours(node))),
    ]


def permissions(scenario: BuiltScenario, services: Mapping[str, str]) -> dict[str, list[str]]:
    """What each user may do. An agent's user name is that of its service."""
    name = scenario.spec.name
    sensors = _sensor_topics(scenario)
    users = {}
    for node, user in services.items():
        own = [topics.of_node(name, node, leaf) for leaf in _LEAVES]
        heard = [*_peer_topics(scenario, node), topics.control(name), *sensors.get(node, ())]
        heard.append(topics.of_node(name, node, "steady/#"))  # to remove the devices of old tags
        users[user] = [
            *(f"write {topic}" for topic in (*own, *_discovery_topics(scenario, node))),
            *(f"read {topic}" for topic in heard),
            *_site_rules(scenario),
        ]
    site = [f"read {site_topics.of_site(name, '#')}"] * has_site(scenario)
    watch = [*(f"read {topics.of_node(name, None, leaf)}" for leaf in _LEAVES), *site]
    feeds = list(dict.fromkeys(topic for own in sensors.values() for topic in own))
    users["monitor"] = [*watch, *(f"read {topic}" for topic in feeds)]
    users["operator"] = [*watch, f"write {topics.control(name)}"]
    users["health"] = []
    if feeds:
        # A wildcard in a sensor's topic must not let a device speak for a node.
        users["sensors"] = [f"deny {topics.ROOT}/{topics.escape(name)}/#"]
        users["sensors"] += [f"write {topic}" for topic in feeds]
        users["home-assistant"] = [
            *(f"read {topics.of_node(name, None, leaf)}" for leaf in _FOR_HOME_ASSISTANT),
            *site,
            f"read {home_assistant.PREFIX}/#",
            f"write {home_assistant.PREFIX}/status",
        ]
    return users


def access_rules(users: Mapping[str, list[str]]) -> str:
    return "\n".join(
        f"user {user}\n" + "".join(f"topic {rule}\n" for rule in rules)
        for user, rules in users.items()
    )


def password_file(passwords: Mapping[str, str]) -> str:
    """Salted PBKDF2-SHA512, in the form that `mosquitto_passwd` writes."""
    lines = []
    for user, password in passwords.items():
        salt = secrets.token_bytes(_SALT_BYTES)
        key = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
        encoded = "$".join(base64.b64encode(part).decode() for part in (salt, key))
        lines.append(f"{user}:$7${_ITERATIONS}${encoded}\n")
    return "".join(lines)
