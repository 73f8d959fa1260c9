import numpy as np
import pytest

import phimesh
from tests import beyond

SHORT = {"rounds": 600, "method.step": 0.15}


@pytest.mark.parametrize("mixing", ["robust", "plain"])
@pytest.mark.parametrize("name", beyond.LINKS)
def test_coarse_and_noisy_links_are_borne(name, mixing):
    case = beyond.LINKS[name]
    worst, bias = case.measure(**SHORT, **{"mixing.kind": mixing})
    assert worst < case.worst and bias < case.bias


@pytest.mark.parametrize("mixing", ["robust", "plain"])
def test_the_noise_on_links_is_real(mixing):
    assert beyond.LOUD_LINKS.measure(**SHORT | {"rounds": 200, "mixing.kind": mixing})[0] > 0.5


@pytest.mark.slow
def test_a_resolution_shrinks_the_messages_and_leaves_phi_exact():
    keys = {"rounds": 40, "problem.dimension": 100, "mixing.kind": "robust", "network.nodes": 5}
    exact, coarse = (
        phimesh.simulate(phimesh.Scenario.load("sparse", keys | more))
        for more in ({}, {"mixing.resolution": 0.01})
    )
    assert coarse.summary["messages"]["bytes"] < 0.6 * exact.summary["messages"]["bytes"]
    np.testing.assert_allclose(coarse.phi, exact.phi, rtol=1e-12)
    assert (coarse.x != exact.x).any()
