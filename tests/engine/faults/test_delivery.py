"""A link's delivery, in `network.graphs`."""

import numpy as np
import pytest

import phimesh

nx = pytest.importorskip("networkx")


def over(graphs, **keys):
    return phimesh.Scenario.load("custom", {"rounds": 60, "network": {"graphs": graphs, **keys}})


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph])
def test_an_edges_delivery_acts_as_a_links_file_does_and_replays(tmp_path, kind):
    graph = kind([(1, 2), (2, 3)])
    graph.add_edge(3, 1, delivery=np.float32(0.5))
    links = tmp_path / "links.csv"
    links.write_text("source,target,delivery\n1,2,\n1,3,0.5\n2,1,\n2,3,\n3,2,\n3,1,0.5\n")
    result = phimesh.simulate(over(graph), tmp_path / "out", report=False)
    assert 45 < result.summary["messages"]["lost"] < 75
    from_file = over(graph).having({"network.links": str(links)})
    for other in from_file, phimesh.Scenario.load(tmp_path / "out"):
        np.testing.assert_array_equal(phimesh.simulate(other).x, result.x)


def test_where_a_function_gives_the_graphs_it_is_said_once_to_be_unused(caplog):
    graph = nx.Graph([(1, 2, {"delivery": 0.5})])
    assert phimesh.simulate(over(lambda t: graph, nodes=2)).summary["messages"]["lost"] == 0
    assert sum("delivery is not used" in message for message in caplog.messages) == 1


@pytest.mark.parametrize(
    ("graphs", "words"),
    [
        (nx.Graph([(1, 2, {"delivery": 60})]), "1 → 2 has the delivery 60"),
        ([[[1, 2, 1.5], [2, 1]]], "from 0.0 to 1.0"),
        ([[[1, 2, 0.5], [2, 1]], [[1, 2]]], "Give it one"),
        ([[[1, 2, 0.0], [2, 1]]], "not strongly connected"),
        ([[[1, 2, 3], [2, 1]]], "network.graphs"),
    ],
)
def test_a_delivery_that_cannot_be_is_refused(graphs, words):
    with pytest.raises(phimesh.InputError, match=words):
        over(graphs)
