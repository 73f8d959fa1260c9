"""Many runs of a scenario: trials, sweeps and the search for faults that break it."""
