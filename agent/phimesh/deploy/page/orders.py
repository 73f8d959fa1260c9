"""The page's buttons. Each request becomes the order that a command would give."""

import asyncio
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from aiohttp import web

from phimesh.deploy.observe.operator import NO_ORDERS, Operator, Outcome, clearance, injection
from phimesh.deploy.observe.watched import Watched
from phimesh.deploy.page.guard import refusal
from phimesh.deploy.page.seam import OrderKind
from phimesh.engine.errors import InputError, RunError
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.wire.status import Order

MAX_ORDER_BYTES = 65_536
MAX_WAITING_ORDERS = 8
READ_SECONDS = 10.0


def _injection(keys: dict[str, Any]) -> Order:
    seconds = keys.pop("duration", None)
    return injection(keys, seconds)


FAULTS = OrderKind("fault", '{"kind": "crash", "nodes": ["3"]}', _injection, clearance)


class OrderRoutes:
    """Orders are given one at a time, since a node's status holds only its latest answer."""

    def __init__(
        self,
        watched: Callable[[], Watched],
        kinds: Callable[[], Mapping[str, OrderKind]],
        broker: Broker,
    ) -> None:
        self._watched = watched
        self._kinds = kinds
        self._broker = broker
        self._turn = asyncio.Lock()
        self._waiting = 0

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/{route}", self._post),
            web.delete("/api/{route}", self._delete),
            web.delete("/api/{route}/{which}", self._delete),
        ]

    def _kind(self, request: web.Request) -> OrderKind:
        kinds = {"faults": FAULTS, **self._kinds()}
        if request.match_info["route"] not in kinds:
            routes = ", ".join(f"/api/{route}" for route in kinds)
            raise refusal(web.HTTPNotFound, f"This network takes orders at {routes}.")
        return kinds[request.match_info["route"]]

    async def _post(self, request: web.Request) -> web.Response:
        kind = self._kind(request)
        order = _made(kind.give, await _read_keys(request, kind))
        outcome = await self._give(order)
        return _response(order, outcome, _failure(outcome, kind))

    async def _delete(self, request: web.Request) -> web.Response:
        kind = self._kind(request)
        order = _made(kind.take_back, request.match_info.get("which"))
        outcome = await self._give(order)
        # It is no failure that there was nothing to take back.
        return _response(order, outcome, None if outcome.unaffected else _failure(outcome, kind))

    async def _give(self, order: Order) -> Outcome:
        if self._waiting >= MAX_WAITING_ORDERS:
            raise refusal(web.HTTPTooManyRequests, "Too many orders are waiting. Try again.")
        self._waiting += 1
        try:
            watched = self._watched()
            network = watched.record.scenario.spec.name
            operator = Operator(self._broker, network=network)
            async with self._turn, operator.connected():
                await operator.find(network, watched.up())
                return await operator.give(network, order)
        except RunError as error:
            raise refusal(web.HTTPServiceUnavailable, str(error)) from None
        finally:
            self._waiting -= 1


def _made(make: Callable[[Any], Order], given: object) -> Order:
    try:
        return make(given)
    except InputError as error:
        raise refusal(web.HTTPBadRequest, str(error)[:1000]) from None


def _response(order: Order, outcome: Outcome, failure: tuple[int, str] | None) -> web.Response:
    answer = {"id": order.id, **asdict(outcome)}
    if failure is None:
        return web.json_response(answer)
    status, why = failure
    return web.json_response(answer | {"error": why}, status=status)


async def _read_keys(request: web.Request, kind: OrderKind) -> dict[str, Any]:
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
        why = f"Send one {kind.noun} as a JSON object, such as {kind.example}."
        raise refusal(web.HTTPBadRequest, why)
    return keys


def _failure(outcome: Outcome, kind: OrderKind) -> tuple[int, str] | None:
    """The HTTP status and the reason, unless some node took the order."""
    if outcome.taken:
        return None
    if flaws := [why for why in outcome.refused if why != NO_ORDERS]:
        return 400, flaws[0]
    if outcome.refused:
        return 403, f"The network refused: {NO_ORDERS}"
    if outcome.silent:
        return 504, "No node answered. May the page's user publish orders at the broker?"
    return 409, f"No node that is running is affected by this {kind.noun}."
