"""The compose file, in the part of the format that every Compose since 1.29 reads."""

from collections.abc import Mapping, Sequence
from typing import Any

from phimesh.deploy.page.settings import is_loopback
from phimesh.deploy.testbed.health import METRICS_PORT
from phimesh.deploy.testbed.layout import MERGE
from phimesh.engine.mqtt.broker import Broker, endpoint
from phimesh.engine.scenario.bundle import SCENARIO_FILE

Service = dict[str, Any]

IMAGES = {
    "PYTHON": "python:3.11.13-slim-bookworm",
    "MOSQUITTO": "eclipse-mosquitto:2.0.22",
    "PROMETHEUS": "prom/prometheus:v2.53.5",
    "GRAFANA": "grafana/grafana:11.6.5",
}
SCENARIO_MOUNT = "/scenario"
PAGE_PORT = 8080
GRAFANA_PORT = 3000
PAGE_TOKEN = "web-token"
SERVICE = "phimesh"
DOCKER_HOST = "host.docker.internal"

_LOGGING = {"driver": "json-file", "options": {"max-size": "2m", "max-file": "3"}}
_PATIENCE = {"interval": "20s", "timeout": "10s", "retries": 3, "start_period": "60s"}
_COMMON = {"restart": "unless-stopped", "logging": _LOGGING, "cap_drop": ["ALL"]}


def _literal(text: str) -> str:
    """Compose would read a $ as the start of a variable."""
    return text.replace("$", "$$")


def _image(name: str) -> str:
    return f"${{PHIMESH_{name}_IMAGE:-{IMAGES[name]}}}"


def _host_port(name: str, port: int) -> str:
    return f"${{PHIMESH_{name}_PORT:-{port}}}"


def _published(name: str, port: int) -> list[str]:
    return [f"127.0.0.1:{_host_port(name, port)}:{port}"]


def _mount(place: str, target: str) -> str:
    """Under SELinux a container can read only what is labelled for it, which `z` does."""
    return f"./{place}:{target}:ro,z"


def _secret(name: str, folder: str = "/run/secrets") -> str:
    """A plain mount, as Compose's own `secrets` have no `z`."""
    return _mount(f"secrets/{name}", f"{folder}/{name}")


def _health(*command: str) -> dict[str, Any]:
    return {"test": ["CMD", *command], **_PATIENCE}


def _answers(port: int, path: str) -> dict[str, Any]:
    return _health("wget", "-q", "-Y", "off", "-O", "/dev/null", f"http://127.0.0.1:{port}{path}")


def _broker(locked: bool) -> Service:
    probe = ["mosquitto_sub", "-h", "127.0.0.1", "-t", "health", "-E"]
    scratch = ["/mosquitto/data", "/mosquitto/log"]
    service: Service = {
        "image": _image("MOSQUITTO"),
        # As root, the image would first try to take over the read-only configuration.
        "user": "1883:1883",
        "ports": _published("BROKER", 1883),
        "volumes": [_mount("broker", "/mosquitto/config")],
        "tmpfs": scratch,
        "healthcheck": _health(*probe),
        **_COMMON,
    }
    if not locked:
        return service
    # Mosquitto wants password and access files that it owns and no one else can read. The host's
    # files cannot be that, so it is given copies.
    start = (
        "umask 077 && cat /given/passwords > /run/secrets/passwords"
        " && cat /given/broker/acl > /mosquitto/config/acl"
        " && exec mosquitto -c /given/broker/mosquitto.conf"
    )
    own = [f"{path}:uid=1883,gid=1883,mode=700" for path in ("/run/secrets", "/mosquitto/config")]
    secrets = [_secret(name, "/given") for name in ("passwords", "health")]
    login = '-u health -P "$$(cat /given/health)"'
    return service | {
        "command": ["sh", "-c", start],
        "volumes": [_mount("broker", "/given/broker"), *secrets],
        "tmpfs": scratch + own,
        "healthcheck": _health("sh", "-c", " ".join([*probe, login])),
    }


def _prometheus() -> Service:
    return {
        "image": _image("PROMETHEUS"),
        "command": [
            "--config.file=/etc/prometheus/prometheus.yml",
            "--storage.tsdb.path=/prometheus",
            "--storage.tsdb.retention.time=2d",
            "--storage.tsdb.retention.size=1GB",
        ],
        "ports": _published("PROMETHEUS", 9090),
        "volumes": [_mount("dashboards/prometheus", "/etc/prometheus"), "prometheus:/prometheus"],
        "healthcheck": _answers(9090, "/-/ready"),
        **_COMMON,
    }


def _grafana() -> Service:
    return {
        "image": _image("GRAFANA"),
        "depends_on": ["prometheus"],
        "ports": _published("GRAFANA", GRAFANA_PORT),
        "environment": {
            "GF_AUTH_ANONYMOUS_ENABLED": "true",
            "GF_AUTH_ANONYMOUS_ORG_ROLE": "Viewer",
            "GF_SECURITY_ADMIN_PASSWORD": "${PHIMESH_GRAFANA_PASSWORD:-admin}",
            "GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH": "/etc/grafana/dashboards/home.json",
            "GF_DASHBOARDS_MIN_REFRESH_INTERVAL": "1s",
            "GF_LOG_LEVEL": "warn",
            # Nothing here needs the internet.
            "GF_ANALYTICS_REPORTING_ENABLED": "false",
            "GF_ANALYTICS_CHECK_FOR_UPDATES": "false",
            "GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES": "false",
            "GF_PLUGINS_PREINSTALL_DISABLED": "true",
            "GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED": "true",
        },
        "volumes": [
            _mount("dashboards/grafana/datasources", "/etc/grafana/provisioning/datasources"),
            _mount("dashboards/grafana/providers", "/etc/grafana/provisioning/dashboards"),
            _mount("dashboards/grafana/dashboards", "/etc/grafana/dashboards"),
            "grafana:/var/lib/grafana",
        ],
        "healthcheck": _answers(GRAFANA_PORT, "/api/health"),
        **_COMMON,
    }


def _agent(mounted: bool, endless: bool) -> Service:
    """What the agents and the monitor have in common."""
    return {
        # No image name: services that build one name at the same time can clash in Compose 2.
        "build": {
            "context": ".",
            "dockerfile": "agent/Dockerfile",
            "args": {
                "PYTHON_IMAGE": _image("PYTHON"),
                "EXTRA_PACKAGES": "${PHIMESH_EXTRA_PACKAGES:-}",
            },
        },
        "depends_on": ["broker"],
        # Process 1 ignores SIGTERM until it has a handler, and Python takes a moment to start.
        "init": True,
        "read_only": True,
        "tmpfs": ["/tmp"],
        **({"volumes": [_mount("scenario", SCENARIO_MOUNT)]} if mounted else {}),
        "environment": {
            "PHIMESH_BROKER": "mqtt://broker:1883",
            "PHIMESH_METRICS_PORT": str(METRICS_PORT),
        },
        "healthcheck": _health("python", "-m", "phimesh.deploy.testbed.health"),
        **_COMMON,
        "restart": "unless-stopped" if endless else "on-failure",
    }


def _page_options(locked: bool) -> list[str]:
    """The port is published on loopback alone, so an open testbed's buttons need no token."""
    options = [
        f"--web-port={PAGE_PORT}",
        "--web-host=0.0.0.0",
        f"--web-url=http://localhost:{_host_port('WEB', PAGE_PORT)}",
        f"--grafana-url=http://localhost:{_host_port('GRAFANA', GRAFANA_PORT)}",
    ]
    if not locked:
        return [*options, "--web-no-token"]
    login = ["--web-username=operator", "--web-password-file=/run/secrets/operator"]
    return [*options, f"--web-token-file=/run/secrets/{PAGE_TOKEN}", *login]


def compose_file(
    agents: Mapping[str, str],
    example: str | None,
    endless: bool,
    locked: bool,
    flags: Sequence[str],
    helpers: Mapping[str, Sequence[str]],
) -> dict[str, Any]:
    """`agents` maps nodes to services. They run the bundled `example`, or else ./scenario.

    `helpers` are further services, each with its subcommand and flags.
    """
    scenario = example or f"{SCENARIO_MOUNT}/{SCENARIO_FILE}"
    common = _agent(not example, endless)

    def running(command: list[str], user: str, *other_secrets: str) -> Service:
        if not locked:
            return {MERGE: common, "command": command}
        login = [f"--username={user}", f"--password-file=/run/secrets/{user}"]
        mounts = [*common.get("volumes", ()), *map(_secret, (user, *other_secrets))]
        return {MERGE: common, "command": command + login, "volumes": mounts}

    def helping(name: str, words: Sequence[str]) -> Service:
        command = [words[0], scenario, *map(_literal, words[1:])]
        return running(command, name) | {"healthcheck": {"disable": True}}  # it has no metrics

    monitor = running(
        ["monitor", scenario, *_page_options(locked)], "monitor", "operator", PAGE_TOKEN
    )
    services = {
        "broker": _broker(locked),
        **{
            name: running(["node", scenario, _literal(f"--id={node}"), *flags], name)
            for node, name in agents.items()
        },
        **{name: helping(name, words) for name, words in helpers.items()},
        "monitor": monitor | {"ports": _published("WEB", PAGE_PORT)},
        "prometheus": _prometheus(),
        "grafana": _grafana(),
    }
    return {
        "x-logging": _LOGGING,
        "x-agent": common,
        "services": services,
        "volumes": {"prometheus": {}, "grafana": {}},
    }


def home_compose_file(broker: Broker, flags: Sequence[str]) -> dict[str, Any]:
    """`phimesh serve` on ./scenario and a broker that is already there. The login is in `.env`."""
    host = endpoint(broker)[0]
    address = str(broker)
    if is_loopback(host):  # which in a container is the container
        address = f"{address.partition('//')[0]}//{DOCKER_HOST}:{endpoint(broker)[1]}"
    service = _agent(mounted=True, endless=True)
    del service["depends_on"]
    login = {name: f"${{{name}:-}}" for name in ("PHIMESH_USERNAME", "PHIMESH_PASSWORD")}
    scenario = f"{SCENARIO_MOUNT}/{SCENARIO_FILE}"
    service |= {
        "command": ["serve", scenario, "--state=/state", *flags, *_page_options(locked=False)],
        "environment": service["environment"] | {"PHIMESH_BROKER": _literal(address)} | login,
        "extra_hosts": [f"{DOCKER_HOST}:host-gateway"],
        "ports": _published("WEB", PAGE_PORT),
        "volumes": [*service["volumes"], "state:/state"],
    }
    return {
        "x-logging": _LOGGING,
        "services": {SERVICE: service, "prometheus": _prometheus(), "grafana": _grafana()},
        "volumes": {"state": {}, "prometheus": {}, "grafana": {}},
    }
