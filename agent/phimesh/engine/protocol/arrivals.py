"""State messages as they come off the wire: decoded, screened and counted."""

from collections.abc import Container

from phimesh.engine.core.messages import Refused, State
from phimesh.engine.core.rounds import NEAR_ROUNDS
from phimesh.engine.protocol.runner import NodeRunner
from phimesh.engine.wire.state import StateCodec

# A longer gap in a sender's rounds is a jump of its count, not a run of losses.
MAX_GAP_ROUNDS = 10_000


class Arrivals:
    def __init__(self, runner: NodeRunner, codec: StateCodec, strangers: Container[str]) -> None:
        self.latest: dict[str, State] = {}
        self.bytes = dict.fromkeys(("received", "refused"), 0)
        self._runner = runner
        self._decode = codec.decode
        self._strangers = strangers

    def screen(self, sender: str, payload: bytes, retained: bool) -> State | None:
        """The message, if it is one that the sender's present life has just sent."""
        runner = self._runner
        try:
            message = self._decode(payload)
        except Refused as refusal:
            self.bytes["refused"] += len(payload)
            runner.refuse(sender, refusal)
            return None
        self.bytes["received"] += len(payload)
        if sender in self._strangers:
            runner.refuse(sender, Refused("scenario", "the sender runs a different scenario"))
            return None
        if retained or runner.node.health.is_outdated(sender, message.incarnation):
            runner.refuse(sender, Refused("replayed", "it is not from the sender's present run"))
            return None
        before = self.latest.get(sender)
        if (
            before is None
            or message.round == before.round + 1
            or message.incarnation != before.incarnation
            or self._is_newer(sender, before, message)
        ):
            self.latest[sender] = message
        return message

    def _is_newer(self, sender: str, before: State, message: State) -> bool:
        runner = self._runner
        gap = message.round - before.round
        if 1 < gap < MAX_GAP_ROUNDS:
            missed = range(before.round + 1, message.round)
            runner.counts["lost"] += sum(runner.hears(sender, t) for t in missed)
        if gap > 0 or message.incarnation is None:  # a device may have started again
            return True
        if not (message.again or runner.hears(sender, message.round)):
            # On a link, the node itself is the judge. A sender may also step back to a new count.
            recounted = message.age - before.age != gap
            if not (recounted and gap > -NEAR_ROUNDS):
                runner.refuse(sender, Refused("replayed"))
        # An old message is not the latest, but a wild one must not stay the latest for ever.
        return before.round > runner.node.count.round + NEAR_ROUNDS
