"""`extremum-seeking`: all nodes probe at once, and each owner follows the summed slope."""
