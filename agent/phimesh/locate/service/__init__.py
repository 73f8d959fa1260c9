"""`phimesh serve`: all the nodes in one process that can be left running."""
