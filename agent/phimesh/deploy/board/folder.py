"""The folder that is copied to a board."""

import zlib
from importlib.resources import files
from pathlib import Path

from phimesh.engine.errors import InputError, listed
from phimesh.engine.scenario.model import BuiltScenario

_READ = '''"""This board's sensor. `phimesh device` never overwrites this file."""


def read():
    """The reading, in {unit}, or None if there is no new one.

    It is called once a round, and must return well within one.
    """
    raise NotImplementedError("fill in read() in sensor.py")
'''
_COST = '''"""This board's own cost. `phimesh device` never overwrites this file."""


def cost(t, x):
    """The cost in round t at x, a list of {dimension}.

    It is called twice a round, and must return well within one.
    """
    raise NotImplementedError("fill in cost() in sensor.py")
'''
_UNITS = {"ranges": "metres", "rssi": "dBm"}


def _signed(body: bytes) -> bytes:
    """The checksum tells a file that may be replaced from one that the user wrote or changed."""
    return b"# Written by `phimesh device` (%08x).\n%s" % (zlib.crc32(body), body)


def _is_ours(path: Path) -> bool:
    content = path.read_bytes()
    return content == _signed(content.partition(b"\n")[2])


def write_folder(
    scenario: BuiltScenario, settings: str, out: Path, password: str | None, force: bool
) -> bool:
    """`settings` is the text of `settings.py`. Returns whether `sensor.py` is new."""
    firmware = (files("phimesh.deploy.board") / "firmware").iterdir()
    bodies = {file.name: file.read_bytes() for file in firmware if file.name.endswith(".py")}
    bodies["settings.py"] = settings.encode()
    if password is not None:
        bodies["login.py"] = f"PASSWORD = {password!a}\n".encode()
    theirs = [name for name in bodies if (out / name).exists() and not _is_ours(out / name)]
    if theirs and not force:
        raise InputError(
            f"--out: {out} holds files that this command did not write, or that were changed: "
            f"{listed(sorted(theirs))}. Choose another folder, or add --force."
        )
    out.mkdir(parents=True, exist_ok=True)
    for name, body in bodies.items():
        (out / name).unlink(missing_ok=True)
        (out / name).touch(0o600 if name == "login.py" else 0o666)
        (out / name).write_bytes(_signed(body))
    kind = scenario.spec.problem.kind
    template = (_COST if kind == "python" else _READ).format(
        dimension=scenario.problem.dimension, unit=_UNITS.get(kind, "the model's own units")
    )
    try:
        with (out / "sensor.py").open("x", encoding="utf-8") as file:
            file.write(template)
    except FileExistsError:
        return False
    return True
