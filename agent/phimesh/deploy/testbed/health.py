"""A container's health check: its metrics answer, and none of its nodes has lost the broker.

It runs often, beside agents that keep time, so it does without the slow import of `http.client`.
"""

import socket
import sys

METRICS_PORT = 9100


def complaint(port: int) -> str | None:
    try:
        with socket.socket() as connection:
            connection.settimeout(8)
            connection.connect(("127.0.0.1", port))
            connection.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
            with connection.makefile("rb") as answer:
                ours = [line.rstrip() for line in answer if line.startswith(b"phimesh_")]
    except OSError as error:
        return f"the metrics do not answer: {error}"
    if any(
        line.startswith(b"phimesh_broker_connected") and line.endswith(b" 0.0") for line in ours
    ):
        return "there is no connection to the broker"
    return None if ours else "there are no metrics yet"


if __name__ == "__main__":
    sys.exit(complaint(METRICS_PORT))
