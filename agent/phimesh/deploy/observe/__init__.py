"""Watching and steering a network from outside. The agents never depend on any of it."""
