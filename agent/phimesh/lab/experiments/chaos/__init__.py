"""The search for a schedule of faults that breaks a scenario."""
