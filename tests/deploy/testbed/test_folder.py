import json
import shutil
import stat
import subprocess
import tomllib
from importlib import metadata

import pytest
import yaml

from phimesh.deploy.testbed.folder import MAX_NODES, configuration, write_testbed
from phimesh.deploy.testbed.names import service_names
from phimesh.deploy.testbed.seam import Additions
from phimesh.deploy.testbed.services import IMAGES
from phimesh.engine.inputs.source import EXAMPLES, example_names
from phimesh.engine.scenario.model import RawScenario
from tests.deploy.testbed.conftest import ROOT, tool

ODD = [
    "a",
    "A",
    "a-2",
    "${HOME}",
    "$$",
    "x: #y",
    "<<",
    "1e3",
    "yes",
    "雪",
    "☃",
    "-v",
    "l\nm",
    "b,c",
]


def services(folder):
    return yaml.safe_load((folder / "docker-compose.yml").read_text())["services"]


def test_the_checked_in_files_are_what_the_command_writes(compose, tmp_path):
    compose("testbed")
    places = configuration(RawScenario.read("testbed").build())
    assert {"docker-compose.yml", "agent/Dockerfile", "broker/mosquitto.conf"} < places.keys()
    for place in places:
        written, checked_in = (tmp_path / "out" / place).read_text(), (ROOT / place).read_text()
        assert written == checked_in, f"{place}: run `python -m dashboards.generate`"


def test_the_folder_is_a_project_with_the_same_needs(compose, tmp_path):
    compose("testbed")
    ours, theirs = (
        tomllib.loads((folder / "pyproject.toml").read_text())
        for folder in (ROOT, tmp_path / "out")
    )
    assert theirs["build-system"] == ours["build-system"]
    assert theirs["project"]["scripts"] == ours["project"]["scripts"]
    assert len(theirs["project"]["dependencies"]) == len(ours["project"]["dependencies"])
    assert (tmp_path / "out/agent/phimesh/cli/node.py").is_file()
    assert f"={IMAGES['PYTHON']}\n" in (tmp_path / "out/agent/Dockerfile").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("example", example_names())
def test_every_example_travels_with_its_files(example, tmp_path):
    built = RawScenario.read(example).having({"timing": "clocked", "seed": 9}).build()
    write_testbed(built, tmp_path, locked=True, force=False)
    assert RawScenario.read(tmp_path / "scenario").build().fingerprint == built.fingerprint
    assert len(services(tmp_path).keys() - {"model"}) == len(built.nodes) + 4
    assert ("model" in services(tmp_path)) == built.problem.has_model


def test_a_scenario_is_made_clocked_and_controllable(compose, tmp_path):
    assert "stop after" in compose("quartic", "--set=timing=lockstep", "--set=control=false")
    built = RawScenario.read(tmp_path / "out/scenario").build()
    assert built.clocked
    assert built.spec.control
    assert services(tmp_path / "out")["agent-1"]["restart"] == "on-failure"


def test_endless_drops_the_last_round(compose, tmp_path):
    compose("custom", "--endless")
    assert RawScenario.read(tmp_path / "out/scenario").build().rounds is None
    assert services(tmp_path / "out")["agent-1"]["restart"] == "unless-stopped"


def test_every_service_is_checked_restarted_and_has_bounded_logs():
    for service in services(ROOT).values():
        assert service["healthcheck"]["test"]
        assert service["restart"] == "unless-stopped"
        assert service["logging"]["options"].keys() == {"max-size", "max-file"}
        assert all(port.startswith("127.0.0.1:${") for port in service.get("ports", ()))


def test_service_names_are_distinct_host_names():
    names = service_names([*ODD, "z" * 50, "z" * 49])
    assert (names["a"], names["a-2"], names["A"]) == ("agent-a", "agent-a-2", "agent-a-3")
    assert len(set(names.values())) == len(names)
    assert all(n.isascii() and n.replace("-", "").isalnum() and len(n) < 64 for n in names.values())


def test_odd_names_stay_text(compose, tmp_path):
    compose("custom", f"--set=network.nodes={json.dumps(ODD)}", "--locked")
    out = tmp_path / "out"
    commands = [s["command"] for name, s in services(out).items() if name.startswith("agent-")]
    assert [words[2] for words in commands] == [f"--id={n.replace('$', '$$')}" for n in ODD]
    scraped = out / "dashboards/prometheus/prometheus.yml"
    targets = yaml.safe_load(scraped.read_text())["scrape_configs"][0]["static_configs"]
    assert [target["labels"]["node"] for target in targets] == ODD
    subprocess.run([tool("promtool"), "check", "config", scraped], check=True)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (f"network.nodes={MAX_NODES + 1}", f"at most {MAX_NODES}"),
        (r'network.nodes=["a", "b", "c\u0000"]', "NUL"),
    ],
)
def test_what_cannot_run_is_refused_before_anything_is_written(compose, tmp_path, setting, words):
    assert words in compose("custom", f"--set={setting}", status=2)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_only_force_replaces_a_testbed_and_it_leaves_nothing_stale(compose, tmp_path):
    compose("custom", "--locked")
    (tmp_path / "out/.env").write_text("mine")
    assert "--force" in compose("testbed", status=2)
    assert "would replace" in compose("out/scenario", "--force", status=2)
    compose("testbed", "--force")
    assert not (tmp_path / "out/secrets").exists()
    assert not (tmp_path / "out/broker/acl").exists()
    assert (tmp_path / "out/.env").read_text() == "mine"


def test_not_even_force_replaces_another_project(compose, tmp_path):
    (tmp_path / "out/agent").mkdir(parents=True)
    (tmp_path / "out/agent/Dockerfile").write_text("mine")
    assert "agent/Dockerfile, which phimesh did not" in compose("testbed", "--force", status=2)
    assert (tmp_path / "out/agent/Dockerfile").read_text() == "mine"


def test_a_users_file_named_like_an_example_is_not_taken_for_it(compose, tmp_path):
    shutil.copy(EXAMPLES / "testbed.toml", tmp_path)
    compose("testbed.toml")
    assert "/scenario/scenario.toml" in services(tmp_path / "out")["agent-1"]["command"]


@pytest.mark.parametrize("umask", [0o000, 0o077])
def test_containers_can_read_their_files_and_nobody_else_the_passwords(compose, tmp_path, umask):
    said, out = compose("custom", "--locked", umask=umask), tmp_path / "out"
    assert stat.S_IMODE((out / "secrets").stat().st_mode) == 0o700
    for name in ("broker", "dashboards", "scenario", "secrets"):
        assert all(path.stat().st_mode & stat.S_IROTH for path in (out / name).rglob("*"))
    password = (out / "secrets/agent-1").read_bytes().strip()
    holders = [p for p in out.rglob("*") if p.is_file() and password in p.read_bytes()]
    assert holders == [out / "secrets/agent-1"]
    assert password.decode() not in said


def test_every_mount_from_the_host_is_labelled_for_selinux(compose, tmp_path):
    compose("custom", "--locked")
    found = services(tmp_path / "out").values()
    mounts = [v for service in found for v in service.get("volumes", ()) if v.startswith("./")]
    assert all(mount.endswith(":ro,z") for mount in mounts)
    assert all((tmp_path / "out" / mount.partition(":")[0]).exists() for mount in mounts)
    assert "./secrets/agent-1:/run/secrets/agent-1:ro,z" in mounts
    assert not any("secrets" in service for service in found)


def test_a_package_that_the_image_lacks_is_named_with_the_way_to_add_it(compose):
    said = compose("custom", "--set=problem.metrics.size=numpy.linalg:norm")
    assert f'PHIMESH_EXTRA_PACKAGES="numpy=={metadata.version("numpy")}"' in said
    assert "out/wheels" in said


@pytest.mark.parametrize(("host", "warns"), [("HomeAssistant.local", True), ("local.lan", False)])
def test_a_broker_that_only_mdns_finds_brings_a_warning(compose, host, warns):
    assert ("cannot resolve" in compose("home", f"--broker=mqtt://{host}")) == warns


def test_an_application_adds_a_service_with_a_login_and_rules(monkeypatch, tmp_path):
    more = Additions(
        nodes={"1": ["write lamp/1"]}, users={"rig": ["read lamp/+"]}, services={"rig": ["rig"]}
    )
    monkeypatch.setattr("phimesh.deploy.testbed.folder.additions_for", lambda *_: [more])
    write_testbed(RawScenario.read("testbed").build(), tmp_path, locked=True, force=False)
    assert services(tmp_path)["rig"]["command"][:3] == ["rig", "testbed", "--username=rig"]
    assert (tmp_path / "secrets/rig").is_file()
    rules = (tmp_path / "broker/acl").read_text().split("\n\n")
    assert "user agent-1\n" in rules[0] and rules[0].endswith("topic write lamp/1")
    assert rules[-1] == "user rig\ntopic read lamp/+\n"
