"""A coupling matrix in the units of the bench: hertz, coupling coefficients, Qs and seconds.

A resonator's frequency is where Ω + M[k,k] = 0. Between resonators the coupling coefficient is k = M bw/f0,
and at a port the external Q is f0/(bw M²). The reflected group delays serve sequential tuning, in which the
resonators are shorted and then tuned in one at a time.
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from synth.coupling.matrix import CouplingMatrix, node_names, pencil, standard_errors
from synth.data.arrays import Array
from synth.data.band import Band


@dataclass(frozen=True)
class Resonator:
    """One resonator, counted from 1.

    `offset` is its diagonal entry and `frequency` where it resonates alone. `group_delay` is that of S11
    at f0 once it and the resonators before it are tuned, while the rest are shorted.
    """

    index: int
    offset: float
    frequency: float
    unloaded_q: float
    group_delay: float


@dataclass(frozen=True)
class Coupling:
    """One entry M off the diagonal that is not zero, or is undetermined.

    Between resonators, `bandwidth` = bw M and `k` = M bw/f0. At a port, `bandwidth` = bw M² and
    `external_q` = f0/(bw M²). What does not apply is None: all three, for a source-load coupling.
    """

    between: tuple[str, str]
    coupling: float
    bandwidth: float | None = None
    k: float | None = None
    external_q: float | None = None


@dataclass(frozen=True)
class BenchValues:
    """The resonators in order, and the couplings: first the main line, then the others."""

    resonators: tuple[Resonator, ...]
    couplings: tuple[Coupling, ...]


def bench_values(matrix: CouplingMatrix) -> BenchValues:
    """The resonators and couplings of a matrix in bench units.

    >>> m = CouplingMatrix([[0, 1, 0, 0], [1, 0, 1.2, 0], [0, 1.2, 0, 1], [0, 0, 1, 0]], f0=1e9, bw=1e7)
    >>> first, second, _ = bench_values(m).couplings
    >>> first.external_q, second.bandwidth
    (100.0, 12000000.0)
    """
    columns = (
        matrix.values.diagonal()[1:-1],
        resonator_frequencies(matrix),
        matrix.unloaded_q,
        tuning_delays(matrix),
    )
    resonators = (Resonator(k, *row) for k, row in enumerate(np.transpose(columns).tolist(), 1))
    present = (matrix.values != 0) | np.isinf(standard_errors(matrix))
    pairs = sorted(np.argwhere(np.triu(present, 1)).tolist(), key=lambda pair: pair[1] - pair[0] > 1)
    return BenchValues(tuple(resonators), tuple(_coupling(matrix, i, j) for i, j in pairs))


def coupling_graph(matrix: CouplingMatrix) -> nx.Graph:
    """A coupling matrix as a networkx graph, with resonator frequencies, coupling bandwidths and external Qs.

    Parameters
    ----------
    matrix : CouplingMatrix
        The filter.

    Returns
    -------
    networkx.Graph
        The nodes "S", "1", …, "L", with an edge for each non-zero coupling. The graph has the attributes `f0`
        and `bw`. A resonator has its self-coupling `offset`, its `frequency` and its `unloaded_q`. An edge
        has its normalised `coupling` and its `bandwidth`, with the coupling coefficient `k` between
        resonators, or `external_q` at a port. Frequencies and bandwidths are in hertz. If the matrix has
        standard errors, each resonator and edge has the normalised one as `uncertainty`, which is infinite
        if the value is undetermined.

    Examples
    --------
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
    if matrix.uncertainty is not None:
        place = {name: k for k, name in enumerate(graph)}
        for name in list(place)[1:-1]:
            graph.nodes[name]["uncertainty"] = float(matrix.uncertainty[place[name], place[name]])
        for first, second, edge in graph.edges(data=True):
            edge["uncertainty"] = float(matrix.uncertainty[place[first], place[second]])
    return graph


def resonator_frequencies(matrix: CouplingMatrix) -> Array:
    """The frequency at which each resonator's own term, Ω (1 + slope) + M, is zero."""
    return matrix.band.frequency(-matrix.values.diagonal()[1:-1] / (1 + matrix.slope.diagonal()[1:-1]))


def in_band(matrix: CouplingMatrix, band: Band) -> CouplingMatrix:
    """The same resonant frequencies and coupling bandwidths, normalised to another band."""
    if (band.f0, band.bw) == (matrix.f0, matrix.bw):
        return matrix
    scale = np.r_[1, np.full(matrix.order, np.sqrt(matrix.bw / band.bw)), 1]
    scale, resonators = np.outer(scale, scale), np.arange(1, matrix.order + 1)
    values = (matrix.values + matrix.band.lowpass(band.f0) * matrix.slope) * scale
    own = 1 + matrix.slope.diagonal()[1:-1]
    values[resonators, resonators] = -own * band.lowpass(resonator_frequencies(matrix))
    stretch = scale * band.bw / matrix.bw  # Of dM/dΩ, since Ω is scaled too.
    return CouplingMatrix(
        values,
        band.f0,
        band.bw,
        unloaded_q=matrix.unloaded_q,
        slope=matrix.slope * stretch,
        uncertainty=None if matrix.uncertainty is None else matrix.uncertainty * scale,
        unloaded_q_uncertainty=matrix.unloaded_q_uncertainty,
        slope_uncertainty=None if matrix.slope_uncertainty is None else matrix.slope_uncertainty * stretch,
        specification=matrix.specification,
    )


def tuning_delays(matrix: CouplingMatrix, *, port: int = 1) -> Array:
    """The reflected group delay at f0, in seconds, with 1, 2, … N resonators tuned in from a port.

    The other resonators are shorted and the far port is not coupled. With x the driven column of A⁻¹,
    S = 1 + 2j x[0], dS/dΩ = −2j xᵀ (W + slope) x, and the delay is −Im(S′/S)/(π bw).

    >>> m = CouplingMatrix([[0, 1, 0], [1, 0, 1], [0, 1, 0]], f0=1e9, bw=1e7)
    >>> (tuning_delays(m) * 1e9).round(2).tolist()
    [63.66]
    """
    step = {1: 1, 2: -1}[port]
    constant, linear = (term[::step, ::step] for term in pencil(matrix))
    delays = []
    for size in range(2, matrix.order + 2):
        # A resonator that couples only to later ones makes the block singular, and has no effect yet.
        x = np.linalg.lstsq(constant[:size, :size], np.eye(size)[0])[0]
        with np.errstate(divide="ignore", invalid="ignore"):  # Critical coupling reflects nothing.
            delays.append((2j * x @ linear[:size, :size] @ x / (1 + 2j * x[0])).imag)
    return np.array(delays) / (np.pi * matrix.bw)


def _coupling(matrix: CouplingMatrix, i: int, j: int) -> Coupling:
    names, value = node_names(matrix.order), float(matrix.values[i, j])
    between, ports = (names[i], names[j]), (i == 0) + (j == matrix.order + 1)
    if ports == 0:
        return Coupling(between, value, matrix.bw * value, k=matrix.band.fractional * value)
    if ports == 1:
        external_q = matrix.f0 / matrix.bw / value / value if value else np.inf
        return Coupling(between, value, matrix.bw * value**2, external_q=external_q)
    return Coupling(between, value)
