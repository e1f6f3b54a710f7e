"""A coupling matrix as a networkx graph."""

import networkx as nx

from synth.coupling.bench import bench_values
from synth.coupling.matrix import CouplingMatrix, node_names


def coupling_graph(matrix: CouplingMatrix) -> nx.Graph:
    """The nodes "S", "1", …, "L", with an edge for each non-zero coupling.

    The graph has the attributes `f0` and `bw`. A resonator has `offset`, `frequency` and `unloaded_q`; a
    port has none. An edge has `coupling`, and with it `bandwidth` and `k` between resonators, or
    `bandwidth` and `external_q` between a resonator and a port.

    >>> graph = coupling_graph(CouplingMatrix([[0, 1, 0], [1, 0, 1], [0, 1, 0]], f0=1e9, bw=1e7))
    >>> graph.edges["S", "1"]
    {'coupling': 1.0, 'bandwidth': 10000000.0, 'external_q': 100.0}
    """
    bench = bench_values(matrix)
    graph: nx.Graph = nx.Graph(f0=matrix.f0, bw=matrix.bw)
    graph.add_nodes_from(node_names(matrix.order))
    for resonator in bench.resonators:
        graph.nodes[str(resonator.index)].update(
            offset=resonator.offset, frequency=resonator.frequency, unloaded_q=resonator.unloaded_q
        )
    for coupling in bench.couplings:
        values = {name: getattr(coupling, name) for name in ("coupling", "bandwidth", "k", "external_q")}
        graph.add_edge(*coupling.between, **{name: x for name, x in values.items() if x is not None})
    return graph
