"""The protocol as topics and bytes. No I/O."""
