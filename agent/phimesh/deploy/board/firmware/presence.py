"""The node's own status, and what it learns from its neighbours' statuses."""

import json

import settings as s

SECOND = 1_000_000  # times are whole microseconds, which do not lose digits as floats would


def status(node, state, deaf=()):
    """A board has no date, so `started` is left out."""
    fields = {"v": 1, "state": state, "process": node.run, "scenario": s.FINGERPRINT}
    if state != "offline":
        fields.update(run=node.run, round=node.t, silence=s.SILENCE, lease=s.LEASE)
        fields.update(deaf=[name.decode() for name in deaf], settings=s.SETTINGS)
    return json.dumps(fields).encode()


def parse(payload):
    """An empty payload clears a status."""
    fields = json.loads(payload) if len(payload) else {"state": "offline"}
    numbers = type(fields.setdefault("run", 0)) is type(fields.setdefault("process", 0)) is int
    if not numbers or fields["state"] not in ("waiting", "online", "offline"):
        raise ValueError("it is not a status")
    return fields


def _after(now, seconds):
    return None if seconds is None else now + int(seconds * SECOND)


def hear(peer, fields, now):
    """Take a neighbour's status or heartbeat."""
    state = fields["state"]
    run = fields["run"]
    process = fields["process"]
    if state == "offline":
        if process in (0, peer.process):  # any other is the late will of an earlier run
            forget(peer)
        return
    theirs = fields.get("settings", {})
    differing = [key for key, value in s.SETTINGS.items() if theirs.get(key, value) != value]
    if differing or fields.get("scenario", s.FINGERPRINT) != s.FINGERPRINT:
        forget(peer)
        keys = " (see " + ", ".join(differing) + ")" if differing else ""
        raise ValueError(f"it runs another scenario{keys}. Run `phimesh device` again.")
    listens = s.NAME.decode() not in fields.get("deaf", ())
    times = _after(now, fields.get("silence")), _after(now, fields.get("lease"))
    if run != peer.run:
        peer.saw_begin = peer.run is not None
    peer.saw_begin |= state == "waiting"
    peer.state = state
    peer.run = run
    peer.process = process
    peer.listens = listens
    peer.unconfirmed = 0.0
    peer.suspect_at, peer.expires_at = times


def forget(peer):
    peer.state = "offline"
    peer.listens = False
    peer.suspect_at = None
    peer.expires_at = None


def expire(node, now):
    for name, peer in node.peers.items():
        if peer.suspect_at is not None and now > peer.suspect_at:
            node.suspect(name)
        if peer.expires_at is not None and now > peer.expires_at:
            forget(peer)
