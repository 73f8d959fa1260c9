"""The `state` message as msgpack, and running sums that lose nothing to rounding.

Most boards' floats have 7 digits, too few to find a small share as the difference of two large
totals. So a total is a whole number of 2^-56, and goes to and from the wire's doubles bit by bit.
A vector of totals is one long integer, with a lane of bits for each entry. That takes little
memory, and + and - work on all the entries at once.
"""

import math
import struct

POINT = 56
LANE = 112
HALF = 1 << (LANE - 1)
MASK = (1 << LANE) - 1
HIDDEN_BIT = 1 << 52
FRACTION = HIDDEN_BIT - 1
# The formats of msgpack's numbers, from 0xCA on, and of the lengths of its other types.
NUMBERS = ">f", ">d", ">B", ">H", ">I", ">Q", ">b", ">h", ">i", ">q"
LENGTHS = {0xC4: 1, 0xC5: 2, 0xD9: 1, 0xDA: 2, 0xDC: 2, 0xDE: 2}
TOTALS = b"sum", b"withheld", b"closed"


def fixed(value):
    return int(math.ldexp(value, POINT))


def join(entries):
    total = 0
    for entry in reversed(entries):
        total = (total << LANE) + entry
    return total


def split(total, length):
    for _ in range(length):
        entry = ((total + HALF) & MASK) - HALF
        total = (total - entry) >> LANE
        yield entry


def floats(total, length):
    return [math.ldexp(float(entry), -POINT) for entry in split(total, length)]


def _from_double(bits):
    shift = (bits >> 52 & 0x7FF) - 1075 + POINT
    if shift >= POINT:
        raise ValueError("a total is not finite, or is too large")
    digits = bits & FRACTION | HIDDEN_BIT
    size = digits << shift if shift > 0 else digits >> -shift
    return -size if bits >> 63 else size


def _to_double(entry):
    if not entry:
        return 0
    size = abs(entry)
    length = math.frexp(float(size))[1]
    if not size >> (length - 1):  # the float was rounded up to a power of two
        length -= 1
    digits = (size << 53) >> length
    return int(entry < 0) << 63 | (length + 1022 - POINT) << 52 | digits & FRACTION


def pack(value, out, length, totals=False):
    """Append `value` to the bytearray `out`. A total has `length` entries."""
    if isinstance(value, dict):
        out.extend(struct.pack(">BH", 0xDE, len(value)))
        for key, item in value.items():
            pack(key, out, length)
            pack(item, out, length, totals or (key in TOTALS and not isinstance(item, float)))
    elif totals:
        out.append(0x90 + length)
        for entry in split(value, length):
            out.extend(struct.pack(">BQ", 0xCB, _to_double(entry)))
    elif isinstance(value, list):
        out.append(0x90 + len(value))
        for item in value:
            pack(item, out, length)
    elif isinstance(value, bytes):
        out.extend(struct.pack(">BB", 0xD9, len(value)) + value)
    elif isinstance(value, float):
        out.extend(struct.pack(">Bd", 0xCB, value))
    elif value < 0x80:
        out.append(value)
    else:
        out.extend(struct.pack(">BQ", 0xCF, value))
    return out


def unpack(data, at=0, totals=False, depth=0):
    """The value at data[at], and where it ends. Text stays bytes. Junk raises any exception."""
    kind = data[at]
    at = at + 1
    if kind < 0x80 or kind >= 0xE0:
        value = kind if kind < 0x80 else kind - 256
        return value << POINT if totals else value, at
    if kind == 0xCB and totals:
        return _from_double(struct.unpack_from(">Q", data, at)[0]), at + 8
    if 0xCA <= kind <= 0xD3:
        form = NUMBERS[kind - 0xCA]
        value = struct.unpack_from(form, data, at)[0]
        return fixed(value) if totals else value, at + struct.calcsize(form)
    if kind in (0xC0, 0xC2, 0xC3):
        return None if kind == 0xC0 else kind == 0xC3, at
    if kind < 0xC0:
        size = kind & (0x0F if kind < 0xA0 else 0x1F)
    else:
        size = int.from_bytes(data[at : at + LENGTHS[kind]], "big")
        at = at + LENGTHS[kind]
    if depth > 5 or at + size > len(data):
        raise ValueError("it is not msgpack")
    if kind < 0x90 or kind == 0xDE:
        value = {}
        for _ in range(size):
            key, at = unpack(data, at, False, depth + 1)
            value[key], at = unpack(data, at, totals or (not depth and key in TOTALS), depth + 1)
        return value, at
    if kind < 0xA0 or kind == 0xDC:
        value = []
        for _ in range(size):
            item, at = unpack(data, at, totals, depth + 1)
            value.append(item)
        return value, at
    return bytes(data[at : at + size]), at + size


def is_vector(value, length):
    return isinstance(value, list) and len(value) == length


def given_to(name, totals, length):
    """All that a sender has given to the receiver `name`, from the `sum` and `withheld` it sent."""
    offered = totals[b"sum"]
    withheld = totals.get(b"withheld", {}).get(name)
    if not is_vector(offered, length) or not (withheld is None or is_vector(withheld, length)):
        raise ValueError("a total has the wrong length")
    return join(offered) - (join(withheld) if withheld else 0)
