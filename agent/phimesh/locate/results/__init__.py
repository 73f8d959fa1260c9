"""What a run's folder and report hold of sensors and estimates."""
