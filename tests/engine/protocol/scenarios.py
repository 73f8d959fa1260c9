"""Small networks of `tests.centres`, with no end and a constant step."""

import numpy as np

from tests import centres

STEADY = {"method": {"schedule": "constant", "step": 0.01}, "rounds": 10**9, "control": True}


def ring(nodes=4, degree=2, **keys):
    network = {"nodes": nodes, "topology": "ring", "degree": degree, **keys.pop("network", {})}
    return centres.scenario(**STEADY | keys, network=network)


def clocked_ring(nodes=4, degree=2, **keys):
    return ring(nodes, degree, **{"timing": "clocked", "rate_hz": 50, **keys})


def clocked_centres(**keys):
    return centres.scenario(**STEADY, timing="clocked", rate_hz=50, **keys)


def optimum(names):
    return np.mean([centres.HOMES[name] for name in names], axis=0)
