import csv

import numpy as np

from phimesh.lab.results.rows import Block


def test_lines_hold_every_number_exactly_and_leave_out_nodes_that_are_down():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3, 2, 200)) * 10.0 ** rng.integers(-300, 300, (3, 2, 200))
    phi = np.array([[1.0, 1e-100], [np.nan, 0.1], [np.nan, np.nan]])
    block = Block(np.array([0, 7, 8]), phi, x)
    rows = list(csv.reader(block.lines(["a", '"b,c"'], 10).splitlines()))
    assert [row[:3] for row in rows] == [
        ["0", "0.0", "a"],
        ["0", "0.0", "b,c"],
        ["7", "0.7", "b,c"],
    ]
    numbers = np.array([row[3:] for row in rows], dtype=float)
    np.testing.assert_array_equal(numbers, np.column_stack([phi[block.live], x[block.live]]))
    assert block.select(slice(2, 3)).lines(["a", "b"], 10) == ""
    assert block.select(slice(0)).lines(["a", "b"], 10) == ""
