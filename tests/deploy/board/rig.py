"""Runs under MicroPython: a board's main.py with a lossy radio, and ticks that wrap every 4 s.

It prints the heap in use every 20 rounds.
"""

import gc
import random
import sys
import time


class Time:
    sleep_ms = staticmethod(time.sleep_ms)
    ticks_ms = staticmethod(lambda: time.ticks_ms() % 4096)
    ticks_diff = staticmethod(lambda a, b: (a - b + 2048) % 4096 - 2048)


sys.modules["time"] = Time
agent = __import__("main").agent
receive, begin = agent.node.receive, agent.node.begin


def lossy(sender, payload):
    if random.random() > 0.2:
        receive(sender, payload)


def measured():
    if agent.node.t % 20 == 0:
        gc.collect()
        print("heap", gc.mem_alloc())
    return begin()


agent.node.receive, agent.node.begin = lossy, measured
agent.run()
