"""Python environments for what phimesh is compared with: its peers, and its own other commits."""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).parent.parent
PEERS = ROOT / "benchmarks" / "peers"
# They live inside this environment, so `make clean` removes them too.
HOME = Path(sys.prefix) if sys.prefix != sys.base_prefix else ROOT / ".venv"


def of_peers() -> Path:
    """The peers are under the GPL, so they are never installed beside phimesh."""
    requirements = PEERS / "requirements.txt"
    return _install(HOME / "peers", requirements.read_text(), "--requirement", requirements)


def of_commit(name: str) -> Path:
    """`name` is a hash, a tag or a branch. The working tree is left alone."""
    lookup = "git", "rev-parse", "--verify", "--quiet", "--end-of-options", f"{name}^{{commit}}"
    commit = subprocess.run(lookup, cwd=ROOT, capture_output=True, text=True).stdout.strip()
    if not commit:
        sys.exit(f"--against {name}: there is no such commit here. Fetch it, or see `git log`.")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "phimesh.tar.gz"
        archive = "git", "archive", "--prefix=phimesh/", "--output", str(source), commit
        subprocess.run(archive, cwd=ROOT, check=True)
        return _install(HOME / "commits" / commit, commit, source)


def _install(folder: Path, content: str, *what: str | Path) -> Path:
    """The environment's Python. It is made again only when `content` has changed."""
    python = folder / "bin" / "python"
    stamp = folder / ".installed"
    if not stamp.exists() or stamp.read_text() != content:
        print(f"Installing into {folder}", file=sys.stderr)
        venv.create(folder, clear=True, symlinks=True, with_pip=True)
        if subprocess.run([python, "-m", "pip", "install", "--quiet", *what]).returncode:
            sys.exit(f"pip could not fill {folder}; its messages are above.")
        stamp.write_text(content)
    return python
