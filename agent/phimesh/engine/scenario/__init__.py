"""A scenario: its keys, checked and built into the parts of a network."""
