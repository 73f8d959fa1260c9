"""The receiver's account with one life of one sender: how far it has read, and what it owes."""

from typing import NamedTuple, Protocol

import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.messages import Refused, State, Totals
from phimesh.engine.core.sums import Cursor

# After this many refused messages that agree with each other, it is the cursor that is wrong.
AGREEING_REFUSALS = 10


class Judge(Protocol):
    def check(self, share: Array, unseen: int, senders_phi: float, lenient: bool) -> None:
        """Raise `Refused` unless the share can be true.

        It is the sum over some messages: `unseen` ones, and ones whose φ add up to `senders_phi`.
        """

    def admit(self, share: Array) -> None:
        """Shares like this one are true after all."""


class _Doubt(NamedTuple):
    """The messages that have been refused since a cursor last moved."""

    last: Cursor
    agreeing: int
    messages: int
    phi: float
    share: Array | None = None


class Inflow:
    """With `whole`, all that the streams hold is this node's due.

    Otherwise the first totals are a baseline, as an earlier life of this node may have had those.
    """

    def __init__(self, receiver: str, period: int, width: int, whole: bool, judge: Judge) -> None:
        self._receiver = receiver
        self._judge = judge
        self._start = Cursor(0, 2**53, np.zeros(width + 1))
        self._cursors: list[Cursor | None] = [self._start if whole else None] * period
        self._doubted: dict[int, _Doubt] = {}
        self._recalled = 0.0
        self._repaid: float | None = 0.0 if whole else None

    def read(self, message: State, totals: Totals) -> Array | None:
        """What has been given since the last message that was accepted, or raise `Refused`.

        A refusal moves nothing, so the sender's next true message is taken in full.
        """
        graph = message.round % len(self._cursors)
        cursor = self._cursors[graph]
        here = Cursor(message.count, message.round, totals.given_to(self._receiver))
        if cursor is None and (message.count > 1 or message.again):
            self._cursors[graph] = here
            if self._repaid is None:
                self._recalled = (message.recalled or {}).get(self._receiver, 0.0)
                self._repaid = self._recalled
            return None
        cursor = cursor or self._start
        if here.place <= cursor.place and here.round <= cursor.round:
            raise Refused("replayed")
        doubt = self._doubted.get(graph)
        try:
            if doubt is None or not cursor.place < doubt.last.place < here.place:
                share = self._between(cursor, here, message, 1, message.phi, False)
            else:
                seen = doubt.messages + 1
                phi = doubt.phi + message.phi
                share = self._between(cursor, here, message, seen, phi, False)
        except Refused:
            if not self._overrules(graph, here, message):
                raise
            self._cursors[graph] = here
            return None
        self._cursors[graph] = here
        if doubt is not None:
            del self._doubted[graph]
        return share if message.recalled is None else self._repay(share, message)

    def _between(
        self, cursor: Cursor, here: Cursor, message: State, seen: int, phi: float, lenient: bool
    ) -> Array:
        if here.place <= cursor.place:
            raise Refused("replayed")
        share = cursor.owed(here, message.closed, self._receiver)
        self._judge.check(share, max(here.place - cursor.place - seen, 0), phi, lenient)
        return share

    def _overrules(self, graph: int, here: Cursor, message: State) -> bool:
        """Whether the refused messages have agreed for so long that they must be the true ones."""
        doubt = self._doubted.get(graph)
        if doubt is None or here.place < doubt.last.place:
            self._doubted[graph] = _Doubt(here, 1, 1, message.phi)
            return False
        if here.place == doubt.last.place:
            return False
        messages = doubt.messages + 1
        phi = doubt.phi + message.phi
        try:
            share = self._between(doubt.last, here, message, 1, message.phi, True)
        except Refused:
            self._doubted[graph] = _Doubt(here, 1, messages, phi)
            return False
        agreeing = doubt.agreeing + 1 if self._resembles(share, doubt.share, message) else 1
        self._doubted[graph] = _Doubt(here, agreeing, messages, phi, share)
        if agreeing < AGREEING_REFUSALS:
            return False
        del self._doubted[graph]
        self._judge.admit(share)
        return True

    def _resembles(self, share: Array, before: Array | None, message: State) -> bool:
        """True values that are out of bounds lie the same way each time. Junk does not."""
        try:
            self._judge.check(share, 0, message.phi, False)
        except Refused:
            return before is None or bool(share[1:] @ before[1:] > 0)
        return True

    def _repay(self, share: Array, message: State) -> Array:
        """The sender took back φ that this node may have had too, so later shares count less."""
        recalled = (message.recalled or {}).get(self._receiver, 0.0)
        repaid = self._repaid or 0.0
        # Half of each share still comes through, so that the node goes on hearing its neighbour.
        part = 1.0 if recalled > self._recalled else 0.5
        self._recalled = recalled
        phi = float(share[0])
        payment = min(recalled - repaid, part * phi)
        if payment <= 0:
            return share
        self._repaid = repaid + payment
        return share * (1 - payment / phi)
