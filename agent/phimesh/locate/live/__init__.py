"""Readings as they come from real devices."""
