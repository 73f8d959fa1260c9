"""What `check` says of a scenario that is valid."""
