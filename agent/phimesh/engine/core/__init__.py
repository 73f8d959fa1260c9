"""The node and its mathematics: NumPy only, with no I/O, clock or global randomness."""
