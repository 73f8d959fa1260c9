"""A node on a microcontroller. `firmware/` runs there, under MicroPython; the rest prepares it."""
