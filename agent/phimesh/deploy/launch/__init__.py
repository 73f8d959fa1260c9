"""Agents as real processes: `phimesh run`, its private broker, and real kills and outages."""
