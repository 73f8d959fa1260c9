"""One agent: its rounds, presence, orders and sensor. It is given a clock and a connection."""
