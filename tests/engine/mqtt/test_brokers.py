"""Brokers as they are deployed: with TLS and logins."""

import getpass
import json
import socket
import ssl
import subprocess
from pathlib import Path

import pytest
import trustme

from phimesh.deploy.launch.private_broker import free_port
from phimesh.deploy.observe.operator import probe
from phimesh.engine.errors import RunError
from phimesh.engine.mqtt.broker import Broker
from tests.live import command, sets, summary, until

ANYONE = "allow_anonymous true"
SECRET = "s3cret:/@"


@pytest.fixture
def mosquitto(tmp_path, start, mosquitto_path):
    def launch(port, lines):
        config = tmp_path / f"{port}.conf"
        config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {port} 127.0.0.1\n{lines}\n"
        )
        process = start("-c", config, program=[mosquitto_path])

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        until(listening)
        return process

    return launch


@pytest.fixture
def secure(tmp_path, mosquitto):
    """The options that a client needs, by name."""
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name in ("127.0.0.1", "client"):
        issued = authority.issue_cert(name)
        issued.cert_chain_pems[0].write_to_path(tmp_path / f"{name}.pem")
        issued.private_key_pem.write_to_path(tmp_path / f"{name}.key")
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", tmp_path / "passwords", "ada", SECRET], check=True
    )
    mosquitto(
        port,
        f"cafile {tmp_path}/ca.pem\ncertfile {tmp_path}/127.0.0.1.pem\n"
        f"keyfile {tmp_path}/127.0.0.1.key\n"
        f"require_certificate true\nallow_anonymous false\npassword_file {tmp_path}/passwords",
    )
    files = {"CA": "ca.pem", "CERT": "client.pem", "KEY": "client.key"}
    settings = {key: str(tmp_path / name) for key, name in files.items()}
    settings |= {"BROKER": f"mqtts://127.0.0.1:{port}", "USERNAME": "ada", "PASSWORD": SECRET}
    return {f"PHIMESH_{key}": value for key, value in settings.items()}


@pytest.mark.slow
def test_tls_with_a_client_certificate_and_a_login(tmp_path, secure):
    out = tmp_path / "out"
    output = command("run", "quartic", *sets(rounds=100), "--processes=2", "--out", out, env=secure)
    assert summary(out)["complete"]
    assert "s3cret" not in output + "".join(path.read_text() for path in out.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"PHIMESH_PASSWORD": "s3cret-not"}, "refused the login"),
        ({"PHIMESH_CA": ""}, "does not trust the certificate"),
        ({"PHIMESH_CERT": "", "PHIMESH_KEY": ""}, "--cert"),
    ],
)
def test_a_refusal_says_why(tmp_path, secure, changes, words):
    output = command("run", "--out", tmp_path / "out", env=secure | changes, status=1)
    assert words in output and "s3cret" not in output


def test_a_password_in_the_address_is_never_shown():
    url = f"mqtt://ada:s3cret@127.0.0.1:{free_port()}"
    assert "s3cret" not in command("fault", "list", "--broker", url, status=1)
    assert "s3cret" not in command("fault", "list", "--broker", f"{url}x", status=2)


async def test_a_ca_with_no_key_usage_is_trusted_as_before_python_3_13(
    tmp_path, mosquitto, monkeypatch
):
    def openssl(words):
        subprocess.run(["openssl", *words.split()], cwd=tmp_path, check=True, capture_output=True)

    key = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    for ca in ("ca", "stranger"):
        openssl(
            f"req -new -x509 {key} -extensions v3_ca -keyout {ca}.key -out {ca}.crt -subj /CN=c"
        )
    openssl(f"req -new {key} -keyout server.key -out server.csr -subj /CN=localhost")
    openssl("x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt")
    port, default = free_port(), ssl.create_default_context
    mosquitto(port, f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key\n{ANYONE}")

    def strict_as_in_3_13(**keys):
        context = default(**keys)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict_as_in_3_13)
    await probe(Broker(f"mqtts://localhost:{port}", ca=tmp_path / "ca.crt"))
    with pytest.raises(RunError, match="does not trust"):
        await probe(Broker(f"mqtts://localhost:{port}", ca=tmp_path / "stranger.crt"))


def test_a_refused_subscription_is_named(tmp_path, mosquitto, start):
    plugins = list(Path("/usr").glob("lib*/*/mosquitto_dynamic_security.so"))
    if not plugins:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    denied, port = "phimesh/testbed/6/state", free_port()
    rules = {
        "defaultACLAccess": dict.fromkeys(
            ("publishClientSend", "publishClientReceive", "subscribe"), True
        ),
        "roles": [
            {
                "rolename": "node",
                "acls": [{"acltype": "subscribeLiteral", "topic": denied, "allow": False}],
            }
        ],
        "groups": [{"groupname": "all", "roles": [{"rolename": "node"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    mosquitto(port, f"{ANYONE}\nplugin {plugins[0]}\nplugin_opt_config_file {tmp_path}/rules.json")
    node = start("node", "testbed", "--id=1", f"--broker=mqtt://127.0.0.1:{port}")
    node.says("node 1 was refused a subscription")
    node.says(f"hears nothing on {denied}. ")
