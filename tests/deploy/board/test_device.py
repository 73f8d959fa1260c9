"""`phimesh device`: what it refuses, and what it leaves alone."""

import re
import runpy

import pytest

from phimesh.deploy.board.limits import key_flaws
from phimesh.engine.errors import InputError
from phimesh.engine.scenario.method_keys import MixingSpec
from phimesh.engine.scenario.model import RawScenario
from tests.deploy.board.folders import device, write_scenario

RING = [[1, 2], [2, 3], [3, 4], [4, 1]]
ALL = [[a, b] for a in range(1, 5) for b in range(1, 5) if a != b]


@pytest.mark.parametrize(
    ("key", "keys"),
    [
        ("timing", {"timing": "lockstep"}),
        ("problem.kind", {"problem": {"kind": "targets"}}),
        ("problem.dimension", {"problem__dimension": 7}),
        ("problem.query_noise", {"problem__query_noise": 0.1}),
        ("constraint.kind", {"constraint": {"kind": "l1", "radius": 3}}),
        ("constraint", {"constraint__upper": 1e9}),
        ("method.name", {"method__name": "trust-region"}),
        ("method.estimator", {"method__estimator": "central"}),
        ("method.directions", {"method__directions": 2}),
        ("method.smoothing", {"constraint__upper": 1e5}),
        ("mixing.kind", {"mixing__kind": "plain"}),
        ("mixing.kind", {"mixing__kind": "trimmed"}),
        ("network.graphs", {"network": {"nodes": 4, "graphs": "costs.py:graph"}}),
        ("network.positions", {"network__topology": "radio", "network__positions": "waypoints"}),
        ("mixing.resolution", {"mixing__resolution": 0.01}),
        ("network.rewire", {"network__rewire": True}),
        ("network.topology", {"network__nodes": 10}),
        ("network.graphs", {"network": {"graphs": [RING] * 17}}),
        ("network.graphs", {"network": {"graphs": [ALL] * 9}}),
    ],
)
def test_what_a_board_cannot_run_is_refused_by_its_key(tmp_path, key, keys):
    with pytest.raises(InputError, match=rf"lab.toml: {re.escape(key)}: .*board"):
        device(write_scenario(tmp_path, **keys), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_key_that_the_board_has_never_heard_of_is_refused():
    class Later(MixingSpec):
        novel: int = 0

    assert list(key_flaws(Later(), "mixing.")) == []
    assert next(key_flaws(Later(novel=1), "mixing.")).startswith("mixing.novel: ")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"node": "9"}, "no node '9'"),
        ({"broker": "mqtts://127.0.0.1"}, "no TLS"),
        ({"broker": "mqtt://[::1]"}, "no IPv6"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, said):
    with pytest.raises(InputError, match=said):
        device(write_scenario(tmp_path), tmp_path / "out", **options)


def test_the_users_files_are_kept(tmp_path, capsys):
    path = write_scenario(tmp_path)
    out = device(path, tmp_path / "out")
    assert "injects none of the scenario's faults" in capsys.readouterr().out
    (out / "sensor.py").write_text("mine")
    device(path, out, "--set=method.step=0.125")
    assert runpy.run_path(out / "settings.py")["STEP"] == 0.125
    with (out / "main.py").open("a") as file:
        file.write("# mine too\n")
    with pytest.raises(InputError, match=r"main\.py.*--force"):
        device(path, out)
    assert "mine too" in (out / "main.py").read_text()
    device(path, out, "--force")
    assert "mine too" not in (out / "main.py").read_text()
    assert (out / "sensor.py").read_text() == "mine"


def test_a_password_is_written_only_on_request(tmp_path, capsys):
    path, url = write_scenario(tmp_path), "mqtt://ann:hunter2@127.0.0.1"
    out = device(path, tmp_path / "out", broker=url)
    assert not any(b"hunter2" in file.read_bytes() for file in out.iterdir())
    device(path, out, "--write-password", broker=url)
    assert runpy.run_path(out / "login.py")["PASSWORD"] == "hunter2"
    assert (out / "login.py").stat().st_mode & 0o077 == 0
    assert "hunter2" not in capsys.readouterr().out


def test_names_stay_text_and_readings_are_published_as_the_scenario_says(tmp_path):
    name = "Küche'\\{x}"
    (tmp_path / "sensors.csv").write_text(f"sensor,x,y\n{name},0,0\nb,5,0\nc,0,5\n", "utf-8")
    live = {"topic": "tele/{node}", "field": "SR04.Distance", "scale": 0.01}
    problem = {"kind": "ranges", "sensors": "sensors.csv", "live": live}
    path = write_scenario(tmp_path, problem=problem, network={})
    settings = runpy.run_path(device(path, tmp_path / "out", node=name) / "settings.py")
    assert settings["NAME"].decode() == name
    _, before, after, scale, _ = settings["ECHO"]
    payload = before + str(2.5 / scale).encode() + after
    assert RawScenario.read(path).build().problem.devices[name].read(payload) == 2.5
