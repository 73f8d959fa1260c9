"""What a locked broker must allow for tags, `@site`, sensors' statuses and Home Assistant."""

from phimesh.deploy.testbed.seam import Additions
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.wire.topics import of_node
from phimesh.locate.live.device_status import status_topics
from phimesh.locate.live.unlisted import Unlisted
from phimesh.locate.scenario import has_site
from phimesh.locate.site.home_assistant import PREFIX, identifier
from phimesh.locate.topics import SITE, of_site

_STEADY = "steady", "steady/+"
_OF_TAGS = "estimate/+", *_STEADY


def additions(scenario: BuiltScenario) -> Additions:
    name = scenario.spec.name
    site = [f"read {of_site(name, '#')}"] if has_site(scenario) else []
    statuses = [topic for own in status_topics(scenario).values() for topic in own]
    hear_statuses = [f"read {topic}" for topic in statuses]
    users = {}
    if scenario.problem.devices:
        users["monitor"] = hear_statuses + [f"read {topic}" for topic in Unlisted(scenario).topics]
        users["sensors"] = [f"write {topic}" for topic in statuses]
        users["home-assistant"] = [
            *(f"read {of_node(name, None, leaf)}" for leaf in ("status", *_STEADY)),
            *site,
            f"read {PREFIX}/#",
            f"write {PREFIX}/status",
        ]
    return Additions(
        nodes={node: _node_rules(scenario, node) + hear_statuses for node in scenario.nodes},
        watchers=[*(f"read {of_node(name, None, leaf)}" for leaf in _OF_TAGS), *site],
        users=users,
    )


def _node_rules(scenario: BuiltScenario, node: str) -> list[str]:
    name = scenario.spec.name
    devices = [identifier(name, node, tag) for tag in scenario.problem.tags or (None,)]
    rules = [f"write {of_node(name, node, leaf)}" for leaf in _OF_TAGS]
    rules.append(f"read {of_node(name, node, 'steady/#')}")  # to remove the devices of old tags
    if has_site(scenario):
        devices.append(identifier(name, SITE))
        rules.append(f"readwrite {of_site(name, '#')}")
    return rules + [f"write {PREFIX}/+/{device}/+/config" for device in devices]
