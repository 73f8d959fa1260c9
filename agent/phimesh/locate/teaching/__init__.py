"""Telling a running network which room a tag is in."""
