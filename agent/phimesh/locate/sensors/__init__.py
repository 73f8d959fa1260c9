"""Real sensors: their kinds, their keys, and the problem that is built from them."""
