import socket

from tests.live import command


def test_a_broker_that_is_gone_is_only_a_warning():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        env = {"PHIMESH_BROKER": f"mqtt://127.0.0.1:{closed.getsockname()[1]}"}
        said = command("check", "rooms", "--listen=0.5", env=env)
    assert "warning: no device was listened for" in said
