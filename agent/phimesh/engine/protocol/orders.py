"""An operator's orders to a running node, and the faults that they inject."""

import logging
import math
from collections.abc import Sequence
from functools import cache

from pydantic import TypeAdapter, ValidationError

from phimesh.engine.core.messages import Refused
from phimesh.engine.errors import InputError
from phimesh.engine.faults.injector import Injector
from phimesh.engine.faults.kinds import AnyFault, Crash, Fault
from phimesh.engine.protocol.attachment import Attachment
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.validation import explain_errors
from phimesh.engine.wire.status import ActiveFault, Answer, Order

log = logging.getLogger("phimesh")
MAX_INJECTED = 32


@cache
def _adapter() -> TypeAdapter[Fault]:
    return TypeAdapter(AnyFault)


def parse_fault(keys: object) -> Fault:
    try:
        return _adapter().validate_python(keys)
    except ValidationError as error:
        raise InputError(" ".join(explain_errors(error, AnyFault, keys))) from None


class Orders:
    def __init__(
        self,
        node: str,
        scenario: BuiltScenario,
        injector: Injector | None,
        attachments: Sequence[Attachment] = (),
    ) -> None:
        self.answer: Answer | None = None
        """The answer to the latest order."""
        self._node = node
        self._scenario = scenario
        self._injector = injector
        self._attachments = attachments
        self._injected: dict[str, tuple[Fault, float]] = {}  # each with its deadline

    def obey(self, order: Order, t: int, now: float) -> None:
        try:
            taken = self._carry_out(order, t, now)
            self.answer = Answer(order=order.id, result="taken" if taken else "unaffected")
        except InputError as error:
            self.answer = Answer(order=order.id, result="refused", why=str(error)[:300])

    def _carry_out(self, order: Order, t: int, now: float) -> bool:
        """Returns whether it applies to this node."""
        if order.action == "inject":
            return self._inject(order, t, now)
        if order.action == "clear":
            return self._clear(order.which)
        for attachment in self._attachments:
            if (applies := attachment.obey(order)) is not None:
                return applies
        raise Refused("malformed", f"this node knows no action {order.action!r}")

    def _inject(self, order: Order, t: int, now: float) -> bool:
        fault = parse_fault(order.fault).model_copy(update={"start": t, "stop": None})
        if fault.every is not None:
            raise InputError("every: an order cannot repeat. Put this fault in the scenario.")
        if flaw := self._scenario.flaw_in(fault, injected=True):
            raise InputError(flaw)
        if self._injector is None or not fault.touches(self._node):
            return False
        deadline = now + (order.seconds or math.inf)
        if order.id in self._injected:
            held = self._injected[order.id][0]
            if _keys(held) != _keys(fault):
                raise InputError(
                    f"the id {order.id} is in use, for {held.describe()}. Clear that, or choose "
                    "another id."
                )
            self._injected[order.id] = held, deadline  # the same order again only renews it
            return True
        if len(self._injected) >= MAX_INJECTED:
            raise InputError(f"{MAX_INJECTED} faults are injected already. Clear some.")
        self._injected[order.id] = fault, deadline
        self._injector.inject(order.id, fault)
        log.info("node %s, round %d: fault injected: %s", self._node, t, fault.describe())
        return True

    def _clear(self, which: str | None) -> bool:
        keys = [k for k, (fault, _) in self._injected.items() if which in (None, k, fault.kind)]
        for key in keys:
            self._remove(key)
        return bool(keys)

    def _remove(self, key: str) -> None:
        assert self._injector is not None
        log.info("node %s: fault cleared: %s", self._node, self._injected.pop(key)[0].describe())
        self._injector.clear(key)

    def expire(self, now: float) -> None:
        for key in [key for key, (_, deadline) in self._injected.items() if deadline <= now]:
            self._remove(key)

    def _scheduled(self) -> dict[str, Fault]:
        """Those that are active. An order's id starts with a letter."""
        active = self._injector.active if self._injector else {}
        return {key: fault for key, fault in active.items() if key.isdigit()}

    def scheduled_crash(self) -> bool:
        """An injected crash is only acted out, as the node must hear `clear`."""
        return any(isinstance(fault, Crash) for fault in self._scheduled().values())

    def listing(self) -> list[ActiveFault]:
        """The scheduled faults that are active, and the injected ones."""
        injected = {key: fault for key, (fault, _) in self._injected.items()}
        return [
            ActiveFault(
                id=key,
                kind=fault.kind,
                description=fault.describe()[:200],
                start=fault.start,
                injected=key in injected,
                keys=_keys(fault) if key in injected else None,
            )
            for key, fault in (self._scheduled() | injected).items()
        ]


def _keys(fault: Fault) -> dict[str, object]:
    return fault.model_dump(mode="json", exclude_none=True, exclude={"start", "stop"})
