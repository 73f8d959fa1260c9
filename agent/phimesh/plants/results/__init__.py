"""What was applied and what was measured: the record of a run on a plant."""
