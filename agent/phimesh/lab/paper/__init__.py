"""The paper's experiments and three of our own, run through the public `simulate` and `sweep`."""
