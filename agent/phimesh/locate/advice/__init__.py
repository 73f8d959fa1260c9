"""What is unlikely to be meant in an installation, and how to mend it."""
