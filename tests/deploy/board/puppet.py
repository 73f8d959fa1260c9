"""Runs under MicroPython: evaluates each line of its input, and prints the result as JSON."""

import json
import sys

import node
import presence
import settings
import wire

board = node.Node(77)
names = {"board": board, "node": node, "presence": presence, "s": settings, "wire": wire}
while line := sys.stdin.readline():
    try:
        print(json.dumps(eval(line, names)))
    except Exception as error:
        print(json.dumps({"error": repr(error)}))
