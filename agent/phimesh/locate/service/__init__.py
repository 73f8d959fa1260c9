"""What `phimesh serve` keeps for this application: `--state` and `--record`."""
