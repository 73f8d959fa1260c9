"""The update rules of the paper, its extensions and its baselines."""
