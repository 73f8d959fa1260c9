"""A private broker on loopback: Mosquitto if it will start, else the packaged NATS server."""

import ctypes
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from phimesh.engine.errors import RunError
from phimesh.engine.mqtt.broker import Broker

log = logging.getLogger("phimesh")
START_SECONDS = 10.0
MAX_PACKET_BYTES = 8 * 2**20
_PR_SET_PDEATHSIG = 1


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _die_with_parent() -> None:
    """So that not even `kill -9` of the parent leaves a broker behind."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


class PrivateBroker:
    """A context manager. Inside it, `stop` and `start` make an outage."""

    def __init__(self) -> None:
        self.port = free_port()
        self.address = Broker(f"mqtt://127.0.0.1:{self.port}")
        self._folder = tempfile.TemporaryDirectory(prefix="phimesh-")
        self._process: subprocess.Popen[bytes] | None = None
        self.name = ""
        self._command: list[str] = []

    def _candidates(self, folder: Path) -> Iterator[tuple[str, list[str]]]:
        """The name and command of each broker that is installed, with its configuration written."""
        config = folder / "broker.conf"
        if mosquitto := shutil.which("mosquitto"):
            # Changing user would undo _die_with_parent, and only root can change user.
            stay = "user root\n" if sys.platform != "win32" and os.getuid() == 0 else ""
            config.write_text(
                f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
                f"max_packet_size {MAX_PACKET_BYTES}\nmax_queued_messages 100000\n"
                f"log_type error\n{stay}"
            )
            yield "Mosquitto", [mosquitto, "-c", str(config)]
        places = [sysconfig.get_path("scripts"), str(Path(sys.argv[0]).parent), *os.get_exec_path()]
        if nats := shutil.which("nats-server", path=os.pathsep.join(places)):
            config.write_text(
                f'server_name: phimesh\nlisten: "127.0.0.1:-1"\nmax_payload: {MAX_PACKET_BYTES}\n'
                f'jetstream {{ store_dir: "{folder.as_posix()}" }}\n'
                f'mqtt {{ listen: "127.0.0.1:{self.port}" }}\n'
            )
            yield "NATS", [nats, "-c", str(config)]

    def _start_any(self) -> None:
        """AppArmor may keep an installed Mosquitto from reading a configuration outside /etc."""
        failure = None
        for candidate in self._candidates(Path(self._folder.name)):
            self.name, self._command = candidate
            if failure is not None:
                log.warning("using %s, since %s", self.name, failure)
            try:
                return self.start()
            except RunError as error:
                failure = error
                self.stop()
        raise failure or RunError(
            "there is no broker to start. Install Mosquitto, or give --broker."
        )

    def __enter__(self) -> Self:
        try:
            self._start_any()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.stop()
        self._folder.cleanup()

    def start(self) -> None:
        said = Path(self._folder.name) / "broker.log"
        with said.open("wb") as output:
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,  # Ctrl-C must stop the agents first
                preexec_fn=_die_with_parent if sys.platform == "linux" else None,
            )
        deadline = time.monotonic() + START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)
        raise RunError(
            f"{self.name} did not start: {said.read_text(errors='replace')[-400:].strip()}"
        )

    @property
    def died(self) -> bool:
        return self._process is not None and self._process.poll() is not None

    def stop(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            process.terminate()
            try:
                process.wait(3)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
