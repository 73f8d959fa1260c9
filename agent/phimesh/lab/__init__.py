"""Experiments on one machine: the simulators, scoring, reports, sweeps and chaos."""
