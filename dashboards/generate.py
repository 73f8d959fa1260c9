"""Write the dashboards into the package, and the bundled testbed into the repository.

Run `python -m dashboards.generate` after changing this folder's Python or deploy/testbed.
"""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from dashboards import boards
from phimesh.deploy.testbed.folder import FILES, configuration, write_files
from phimesh.deploy.testbed.services import IMAGES
from phimesh.engine.scenario.model import RawScenario

# Options of the Prometheus data source, which the SDK's model of an annotation does not cover.
# Grafana joins samples into one mark only if they are at most a step apart, and on a long range it
# asks for fewer. This step holds for about an hour, and the query catches faults between samples.
ANNOTATION_OPTIONS = {"step": "30s", "titleFormat": "{{kind}}"}
# Without a version, Grafana takes an XY chart's options for those of its beta, and migrates them.
PLUGIN_VERSION = IMAGES["GRAFANA"].partition(":")[2]


def dashboards() -> dict[str, str]:
    """The JSON of each, by its file's name."""
    texts = {}
    for name, board in (("home.json", boards.home()), ("faults.json", boards.faults())):
        content = json.loads(JSONEncoder().encode(board.build()))
        for annotation in content["annotations"].get("list", ()):
            annotation |= ANNOTATION_OPTIONS
        for panel in content["panels"]:
            if panel["type"] == "xychart":
                panel["pluginVersion"] = PLUGIN_VERSION
        texts[name] = json.dumps(content, indent=1, sort_keys=True, ensure_ascii=False) + "\n"
    return texts


if __name__ == "__main__":
    write_files(FILES / "grafana" / "dashboards", dashboards())
    write_files(Path(__file__).parent.parent, configuration(RawScenario.read("testbed").build()))
