import subprocess

import yaml

from phimesh.deploy.testbed.prometheus import alerts
from phimesh.engine.scenario.model import RawScenario
from tests.deploy.testbed.conftest import ROOT, tool

CASES = ROOT / "tests/deploy/testbed/alert_cases.yml"


def rules(**keys):
    (group,) = alerts(RawScenario.read("testbed").having(keys).build())["groups"]
    return {rule["alert"]: rule for rule in group["rules"]}


def test_promtool_accepts_the_configuration():
    file = ROOT / "dashboards/prometheus/prometheus.yml"
    subprocess.run([tool("promtool"), "check", "config", file], check=True)


def test_each_alert_fires_and_clears():
    subprocess.run([tool("promtool"), "test", "rules", CASES], check=True)
    checks = [
        c for case in yaml.safe_load(CASES.read_text())["tests"] for c in case["alert_rule_test"]
    ]
    for fired in (True, False):
        assert {c["alertname"] for c in checks if ("exp_alerts" in c) == fired} == rules().keys()


def test_the_limits_follow_the_scenario():
    assert "[300s]" in rules(rate_hz=0.01)["RoundsStalled"]["expr"]
    wide = rules(**{"constraint.lower": -500, "constraint.upper": 500})
    assert wide["ConsensusLost"]["expr"].endswith("> 50")
