"""Scoring, the run's folder and reports. Nothing here flows back into a node."""
