"""Runs the node. Your part goes in sensor.py, and joining the Wi-Fi in boot.py."""

# The largest module is compiled first, while the heap is still empty.
from agent import Agent  # isort: skip
import os

import sensor

try:
    from login import PASSWORD
except ImportError:  # only the Unix port has an environment
    PASSWORD = os.getenv("PHIMESH_PASSWORD", "") if hasattr(os, "getenv") else ""

agent = Agent(sensor, PASSWORD.encode())
if __name__ == "__main__":
    agent.run()
