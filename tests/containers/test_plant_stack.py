"""A locked testbed of a plant, whose model runs in a container of its own."""

import sys

from tests.boards import OF_A_PLANT, queries
from tests.containers.shell import run
from tests.containers.stack import Stack


class PlantStack(Stack):
    def troubles(self):
        """Nothing knows a plant's optimum, so there is no error."""
        return [trouble for trouble in super().troubles() if "node_error" not in trouble]


def test_the_lamps_dim_and_one_whose_container_is_killed_goes_to_safe(images, tmp_path):
    words = "compose", "lamps", "--locked", "--endless", "--out", tmp_path / "out"
    run(sys.executable, "-m", "phimesh", *words)
    with PlantStack(tmp_path / "out", images, tmp_path).running() as stack:
        stack.wait_for("count(phimesh_measured_cost) == 4")
        stack.wait_for("phimesh_measured_total < 5")  # it is 27 at `safe`
        stack.wait_for('phimesh_applied_setting{node="2"} < 150')
        asked = queries(lambda panel: panel.get("title") in OF_A_PLANT)
        assert len(asked) == 5 and all(stack.values(query) for query in asked)
        stack.compose("kill", "agent-2")
        stack.wait_for('phimesh_applied_setting{node="2"} == 254')
