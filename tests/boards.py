"""The dashboards' queries, as Grafana would send them to Prometheus."""

import json

from tests.live import ROOT

BOARDS = [json.loads(p.read_text()) for p in ROOT.glob("dashboards/grafana/dashboards/*.json")]
# These are empty, and say why, where there is no tracker, no live sensor or no shared limit.
SENSING = {"Uncertainty", "Readings", "Violation"}
# And these, where there is no plant.
OF_A_PLANT = {"Measured total", "Applied settings", "Measured costs"}


def queries(wanted):
    """Those of the panels and annotations for which `wanted` is true."""
    parts = [p for b in BOARDS for p in (*b["panels"], *b["annotations"].get("list", ()))]
    written = [t for part in filter(wanted, parts) for t in part.get("targets", [part])]
    return {
        t["expr"]
        .replace("$node", node)
        .replace("$coordinate", x)
        .replace("$__rate_interval", "4s")
        .replace("$__interval", "4s")
        for t in written
        if "expr" in t
        for node, x in ((".+", "x1"), ("(2|5)", "x2"))  # as Grafana writes All, and two nodes
    }
