"""Why an attempt to connect failed, in words that say what to check."""

from typing import NamedTuple

import aiomqtt

from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.mqtt.subscriptions import Subscriptions

_LOGIN_REFUSED = (134, 135)  # paho's codes for a bad name or password, and for "not authorised"


class Obstacle(NamedTuple):
    text: str
    """It follows the name of whoever was connecting."""
    lasting: bool
    """Whether trying again is pointless."""


def obstacle_in(error: aiomqtt.MqttError, broker: Broker, subscriptions: Subscriptions) -> Obstacle:
    """aiomqtt keeps only the text of the system's errors, so that is what is read."""
    code = getattr(error, "rc", None)
    if getattr(code, "value", code) in _LOGIN_REFUSED:
        text = f"was refused the login by {broker}. Check the user name and password."
        return Obstacle(text, lasting=True)
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        text = f"does not trust the certificate of {broker}: {error}. Check --ca and the host."
        return Obstacle(text, lasting=True)
    if "Too many open files" in str(error):
        text = "has run out of file descriptors. Raise `ulimit -n`, or use more processes."
        return Obstacle(text, lasting=True)
    if subscriptions.unanswered:
        text = (
            f"was let in by {broker}, but dropped when it asked for {len(subscriptions.wanted)} "
            "subscriptions. Check the broker's access rules and limits; `phimesh check` "
            "prints what a node needs."
        )
        return Obstacle(text, lasting=False)
    hint = "Check the address, and that it is running."
    if "Errno" not in str(error):
        hint = "Check the port, mqtt:// against mqtts://, and whether it wants --cert."
    return Obstacle(f"cannot reach the broker {broker}: {error}. {hint}", lasting=False)
