from typing import NamedTuple


class Alert(NamedTuple):
    """A rule for Prometheus. It fires after `seconds` or `rounds`, whichever takes longer."""

    name: str
    query: str
    summary: str
    seconds: int
    rounds: int = 0
