"""Methods and problems for costs that can be asked at any x: the paper's, and `trust-region`."""
