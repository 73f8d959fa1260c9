"""The live page. Only `server` and `guard` load the web library."""
