"""Real processes on a real broker, and all that watches them."""
