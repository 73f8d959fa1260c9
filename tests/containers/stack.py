"""A compose project, brought up beside whatever else the engine runs."""

import contextlib
import functools
import json
import os
import re
import secrets
import shlex
import subprocess
import sys
import sysconfig
import urllib.parse
import urllib.request
from pathlib import Path

import yaml

from phimesh.deploy.launch.private_broker import free_port
from tests.containers.shell import run, until_none

# With a node down the error of `testbed` reaches 1, and in a partition 4.
ON_TARGET = 1.2
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def _major_version(command):
    with contextlib.suppress(OSError):
        done = subprocess.run([*command, "version", "--short"], capture_output=True, text=True)
        if found := re.match(r"v?(\d+)", done.stdout):
            return int(found[1])
    return 0


@functools.cache
def compose_command():
    """PHIMESH_COMPOSE if it is set, or else any Compose 5: the system's before the wheel's."""
    if chosen := os.environ.get("PHIMESH_COMPOSE"):
        return shlex.split(chosen)
    from_wheel = Path(sysconfig.get_path("scripts")) / "docker-compose"
    for command in (["docker", "compose"], ["docker-compose"], [from_wheel]):
        if _major_version(command) >= 5:
            return command
    raise AssertionError("there is no Compose 5. Install phimesh[dev], or set PHIMESH_COMPOSE.")


def fetch(url):
    with _DIRECT.open(url, timeout=60) as answer:
        return json.load(answer)


class Stack:
    def __init__(self, folder, images, scratch):
        self.folder, self.project = folder, f"phimeshtest{secrets.token_hex(4)}"
        self.ports = {name: free_port() for name in ("BROKER", "PROMETHEUS", "GRAFANA", "WEB")}
        self.page = f"http://localhost:{self.ports['WEB']}"
        self._variables = {f"PHIMESH_{name}_IMAGE": image for name, image in images.items()}
        self._variables |= {f"PHIMESH_{name}_PORT": str(p) for name, p in self.ports.items()}
        file = folder / "docker-compose.yml"
        everything = yaml.safe_load(file.read_text())["services"]
        self.services = [name for name in everything if name != "grafana"]
        self.agents = [name for name in everything if name.startswith("agent-")]
        # Docker would ask the host's name server about a service that is stopped.
        private = scratch / "private-dns.yml"
        private.write_text(json.dumps({"services": {s: {"dns": "127.0.0.1"} for s in everything}}))
        self._options = ["-p", self.project, "-f", file, "-f", private]

    def compose(self, *words):
        variables = os.environ | self._variables | {"COMPOSE_HTTP_TIMEOUT": "300"}
        return run(*compose_command(), *self._options, *words, env=variables)

    @contextlib.contextmanager
    def running(self):
        try:
            # Without BuildKit, Compose 5 would build the same layers for every service at once.
            self.compose("build", "monitor" if "monitor" in self.services else "phimesh")
            self.compose("up", "--detach", "--build", *self.services)
            self.wait_until_settled()
            yield self
        except BaseException:
            print(self.compose("logs", "--tail=30"))
            raise
        finally:
            self.compose("down", "--volumes")
            # `down --rmi` removes all tags of one image at once, which the engine may refuse.
            tags = run("docker", "images", "--format={{.Repository}}", f"{self.project}-*").split()
            for tag in tags:
                run("docker", "rmi", tag)

    def container(self, service):
        labels = (f"project={self.project}", f"service={service}")
        filters = (f"--filter=label=com.docker.compose.{label}" for label in labels)
        return run("docker", "ps", "--all", "--quiet", *filters).strip()

    def inspect(self, service):
        return json.loads(run("docker", "inspect", self.container(service)))[0]

    def inside(self, service, *command):
        return run("docker", "exec", self.container(service), *command)

    def fault(self, *words):
        broker = f"--broker=mqtt://127.0.0.1:{self.ports['BROKER']}"
        return run(sys.executable, "-m", "phimesh", "fault", *words, broker)

    def ask(self, path, **keys):
        url = f"http://127.0.0.1:{self.ports['PROMETHEUS']}/api/v1/{path}"
        return fetch(f"{url}?{urllib.parse.urlencode(keys)}")["data"]

    def values(self, query, label="node"):
        found = self.ask("query", query=query)["result"]
        return {series["metric"].get(label): float(series["value"][1]) for series in found}

    def wait_for(self, query):
        until_none(lambda: not self.values(query) and f"no result for {query}")

    def wait_for_alert(self, name, node=""):
        self.wait_for(f'ALERTS{{alertname="{name}", alertstate="firing", node="{node}"}}')

    def troubles(self):
        n = len(self.agents)
        expected = (
            f"sum(up) == {n + 1}",
            f"sum(phimesh_node_up) == {n}",
            f"count(increase(phimesh_rounds_total[5s]) > 0) == {n}",
            f"count(phimesh_live_in_neighbours == phimesh_in_neighbours) == {n}",
            "sum(phimesh_active_faults) == 0",
            f"max(phimesh_node_error) < {ON_TARGET}",
            "absent(ALERTS)",
        )
        try:
            return [query for query in expected if not self.values(query)]
        except OSError as error:
            return [f"Prometheus does not answer: {error}"]

    def wait_until_settled(self):
        """Every node is up, heard and on the target, and no alert is even pending."""
        until_none(self.troubles)

    def wait_until_healthy(self, *services):
        until_none(
            lambda: [
                s for s in services if self.inspect(s)["State"]["Health"]["Status"] != "healthy"
            ]
        )
