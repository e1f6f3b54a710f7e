"""Bench units and the coupling graph."""

import numpy as np
import pytest

from synth.coupling.bench import bench_values, coupling_graph, tuning_delays
from synth.coupling.design import design
from synth.coupling.matrix import CouplingMatrix


def test_published_four_pole_filter():
    return_loss = -10 * np.log10(1 - 10 ** (-0.01 / 10))
    bench = bench_values(design(order=4, return_loss=return_loss, f0=2e9, bw=8e6))
    bandwidths = [coupling.bandwidth / 1e6 for coupling in bench.couplings]
    assert bandwidths == pytest.approx([11.22, 8.65, 6.35, 8.65, 11.22], abs=0.005)
    delays = [resonator.group_delay * 1e9 for resonator in bench.resonators]
    assert delays == pytest.approx([56.727, 95.519, 161.87, 147.054], rel=1e-4)
    assert bench.couplings[0].external_q == pytest.approx(2000 / 11.22, rel=1e-3)
    assert bench.couplings[1].k == pytest.approx(8.65 / 2000, rel=1e-3)


@pytest.mark.parametrize("port", [1, 2])
def test_delays_are_those_of_the_filter_with_the_other_resonators_detuned(port):
    matrix = design(order=5, return_loss=20, zeros_at=[1.4], f0=1e9, bw=2e7, unloaded_q=3000)
    detuning = np.array([0, 0, 0, 0, 1e9, 1e9, 0])[:: 1 if port == 1 else -1]
    detuned = CouplingMatrix(matrix.values + np.diag(detuning), 1e9, 2e7, unloaded_q=3000)
    below, above = detuned.response([1e9 - 100, 1e9 + 100])[:, port - 1, port - 1]
    assert tuning_delays(matrix, port=port)[2] == pytest.approx(np.angle(below / above) / (400 * np.pi))


def test_a_resonator_transmits_at_its_frequency():
    matrix = CouplingMatrix([[0, 1, 0], [1, 0.7, 1], [0, 1, 0]], 1e9, 1e8, slope=np.diag([0, 0.1, 0]))
    frequency = bench_values(matrix).resonators[0].frequency
    assert frequency < 1e9
    assert abs(matrix.response([frequency])[0, 0, 0]) < 1e-12


def test_the_graph_holds_the_matrix():
    matrix = design(order=2, return_loss=20, zeros_at=[-4, 5], f0=1e9, bw=2e7, unloaded_q=[800, 900])
    graph = coupling_graph(matrix)
    assert list(graph) == ["S", "1", "2", "L"]
    assert graph.number_of_edges() == np.count_nonzero(np.triu(matrix.values, 1))
    assert graph.nodes["2"]["unloaded_q"] == 900
    assert graph.nodes["1"]["offset"] == matrix.values[1, 1]
    assert graph.edges["S", "L"] == {"coupling": matrix.values[0, 3]}
    assert graph.edges["1", "2"]["k"] == pytest.approx(0.02 * matrix.values[1, 2])
    assert graph.edges["2", "L"]["external_q"] == pytest.approx(50 / matrix.values[2, 3] ** 2)
