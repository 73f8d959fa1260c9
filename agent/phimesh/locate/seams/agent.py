from phimesh.engine.protocol.attachment import Attachment, Mount, Traffic
from phimesh.engine.protocol.estimates import ESTIMATE_SECONDS
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.locate.live.attachment import live_attachments
from phimesh.locate.live.device_status import DeviceStatuses
from phimesh.locate.live.tag_topics import TagTopics
from phimesh.locate.scenario import can_be_taught, has_site
from phimesh.locate.sensors.problem import discover_of
from phimesh.locate.site.attachment import SiteAttachment
from phimesh.locate.site.deadband import NEWS_SECONDS
from phimesh.locate.site.election import CLAIM_SECONDS
from phimesh.locate.site.node_devices import NodeDevices
from phimesh.locate.site.speaker import PRESENCE_SECONDS
from phimesh.locate.teaching.attachment import pupil_for

# So many discovered tags are taken to be present at once. Those that are away cost little.
USUAL_DISCOVERED = 32


def attachments(agent: Mount) -> list[Attachment]:
    scenario = agent.scenario
    speaks_for_site = "site" in agent.flags or has_site(scenario)
    attached: list[Attachment] = [TagTopics(agent), pupil_for(agent)]
    if speaks_for_site:
        attached.append(SiteAttachment(agent))
    if "home_assistant" in agent.flags:
        attached.append(NodeDevices(agent, wanted=not speaks_for_site))
    attached += live_attachments(agent)  # last, as the sensor takes whatever is left
    return attached


def traffic(scenario: BuiltScenario, node: str) -> Traffic:
    """A sensor's own readings come on top."""
    device = scenario.problem.devices.get(node)
    subscriptions = len(set(device.topics)) if device else 0
    tags = len(scenario.problem.tags)
    if discover_of(scenario.problem):
        tags += USUAL_DISCOVERED
    estimates = min(scenario.spec.rate_hz, 1 / ESTIMATE_SECONDS) * tags
    if not has_site(scenario):
        return Traffic(subscriptions, sent=estimates)
    # The speaker's claim, and each tag's `where` and `presence`, which every node hears.
    site = 1 / CLAIM_SECONDS + max(tags, 1) * (1 / NEWS_SECONDS + 1 / PRESENCE_SECONDS)
    subscriptions += 1 + len(DeviceStatuses(scenario, scenario.nodes).topics)
    if can_be_taught(scenario):
        subscriptions += 1
    return Traffic(subscriptions, sent=estimates + site, received=site)
