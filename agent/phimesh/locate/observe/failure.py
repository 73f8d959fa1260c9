"""Why a sensor counts as down."""

from enum import StrEnum


class Failure(StrEnum):
    OFFLINE = "offline"
    SILENT = "silent"


FAILURES = {
    Failure.OFFLINE: "its own status says that it is offline",
    Failure.SILENT: "it has gone silent, though a tag has been where it used to hear it",
}
CURE = "Check its power, and that it reaches the broker."
