"""The files of the app for Home Assistant OS. tests/containers runs its image."""

import json
import re

import pytest
import yaml

import phimesh
from phimesh.engine.errors import InputError
from phimesh.engine.scenario.model import RawScenario
from phimesh.locate.scenario import has_position, room_names
from phimesh.locate.service import app
from tests.live import ROOT, blocks

CONFIG = yaml.safe_load((ROOT / "config.yaml").read_text())
# From developers.home-assistant.io/docs/apps/configuration: the keys in use, and their types.
REQUIRED = {"name": str, "version": str, "slug": str, "description": str, "arch": list}
OPTIONAL = {
    "services": list,
    "map": list,
    "ingress": bool,
    "panel_icon": str,
    "watchdog": str,
    "tmpfs": bool,
    "timeout": int,
    "options": dict,
    "schema": dict,
}
MOSQUITTO = {"host": "core-mosquitto", "port": 1883, "ssl": False, "username": "addons"}


def options(**given):
    return app.AppOptions(**CONFIG["options"] | given)


def test_the_app_is_described_as_the_supervisor_documents():
    assert REQUIRED.keys() <= CONFIG.keys()
    assert all(type(value) is (REQUIRED | OPTIONAL)[key] for key, value in CONFIG.items())
    assert CONFIG["version"] == phimesh.__version__
    assert set(CONFIG["arch"]) <= {"aarch64", "amd64"}
    assert all(re.fullmatch("mqtt:(want|need)", service) for service in CONFIG["services"])
    assert CONFIG["watchdog"] == f"tcp://[HOST]:[PORT:{app.INGRESS_PORT}]"
    assert yaml.safe_load((ROOT / "repository.yaml").read_text())["name"]


def test_the_options_are_those_that_its_start_reads():
    schema = CONFIG["schema"]
    for model, types in (app.AppOptions, schema), (app.Receiver, schema["receivers"][0]):
        optional = {key: str(kind).endswith("?") for key, kind in types.items()}
        assert optional == {key: not one.is_required() for key, one in model.model_fields.items()}
    # An option that has a default is never optional.
    assert CONFIG["options"].keys() == {k for k, kind in schema.items() if str(kind)[-1] != "?"}


def test_its_image_is_built_as_an_agents_is():
    def steps(path):
        return [line for line in path.read_text().splitlines() if line and line[0] != "#"][:-2]

    assert steps(ROOT / "Dockerfile") == steps(ROOT / "agent/Dockerfile")


def test_the_manuals_options_make_a_home_with_no_coordinates(tmp_path):
    given = yaml.safe_load(blocks("service.md", "yaml")[0])
    given["receivers"].append({"name": 'a, "b"', "room": "Кухня"})
    built = RawScenario.read(app.write_scenario(options(**given), tmp_path)).build()
    assert room_names(built) == ["Kitchen", "Living room", "Кухня"] and not has_position(built)
    assert len(built.nodes) == 4 and 'a, "b"' in built.nodes


def test_a_first_start_says_what_to_fill_in(tmp_path):
    with pytest.raises(InputError, match="Configuration tab"):
        app.write_scenario(options(), tmp_path)


def test_the_broker_is_waited_for_unless_one_is_given(monkeypatch):
    monkeypatch.setattr(app, "BROKER_PAUSE_SECONDS", 0)
    found = json.dumps({"result": "ok", "data": MOSQUITTO | {"password": "secret"}})
    answers = iter(["<html>", '{"result": "error"}', found])
    assert app.broker_variables(options(), answers.__next__) == {
        "PHIMESH_BROKER": "mqtt://core-mosquitto:1883",
        "PHIMESH_USERNAME": "addons",
        "PHIMESH_PASSWORD": "secret",
    }
    own = app.broker_variables(options(broker="mqtt://nas"), answers.__next__)
    assert own == {"PHIMESH_BROKER": "mqtt://nas"}
    with pytest.raises(InputError, match="Mosquitto broker app") as refusal:
        app.broker_variables(options(), lambda: '{"data": {"password": "secret"}}')
    assert "secret" not in str(refusal.value)
