"""The `state` message as msgpack. docs/protocol.md describes each field."""

import math
from collections.abc import Callable, Container
from typing import Any

import msgpack
import numpy as np

from phimesh.engine.core.arrays import Array
from phimesh.engine.core.messages import Refused, State, Totals

VERSION = 1
MAX_ROUND = 2**53
# Larger numbers could overflow once they are summed or squared.
MAX_MAGNITUDE = 1e100
MAX_NAME_BYTES = 200
REASONS = (
    "malformed",
    "oversized",
    "version",
    "dimension",
    "non_finite",
    "scenario",
    "replayed",
    "round",
    "overflow",
    "implausible",
)
_USUAL_FIELDS = frozenset(("v", "round", "phi", "x", "scenario", "run", "age", "count", "sum"))


class StateCodec:
    """Writes one network's state messages, and refuses everything else.

    With a `resolution`, vectors travel as whole multiples of it, which take fewer bytes.
    """

    def __init__(
        self,
        fingerprint: int,
        dimension: int,
        width: int,
        nodes: Container[str] | None,
        degree: int,
        resolution: float | None = None,
        relay_bytes: int = 0,
    ) -> None:
        """`nodes` is None where any node may join."""
        self.dimension = dimension
        self._fingerprint = fingerprint
        self._width = width
        self._relay_bytes = relay_bytes
        self._nodes = nodes
        self._resolution = resolution
        self._listed: Callable[[Array], list[float]] = np.ndarray.tolist
        self._listed_mass: Callable[[Array], list[float]] = np.ndarray.tolist
        if resolution is not None:
            self._listed = self._in_units
            self._listed_mass = self._mass_in_units
        self._pack = msgpack.Packer().pack
        # Two sets of totals, each with a correction for every receiver; a float takes 9 bytes.
        vector_bytes = 9 * (width + 1) + MAX_NAME_BYTES + 8
        recall_bytes = degree * (MAX_NAME_BYTES + 12)
        self.max_bytes = 1024 + 9 * dimension + 2 * (degree + 1) * vector_bytes + recall_bytes
        self.max_bytes += relay_bytes

    def encode(self, message: State) -> bytes:
        fields: dict[str, Any] = {
            "v": VERSION,
            "round": message.round,
            "phi": message.phi,
            "x": self._listed(message.x),
            "scenario": self._fingerprint,
            "run": message.incarnation,
            "age": message.age,
        }
        if message.value is not None:
            fields["value"] = self._listed(message.value)
        if message.totals is not None:
            fields["count"] = message.count
            self._write_totals(message.totals, fields)
        if message.closed is not None:
            self._write_totals(message.closed, fields.setdefault("closed", {}))
        if message.recalled is not None:
            fields["recalled"] = message.recalled
        if message.wiring is not None:
            fields["wiring"] = message.wiring, message.generation
        if self._resolution is not None:
            fields["unit"] = self._resolution
        if message.relayed is not None:
            fields["relay"] = message.relayed
        if message.again:
            fields["again"] = True
        payload: bytes = self._pack(fields)
        return payload

    def _write_totals(self, totals: Totals, fields: dict[str, Any]) -> None:
        fields["sum"] = self._listed_mass(totals.offered)
        if totals.withheld:
            fields["withheld"] = {k: self._listed_mass(part) for k, part in totals.withheld.items()}

    def _in_units(self, vector: Array) -> list[float]:
        assert self._resolution is not None
        units = np.rint(vector / self._resolution)
        whole = units.astype(np.int64) if np.abs(units).max() < 2**53 else units
        return list(whole.tolist())

    def _mass_in_units(self, mass: Array) -> list[float]:
        """φ is never rounded."""
        return [mass.item(0), *self._in_units(mass[1:])]

    def decode(self, payload: bytes) -> State:
        """The message in `payload`, or raise `Refused`."""
        if len(payload) > self.max_bytes:
            raise Refused("oversized", f"{len(payload)} bytes, and the limit is {self.max_bytes}")
        try:
            fields = msgpack.unpackb(payload)
            if fields["v"] != VERSION:
                raise Refused("version", f"it is not of protocol version {VERSION}")
            unit = fields.get("unit")
            other = fields.get("scenario", self._fingerprint) != self._fingerprint
            if other or (unit is not None and unit != self._resolution):
                raise Refused("scenario", "the sender runs a different scenario")
            return self._message(fields, unit)
        except (ValueError, TypeError, KeyError, AttributeError, msgpack.UnpackException) as error:
            raise Refused("malformed", "it is not a state message") from error

    def _message(self, fields: dict[str, Any], unit: float | None) -> State:
        x = _vector(fields["x"], self.dimension, unit)
        phi = fields["phi"]
        if not 0 < phi < MAX_MAGNITUDE:
            if abs(phi) < MAX_MAGNITUDE:
                raise ValueError(phi)
            raise Refused("non_finite", "φ is not finite")
        t = fields["round"]
        run = fields.get("run")
        age = fields.get("age", 0)
        robust = "sum" in fields
        count = fields["count"] if robust else 0
        _require_whole(t, age, count, 0 if run is None else run)
        totals = self._totals(fields, unit) if robust else None
        message = State(t, float(phi), x, run, age, None, count, totals)
        if not (robust and _USUAL_FIELDS.issuperset(fields)):
            self._add_rare_fields(message, fields, unit)
        return message

    def _add_rare_fields(self, message: State, fields: dict[str, Any], unit: float | None) -> None:
        message.again = fields.get("again") is True
        if "closed" in fields and message.totals is not None:
            message.closed = self._totals(fields["closed"], unit)
        if "value" in fields:
            message.value = _vector(fields["value"], self._width, unit)
        elif message.totals is None and self._width != self.dimension:
            raise Refused("dimension", "this method mixes more than x")
        if "recalled" in fields:
            names = list(fields["recalled"].keys())
            amounts = list(fields["recalled"].values())
            message.recalled = dict(zip(names, _vector(amounts, len(names)).tolist(), strict=True))
        if "relay" in fields and self._relay_bytes:
            message.relayed = fields["relay"]
            if type(message.relayed) is not bytes or len(message.relayed) > self._relay_bytes:
                raise ValueError(message.relayed)
        if "wiring" in fields:
            wiring, generation = fields["wiring"]
            _require_whole(wiring, generation)
            message.wiring = wiring
            message.generation = generation

    def _totals(self, fields: dict[str, Any], unit: float | None) -> Totals:
        withheld = {}
        if "withheld" in fields:
            for name, values in fields["withheld"].items():
                if self._nodes is None or name in self._nodes:
                    withheld[name] = _vector(values, self._width + 1, unit, 1)
        return Totals(_vector(fields["sum"], self._width + 1, unit, 1), withheld)


def _require_whole(a: int, b: int, c: int = 0, d: int = 0) -> None:
    """MAX_ROUND is a power of two, so one comparison of their bits serves for all."""
    if not (type(a) is type(b) is type(c) is type(d) is int and 0 <= a | b | c | d < MAX_ROUND):
        raise ValueError(a, b, c, d)


def _vector(values: object, length: int, unit: float | None = None, exact: int = 0) -> Array:
    if type(values) is not list:
        raise TypeError(values)
    if len(values) != length:
        raise Refused("dimension", f"a vector has {len(values)} entries, not {length}")
    # One call rejects NaN, infinity, huge numbers and, with a TypeError, anything but numbers.
    if not math.hypot(*values) < MAX_MAGNITUDE:
        raise Refused("non_finite", "a vector holds a number that is not finite")
    vector = np.array(values, float)
    if unit is not None:
        vector[exact:] *= unit
    return vector
