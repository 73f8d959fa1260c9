"""What the monitor, the metrics and the live page show of sensors and tags."""
