"""The parts of the `trust-region` method: a search from values alone, and how nodes share it."""
