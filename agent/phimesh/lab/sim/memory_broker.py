"""An MQTT 3.1.1 broker in memory: clean sessions, wildcards, retained messages and wills.

One suite of tests holds it and Mosquitto to the same behaviour.
"""

from collections.abc import Iterable
from typing import Protocol

from phimesh.engine.wire import topics
from phimesh.engine.wire.status import Will


class Client(Protocol):
    """The broker's end of one connection."""

    client_id: str
    will: Will | None

    def send(self, topic: str, payload: bytes, retained: bool) -> None: ...

    def hang_up(self) -> None: ...


class MemoryBroker:
    def __init__(self) -> None:
        self.running = True
        self._filters: dict[Client, dict[str, None]] = {}
        self._by_id: dict[str, Client] = {}
        self._retained: dict[str, bytes] = {}
        self._audiences: dict[str, list[Client]] = {}
        self._exact: dict[str, dict[Client, None]] = {}
        self._wild: dict[str, dict[Client, None]] = {}

    def start(self) -> None:
        self.running = True

    def stop(self) -> None:
        """As when it is killed: no will is sent, and nothing is retained."""
        self.running = False
        for client in list(self._filters):
            self.disconnect(client, clean=True)
        self._retained.clear()

    def connect(self, client: Client) -> bool:
        if not self.running:
            return False
        if (rival := self._by_id.get(client.client_id)) is not None:
            self.disconnect(rival, clean=False)
        self._by_id[client.client_id] = client
        self._filters[client] = {}
        return True

    def disconnect(self, client: Client, clean: bool) -> None:
        if client not in self._filters:
            return
        self.unsubscribe(client, list(self._filters[client]))
        del self._filters[client], self._by_id[client.client_id]
        client.hang_up()
        if not clean and client.will is not None:
            self._route(client.will.topic, client.will.payload, retain=client.will.retain)

    def subscribe(self, client: Client, filters: Iterable[str]) -> None:
        for name in filters if client in self._filters else ():
            self._filters[client][name] = None
            table = self._table(name)
            table.setdefault(name, {})[client] = None
            for topic in self._retained if table is self._wild else self._retained.keys() & {name}:
                if topics.matches(name, topic):
                    client.send(topic, self._retained[topic], True)
        self._audiences.clear()

    def unsubscribe(self, client: Client, filters: Iterable[str]) -> None:
        for name in filters:
            if name in self._filters.get(client, ()):
                del self._filters[client][name], self._table(name)[name][client]
        self._audiences.clear()

    def _table(self, name: str) -> dict[str, dict[Client, None]]:
        return self._wild if "+" in name or "#" in name else self._exact

    def publish(self, client: Client, topic: str, payload: bytes, retain: bool) -> None:
        if client in self._filters:
            self._route(topic, payload, retain)

    def _route(self, topic: str, payload: bytes, retain: bool) -> None:
        if retain and payload:
            self._retained[topic] = payload
        elif retain:
            self._retained.pop(topic, None)
        if (audience := self._audiences.get(topic)) is None:
            clients = dict(self._exact.get(topic, {}))
            for name, subscribers in self._wild.items():
                clients |= subscribers if topics.matches(name, topic) else {}
            audience = list(clients)
            self._audiences[topic] = audience
        for client in audience:
            client.send(topic, payload, False)
