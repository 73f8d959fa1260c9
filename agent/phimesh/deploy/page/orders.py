"""The page's buttons. Each request becomes the order that `phimesh fault` would give."""

import asyncio
import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from aiohttp import web

from phimesh.deploy.observe.operator import NO_ORDERS, Operator, Outcome, clearance, injection
from phimesh.deploy.observe.watched import Watched
from phimesh.deploy.page.guard import refusal
from phimesh.engine.errors import InputError, RunError
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.wire.status import Order

MAX_ORDER_BYTES = 65_536
MAX_WAITING_ORDERS = 8
READ_SECONDS = 10.0


class OrderRoutes:
    """Orders are given one at a time, since a node's status holds only its latest answer."""

    def __init__(self, watched: Callable[[], Watched], broker: Broker) -> None:
        self._watched = watched
        self._broker = broker
        self._turn = asyncio.Lock()
        self._waiting = 0

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/faults", self._inject),
            web.delete("/api/faults", self._clear),
            web.delete("/api/faults/{which}", self._clear),
        ]

    async def _inject(self, request: web.Request) -> web.Response:
        keys = await _read_fault(request)
        seconds = keys.pop("duration", None)
        try:
            order = injection(keys, seconds)
        except InputError as error:
            raise refusal(web.HTTPBadRequest, str(error)[:1000]) from None
        return await self._give(order)

    async def _clear(self, request: web.Request) -> web.Response:
        return await self._give(clearance(request.match_info.get("which")))

    async def _give(self, order: Order) -> web.Response:
        if self._waiting >= MAX_WAITING_ORDERS:
            raise refusal(web.HTTPTooManyRequests, "Too many orders are waiting. Try again.")
        self._waiting += 1
        try:
            watched = self._watched()
            network = watched.record.scenario.spec.name
            operator = Operator(self._broker, network=network)
            async with self._turn, operator.connected():
                await operator.find(network, watched.up())
                outcome = await operator.give(network, order)
        except RunError as error:
            raise refusal(web.HTTPServiceUnavailable, str(error)) from None
        finally:
            self._waiting -= 1
        status, why = _verdict(order, outcome)
        answer = {"id": order.id, **asdict(outcome), **({"error": why} if why else {})}
        return web.json_response(answer, status=status)


async def _read_fault(request: web.Request) -> dict[str, Any]:
    try:
        async with asyncio.timeout(READ_SECONDS):
            keys = json.loads(await request.read())
        json.dumps(keys, ensure_ascii=False).encode()  # half of a surrogate pair is not text
    except web.HTTPRequestEntityTooLarge:
        why = json.dumps({"error": f"An order may have at most {MAX_ORDER_BYTES} bytes."})
        raise web.HTTPRequestEntityTooLarge(
            MAX_ORDER_BYTES, request.content_length or 0, text=why, content_type="application/json"
        ) from None
    except (TimeoutError, ConnectionError):
        raise refusal(web.HTTPRequestTimeout, "The order did not arrive whole.") from None
    except (ValueError, RecursionError, web.RequestPayloadError):
        keys = None
    if not isinstance(keys, dict):
        example = '{"kind": "crash", "nodes": ["3"]}'
        raise refusal(web.HTTPBadRequest, f"Send one fault as a JSON object, such as {example}.")
    return keys


def _verdict(order: Order, outcome: Outcome) -> tuple[int, str | None]:
    """The HTTP status, and the reason if it is a failure."""
    if outcome.taken or (order.action == "clear" and outcome.unaffected):
        return 200, None
    if flaws := [why for why in outcome.refused if why != NO_ORDERS]:
        return 400, flaws[0]
    if outcome.refused:
        return 403, f"The network refused: {NO_ORDERS}"
    if outcome.silent:
        return 504, "No node answered. May the page's user publish orders at the broker?"
    return 409, "No node that is running is affected by this fault."
