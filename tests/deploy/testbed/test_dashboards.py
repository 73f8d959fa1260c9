"""What can be known without Grafana. The SDK's models are made from its schema."""

import json
import re
import time
import urllib.parse
import urllib.request
from itertools import product
from pathlib import PurePosixPath

import pytest
import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from dashboards.generate import ANNOTATION_OPTIONS, dashboards
from phimesh.deploy.launch.private_broker import free_port
from phimesh.deploy.testbed.folder import FILES
from tests.boards import queries
from tests.deploy.testbed.conftest import ROOT, tool

GRAFANA = ROOT / "dashboards/grafana"


def read(path):
    return yaml.safe_load(path.read_text())


@pytest.fixture(params=["home.json", "faults.json"])
def board(request):
    return json.loads((GRAFANA / "dashboards" / request.param).read_text())


def charts(board):
    return [panel for panel in board["panels"] if panel["type"] != "row"]


def test_the_packaged_dashboards_are_what_the_code_generates():
    packaged = {path.name: path.read_text() for path in FILES.glob("grafana/dashboards/*")}
    assert packaged == dashboards(), "run `python -m dashboards.generate`"


def test_the_schema_knows_every_key(board):
    """A key that the models do not know is lost on the way through them."""
    register_default_plugins()
    for annotation, key in product(board["annotations"].get("list", ()), ANNOTATION_OPTIONS):
        del annotation[key]
    assert json.loads(JSONEncoder().encode(Dashboard.from_json(board))) == board


def test_each_panel_has_a_unit_a_description_and_a_place_of_its_own(board):
    cells = []
    for panel in charts(board):
        assert panel["fieldConfig"]["defaults"]["unit"]
        assert re.fullmatch(r".{20,100}\.", panel["description"])
    for panel in board["panels"]:
        x, y, w, h = (panel["gridPos"][key] for key in "xywh")
        assert x + w <= 24
        cells += product(range(x, x + w), range(y, y + h))
    assert len(set(cells)) == len(cells)
    assert len({panel["id"] for panel in board["panels"]}) == len(board["panels"])


def test_every_variable_in_a_query_is_defined(board):
    defined = {variable["name"] for variable in board["templating"]["list"]}
    used = set(re.findall(r"\$\{?([a-z]\w*)", json.dumps([board["panels"], board["links"]])))
    assert "node" in used
    assert used == defined


def test_the_data_source_is_the_provisioned_one(board):
    (source,) = read(GRAFANA / "datasources/prometheus.yml")["datasources"]
    users = [*charts(board), *board["templating"]["list"], *board["annotations"].get("list", ())]
    assert {user["datasource"]["uid"] for user in users} == {source["uid"]}
    assert "__inputs" not in board
    scraping = read(ROOT / "dashboards/prometheus/prometheus.yml")["global"]
    assert source["jsonData"]["timeInterval"] == scraping["scrape_interval"]
    assert source["url"] == "http://prometheus:9090"


def test_grafana_finds_its_files_and_allows_the_refresh(board):
    service = read(ROOT / "docker-compose.yml")["services"]["grafana"]
    mounts = {v.split(":")[1]: ROOT / v.split(":")[0] for v in service["volumes"]}
    (provider,) = read(mounts["/etc/grafana/provisioning/dashboards"] / "phimesh.yml")["providers"]
    assert mounts[provider["options"]["path"]] == GRAFANA / "dashboards"
    assert mounts["/etc/grafana/provisioning/datasources"] == GRAFANA / "datasources"
    settings = service["environment"]
    home = PurePosixPath(settings["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert (mounts[str(home.parent)] / home.name).is_file()
    assert board["refresh"] in board["timepicker"]["refresh_intervals"]
    assert int(board["refresh"][:-1]) >= int(settings["GF_DASHBOARDS_MIN_REFRESH_INTERVAL"][:-1])


def test_panels_that_fail_without_a_series_get_one_even_from_an_empty_prometheus(start, tmp_path):
    """A state timeline with none says "Data does not have a time field", and an XY chart "Err"."""
    address, now = f"127.0.0.1:{free_port()}", time.time()
    (tmp_path / "empty.yml").write_text("{}")
    options = f"--web.listen-address={address}", f"--storage.tsdb.path={tmp_path / 'data'}"
    server = start(f"--config.file={tmp_path}/empty.yml", *options, program=[tool("prometheus")])
    server.says("ready to receive web requests")

    def series(query):
        asked = urllib.parse.urlencode({"query": query, "start": now - 9, "end": now, "step": 1})
        with urllib.request.urlopen(f"http://{address}/api/v1/query_range?{asked}") as answer:
            return len(json.load(answer)["data"]["result"])

    counts = {query: series(query) for query in queries(lambda panel: True)}
    fragile = queries(lambda panel: panel.get("type") in ("state-timeline", "xychart"))
    assert len(fragile) >= 8
    assert all(counts[query] == 1 for query in fragile)


def test_colours_and_marks_are_ones_that_grafana_draws():
    for path in (ROOT / "dashboards/grafana/dashboards").glob("*.json"):
        board = json.loads(text := path.read_text())
        assert '"transparent"' not in text.replace('"transparent": ', "")
        for marks in board["annotations"].get("list", ()):
            assert "max_over_time" in marks["expr"] and int(marks["step"].rstrip("s")) >= 15
