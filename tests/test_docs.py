"""The manual's examples run, and its references are whole."""

import ast
import os
import re
import shlex
import subprocess
import sys
import tomllib

import pytest

import phimesh
from phimesh import cli
from phimesh.engine.field_types import Section
from phimesh.engine.inputs.source import example_names
from phimesh.engine.scenario.schema import schema_for
from tests.building import load_built
from tests.live import ROOT, blocks, command, sets, summary, table

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def example(name):
    (code,) = (block for block in blocks("python.md", "python") if block.startswith(f"# {name}\n"))
    return code


def test_one_call(capsys):
    exec(example("minimize.py"), {})
    assert capsys.readouterr().out == "[20.9, 1500.0] []\n"


def test_your_own_cost(capsys):
    exec(example("cost.py"), {})
    assert capsys.readouterr().out == "[2. 1.]\n"


@pytest.mark.long
def test_your_own_method_runs_in_a_sweep_and_over_mqtt(tmp_path):
    (tmp_path / "momentum.py").write_text(example("momentum.py"))
    command("init", "quartic", cwd=tmp_path)
    vary = "--vary=method.name=zeroth-order,momentum.py:Momentum"
    command("sweep", "quartic.toml", vary, "--trials=2", *sets(rounds=300), "--out=s", cwd=tmp_path)
    assert [row["status"] for row in table(tmp_path / "s/trials.csv")] == ["ok"] * 4
    keys = sets(rounds=300, method__name="momentum.py:Momentum")
    command("run", "quartic.toml", *keys, "--processes=1", "--out=r", cwd=tmp_path)
    swept = float(table(tmp_path / "s/trials.csv")[2]["worst_average_regret"])
    assert summary(tmp_path / "r")["worst_average_regret"] == pytest.approx(swept)
    assert swept < 5


@pytest.mark.slow
async def test_agents_inside_your_own_program(private_broker, capsys):
    program = {"__name__": "example"}
    exec(example("agents.py"), program)
    await program["main"](str(private_broker.address))
    assert capsys.readouterr().out.count("[2. 3.]") == 4


async def test_an_agent_stops_iterating_after_its_last_round(private_broker):
    scenario = phimesh.Scenario.load("quartic", {"rounds": 5, "network": {"nodes": 1}})
    async with phimesh.Agent(scenario, 1, private_broker.address) as agent:
        assert next(iter([estimate async for estimate in agent.estimates()])).round == 0


@pytest.mark.parametrize("recipe", blocks("devices.md", "toml"))
def test_each_device_recipe_is_valid(tmp_path, recipe):
    (tmp_path / "dwm.py").write_text(blocks("devices.md", "python")[0])
    live = tomllib.loads(recipe.replace("dwm.py", (tmp_path / "dwm.py").as_posix()))["problem"]
    keys = {f"problem.{key}": value for key, value in live.items()}
    device = load_built("live", keys).problem.devices["door"]
    assert device.topic and "{" not in device.topic


@pytest.mark.parametrize("name", example_names())
def test_each_example_is_written_and_is_valid_where_it_lands(tmp_path, name, capsys):
    for words in ("init", name, "--out", tmp_path), ("check", tmp_path / f"{name}.toml"):
        cli.phimesh([*map(str, words)], standalone_mode=False)
    assert "is valid" in capsys.readouterr().out
    with pytest.raises(phimesh.InputError, match="already holds"):
        cli.phimesh(["init", name, "--out", str(tmp_path)], standalone_mode=False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_commands_use_real_options_and_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    shell = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    shell = re.sub(r"\\\n|\n(?= *\{)", "", shell)  # a command may go on in the next line
    for line in re.findall(r"(?m)^ *(?:\.venv/bin/)?phimesh (.*)", shell):
        verb, *words = shlex.split(line, comments=True)
        known = {name for one in cli.phimesh.get_command(None, verb).params for name in one.opts}
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= known, line
    for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def prose(page):
    return re.sub(r"(?s)```.*?```|`[^`\n]*\]\([^`\n]*`", "", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_page_is_linked_from_another():
    targets = {
        (page.parent / file).resolve()
        for page in PAGES
        for file in re.findall(r"\]\(([^)#]+\.md)", prose(page))
    }
    assert [page.name for page in PAGES[1:] if page.resolve() not in targets] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_toml_and_python_blocks_parse(page):
    for language, code in re.findall(r"(?s)```(toml|python)\n(.*?)```", page.read_text("utf-8")):
        tomllib.loads(code) if language == "toml" else ast.parse(code)


@pytest.mark.slow
def test_verdicts_in_python(capsys):
    exec(blocks("experiments.md", "python")[0], {})
    assert capsys.readouterr().out == "True\nTrue\n0 {} []\n"


@pytest.mark.long
def test_the_fault_experiment_ends_as_its_guide_says(tmp_path):
    page = "guides/fault-experiment.md"
    steps = [shlex.split(block.replace("\\\n", ""))[1:] for block in blocks(page, "sh")]
    command(*steps.pop(0), cwd=tmp_path)
    with (tmp_path / "custom.toml").open("a") as scenario:
        scenario.write("\n" + "".join(blocks(page, "toml")))
    for words, shown in zip(steps, blocks(page, "text"), strict=True):
        if words[0] == "chaos":
            continue  # too long; tests/lab/experiments/test_chaos.py runs the first
        output = command(*words, cwd=tmp_path, status=3 if "FAIL" in shown else 0)
        verdicts = r"(?m)^ +(pass|FAIL) +(\w+)"
        assert set(re.findall(verdicts, shown)) <= set(re.findall(verdicts, output)), words


def sections(base=Section):
    for section in (s for s in base.__subclasses__() if s.__module__.startswith("phimesh.")):
        yield section
        yield from sections(section)


def test_every_key_is_documented():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert schema_for({"zones": []}) in sections()  # with no kind, it loads them all
    keys = {key for section in sections() for key in section.model_fields}
    assert sorted(key for key in keys if not re.search(rf"[`.\[]{key}[`.\]]", text)) == []


@pytest.mark.slow
def test_the_wheel_runs_outside_the_checkout(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "install", "--no-deps", "--target", tmp_path / "site", ROOT], check=True)
    environment = {"PYTHONPATH": str(tmp_path / "site")}
    where = subprocess.check_output(
        [sys.executable, "-c", "import phimesh; print(phimesh.__file__)"],
        env=os.environ | environment,
        text=True,
    )
    assert where.startswith(str(tmp_path))
    options = *sets(rounds=50), "--processes=1", "--report"
    output = command("run", *options, env=environment, cwd=tmp_path)
    assert (tmp_path / output.split("Report: ")[1].splitlines()[0]).is_file()
