"""Input of an absurd size is refused under a stated limit, and numbers are read as people write."""

import pytest

import phimesh
from phimesh.cli.options import read_scenario
from phimesh.engine.inputs.source import EXAMPLES, parse_assignments, read_toml
from tests.live import command

DEEP, LONG = "nested 32 deep at most", "300 digits at most"
PARTS = ["a"] * 100_000
VALUES = {
    "list": ("[" * 5000 + "]" * 5000, DEEP),
    "short list": ("[" * 40 + "]" * 40, DEEP),
    "table": ("{a=" * 5000 + "1" + "}" * 5000, DEEP),
    "inline key": ("{" + ".".join(PARTS) + "=1}", DEEP),
    "integer": ("9" * 5000, LONG),
    "negative": ("-" + "9_" * 5000 + "9", LONG),
    "hexadecimal": ("0x" + "f" * 5000, LONG),
}
FILES = {name: (f"seed = {value}", words) for name, (value, words) in VALUES.items()} | {
    "key": (".".join(PARTS) + " = 1", DEEP),
    "quoted key": (" . ".join(['"#"', "'.'"] * 50_000) + " = 1", DEEP),
    "header": (f"[{'.'.join(PARTS)}]", DEEP),
    "open strings": ('x = "\\' * 200_000, "not valid TOML"),
    "many keys": ("\n".join(f"key{k} = 1" for k in range(20_000)), "unknown key"),
    "long key": ("k" * 100_000 + " = 1", "unknown key"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file(tmp_path, name):
    text, words = FILES[name]
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(phimesh.InputError, match=rf"s\.toml.*{words}") as error:
        phimesh.Scenario.load(tmp_path / "s.toml")
    assert len(str(error.value)) < 3000


@pytest.mark.parametrize("name", VALUES)
def test_a_value_of_set(name):
    value, words = VALUES[name]
    with pytest.raises(phimesh.InputError, match=rf"--set method\.options\.x: .*{words}"):
        parse_assignments([f"method.options.x={value}"])


@pytest.mark.parametrize(
    ("key", "words"),
    [(".".join(PARTS), DEEP), ("network.graphs." + "9" * 5000, "no"), ("network.graphs.²", "no")],
    ids=["deep", "long", "superscript"],
)
def test_a_key_of_set(key, words):
    with pytest.raises(phimesh.InputError, match=words) as error:
        read_scenario("quartic", [f"{key}=1"])
    assert len(str(error.value)) < 300


def test_a_program_gets_the_same_limits():
    endless = {}
    endless["again"] = endless
    for keys, words in ({"method.options": endless}, DEEP), ({"seed": 10**5000}, LONG):
        with pytest.raises(phimesh.InputError, match=words):
            phimesh.Scenario.load("quartic", keys)


def test_strings_comments_and_decimals_are_not_held_to_the_limits(tmp_path):
    odd = "1." * 50 + "9" * 400
    lines = f"a = '{odd}'", f'b = """\n"{odd}"\n"""  # {odd}', f"c = 0.{'5' * 400}"
    (tmp_path / "s.toml").write_text("\n".join(lines))
    assert read_toml(tmp_path / "s.toml") == {"a": odd, "b": f'"{odd}"\n', "c": 5 / 9}


def test_the_line_is_named_and_the_status_is_2(tmp_path):
    text = (EXAMPLES / "quartic.toml").read_text()
    (tmp_path / "s.toml").write_text(text + ".".join(PARTS) + " = 1")
    line = text.count("\n") + 1
    assert f"line {line}: keys, tables" in command("check", tmp_path / "s.toml", status=2)


def test_a_whole_number_may_be_written_as_a_float_in_any_table():
    keys = "rounds=1e4", "seed=2.0", "network.nodes=1e1", "network.degree=3e0", "format=1.0"
    keys += ("faults=[{kind='delay', rounds=2e0, start=1e2, stop=1.5e3}]", "method.options.k=2.0")
    spec = read_scenario("custom", keys).build().spec
    (fault,) = spec.faults
    read = spec.rounds, spec.seed, spec.network.nodes, fault.rounds, fault.start, fault.stop
    assert repr(read) == "(10000, 2, 10, 2, 100, 1500)" and repr(spec.method.options["k"]) == "2.0"
    for wrong in "rounds=10.5", "rounds=inf", "rounds=true", "rounds=1e300":
        with pytest.raises(phimesh.InputError, match="rounds: must be"):
            read_scenario("custom", [wrong]).build()
