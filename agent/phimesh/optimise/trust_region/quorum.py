"""Whose plan wins. This module is the whole rule, and it has no state and no I/O.

    Of two plans, the one that rests on more nodes wins. Nodes are counted only up to a quorum.
    Between plans that count the same, the later one wins.

A node that is alone makes plans fastest, so being later cannot be enough. Nor can resting on more:
a plan of eight nodes must give way to the next, which seven make once the eighth has died. A node's
own next plan rests on its whole company, so it has a quorum and beats the plan that it came from.
"""

from typing import NamedTuple

# Plans' numbers and nodes' counts go round like a clock (RFC 1982), so none is the last.
COUNT_WRAPS = 2**32


class Rank(NamedTuple):
    """What is compared of a plan."""

    nodes: int
    """How many nodes answered the plan before it. The first plan rests on none."""
    number: int
    name: bytes
    """Tells it from any other plan, and so settles a draw in the same way everywhere."""


def majority(network: int) -> int:
    return network // 2 + 1


def quorum(network: int, company: int) -> int:
    """A majority of the network, or all of a node's company if that is fewer."""
    return min(majority(network), company)


def is_later(count: int, other: int) -> bool:
    ahead = (count - other) % COUNT_WRAPS
    half = COUNT_WRAPS // 2
    return count > other if ahead == half else 0 < ahead < half


def wins(heard: Rank, held: Rank, enough: int) -> bool:
    """Whether a node whose quorum is `enough` gives up the plan that it holds."""
    for_heard = min(heard.nodes, enough)
    for_held = min(held.nodes, enough)
    if for_heard != for_held:
        return for_heard > for_held
    if heard.number != held.number:
        return is_later(heard.number, held.number)
    return (heard.nodes, heard.name) > (held.nodes, held.name)
