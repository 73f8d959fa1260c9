"""Locating tags from real sensors: the tracker, rooms and Home Assistant."""
