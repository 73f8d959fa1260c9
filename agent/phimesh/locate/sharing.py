"""Nodes of one process that hear the same readings share the work on them."""


class Commons:
    """Give one to all the nodes of a process, as the method's option `commons`."""
