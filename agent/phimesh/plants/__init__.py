"""Physical plants: each node moves its own actuators, and measures its own cost once a round."""
