import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from phimesh.engine.core import topologies
from phimesh.engine.core.analysis import analyse
from phimesh.engine.core.mixing import MixingRule
from phimesh.engine.core.network import Network

NODES = list("abcdef")


def adjacency(network):
    matrix = np.zeros((len(network.nodes),) * 2)
    for source, target in network.links:
        matrix[network.index[target], network.index[source]] = 1
    return matrix


@given(st.lists(st.tuples(st.sampled_from(NODES), st.sampled_from(NODES)), max_size=18))
def test_the_nodes_cut_off_are_those_outside_the_largest_component(links):
    network = Network(NODES, [links])
    labels = connected_components(adjacency(network), connection="strong")[1]
    assert len(network.cut_off()) == len(NODES) - np.bincount(labels).max()


@given(st.integers(1, 30), st.integers(1, 4), st.integers(1, 4))
def test_generators_are_jointly_connected(n, degree, period):
    nodes = [str(k) for k in range(n)]
    drawn = topologies.random(nodes, degree, period, np.random.default_rng(n))
    for graphs in drawn, topologies.ring(nodes, degree), topologies.exponential(nodes):
        assert not Network(nodes, graphs).cut_off()
    assert len(Network(nodes, drawn).links) == n * min(degree, n - 1)


def test_radios_reach_as_far_as_their_range():
    (links,) = topologies.radio("abc", np.array([[0.0], [1.0], [2.5]]), 1.5)
    assert Network("abc", [links]).links == (("a", "b"), ("b", "a"), ("b", "c"), ("c", "b"))


def test_b_is_the_worst_window():
    there, back = [("a", "b")], [("b", "a")]
    assert Network("ab", [there + back]).window() == 1
    assert Network("ab", [there, back]).window() == 2
    assert Network("ab", [there, there, back, back]).window() == 3


def test_the_mixing_rate_is_the_second_eigenvalue():
    ring = Network(NODES, topologies.ring(NODES, 1))
    assert analyse(ring, MixingRule(False)).rate == pytest.approx(np.cos(np.pi / 6), abs=1e-3)


def test_a_star_on_a_ring_starves_its_last_node():
    nodes = [str(k) for k in range(40)]
    links = topologies.ring(nodes, 1)[0] + [(node, "0") for node in nodes]
    assert analyse(Network(nodes, [links]), MixingRule(False)).smallest_phi < 1e-10
