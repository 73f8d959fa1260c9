"""The nodes' estimates, from the broker into the record."""

import json
import logging
import math

from phimesh.engine.core.messages import Refused
from phimesh.engine.wire.status import MAX_JSON_BYTES
from phimesh.locate.results.sensing import SensingRecord

log = logging.getLogger("phimesh")


class HeardEstimates:
    def __init__(self, sensing: SensingRecord, only_latest: bool) -> None:
        """With many tags, decoding every estimate takes time that nodes in this process need."""
        self.offsets: dict[str, float] = {}
        """All that is known of the sensors of release 0.1.0."""
        self._sensing = sensing
        self._only_latest = only_latest
        self._waiting: dict[str, bytes] = {}
        self._complained_of: set[str] = set()

    def hear(self, node: str, payload: bytes) -> None:
        if len(payload) > MAX_JSON_BYTES:
            raise Refused("oversized", f"an estimate of {len(payload)} bytes")
        if self._only_latest:
            self._waiting[node] = payload
        else:
            self._decode(node, payload)

    def catch_up(self) -> None:
        while self._waiting:
            node, payload = self._waiting.popitem()
            try:
                self._decode(node, payload)
            except Refused as refusal:
                if node not in self._complained_of:
                    self._complained_of.add(node)
                    log.warning("dropped a message from node %s: %s", node, refusal)

    def _decode(self, node: str, payload: bytes) -> None:
        try:
            estimate = json.loads(payload)
            if "doubt" in estimate:
                self._sensing.add_published(node, estimate)
            elif math.isfinite(offset := float(estimate["offset"])):
                self.offsets[node] = offset
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise Refused("malformed", "it is not an estimate") from error
