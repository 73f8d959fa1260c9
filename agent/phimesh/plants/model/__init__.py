"""`problem.plant`: a model in the place of the real thing."""
