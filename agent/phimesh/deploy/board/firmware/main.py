"""Runs the node. Your part goes in sensor.py, and the Wi-Fi's SSID and PASSWORD in wifi.py."""

# The largest module is compiled first, while the heap is still empty.
from agent import Agent  # isort: skip
import os

import sensor

try:
    from login import PASSWORD
except ImportError:  # only the Unix port has an environment
    PASSWORD = os.getenv("PHIMESH_PASSWORD", "") if hasattr(os, "getenv") else ""

try:
    from network import WLAN  # noqa: F401
except ImportError:  # the Unix port
    hardware = None
else:
    from hardware import Hardware

    hardware = Hardware()

agent = Agent(sensor, PASSWORD.encode(), hardware)
if __name__ == "__main__":
    agent.run()
    if hardware:
        hardware.rest()
