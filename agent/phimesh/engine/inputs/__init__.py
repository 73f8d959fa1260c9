"""What a user hands over: a scenario's raw keys, text files, and Python."""
