"""A large network is simulated a few rounds at a time, with the same numbers."""

import tracemalloc

import numpy as np
import pytest

import phimesh
from phimesh.engine.core import pieces
from phimesh.engine.core.draws import BLOCK_ROUNDS, generator


def test_pieces_are_the_blocks_cut_up_in_whatever_order_they_are_asked_for():
    streams = [(1, "a", "x"), (2, "a", "y")]
    blocks = [
        np.stack([generator(*s, k).standard_normal((BLOCK_ROUNDS, 3)) for s in streams], axis=1)
        for k in range(3)
    ]
    expected, normals = (
        np.concatenate(blocks).reshape(-1, 64, 2, 3),
        pieces.Normals(streams, (3,), 64),
    )
    for index in [0, 1, 1, 3, 4, 2, 11, 8, 9, 0]:
        np.testing.assert_array_equal(normals.piece(index), expected[index])


@pytest.mark.parametrize("batched", [True, False])
def test_short_pieces_change_no_result(monkeypatch, use_nodes, batched):
    keys = {"rounds": 270, "network.nodes": 4, "method.step": 0.1, "record_every": 7}
    whole = phimesh.simulate(phimesh.Scenario.load("sparse", keys))
    monkeypatch.setattr(pieces, "PIECE_NUMBERS", 1)
    if not batched:
        use_nodes()
    cut = phimesh.simulate(phimesh.Scenario.load("sparse", keys))
    np.testing.assert_array_equal(cut.x, whole.x)
    for figure in "worst_average_regret", "path_variation", "final_error":
        assert cut.summary[figure] == pytest.approx(whole.summary[figure], rel=1e-9)


def test_a_large_simulation_holds_little_more_than_its_trajectory(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_NUMBERS", 1)  # 200 nodes stand in for thousands
    keys = {"rounds": 300, "network": {"nodes": 200, "topology": "exponential"}}
    scenario = phimesh.Scenario.load("sparse", keys)
    tracemalloc.start()
    try:
        result = phimesh.simulate(scenario)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2 * (result.x.nbytes + result.phi.nbytes)
